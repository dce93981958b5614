//! The fitted total beside the observed one.
//!
//! A robust fit of skewed data describes the bulk. Its means can add up to far less than the
//! responses do, which matters to anyone who budgets by them.

use robglm_families::Support;
use serde::{Deserialize, Serialize};

use crate::base::text::figure;
use crate::engine::{Estimate, Sample};
use crate::{Advice, Warning};

/// Totals that differ by less than this share are as good as equal.
pub const TOLERATED: f64 = 0.1;
/// They must also differ by this many standard deviations of the observed total.
const BEYOND_CHANCE: f64 = 2.0;

/// The sums of the fitted means and of the responses, over the rows in use.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Totals {
    /// Of the fitted means; for binomial data, the expected successes.
    pub fitted: f64,
    /// Of the responses.
    pub observed: f64,
}

impl Totals {
    /// `None` where responses may be negative, and a ratio of totals means nothing. Trials are in
    /// this unit.
    pub(super) fn of(sample: &Sample, at: &Estimate, unit: f64) -> Option<Self> {
        if sample.glm.family().support() == Support::Real {
            return None;
        }
        let means =
            sample.map_blocks(at, |block, means| means.extend_from_slice(&block.mean[..block.len]));
        let in_use = (0..means.len()).filter(|&row| sample.count_in_use(row) > 0.0);
        let mut totals = Totals { fitted: 0.0, observed: 0.0 };
        for row in in_use {
            let size = unit * sample.count(row) * sample.trials_of(row);
            totals.fitted += size * means[row];
            totals.observed += size * sample.y[row];
        }
        Some(totals)
    }

    /// Whether they differ by enough to matter.
    pub(super) fn differ(self) -> bool {
        (self.fitted - self.observed).abs() > TOLERATED * self.observed
    }

    /// Whether they also differ by more than chance.
    pub(super) fn is_biased(self, sample: &Sample, at: &Estimate, unit: f64) -> bool {
        let gap = (self.fitted - self.observed).abs();
        let variance = || {
            let eta = sample.linear_predictor(&at.coefficients);
            let of_row = |row: usize| {
                let trials = sample.trials_of(row);
                sample.count(row)
                    * trials
                    * trials
                    * sample.glm.family().variance(sample.glm.point(
                        eta[row],
                        trials,
                        at.dispersion,
                    ))
            };
            (0..eta.len()).filter(|&row| sample.count_in_use(row) > 0.0).map(of_row).sum::<f64>()
        };
        self.differ() && gap > BEYOND_CHANCE * unit * variance().sqrt()
    }

    pub(super) fn warning(self) -> Warning {
        let message = format!(
            "biased total: the fit describes the bulk of the data, and its means add up to {} where the responses add up to {} ({:.0}%); to keep the total, use",
            figure(self.fitted),
            figure(self.observed),
            100.0 * self.fitted / self.observed
        );
        Warning::new("biased_total", message).advising([Advice::value("estimator", "ml")])
    }
}
