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
    pub fn class(sample: &Sample, row: usize) -> usize {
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
}
