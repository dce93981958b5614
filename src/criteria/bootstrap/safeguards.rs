//! Four rules that keep damage in a few rows from passing for an effect.
//!
//! 1. Overdispersed counts are judged by the deviance of a wider family. Under the Poisson's,
//!    nearly every large count would reach the cap.
//! 2. A row counts less the more leverage it has, since a term can fit such a row at no cost.
//! 3. The penalty grows with any dispersion that is left, as the gain from a useless term does.
//! 4. A few large cells have their caps lifted, or no term could ever pay that penalty.

use robglm_families::Dispersion;

use crate::base::order::{mad, median, reweighted_variance, spaced};
use crate::base::roots::falling_root;
use crate::engine::{Estimate, Sample};
use crate::glm::Glm;
use crate::linalg::unit_leverages;

/// Residuals beyond this many scales reach the cap under any model, and so cannot mislead.
const BULK_SCALES: f64 = 4.0;
/// Leverage weights are scaled up to this mean, or many candidate terms would cost too much power.
const LEAST_MEAN_WEIGHT: f64 = 0.75;
/// With fewer residual degrees of freedom than this, the rows may be a few large cells.
const FEW_CELLS_FREEDOM: f64 = 20.0;
/// In a saturated model every leverage is 1, and the rows must then count alike.
const LEAST_WEIGHT: f64 = 1e-3;
/// Rows that fix θ.
const SPREAD_ROWS: usize = 100_000;
/// The logarithms between which 1/θ is sought.
const LOG_SHAPES: (f64, f64) = (-40.0, 9.0);

/// The family's overdispersed form, with the shape at which the residuals have their usual spread.
pub fn wider_family(sample: &Sample, full: &Estimate) -> Option<(Glm, f64)> {
    // A wider family with a scale has the same deviance, so σ² already allows for it.
    let wider =
        sample.glm.overdispersed().filter(|glm| glm.family().dispersion() == Dispersion::Shape)?;
    let rows = spaced(&sample.map_rows(full, |row| (row.y, row.eta)), SPREAD_ROWS);
    let log_spread = |log_shape: f64| {
        let residual = |&(y, eta): &(f64, f64)| {
            let at = wider.point(eta, 1.0, log_shape.exp());
            (y - wider.response_mean(at)) / wider.family().variance(at).sqrt()
        };
        mad(&rows.iter().map(residual).collect::<Vec<_>>()).ln()
    };
    let shape = falling_root(log_spread, 0.0, LOG_SHAPES, 1e-10)?.exp();
    Some((wider, shape))
}

/// (1 − h)² for each row, with h its leverage in the full fit.
pub fn leverage_weights(sample: &Sample, full: &Estimate) -> Vec<f64> {
    let information = sample.map_rows(full, |row| {
        if row.x_weight > 0.0 { row.x_weight * row.gain * row.gain } else { 0.0 }
    });
    let forms = unit_leverages(sample.x, |row| information[row]);
    let weights: Vec<f64> = forms
        .iter()
        .zip(information)
        .map(|(form, information)| (1.0 - form * information).max(0.0).powi(2).max(LEAST_WEIGHT))
        .collect();
    let lift = (LEAST_MEAN_WEIGHT * weights.len() as f64 / weights.iter().sum::<f64>()).max(1.0);
    weights.into_iter().map(|weight| lift * weight).collect()
}

/// How much more the bulk of the full model's residuals varies than `inflation` allows for.
pub fn excess_dispersion(sample: &Sample, full: &Estimate, inflation: f64) -> f64 {
    if sample.is_binary() {
        return 1.0;
    }
    let residuals =
        sample.map_rows(full, |row| (row.x_weight > 0.0).then(|| row.residual / inflation.sqrt()));
    reweighted_variance(
        &residuals.into_iter().flatten().collect::<Vec<_>>(),
        sample.x.width(),
        (BULK_SCALES, 1.0),
        1.0,
        1.0,
    )
}

/// What to add to each row's cap where the rows are so few that, at `cap` each, they could not pay
/// for the model's coefficients. A row that the full model fits is no outlier, and may then cost
/// as much as a row twice as far off as the typical one is with no terms.
pub fn lifted_caps(sample: &Sample, full: &Estimate, variance: f64, cap: f64) -> Vec<f64> {
    let n = sample.size();
    let is_cap_binding = 2.0 * n.ln() * sample.column_count() as f64 > 0.5 * cap * n;
    if sample.is_binary() || sample.freedom() >= FEW_CELLS_FREEDOM || !is_cap_binding {
        return Vec::new();
    }
    let Ok(flat) = sample.starting_coefficients() else { return Vec::new() };
    let lift = median(&mut sample.deviances(&Estimate::new(flat, full.dispersion))) / variance;
    let is_fitted = |deviance: f64| deviance / variance < BULK_SCALES * BULK_SCALES;
    let lift_of =
        |deviance: f64| if is_fitted(deviance) && lift.is_finite() { 4.0 * lift } else { 0.0 };
    sample.deviances(full).into_iter().map(lift_of).collect()
}
