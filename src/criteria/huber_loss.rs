//! What the criteria of Qian and Künsch (1996) share: Huber's loss, and the estimators it suits.

use super::{Study, require_linear};
use crate::base::{Result, error};
use crate::engine::Estimator;
use crate::glm::Glm;
use crate::x_weights::XWeights;

/// The corner of the loss that goes with an estimator. `name` is the criterion's.
pub fn corner(name: &str, estimator: &dyn Estimator) -> Result<f64> {
    estimator.huber_loss_corner().ok_or_else(|| error!(Model, "the criterion `{name}` needs the estimator `huber`, or `ml` for its classical form; with `{}`, use a resampling criterion such as bootstrap or cv, or rfpe for `mm`", estimator.name()))
}

pub fn check(name: &str, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
    require_linear(name, glm)?;
    corner(name, estimator).map(drop)
}

/// The paper's weights, but none for the classical form.
pub fn x_weights(estimator: &dyn Estimator) -> XWeights {
    if estimator.is_maximum_likelihood() { XWeights::None } else { XWeights::LeastFavourable }
}

/// Σρ(w·r/σ) at the linear predictor `eta`, with σ the same for every estimator.
pub fn total(corner: f64, study: &Study, eta: &[f64]) -> f64 {
    let sample = study.sample();
    let scale = study.unit().sqrt();
    let rho = |row: usize| {
        let size = (sample.x_weight(row) * (sample.y[row] - eta[row]) / scale).abs();
        let clipped = size.min(corner);
        clipped * (size - 0.5 * clipped)
    };
    (0..eta.len()).map(rho).sum()
}
