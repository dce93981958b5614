//! The bounded loss by which the bootstrap criteria judge predictions.

use robglm_families::Support;

use super::{Resamples, safeguards};
use crate::Glm;
use crate::engine::{Estimate, Sample};
use crate::estimators::Mm;
use crate::kernels::{
    Buffer, Ceiling, TILE_ROWS, WIDEST, add_capped, empty_buffer, predict_tile, reset,
};
use crate::numeric::{mad, reweighted_variance};
use crate::selection::Study;

/// The cap b² on a squared standardised error, with Müller and Welsh's b = 2.
const CAP: f64 = 4.0;
/// A linear model's reweighted scale keeps residuals within 3 scales, where a standard normal has
/// this variance.
const LINEAR_CUT: (f64, f64) = (3.0, 0.9733);

/// How the error of a prediction is counted. Each is z² for a small standardised error z.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// The unit deviance, capped at 4 plus an allowance for rare events.
    Deviance,
    /// Müller and Welsh's: the squared Pearson residual under the full model's variance, capped at 4.
    Pearson,
    /// Tukey's bisquare of the deviance residual, with the M-step's constant.
    Bisquare,
}

impl Loss {
    /// The name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            Loss::Deviance => "deviance",
            Loss::Pearson => "pearson",
            Loss::Bisquare => "bisquare",
        }
    }
}

/// Where the σ of a linear model comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ScaleRule {
    Estimator,
    /// For `mm`, whose S-scale outliers inflate.
    Reweighted,
    Mad,
}

/// For each row, the resamples that hold it, as bits.
pub struct InBag {
    bits: Vec<u64>,
    words: usize,
}

impl InBag {
    pub fn new(resamples: &Resamples, rows: usize) -> Self {
        let (words, mut drawn) = (resamples.each.len().div_ceil(64), Vec::new());
        let mut bits = vec![0; rows * words];
        for (replicate, resample) in resamples.each.iter().enumerate() {
            resample.list(&mut drawn);
            drawn.iter().for_each(|&row| {
                bits[row as usize * words + replicate / 64] |= 1 << (replicate % 64)
            });
        }
        InBag { bits, words }
    }

    pub fn holds(&self, replicate: usize, row: usize) -> bool {
        self.bits[row * self.words + replicate / 64] >> (replicate % 64) & 1 == 1
    }

    fn erase(&self, row: usize, errors: &mut [f64]) {
        for (errors, &word) in
            errors.chunks_mut(64).zip(&self.bits[row * self.words..][..self.words])
        {
            errors
                .iter_mut()
                .enumerate()
                .for_each(|(bit, error)| *error = if word >> bit & 1 == 1 { 0.0 } else { *error });
        }
    }
}

pub struct LossScratch {
    coefficients: Buffer,
    errors: Buffer,
    totals: Buffer,
    tile: Vec<[f64; TILE_ROWS]>,
}

impl Default for LossScratch {
    fn default() -> Self {
        LossScratch {
            coefficients: empty_buffer(),
            errors: empty_buffer(),
            totals: empty_buffer(),
            tile: Vec::new(),
        }
    }
}

/// A loss with all that it takes from the full model. It is the same for every model and estimator.
pub struct Yardstick {
    loss: Loss,
    /// The family whose deviance is the loss.
    pub glm: Glm,
    /// Of each row in the mean loss.
    weights: Vec<f64>,
    pub penalty_factor: f64,
    /// σ².
    pub variance: f64,
    dispersion: f64,
    /// For the Pearson loss, 1/(σ²s²) of each row.
    precisions: Vec<f64>,
    /// Added to the cap of a row with a success, and of one with a failure.
    allowances: [f64; 2],
    corner: f64,
}

/// What a fixed cap would take from an outcome that only this share of the rows have.
fn allowance(sample: &Sample, has_outcome: fn(&f64) -> bool) -> f64 {
    let share =
        sample.y.iter().filter(|y| has_outcome(y)).count().max(1) as f64 / sample.y.len() as f64;
    (-2.0 * (2.0 * share).ln()).max(0.0)
}

impl Yardstick {
    pub fn new(study: &Study, full: &Estimate, loss: Loss, rule: ScaleRule) -> Self {
        let (sample, mm) = (study.sample(), study.estimator().as_a::<Mm>());
        let (glm, scale) = (sample.glm, sample.glm.deviance_scale(full.dispersion));
        let residuals = || sample.map_rows(full, |row| row.y - row.mean);
        let variance = match rule {
            _ if !glm.is_linear() => crate::fit::quality::overdispersion(&sample, full)
                .map_or(scale, |(spread, _)| spread * spread),
            ScaleRule::Reweighted if mm.is_some() => {
                reweighted_variance(&residuals(), sample.x.width(), LINEAR_CUT, scale, 0.0)
            }
            ScaleRule::Mad => mad(&residuals()).powi(2),
            _ => scale,
        };
        let variance =
            if glm.is_linear() { variance.max(sample.dispersion_bounds().0) } else { variance };
        let precision = |(row, eta): (usize, f64)| {
            (scale
                / variance
                / glm.family().variance(glm.point(eta, sample.trials_of(row), full.dispersion)))
            .min(f64::MAX)
        };
        let precisions = if loss == Loss::Pearson {
            sample
                .linear_predictor(&full.coefficients)
                .into_iter()
                .enumerate()
                .map(precision)
                .collect()
        } else {
            Vec::new()
        };
        let allowances = match (loss, glm.family().support()) {
            (Loss::Pearson, _) => [0.0; 2],
            (_, Support::Counts) => [allowance(&sample, |&y| y > 0.0), 0.0],
            (_, Support::Proportion) => {
                [allowance(&sample, |&y| y > 0.0), allowance(&sample, |&y| y < 1.0)]
            }
            _ => [0.0; 2],
        };
        let weights =
            (0..sample.y.len()).map(|row| sample.x_weight(row) / sample.y.len() as f64).collect();
        Yardstick {
            loss,
            glm: glm.clone(),
            weights,
            penalty_factor: 1.0,
            variance,
            dispersion: full.dispersion,
            precisions,
            allowances,
            corner: mm.cloned().unwrap_or_default().corner(),
        }
    }

    /// Applies the safeguards.
    pub fn guard(&mut self, sample: Sample, full: &Estimate) {
        if sample.glm.is_poisson()
            && self.variance > 1.0
            && let Some(glm) = safeguards::matching_negative_binomial(&sample, full)
        {
            (self.glm, self.variance) = (glm, 1.0);
        }
        let sample = Sample { glm: &self.glm, ..sample };
        self.weights
            .iter_mut()
            .zip(safeguards::leverage_weights(&sample, full))
            .for_each(|(weight, factor)| *weight *= factor);
        self.penalty_factor = safeguards::excess_dispersion(
            &sample,
            full,
            self.variance / self.glm.deviance_scale(full.dispersion),
        );
    }

    fn ceiling(&self, y: f64) -> Ceiling {
        let allowance =
            (f64::from(y > 0.0) * self.allowances[0]).max(f64::from(y < 1.0) * self.allowances[1]);
        if self.loss == Loss::Bisquare {
            Ceiling::Bisquare(self.corner * self.corner)
        } else {
            Ceiling::Flat(CAP + allowance)
        }
    }

    /// The mean weighted loss over the rows at `fit` plus each of the `count` moves, and last at
    /// `fit` itself. With `in_bag`, a resample's own rows add nothing to its mean.
    pub fn mean_losses<'s>(
        &self,
        sample: &Sample,
        fit: &[f64],
        (moves, count): (&[Vec<f64>], usize),
        in_bag: Option<&InBag>,
        scratch: &'s mut LossScratch,
    ) -> &'s [f64] {
        let (n, p, width) = (sample.y.len(), fit.len(), (count + 1).next_multiple_of(2 * WIDEST));
        let LossScratch { coefficients, errors, totals, tile } = scratch;
        reset(coefficients, p * width);
        reset(errors, TILE_ROWS * width);
        reset(totals, width);
        tile.resize(p, [0.0; TILE_ROWS]);
        for ((estimates, moves), &fitted) in
            coefficients.chunks_exact_mut(width).zip(moves).zip(fit)
        {
            estimates.fill(fitted);
            estimates.iter_mut().zip(moves).for_each(|(estimate, step)| *estimate += step);
        }
        for first in (0..n).step_by(TILE_ROWS) {
            let rows: [usize; TILE_ROWS] = std::array::from_fn(|i| (first + i).min(n - 1));
            for (j, values) in tile.iter_mut().enumerate() {
                let column = sample.x.column(j);
                *values = rows.map(|row| column[row]);
            }
            predict_tile(tile, rows.map(|row| sample.offset_of(row)), coefficients, errors);
            for (row, errors) in (first..n).zip(errors.chunks_exact_mut(width)) {
                let y = sample.y[row];
                let precision = if self.loss == Loss::Pearson {
                    sample.glm.squared_errors(y, errors);
                    self.precisions[row]
                } else {
                    self.glm.deviances(y, sample.trials_of(row), self.dispersion, errors);
                    self.variance.recip()
                };
                if let Some(in_bag) = in_bag {
                    in_bag.erase(row, errors);
                }
                add_capped(errors, precision, self.ceiling(y), self.weights[row], totals);
            }
        }
        &totals[..=count]
    }
}
