//! The loss by which the bootstrap criteria judge predictions.
//!
//! A row's error is its unit deviance, or its squared Pearson residual, over σ². It is capped, so
//! that an outlier costs every model the same and cannot choose among them.

use robglm_families::Support;

use super::safeguards;
use crate::base::order::{mad, reweighted_variance};
use crate::criteria::predictions::LossScratch;
use crate::criteria::study::Study;
use crate::engine::{BoundedLoss, Estimate, Sample, overdispersion};
use crate::estimators::Mm;
use crate::glm::Glm;
use crate::kernels::{Ceiling, add_capped, squared_gaps};
use crate::resampling::InBag;

/// Müller and Welsh's b, the standardised error at which the loss stops rising.
const USUAL_CAP: f64 = 2.0;
/// Stands in for no cap. A mean that the family cannot have counts as this, and sums stay finite.
const NO_CAP: f64 = 1e200;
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
    /// The full fit's own scale.
    Estimator,
    /// The same, but an S-scale, which outliers inflate, gives way to that of the residuals near it.
    Reweighted,
    /// The median absolute deviation of the full fit's residuals.
    Mad,
}

/// A loss with all that it takes from the full model. It is the same for every model and estimator.
pub struct PredictionLoss {
    pub kind: Loss,
    /// The family whose deviance is the loss.
    pub glm: Glm,
    /// The weight of each row in the mean loss.
    weights: Vec<f64>,
    /// What the safeguards multiply the penalty by.
    pub penalty_factor: f64,
    /// σ².
    pub variance: f64,
    /// The dispersion of `glm`.
    dispersion: f64,
    /// For the Pearson loss, 1/(σ²s²) of each row.
    precisions: Vec<f64>,
    /// Added to the cap of a row with a success, and of one with a failure.
    allowances: [f64; 2],
    /// The residual at which the bisquare is flat.
    corner: f64,
    /// b².
    cap: f64,
    /// Added to the cap of each row. Empty unless the rows are a few large cells.
    lifts: Vec<f64>,
}

/// What a fixed cap would take from an outcome that only this share of the rows have.
fn allowance(sample: &Sample, has_outcome: fn(&f64) -> bool) -> f64 {
    let share =
        sample.y.iter().filter(|y| has_outcome(y)).count().max(1) as f64 / sample.y.len() as f64;
    (-2.0 * (2.0 * share).ln()).max(0.0)
}

/// The allowances for a success and for a failure. A rare event has a large deviance even under
/// the true model, and capping it would hide the terms that predict it.
fn allowances(sample: &Sample) -> [f64; 2] {
    match sample.glm.family().support() {
        Support::Counts | Support::NonNegative => [allowance(sample, |&y| y > 0.0), 0.0],
        Support::Proportion => [allowance(sample, |&y| y > 0.0), allowance(sample, |&y| y < 1.0)],
        _ => [0.0; 2],
    }
}

/// σ², from the model with every term.
fn error_variance(study: &Study, full: &Estimate, rule: ScaleRule) -> f64 {
    let sample = study.sample();
    let fitted = sample.glm.deviance_scale(full.dispersion);
    if !sample.glm.is_linear() {
        return overdispersion(&sample, full).map_or(fitted, |(spread, _)| spread * spread);
    }
    let residuals = || sample.map_rows(full, |row| row.y - row.mean);
    let has_s_scale = study.estimator().bounded_loss().is_some();
    let variance = match rule {
        ScaleRule::Reweighted if has_s_scale => {
            reweighted_variance(&residuals(), sample.x.width(), LINEAR_CUT, fitted, 0.0)
        }
        ScaleRule::Mad => mad(&residuals()).powi(2),
        _ => fitted,
    };
    variance.max(sample.dispersion_bounds().0)
}

/// What turns each row's squared error into a squared Pearson residual over σ².
fn pearson_precisions(sample: &Sample, full: &Estimate, variance: f64) -> Vec<f64> {
    let glm = sample.glm;
    let unit = glm.deviance_scale(full.dispersion) / variance;
    let precision = |(row, eta): (usize, f64)| {
        let at = glm.point(eta, sample.trials_of(row), full.dispersion);
        (unit / glm.family().variance(at)).min(f64::MAX)
    };
    sample.linear_predictor(&full.coefficients).into_iter().enumerate().map(precision).collect()
}

impl PredictionLoss {
    pub fn new(
        study: &Study,
        full: &Estimate,
        kind: Loss,
        rule: ScaleRule,
        b: Option<f64>,
    ) -> Self {
        let sample = study.sample();
        let n = sample.row_count();
        let variance = error_variance(study, full, rule);
        let is_pearson = kind == Loss::Pearson;
        let corner = match study.estimator().bounded_loss() {
            Some(loss) => loss.rejection_point(),
            None => Mm::default().rejection_point(),
        };
        PredictionLoss {
            kind,
            glm: sample.glm.clone(),
            weights: (0..n).map(|row| sample.x_weight(row) / n as f64).collect(),
            penalty_factor: 1.0,
            variance,
            dispersion: full.dispersion,
            precisions: if is_pearson {
                pearson_precisions(&sample, full, variance)
            } else {
                Vec::new()
            },
            allowances: if is_pearson { [0.0; 2] } else { allowances(&sample) },
            corner,
            cap: b.unwrap_or(USUAL_CAP).powi(2),
            lifts: Vec::new(),
        }
    }

    /// The whole deviance, over the full fit's own scale.
    pub fn uncapped(study: &Study, full: &Estimate) -> Self {
        PredictionLoss {
            cap: NO_CAP,
            variance: study.unit(),
            ..Self::new(study, full, Loss::Deviance, ScaleRule::Estimator, None)
        }
    }

    pub fn is_capped(&self) -> bool {
        self.cap < NO_CAP
    }

    pub fn apply_safeguards(&mut self, sample: Sample, full: &Estimate) {
        let is_overdispersed = self.variance > 1.0;
        if is_overdispersed && let Some((glm, shape)) = safeguards::wider_family(&sample, full) {
            self.glm = glm;
            self.dispersion = shape;
            // The wider deviance has the excess in it already.
            self.variance = 1.0;
        }
        let sample = Sample { glm: &self.glm, ..sample };
        let full = Estimate { dispersion: self.dispersion, ..full.clone() };
        let factors = safeguards::leverage_weights(&sample, &full);
        for (weight, factor) in self.weights.iter_mut().zip(factors) {
            *weight *= factor;
        }
        // The part of σ² that the family itself does not account for.
        let inflation = self.variance / self.glm.deviance_scale(full.dispersion);
        self.penalty_factor = safeguards::excess_dispersion(&sample, &full, inflation);
        self.lifts =
            safeguards::lifted_caps(&sample, &full, self.variance, self.cap / self.penalty_factor);
    }

    fn ceiling(&self, row: usize, y: f64) -> Ceiling {
        if self.kind == Loss::Bisquare {
            return Ceiling::Bisquare(self.corner * self.corner);
        }
        let for_success = if y > 0.0 { self.allowances[0] } else { 0.0 };
        let for_failure = if y < 1.0 { self.allowances[1] } else { 0.0 };
        Ceiling::Flat(self.cap + self.lifts.get(row).unwrap_or(&0.0) + for_success.max(for_failure))
    }

    /// The mean weighted loss over the rows at `fit` plus each of the `count` moves, and that at
    /// `fit` itself. With `in_bag`, a resample's own rows add nothing to its mean.
    pub fn mean_losses<'s>(
        &self,
        sample: &Sample,
        fit: &[f64],
        (moves, count): (&[Vec<f64>], usize),
        in_bag: Option<&InBag>,
        scratch: &'s mut LossScratch,
    ) -> (&'s [f64], f64) {
        let add_row = |row: usize, errors: &mut [f64], totals: &mut [f64]| {
            let y = sample.y[row];
            let precision = if self.kind == Loss::Pearson {
                sample.glm.means(self.dispersion, errors);
                squared_gaps(y, errors);
                self.precisions[row]
            } else {
                self.glm.deviances(y, sample.trials_of(row), self.dispersion, errors);
                self.variance.recip()
            };
            if let Some(in_bag) = in_bag {
                in_bag.erase(row, errors);
            }
            add_capped(errors, precision, self.ceiling(row, y), self.weights[row], totals);
        };
        scratch.totals_over_rows(sample, fit, (moves, count), add_row)
    }
}
