//! Setting aside bad leverage points, and no others.
//!
//! Such rows pull a fit towards themselves until they no longer stand out. So the rows far out in
//! the predictors are judged by a fit that has not seen them, with the error of its extrapolation.

use super::{mcd, protection};
use crate::base::distributions::chi_squared_quantile;
use crate::base::text::{counted, list};
use crate::base::{Result, Warning};
use crate::data::Design;
use crate::engine::{Estimate, Estimator, Sample, overdispersion};
use crate::linalg::unit_leverages;

/// A row is far out beyond this quantile of the distances of normal predictors.
const FAR: f64 = 0.999;
/// The misfit above which the other rows cannot explain a row: the 99% point of χ².
const MISFIT: f64 = 6.635;
/// The information of a held-out row, beside that of an average one. Where only such rows identify
/// a coefficient it makes their error vast; at zero the coefficient would pass for known.
const TRACE: f64 = 1e-9;
/// Steps from a row's prediction toward its response, which find the least misfit to about 0.01.
const STEPS: usize = 16;
/// Rows that return with less leverage than this in all could not move the fit.
const MOVING_LEVERAGE: f64 = 1.0;
/// If chance alone would make more binary rows than this misfits, the test is instead held to
/// this level over all far rows together.
const MOST_UNLUCKY: f64 = 1.0;
const FAMILY_LEVEL: f64 = 0.01;
/// Each round is a fit. Rows that return only after more would be led back one by one.
const ROUNDS: usize = 4;

/// Whether every shift of a row's linear predictor leaves its scaled deviance, plus the squared shift
/// in standard errors, above `limit`: a likelihood ratio test of the row against the others.
fn is_misfit(
    sample: &Sample,
    fit: &Estimate,
    (row, y): (usize, f64),
    (eta, error): (f64, f64),
    limit: f64,
) -> bool {
    let glm = sample.glm;

    let trials = sample.trials_of(row);
    let own = glm.link().link(glm.family().starting_mean(y, trials));
    let reach = limit.sqrt() * error;
    let shifted = |step: usize| {
        let shift = (own - eta).max(-reach).min(reach) * step as f64 / STEPS as f64;
        glm.deviance(y, trials, fit.dispersion, eta + shift) / glm.deviance_scale(fit.dispersion)
            + (shift / error).powi(2)
    };
    (0..=STEPS).map(shifted).fold(f64::NAN, f64::min) > limit
}

/// Drops from `held_out` the rows that the others explain, and returns their total leverage.
fn readmit(
    sample: &Sample,
    estimator: &dyn Estimator,
    held_out: &mut Vec<usize>,
    least_limit: &mut f64,
) -> Result<f64> {
    let counts = sample.counts_without(held_out);
    let rest = sample.with_counts(&counts);
    let fit = estimator.fit(&rest)?;
    if !fit.converged {
        held_out.clear();
        return Ok(0.0);
    }
    let limit = MISFIT * overdispersion(&rest, &fit).map_or(1.0, |(spread, _)| spread * spread);
    let information = sample.map_rows(&fit, |row| row.gain * row.gain);
    let trace = TRACE * rest.total(&information) / rest.size();
    let weight =
        |row: usize| if counts[row] > 0.0 { counts[row] * information[row] } else { trace };
    let variances = unit_leverages(sample.x, weight);
    let eta = sample.linear_predictor(&fit.coefficients);
    if sample.is_binary() {
        let would_misfit = |row: usize, y: f64| {
            is_misfit(sample, &fit, (row, y), (eta[row], variances[row].sqrt()), limit)
        };
        let chance_of_misfit = |&row: &usize| {
            let at = sample.glm.point(eta[row], 1.0, 1.0);
            sample.count(row)
                * (at.mean * f64::from(would_misfit(row, 1.0))
                    + at.complement * f64::from(would_misfit(row, 0.0)))
        };
        // Among many far rows, a rare outcome would often be set aside although it is sound.
        if held_out.iter().map(chance_of_misfit).sum::<f64>() > MOST_UNLUCKY {
            let far: f64 = held_out.iter().map(|&row| sample.count(row)).sum();
            *least_limit = least_limit.max(2.0 * (far / FAMILY_LEVEL).ln());
        }
    }
    let limit = limit.max(*least_limit);
    let mut leverage = 0.0;
    held_out.retain(|&row| {
        let is_bad =
            is_misfit(sample, &fit, (row, sample.y[row]), (eta[row], variances[row].sqrt()), limit);
        leverage +=
            if is_bad { 0.0 } else { sample.count(row) * information[row] * variances[row] };
        is_bad
    });
    Ok(leverage)
}

/// The rows that are far out in the predictors, and that the others cannot explain.
fn bad_leverage(design: &Design, sample: &Sample, estimator: &dyn Estimator) -> Result<Vec<usize>> {
    let Some((distances, q)) = mcd::squared_distances(design, sample.x.picked()) else {
        return Ok(Vec::new());
    };
    let cutoff = chi_squared_quantile(q as f64, FAR);
    let mut held_out = Vec::from_iter((0..distances.len()).filter(|&row| distances[row] > cutoff));
    let mut least_limit = 0.0;
    for _ in 0..ROUNDS {
        if held_out.is_empty()
            || readmit(sample, estimator, &mut held_out, &mut least_limit)? < MOVING_LEVERAGE
        {
            break;
        }
    }
    if sample.is_binary() && !held_out.is_empty() {
        protection::restore(design, sample, &mut held_out);
    }
    Ok(held_out)
}

pub fn weights(
    design: &Design,
    sample: &Sample,
    estimator: &dyn Estimator,
    warnings: &mut Vec<Warning>,
) -> Result<Vec<f64>> {
    let mut weights = vec![1.0; sample.y.len()];
    let mut set_aside = |rows: Vec<usize>, cause: &str| {
        rows.iter().for_each(|&row| weights[row] = 0.0);
        let numbers = list(rows.iter().map(|&row| design.rows.origins[row] + 1));
        let message = format!("{} set aside, {cause}: {numbers}", counted(rows.len(), "row"));
        warnings.extend((!rows.is_empty()).then(|| Warning::new("rows_set_aside", message)));
    };
    set_aside(
        bad_leverage(design, sample, estimator)?,
        "being far out in the predictors and at odds with the rest",
    );
    set_aside(sample.many_strays()?, "whose responses are far from what the rest allow");
    Ok(weights)
}
