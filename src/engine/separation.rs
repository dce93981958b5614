//! Telling when coefficients are infinite.

use robglm_families::Support;

use super::{Boundary, Estimate, Estimator, Sample, Weighting};
use crate::linalg::{Cholesky, weighted_sums};

/// The solver stops on a separated row only when its expected count is below this.
const SETTLED: f64 = 1e-6;
/// Beside very large counts, rounding stops it much sooner.
pub const SETTLED_BY_ROUNDING: f64 = 1e-2;
/// If the settled rows together expect more events than this, they are rare and not impossible.
const EXPECTED_AMONG_SETTLED: f64 = 0.1;
/// The share of a column's square below which the unsettled rows do not identify it.
const UNIDENTIFIED: f64 = 1e-11;
/// The rows whose means have reached the edge of their range, if the other rows leave some
/// coefficient free. That coefficient then runs off to infinity.
pub(crate) fn separated_rows(
    sample: &Sample,
    estimator: &dyn Estimator,
    at: &Estimate,
) -> Option<Vec<usize>> {
    let support = sample.glm.family().support();
    let p = sample.x.width();
    if !support.is_discrete() && support != Support::NonNegative {
        return None;
    }
    let boundary = Boundary::of(sample);
    let mut expected = sample.map_rows(at, |row| {
        match support {
            // Finite coefficients reach this edge.
            _ if boundary.is_some_and(|boundary| boundary.holds(row.y)) => f64::INFINITY,
            Support::Proportion => row.mean.min(1.0 - row.mean),
            Support::PositiveCounts => row.mean - 1.0,
            // The expected number of amounts, to within a small factor, in the units of the scale.
            Support::NonNegative => (row.gain * row.gain).min(1.0) * at.dispersion,
            _ => row.mean,
        }
    });
    // Under a scale, the events that carry the information are of that size.
    let unit = sample.glm.deviance_scale(at.dispersion);
    for (row, mean) in expected.iter_mut().enumerate() {
        *mean *= sample.trials_of(row) * sample.count(row).max(1.0) / unit;
    }
    if !expected.iter().any(|&mean| mean < SETTLED_BY_ROUNDING) {
        return None;
    }
    let stalled =
        !Cholesky::of(&sample.normal_equations(estimator, at, Weighting::Working).gram, p)
            .has_full_rank();
    let edge = if stalled { SETTLED_BY_ROUNDING } else { SETTLED };
    let settled: Vec<usize> = (0..expected.len()).filter(|&row| expected[row] < edge).collect();
    if settled.is_empty()
        || (!stalled
            && settled.iter().map(|&row| expected[row]).sum::<f64>() > EXPECTED_AMONG_SETTLED)
    {
        return None;
    }
    let (gram, _) = weighted_sums(sample.x, |row| {
        f64::from(expected[row] >= edge && sample.count_in_use(row) > 0.0)
    });
    (!Cholesky::with_tolerance(&gram, p, UNIDENTIFIED).has_full_rank()).then_some(settled)
}
