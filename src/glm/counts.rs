//! Negative binomial and truncated counts, mostly under the log link.
//!
//! With m = exp(η) and the shape a = 1/θ, the chance of a zero is exp(−H), where H = log(1 + am)/a. A count y
//! then has the log density y·log(m/(1 + am)) − H, less log(1 − exp(−H)) if zeros are not seen, plus a part
//! without η. That part is costly, and the same few counts recur, so it is worked out once for each.

use robglm_families::{Family, Link, Point, StandardLink};

use crate::kernels::{
    BLOCK_ROWS, Block, WIDEST, chances_seen, count_kernels, dispatch, exponentiate,
};

/// Counts below this have their constants kept. With a larger one the density would cancel.
const SMALL_COUNTS: usize = 128;
/// Beyond this linear predictor the square of a mean could overflow or vanish.
const WIDEST_PREDICTOR: f64 = 100.0;
/// Below this mean, the truncated mean less 1 is taken from its series.
const TINY_MEAN: f64 = 1e-5;

pub struct LogCounts<'a> {
    family: &'a dyn Family,
    dispersion: f64,
    /// a, which is zero for the Poisson.
    shape: f64,
    is_truncated: bool,
    /// For each small count, the part of its log density without η. NaN until it is needed.
    density_constants: [f64; SMALL_COUNTS],
    /// The same for the greatest value of the other part.
    greatest_kernels: [f64; SMALL_COUNTS],
}

impl<'a> LogCounts<'a> {
    pub fn new(family: &'a dyn Family, dispersion: f64, is_truncated: bool) -> Self {
        let theta = family.parameters(dispersion).first().map_or(f64::INFINITY, |theta| theta.1);
        let (density_constants, mut greatest_kernels) =
            ([f64::NAN; SMALL_COUNTS], [f64::NAN; SMALL_COUNTS]);
        // The least count is certain in the limit of no mean.
        greatest_kernels[usize::from(is_truncated)] = 0.0;
        LogCounts {
            family,
            dispersion,
            shape: theta.recip(),
            is_truncated,
            density_constants,
            greatest_kernels,
        }
    }

    /// log(1 + am), and H.
    fn hazard(&self, mean: f64) -> (f64, f64) {
        if self.shape == 0.0 {
            return (0.0, mean);
        }
        let spread = (self.shape * mean).ln_1p();
        (spread, spread / self.shape)
    }

    /// The part of the log density that has η in it. `mean` is that of the response.
    fn kernel(&self, y: f64, eta: f64, linked_mean: f64, mean: f64) -> f64 {
        let (spread, hazard) = self.hazard(linked_mean);
        // Truncation divides the density and the mean by the same chance.
        let truncation = if self.is_truncated { mean.ln() - eta } else { 0.0 };
        y * (eta - spread) - hazard + truncation
    }

    fn kernel_at(&self, y: f64, eta: f64) -> f64 {
        let (spread, hazard) = self.hazard(eta.exp());
        let seen = if self.is_truncated { (-(-hazard).exp_m1()).ln() } else { 0.0 };
        y * (eta - spread) - hazard - seen
    }

    /// The place of a count's constants, if the count is small and its mean ordinary.
    fn place(y: f64, eta: f64) -> Option<usize> {
        Some(y as usize).filter(|&count| {
            count as f64 == y && count < SMALL_COUNTS && eta.abs() < WIDEST_PREDICTOR
        })
    }

    /// A point near a count, at which the family is asked for its exact values, and the kernel there.
    fn reference(&self, y: f64) -> (Point, f64) {
        (
            Point::new(y.max(1.0)).with_dispersion(self.dispersion),
            self.kernel_at(y, y.max(1.0).ln()),
        )
    }

    fn density_constant(&mut self, y: f64, eta: f64) -> Option<f64> {
        let count = Self::place(y, eta)?;
        if self.density_constants[count].is_nan() {
            let (at, kernel) = self.reference(y);
            self.density_constants[count] = self.family.log_density(y, at) - kernel;
        }
        Some(self.density_constants[count])
    }

    pub fn log_density(&mut self, y: f64, eta: f64) -> Option<f64> {
        Some(self.density_constant(y, eta)? + self.kernel_at(y, eta))
    }

    /// The log likelihood of rows that are each a frequency, a response and an η. Those that have no constant here
    /// get their log density from `otherwise`.
    pub fn log_likelihood(
        &mut self,
        rows: impl Iterator<Item = [f64; 3]>,
        otherwise: impl Fn(f64, f64) -> f64,
    ) -> f64 {
        let (mut rows, mut total) = (rows.peekable(), 0.0);
        let [mut frequencies, mut constants, mut responses, mut values] = [[0.0; BLOCK_ROWS]; 4];
        while rows.peek().is_some() {
            let mut len = 0;
            for [frequency, y, eta] in rows.by_ref().take(BLOCK_ROWS) {
                let Some(constant) = self.density_constant(y, eta) else {
                    total += frequency * otherwise(y, eta);
                    continue;
                };
                constants[len] = constant;
                (frequencies[len], responses[len], values[len]) = (frequency, y, eta);
                len += 1;
            }
            let padded = len.next_multiple_of(WIDEST);
            values[len..padded].fill(0.0);
            count_kernels(
                &responses[..padded],
                self.shape,
                self.is_truncated,
                &mut values[..padded],
            );
            // The two parts of a density nearly cancel, so they are added before the rows are.
            total += (0..len).map(|i| frequencies[i] * (constants[i] + values[i])).sum::<f64>();
        }
        total
    }

    /// The unit deviance of a row of a standardised block.
    pub fn deviance(&mut self, block: &Block, i: usize) -> Option<f64> {
        let (y, eta, mean) = (block.y[i], block.eta[i], block.mean[i]);
        let count = Self::place(y, eta)?;
        if self.greatest_kernels[count].is_nan() {
            let (at, kernel) = self.reference(y);
            self.greatest_kernels[count] = kernel + 0.5 * self.family.deviance(y, at);
        }
        let linked_mean = if self.is_truncated { block.linked_mean[i] } else { mean };
        Some(
            (2.0 * (self.greatest_kernels[count] - self.kernel(y, eta, linked_mean, mean)))
                .max(0.0),
        )
    }

    /// Standardises a block of truncated counts under any link. Returns false unless every mean is ordinary.
    pub fn standardise_truncated(&self, link: &dyn Link, block: &mut Block) -> bool {
        let (len, padded, shape) = (block.len, block.padded(), self.shape);
        let is_log = link.standard() == Some(StandardLink::Log);
        block.linked_mean[..len].copy_from_slice(&block.eta[..len]);
        block.linked_mean[len..padded].fill(0.0);
        if is_log {
            exponentiate(&mut block.linked_mean[..padded]);
        }
        // For now the score holds the slope of log m in η, and the mean the chance of a count above zero.
        for i in (0..len).filter(|_| !is_log) {
            let inverse = link.inverse(block.eta[i]);
            (block.linked_mean[i], block.score[i]) = (inverse.mean, inverse.slope / inverse.mean);
        }
        let ordinary = (-WIDEST_PREDICTOR).exp()..WIDEST_PREDICTOR.exp();
        if !block.linked_mean[..len].iter().fold(true, |all, mean| all & ordinary.contains(mean)) {
            return false;
        }
        chances_seen(&block.linked_mean[..padded], shape, &mut block.mean[..padded]);
        dispatch!(|_| for i in 0..len {
            let (m, seen) = (block.linked_mean[i], block.mean[i]);
            let (widened, per_spread) = (m * (1.0 + shape), (1.0 + shape * m).recip());
            let tiny_excess = 0.5 * widened * (1.0 + m * (1.0 - shape) / 6.0);
            let excess = if widened < TINY_MEAN { tiny_excess } else { m / seen - 1.0 };
            let mean = 1.0 + excess;
            let variance = mean * (widened - excess);
            let (slope, per_sd) = (variance * per_spread, variance.sqrt().recip());
            let sd_growth = 0.5 * (slope / mean + (widened - slope) / (widened - excess));
            block.mean[i] = mean;
            block.complement[i] = -excess;
            block.residual[i] = (block.y[i] - 1.0 - excess) * per_sd;
            block.gain[i] = slope * per_sd;
            block.sd_growth[i] = sd_growth;
            block.gain_growth[i] = sd_growth - shape * m * per_spread;
        });
        for i in (0..len).filter(|_| !is_log) {
            let slope = block.score[i];
            block.gain[i] *= slope;
            block.sd_growth[i] *= slope;
            block.gain_growth[i] =
                slope * (block.gain_growth[i] - 1.0) + link.slope_growth(block.eta[i]);
        }
        true
    }
}
