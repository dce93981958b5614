//! Negative binomial and truncated counts under the log link.
//!
//! With m = exp(η) and the shape a = 1/θ, the chance of a zero is exp(−H), where H = log(1 + am)/a. A count y
//! then has the log density y·log(m/(1 + am)) − H, less log(1 − exp(−H)) if zeros are not seen, plus a part
//! without η. That part is costly, and the same few counts recur, so it is worked out once for each.

use robglm_families::{Family, Point};

use crate::kernels::{Block, dispatch, exponentiate};

/// Counts below this have their constants kept. With a larger one the density would cancel.
const SMALL_COUNTS: usize = 128;
/// Beyond this linear predictor the square of a mean could overflow or vanish.
const WIDEST_PREDICTOR: f64 = 100.0;
/// Below this H, 1 − exp(−H) is taken from its series.
const SERIES_BELOW: f64 = 0.02;
/// Below this mean the same holds for the truncated mean less 1.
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

    pub fn log_density(&mut self, y: f64, eta: f64) -> Option<f64> {
        let count = Self::place(y, eta)?;
        if self.density_constants[count].is_nan() {
            let (at, kernel) = self.reference(y);
            self.density_constants[count] = self.family.log_density(y, at) - kernel;
        }
        Some(self.density_constants[count] + self.kernel_at(y, eta))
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

    /// Standardises a block. Returns false, having done nothing, unless the counts are truncated and every mean
    /// is ordinary.
    pub fn standardise_truncated(&self, block: &mut Block) -> bool {
        let (len, padded, shape) = (block.len, block.padded(), self.shape);
        if !self.is_truncated
            || !block.eta[..len].iter().fold(true, |all, eta| all & (eta.abs() < WIDEST_PREDICTOR))
        {
            return false;
        }
        block.linked_mean[..len].copy_from_slice(&block.eta[..len]);
        block.linked_mean[len..padded].fill(0.0);
        exponentiate(&mut block.linked_mean[..padded]);
        // For now the gain holds H, and the mean the chance of a zero.
        for i in 0..padded {
            block.gain[i] = self.hazard(block.linked_mean[i]).1;
            block.mean[i] = -block.gain[i].min(WIDEST_PREDICTOR);
        }
        exponentiate(&mut block.mean[..padded]);
        dispatch!(|_| for i in 0..len {
            let (m, hazard) = (block.linked_mean[i], block.gain[i]);
            let series = hazard
                * (2..9).rev().fold(1.0, |rest, k| 1.0 - rest * hazard * f64::from(k).recip());
            let seen = if hazard < SERIES_BELOW { series } else { 1.0 - block.mean[i] };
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
        true
    }
}
