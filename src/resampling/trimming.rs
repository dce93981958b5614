//! Means that leave out the largest losses.

use robglm_families::Support;

use crate::base::{Result, ensure};
use crate::engine::Sample;

#[derive(Clone, Copy)]
pub struct Trimming(f64);

impl Trimming {
    pub fn new(share: f64) -> Result<Self> {
        ensure!(
            (0.0..=0.5).contains(&share),
            Option,
            "the share trimmed must be from 0 to 0.5, not {share}"
        );
        Ok(Trimming(share))
    }

    /// The class within which a row is trimmed. Events have the largest losses where they are
    /// rare, and trimming all rows together would remove them.
    fn class(sample: &Sample, row: usize) -> usize {
        usize::from(
            matches!(
                sample.glm.family().support(),
                Support::Counts | Support::Proportion | Support::NonNegative
            ) && sample.y[row] == 0.0,
        )
    }

    /// The mean of the smallest ⌊n(1 − share)⌋ losses of each class, but at least one. A loss that
    /// is not finite counts as the largest that is. NaN if there are none.
    pub fn mean(self, classes: &mut [Vec<f64>; 2]) -> f64 {
        let largest = classes
            .iter()
            .flatten()
            .copied()
            .filter(|loss| loss.is_finite())
            .fold(f64::NAN, f64::max);
        let mut total = 0.0;
        let mut count = 0;
        for losses in classes.iter_mut().filter(|losses| !losses.is_empty()) {
            for loss in losses.iter_mut().filter(|loss| !loss.is_finite()) {
                *loss = largest;
            }
            // The nudge keeps 10 × (1 − 0.1) from rounding down to 8.
            let kept = ((losses.len() as f64 * (1.0 - self.0) + 1e-9) as usize).max(1);
            losses.select_nth_unstable_by(kept - 1, f64::total_cmp);
            total += losses[..kept].iter().sum::<f64>();
            count += kept;
        }
        total / count as f64
    }

    /// The trimmed mean of some rows' losses, each multiplied by its row's x-weight.
    pub fn mean_of_rows(self, sample: &Sample, losses: impl Iterator<Item = (usize, f64)>) -> f64 {
        let mut classes = [Vec::with_capacity(sample.row_count()), Vec::new()];
        for (row, loss) in losses.filter(|&(row, _)| sample.x_weight(row) > 0.0) {
            classes[Self::class(sample, row)].push(sample.x_weight(row) * loss);
        }
        self.mean(&mut classes)
    }

    /// The trimmed mean of the weighted unit deviances at the linear predictor `eta`.
    pub fn deviance(self, sample: &Sample, dispersion: f64, eta: &[f64]) -> f64 {
        let deviance = |row: usize| {
            sample.glm.deviance(sample.y[row], sample.trials_of(row), dispersion, eta[row])
        };
        self.mean_of_rows(sample, (0..eta.len()).map(|row| (row, deviance(row))))
    }
}
