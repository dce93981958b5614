//! The resamples and the fast step, for a criterion with a loss of its own.

use super::bootstrap::remove_bias;
use super::{Bootstrap, Candidate, Study, Workspace};
use crate::base::{Result, ensure};
use crate::engine::Estimate;
use crate::resampling::{Resamples, Resampling};

/// Resamples that all models share, drawn within strata of the full model's residuals.
/// `examples/custom_criterion.rs` uses one.
pub struct Resampler(Resamples);

impl Resampler {
    /// Draws `replicates` resamples of `rows` rows.
    ///
    /// # Errors
    ///
    /// If there is no full fit, the rows have frequency weights, or a size is impossible.
    pub fn new(study: &Study, replicates: usize, rows: usize) -> Result<Self> {
        ensure!(
            study.sample().counts.is_none(),
            Model,
            "rows with frequency weights cannot be resampled"
        );
        let options = Bootstrap::default().replicates(replicates).sample_size(rows);
        Ok(Resampler(options.draw(study, study.require_full_fit()?)?.0))
    }

    /// For each resample, the mean over all rows of `loss(y, mean)` at the model's estimate on it.
    /// That is one fast step from `fit`, with the bias adjustment. Rows count by their x-weights.
    pub fn mean_losses(
        &self,
        candidate: &mut Candidate<'_>,
        fit: &Estimate,
        loss: impl Fn(f64, f64) -> f64,
    ) -> Vec<f64> {
        let sample = candidate.sample();
        candidate.resample(fit, &self.0, Resampling::Fast);
        let Workspace { replicates, losses: scratch, .. } = candidate.workspace;
        remove_bias(&mut replicates.moves);
        let count = self.0.each.len();
        let add_row = |row: usize, means: &mut [f64], totals: &mut [f64]| {
            sample.glm.means(fit.dispersion, means);
            let y = sample.y[row];
            let weight = sample.x_weight(row) / sample.row_count() as f64;
            for (total, &mean) in totals.iter_mut().zip(&*means).filter(|_| weight > 0.0) {
                *total += weight * loss(y, mean);
            }
        };
        scratch
            .totals_over_rows(&sample, &fit.coefficients, (&replicates.moves, count), add_row)
            .0
            .to_vec()
    }
}
