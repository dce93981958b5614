//! Robust fits that run away where maximum likelihood does not.
//!
//! A bounded score lets a fit give up the rows that it predicts worst. With a rare outcome it can
//! give up so many that the rest are separated, or nearly so, and then it predicts nothing.

use super::MaximumLikelihood;
use crate::engine::{Estimate, Estimator, Sample, separated_rows};
use crate::linalg::dot;

/// A row is given up if its outcome gets less than this share of its overall chance.
const GIVEN_UP: f64 = 0.1;
/// A fit that gives up more than this share of an outcome is not resisting a few bad rows.
const MOST_GIVEN_UP: f64 = 0.2;

/// Whether a binary fit has given up much of one outcome, and predicts worse than the mean.
fn has_given_up(sample: &Sample, fit: &Estimate) -> bool {
    let in_use = |row: &usize| sample.count_in_use(*row) > 0.0;
    let rows_with =
        |y: f64| (0..sample.row_count()).filter(in_use).filter(move |&row| sample.y[row] == y);
    let totals = [0.0, 1.0].map(|y| rows_with(y).map(|row| sample.count(row)).sum::<f64>());
    let log_chances = totals.map(|total| (total / (totals[0] + totals[1])).ln());
    let null_deviance = -2.0 * dot(&totals, &log_chances);
    if sample.total_deviance(fit) <= null_deviance {
        return false;
    }
    let deviances = sample.deviances(fit);
    (0..2).any(|outcome| {
        let worst = -2.0 * (log_chances[outcome] + GIVEN_UP.ln());
        let given_up = rows_with(outcome as f64).filter(|&row| deviances[row] > worst);
        given_up.map(|row| sample.count(row)).sum::<f64>() > MOST_GIVEN_UP * totals[outcome]
    })
}

/// The maximum likelihood fit, if the estimator's has run away and that one is finite.
pub fn replacement_for_runaway(
    sample: &Sample,
    estimator: &dyn Estimator,
    fit: &Estimate,
) -> Option<Estimate> {
    if estimator.is_maximum_likelihood() || !sample.is_binary() {
        return None;
    }
    let has_run_away = fit.diverged
        || !fit.converged
        || has_given_up(sample, fit)
        || separated_rows(sample, estimator, fit).is_some();
    if !has_run_away {
        return None;
    }
    let classical = sample.solve_at(&MaximumLikelihood, fit.dispersion).ok()?;
    let is_finite = classical.converged
        && !classical.diverged
        && separated_rows(sample, &MaximumLikelihood, &classical).is_none();
    is_finite.then_some(classical)
}
