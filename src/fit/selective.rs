//! Tests and intervals that allow for a term's having been selected.
//!
//! With the other terms as they are, a term is chosen when its z lies beyond some threshold. Given
//! that it was, its z is a normal with the middle cut out, and not a whole one. This takes the
//! threshold as known, and the other terms' selection and triage as fixed.

use serde::Serialize;

use super::student::{LEVEL, half_width, p_value};
use crate::base::distributions::{normal_cdf, normal_density};
use crate::base::roots::falling_root;

/// A z this far beyond the threshold is not affected by it.
const UNAFFECTED: f64 = 8.0;
/// Above this a normal tail is near underflow, and its series is right to five digits.
const SERIES_FROM: f64 = 30.0;

/// A coefficient's p-value and 95% interval, given that its term was selected.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Selective {
    /// The two-sided p-value.
    pub p_value: f64,
    /// The lower end of the interval.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
}

/// The logarithm of the standard normal's mass above `z`.
fn log_tail(z: f64) -> f64 {
    if z < SERIES_FROM {
        normal_cdf(-z).ln()
    } else {
        (normal_density(0.0) / z).ln() - 0.5 * z * z - (z * z).recip()
    }
}

/// The chance of a value above `z`, for a normal with this mean that is kept only beyond ±`threshold`.
fn chance_above(z: f64, threshold: f64, mean: f64) -> f64 {
    let upper = log_tail(threshold - mean);
    let lower = log_tail(threshold + mean);
    let larger = upper.max(lower);
    (log_tail(z - mean) - larger).exp() / ((upper - larger).exp() + (lower - larger).exp())
}

impl Selective {
    /// `lead` is the deviance by which the chosen model beats the best one without the term.
    pub(crate) fn new(
        estimate: f64,
        std_error: f64,
        lead: f64,
        freedom: Option<f64>,
    ) -> Option<Self> {
        // An estimated scale widens the normal as t does at the ends of the interval.
        let unit = std_error * half_width(LEVEL, freedom) / half_width(LEVEL, None);
        let z = (estimate / unit).abs();
        let threshold = (z * z - lead.max(0.0) * (std_error / unit).powi(2)).max(0.0).sqrt();
        let threshold = if z - threshold > UNAFFECTED { 0.0 } else { threshold };
        let end = |chance: f64| {
            falling_root(
                |mean| chance - chance_above(z, threshold, mean),
                z,
                (-z - UNAFFECTED, z + UNAFFECTED),
                1e-9,
            )
        };
        let tail = 0.5 * (1.0 - LEVEL);
        let [a, b] = [end(tail)?, end(1.0 - tail)?].map(|mean| mean * unit.copysign(estimate));
        Some(Selective {
            p_value: (2.0 * chance_above(z, threshold, 0.0))
                .min(1.0)
                .max(p_value(estimate / std_error, freedom)),
            // Just past the threshold both ends lie near zero. Widening them only adds coverage.
            lower: a.min(b).min(estimate),
            upper: a.max(b).max(estimate),
        })
    }
}
