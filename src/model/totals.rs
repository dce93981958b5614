//! The fitted total beside the observed one.
//!
//! A robust fit of skewed data describes the bulk. Its means can add up to far less than the
//! responses do, which matters to anyone who budgets by them.

use serde::{Deserialize, Serialize};

use crate::base::text::figure;
use crate::base::{Advice, Warning};

/// Totals that differ by less than this share are as good as equal.
pub const TOLERATED: f64 = 0.1;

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
    /// Whether they differ by enough to matter.
    pub(crate) fn differ(self) -> bool {
        (self.fitted - self.observed).abs() > TOLERATED * self.observed
    }

    pub(crate) fn warning(self) -> Warning {
        let message = format!(
            "biased total: the fit describes the bulk of the data, and its means add up to {} where the responses add up to {} ({:.0}%); to keep the total, use",
            figure(self.fitted),
            figure(self.observed),
            100.0 * self.fitted / self.observed
        );
        Warning::new("biased_total", message).advising([Advice::value("estimator", "ml")])
    }
}
