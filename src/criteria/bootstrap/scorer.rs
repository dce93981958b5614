//! Scoring one model on the resamples that all models share.

use super::loss::PredictionLoss;
use super::options::Bootstrap;
use crate::base::{Result, Settings};
use crate::criteria::candidate::{Candidate, Workspace};
use crate::criteria::score::{Parts, Score};
use crate::criteria::{Scorer, Study, mean};
use crate::kernels::Columns;
use crate::linalg::{dot, weighted_factor};
use crate::resampling::{InBag, Resamples};

/// With no cap, one wild resample could decide. Its rise in the deviance counts for at most this
/// many times the usual rise of (p + 1)·n/m, which a sound one reaches once in a million.
const WILDEST_RISE: f64 = 12.0;

/// A bootstrap criterion with its resamples drawn and its loss fixed.
pub struct BootstrapScorer {
    options: Bootstrap,
    loss: PredictionLoss,
    /// k·log(n).
    penalty: Option<f64>,
    resamples: Resamples,
    strata: usize,
    /// Present if a resample is judged only on the rows outside it.
    in_bag: Option<InBag>,
}

impl BootstrapScorer {
    pub fn new(
        options: Bootstrap,
        study: &Study,
        loss: PredictionLoss,
        penalty: Option<f64>,
    ) -> Result<Self> {
        let (resamples, strata) = options.draw(study, study.require_full_fit()?)?;
        // Without a cap, a resample's own matrix would add to a coefficient's cost where rows are few.
        let resamples = Resamples { shares_matrix: !loss.is_capped(), ..resamples };
        let rows = study.sample().row_count();
        let in_bag = options.preset.is_out_of_bag.then(|| InBag::new(&resamples, rows));
        Ok(BootstrapScorer { options, loss, penalty, resamples, strata, in_bag })
    }
}

impl Scorer for BootstrapScorer {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let (sample, fit) = (candidate.sample(), candidate.fit()?);

        // 1. Estimate the model on each resample, and centre those estimates on the fit.
        let failed = candidate.resample(&fit, &self.resamples, self.options.resampling);
        let Workspace { replicates, losses: scratch, .. } = candidate.workspace;
        let moves = &mut replicates.moves;
        if self.options.preset.adjusts_bias {
            remove_bias(moves);
        }

        // 2. Take the mean loss over the rows under each estimate, and under the fit itself.
        let count = self.resamples.each.len();
        let (means, fit_loss) = self.loss.mean_losses(
            &sample,
            &fit.coefficients,
            (moves, count),
            self.in_bag.as_ref(),
            scratch,
        );

        let mut resample_losses = means.to_vec();
        if !self.loss.is_capped() {
            let usual_rise = (sample.column_count() + 1) as f64 / self.resamples.size as f64;
            let wildest = fit_loss + WILDEST_RISE * usual_rise;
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

        // 4. Add the penalty, and give every part the unit σ².
        let variance = self.loss.variance;

        let parts = Parts {
            fit: self.penalty.map(|_| variance * fit_loss),
            penalty: self.penalty.map(|each| {
                variance * self.loss.penalty_factor * each * sample.column_count() as f64
                    / sample.size()
            }),
            prediction: Some(variance * prediction),
        };
        Ok(Score { unit: variance, deviations, failed, ..Score::of(parts) })
    }

    fn settings(&self, settings: &mut Settings) {
        let options = &self.options;
        settings.set("loss", self.loss.kind.name());
        if let Some(b) = options.loss_cap {
            settings.set("loss_cap", b);
        }
        settings.set("resampling", options.resampling.name());
        settings.set("replicates", options.replicate_count());
        settings.set("sample_size", self.resamples.size);
        settings.set("strata", self.strata);
        if let Some(k) = options.penalty.or(options.preset.penalty) {
            settings.set("penalty", k);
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
