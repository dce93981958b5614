//! Scoring one model on the resamples that all models share.

use super::loss::PredictionLoss;
use super::{Bootstrap, limit};
use crate::Settings;
use crate::base::error::Result;
use crate::criteria::candidate::{Candidate, Workspace};
use crate::criteria::score::{Parts, Score};
use crate::criteria::{Floor, Scorer, mean};
use crate::engine::{Estimate, Sample, Units};
use crate::kernels::Columns;
use crate::linalg::{dot, weighted_factor};
use crate::resampling::{FailedResamples, InBag, Resamples};

/// With no cap, one wild resample could decide. Its rise in the deviance counts for at most this
/// many times the usual rise of (p + 1)·n/m, which a sound one reaches once in a million.
const WILDEST_RISE: f64 = 12.0;

pub struct Draws {
    pub resamples: Resamples,
    pub strata: usize,
    /// Present if a resample is judged only on the rows outside it.
    pub in_bag: Option<InBag>,
}

/// A bootstrap criterion with its resamples drawn and its loss fixed.
pub struct BootstrapScorer<'a> {
    pub options: &'a Bootstrap,
    pub loss: PredictionLoss,
    /// k·log(n).
    pub penalty: Option<f64>,
    /// The observations in all, and in a resample.
    pub n: f64,
    pub m: f64,
    /// `None` for the limit of many resamples.
    pub draws: Option<Draws>,
}

/// One model's mean losses, in units of σ².
#[derive(Default)]
struct Losses {
    fit: f64,
    prediction: f64,
    /// The coefficients that the penalty is for.
    coefficients: f64,
    /// What each resample adds to the prediction, for the Monte Carlo error of a gap.
    deviations: Vec<f32>,
    failed: FailedResamples,
}

impl BootstrapScorer<'_> {
    fn on_resamples(&self, candidate: &mut Candidate, fit: &Estimate, draws: &Draws) -> Losses {
        let sample = candidate.sample();
        let estimator = candidate.estimator();
        let Workspace { solver, replicates, losses: scratch } = &mut *candidate.workspace;

        // 1. Estimate the model on each resample, and centre those estimates on the fit.
        let failed = replicates.estimate(
            solver,
            &sample,
            estimator,
            fit,
            &draws.resamples,
            self.options.resampling,
        );
        let moves = &mut replicates.moves;
        if self.options.preset.adjusts_bias {
            remove_bias(moves);
        }

        // 2. Take the mean loss over the rows under each estimate, and under the fit itself.
        let count = draws.resamples.each.len();
        let (means, fit_loss) = self.loss.mean_losses(
            &sample,
            &fit.coefficients,
            (moves, count),
            draws.in_bag.as_ref(),
            scratch,
        );

        let mut resample_losses = means.to_vec();
        if self.options.has_goal() {
            let wildest = fit_loss + self.wildest_rise(&sample);
            for loss in &mut resample_losses {
                *loss = loss.max(fit_loss).min(wildest);
            }
        }
        let prediction = mean(&resample_losses);

        // 3. Keep the part of each resample's loss that is Monte Carlo error.
        if self.options.preset.adjusts_bias {
            remove_linear_part(&mut resample_losses, moves);
        }
        let centre = mean(&resample_losses);
        let deviations = resample_losses.iter().map(|loss| (loss - centre) as f32).collect();
        Losses {
            fit: fit_loss,
            prediction,
            coefficients: sample.column_count() as f64,
            deviations,
            failed,
        }
    }

    fn in_the_limit(&self, candidate: &Candidate, fit: &Estimate) -> Losses {
        let sample = candidate.sample();
        let units = Units::of(&candidate.study.full.design);
        let fit_loss = sample.total_deviance(fit) / self.loss.variance / self.n;
        let p = sample.column_count() as f64;
        let effective = limit::effective_coefficients(&sample, fit, units).max(0.0);
        if let Units::Occurrences = units {
            let rise = (effective / self.m).min(self.wildest_rise(&sample));
            return Losses {
                fit: fit_loss,
                prediction: fit_loss + rise,
                coefficients: p,
                ..Losses::default()
            };
        }
        // A useless term gains in proportion to what it adds to the effective number, and so must pay.
        Losses {
            fit: fit_loss,
            prediction: fit_loss + effective / self.m,
            coefficients: effective.max(p),
            ..Losses::default()
        }
    }

    fn wildest_rise(&self, sample: &Sample) -> f64 {
        WILDEST_RISE * (sample.column_count() + 1) as f64 / self.m
    }
}

impl Scorer for BootstrapScorer<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let fit = candidate.fit()?;
        let losses = match &self.draws {
            Some(draws) => self.on_resamples(candidate, &fit, draws),
            None => self.in_the_limit(candidate, &fit),
        };
        let variance = self.loss.variance;

        let parts = Parts {
            fit: self.penalty.map(|_| variance * losses.fit),
            penalty: self.penalty.map(|each| {
                variance * self.loss.penalty_factor * each * losses.coefficients / self.n
            }),
            prediction: Some(variance * losses.prediction),
        };
        Ok(Score {
            unit: variance,
            deviations: losses.deviations,
            failed: losses.failed,
            ..Score::of(parts)
        })
    }

    /// No resample's estimate fits all rows better than their own, so prediction is at least fit.
    fn floor(&self) -> Option<Floor<'_>> {
        let penalty = self.penalty.filter(|_| self.options.has_goal())?;
        Some(Box::new(move |deviance, rank| {
            self.loss.variance * (2.0 * deviance + penalty * rank as f64) / self.n
        }))
    }

    fn settings(&self, settings: &mut Settings) {
        let options = self.options;
        settings.set("loss", self.loss.kind.name());
        settings.set("resampling", options.resampling.name());
        settings.set("replicates", options.replicates);
        if let Some(draws) = self.draws.as_ref().filter(|_| !options.has_goal()) {
            settings.set("sample_size", draws.resamples.size);
            settings.set("strata", draws.strata);
            if let Some(k) = options.penalty.or(options.preset.penalty) {
                settings.set("penalty", k);
            }
        } else {
            // These follow from the rows that triage keeps, unless they were given.
            settings.set("sample_size", options.sample_size);
            settings.set("strata", options.strata);
            settings.set("penalty", options.penalty);
            settings.set(
                "coefficient_cost",
                self.penalty.map(|penalty| 0.5 * (penalty + self.n / self.m)),
            );
            settings.set("resamples_drawn", self.draws.is_some());
        }
        settings.set("safeguards", options.has_safeguards());
        settings.set("penalty_factor", self.loss.penalty_factor);
        settings.set("loss_family", self.loss.glm.family().name());
        settings.set("sigma", self.loss.variance.sqrt());
    }
}

/// Shifts each coefficient's moves β* − β̂ to have a mean of zero.
pub fn remove_bias(moves: &mut [Vec<f64>]) {
    for moves in moves {
        let bias = mean(moves);
        for step in moves {
            *step -= bias;
        }
    }
}

/// Replaces the losses by their residuals from a regression on the centred moves. The bias
/// adjustment cancels that linear part in the mean, so it is no Monte Carlo error.
fn remove_linear_part(losses: &mut [f64], moves: &[Vec<f64>]) {
    let count = losses.len();
    let p = moves.len();
    if count <= 2 * (p + 1) {
        // The regression would leave too little to measure an error by.
        return;
    }
    let centre = mean(losses);
    for loss in losses.iter_mut() {
        *loss -= centre;
    }
    let all: Vec<usize> = (0..p).collect();
    let mut slopes: Vec<f64> = moves.iter().map(|moves| dot(moves, losses)).collect();
    weighted_factor(Columns::new(moves, &all, count), |_| 1.0).solve(&mut slopes);
    for (moves, slope) in moves.iter().zip(slopes).filter(|(_, slope)| slope.is_finite()) {
        for (loss, step) in losses.iter_mut().zip(moves) {
            *loss -= slope * step;
        }
    }
    let lost_freedom = ((count - 1) as f64 / (count - 1 - p) as f64).sqrt();
    for loss in losses {
        *loss *= lost_freedom;
    }
}
