//! Tests and intervals that allow for a term's having been selected.
//!
//! With the other terms as they are, a term is chosen when its z lies beyond some threshold. Given
//! that it was, its z is a normal or a t with the middle cut out, and not a whole one. This takes the
//! threshold as known, and the other terms' selection and triage as fixed. Whether another term could
//! stand in its place is for the terms' probabilities to tell.

use serde::{Deserialize, Serialize};

use crate::base::distributions::normal_density;
use crate::base::roots::falling_root;
use crate::base::student::{half_width, p_value};

/// An interval is the plain one if a statistic centred at its near end would so seldom miss the threshold.
const NEGLIGIBLE: f64 = 1e-9;
/// Its ends are sought within so many plain half-widths of the statistic and of its mirror image.
const FARTHEST: f64 = 4.0;

/// A coefficient's p-value and 95% interval, given that its term was selected.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selective {
    /// The two-sided p-value.
    pub p_value: f64,
    /// The lower end of the interval.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
    /// The size that the coefficient's t or z had to pass for its term to be selected.
    #[serde(default)]
    pub threshold: f64,
}

/// The logarithm of the mass of t, or of the standard normal, above `z`.
fn log_tail(z: f64, freedom: Option<f64>) -> f64 {
    let outer = 0.5 * p_value(z, freedom);
    if z < 0.0 {
        (-outer).ln_1p()
    } else if outer > f64::MIN_POSITIVE {
        outer.ln()
    } else {
        (normal_density(0.0) / z).ln() - 0.5 * z * z - (z * z).recip()
    }
}

/// The chance of a statistic above `z`, if it has this centre and is kept only beyond ±`threshold`.
fn chance_above(z: f64, threshold: f64, centre: f64, freedom: Option<f64>) -> f64 {
    let upper = log_tail(threshold - centre, freedom);
    let lower = log_tail(threshold + centre, freedom);
    let larger = upper.max(lower);
    (log_tail(z - centre, freedom) - larger).exp()
        / ((upper - larger).exp() + (lower - larger).exp())
}

impl Selective {
    /// How far the interval at this level reaches below the estimate and above it, in units of the
    /// coefficient's statistic `z`. It holds the values that the test of the p-value would not reject.
    pub(super) fn reach(&self, z: f64, level: f64, freedom: Option<f64>) -> Option<[f64; 2]> {
        let (size, threshold, width) = (z.abs(), self.threshold, half_width(level, freedom));
        if threshold == 0.0 || log_tail(size - width - threshold, freedom) < NEGLIGIBLE.ln() {
            return Some([-width, width]);
        }
        let end = |chance: f64| {
            let bound = size + FARTHEST * width;
            let gap = |centre| chance - chance_above(size, threshold, centre, freedom);
            falling_root(gap, size, (-bound, bound), 1e-9)
        };
        let tail = 0.5 * (1.0 - level);
        let [a, b] = [end(tail)?, end(1.0 - tail)?].map(|centre| (centre - size) * z.signum());
        // Just past the threshold both ends lie near zero. Widening them only adds coverage.
        Some([a.min(b).min(0.0), a.max(b).max(0.0)])
    }
}

/// The p-value of a statistic, given that it passed a threshold with the p-value `of_threshold`.
pub(super) fn given_selection(plain: f64, of_threshold: f64) -> f64 {
    (plain / of_threshold.max(f64::MIN_POSITIVE)).min(1.0)
}
