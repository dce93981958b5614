//! Scoring one model on the resamples that all models share.

use super::Bootstrap;
use super::loss::PredictionLoss;
use crate::Settings;
use crate::base::error::Result;
use crate::criteria::candidate::{Candidate, Workspace};
use crate::criteria::score::{Parts, Score};
use crate::criteria::{Scorer, mean};
use crate::engine::Sample;
use crate::kernels::Columns;
use crate::linalg::{dot, weighted_factor};
use crate::resampling::{InBag, Resamples};

/// A bootstrap criterion with its resamples drawn and its loss fixed.
pub struct BootstrapScorer<'a> {
    pub options: &'a Bootstrap,
    pub loss: PredictionLoss,
    /// k.
    pub penalty: Option<f64>,
    pub resamples: Resamples,
    pub strata: usize,
    /// Present if a resample is judged only on the rows outside it.
    pub in_bag: Option<InBag>,
}

impl Scorer for BootstrapScorer<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        // 1. Fit the model to all rows.
        let fit = candidate.fit()?;
        let sample = candidate.sample();
        let estimator = candidate.estimator();
        let Workspace { solver, replicates, losses: scratch } = &mut *candidate.workspace;

        // 2. Estimate it on each resample, and centre those estimates on the fit.
        let method = self.options.resampling;
        let failed = replicates.estimate(solver, &sample, estimator, &fit, &self.resamples, method);
        let moves = &mut replicates.moves;
        if self.options.preset.adjusts_bias {
            remove_bias(moves);
        }

        // 3. Take the mean loss over the rows under each estimate, and last under the fit itself.
        let count = self.resamples.each.len();
        let losses = self.loss.mean_losses(
            &sample,
            &fit.coefficients,
            (moves, count),
            self.in_bag.as_ref(),
            scratch,
        );
        let fit_loss = losses[count];
        let mut resample_losses = losses[..count].to_vec();

        // 4. Add the parts, in the units of the response.
        let variance = self.loss.variance;
        let parts = Parts {
            fit: self.penalty.map(|_| variance * fit_loss),
            penalty: self.penalty.map(|k| variance * self.penalty_of(k, &sample)),
            prediction: Some(variance * mean(&resample_losses)),
        };

        // 5. Keep what each resample adds, for the Monte Carlo error of the gap to another model.
        if self.options.preset.adjusts_bias {
            remove_linear_part(&mut resample_losses, moves);
        }
        let centre = mean(&resample_losses);
        let deviations = resample_losses.iter().map(|loss| (loss - centre) as f32).collect();
        Ok(Score { unit: variance, deviations, failed, ..Score::of(parts) })
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("loss", self.loss.kind.name());
        settings.set("resampling", self.options.resampling.name());
        settings.set("replicates", self.resamples.each.len());
        settings.set("sample_size", self.resamples.size);
        settings.set("strata", self.strata);
        if let Some(k) = self.penalty {
            settings.set("penalty", k);
        }
        settings.set("safeguards", self.options.has_safeguards());
        settings.set("penalty_factor", self.loss.penalty_factor);
        settings.set("loss_family", self.loss.glm.family().name());
        settings.set("sigma", self.loss.variance.sqrt());
    }
}

impl BootstrapScorer<'_> {
    /// k·log(n)·p/n, raised by the safeguards where the residuals vary more than they should.
    fn penalty_of(&self, k: f64, sample: &Sample) -> f64 {
        let n = sample.size();
        self.loss.penalty_factor * k * n.ln() * sample.column_count() as f64 / n
    }
}

/// Shifts each coefficient's moves β* − β̂ to have a mean of zero.
fn remove_bias(moves: &mut [Vec<f64>]) {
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
