//! Strays that share one error, such as a batch read off a wrong zero.
//!
//! Their residuals form a bump a few standard deviations out. The wide density of other strays
//! is too thin there to claim them, and the model would rather inflate its dispersion. A skewed
//! tail also has many large residuals, but no dip before them, so only a clear bump counts.

use robglm_families::Support;

use crate::base::distributions::normal_density;
use crate::base::order::{MAD_TO_SD, counted_median};
use crate::engine::Sample;

/// Residuals beyond this start the bump.
const OUTLYING: f64 = 2.5;
/// A narrower bump would close in on a single row.
const LEAST_SPREAD: f64 = 0.5;
/// A clear bump lies at least this far out, and this many of its own spreads.
const LEAST_DISTANCE: f64 = 3.0;
const LEAST_SPREADS: f64 = 3.2;
/// One error moves the residuals of counts unequally, as their variances differ.
const LEAST_SPREADS_OF_COUNTS: f64 = 2.5;
/// Any flat or skewed response can be drawn as a normal and a large bump beside it. So a bump with
/// more than this share of the rows must lie this far out.
const LARGE_SHARE: f64 = 0.15;
const LEAST_DISTANCE_OF_MANY: f64 = 5.0;
/// The variance that the step between counts adds, in squared steps.
const STEP_VARIANCE: f64 = 0.5;
/// One row is no bump.
const FEWEST_ROWS: f64 = 1.5;

/// A normal distribution of standardised residuals, and the share of the rows that follow it.
#[derive(Clone, Copy)]
pub struct Shift {
    mean: f64,
    spread: f64,
    pub share: f64,
}

/// A row's residual, and the logarithm of what turns a density of that into one of the response.
/// The step between counts adds to the variance, or every count above a tiny mean would be vast.
pub fn residual(sample: &Sample, row: usize, eta: f64, dispersion: f64) -> (f64, f64) {
    let family = sample.glm.family();
    let at = sample.glm.point(eta, sample.trials_of(row), dispersion);
    let trials = if family.support() == Support::Proportion { at.trials } else { 1.0 };
    let step = if family.support().is_discrete() { trials.recip() } else { 0.0 };
    let sd = (family.variance(at) + STEP_VARIANCE * step * step).sqrt();
    ((sample.y[row] - sample.glm.response_mean(at)) / sd, -(sd * trials).ln())
}

impl Shift {
    /// The outlying residuals on the side that has more of them.
    pub fn starting(sample: &Sample, residuals: &[f64]) -> Option<Self> {
        let beyond = |side: f64| {
            sample.counts_times(|row| {
                f64::from(side * residuals[row] > OUTLYING && residuals[row].is_finite())
            })
        };
        let total = |counts: &Vec<f64>| counts.iter().sum::<f64>();
        let counts =
            [beyond(-1.0), beyond(1.0)].into_iter().max_by(|a, b| total(a).total_cmp(&total(b)))?;
        let mean = counted_median(residuals.iter().copied(), Some(&counts));
        let spread =
            MAD_TO_SD * counted_median(residuals.iter().map(|r| (r - mean).abs()), Some(&counts));
        let share = total(&counts) / sample.size();
        (total(&counts) > FEWEST_ROWS).then_some(Shift {
            mean,
            spread: spread.max(2.0 * LEAST_SPREAD),
            share,
        })
    }

    /// The likeliest bump for residuals with these weights.
    pub fn fitted(sample: &Sample, residuals: &[f64], counts: &[f64]) -> Option<Self> {
        let total: f64 = counts.iter().sum();
        let members = || residuals.iter().zip(counts).filter(|&(_, &count)| count > 0.0);
        let mean = members().map(|(r, count)| count * r).sum::<f64>() / total;
        let variance = members().map(|(r, count)| count * (r - mean).powi(2)).sum::<f64>() / total;
        let spread = variance.sqrt().max(LEAST_SPREAD);
        (total > FEWEST_ROWS).then_some(Shift {
            mean,
            spread,
            share: total / (sample.size() + 1.0),
        })
    }

    /// Of its share times its density.
    pub fn log_density(&self, residual: f64) -> f64 {
        let density =
            (self.share * normal_density((residual - self.mean) / self.spread) / self.spread).ln();
        if density.is_nan() { f64::NEG_INFINITY } else { density }
    }

    pub fn is_clear(&self, support: Support) -> bool {
        let spreads = if support.is_discrete() { LEAST_SPREADS_OF_COUNTS } else { LEAST_SPREADS };
        let distance =
            if self.share > LARGE_SHARE { LEAST_DISTANCE_OF_MANY } else { LEAST_DISTANCE };
        self.mean.abs() > distance.max(spreads * self.spread)
    }
}
