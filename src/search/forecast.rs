//! The quadratic's forecast of a smaller model's deviance, and a bound that is true.

use std::sync::Arc;

use crate::engine::{Sample, Weighting};
use crate::linalg::inverse_forms;
use crate::subsets::{Minimum, SubsetFit, Subsets};

/// Below this the closed form of the bound cancels, and two terms of its series lie just under it.
const SERIES_BELOW: f64 = 1e-3;
/// A move that may change a row's curvature by e to this power is beyond a quadratic's reach.
const OVERSTRETCHED: f64 = 4.0;

#[derive(Clone)]
pub struct Forecast {
    /// What is left of the fit's model.
    pub minimum: Minimum,
    /// The deviance of the fit.
    deviance: f64,
    /// The most that a move of one standard error changes the logarithm of any row's curvature.
    drift: f64,
}

impl Forecast {
    pub fn from(subsets: &Subsets, fit: &SubsetFit) -> Self {
        let rows = subsets.objective.rows().map(|rows| rows.with_columns(&fit.columns));
        let of_rows = || rows?.glm.curvature_drift();
        let drift = subsets.objective.is_quadratic().then_some(0.0).or_else(of_rows);
        // The observed curvature is what a bound needs, but only some pairs keep it positive.
        let weighting = if drift.is_some() { Weighting::Damped(0.0) } else { Weighting::Working };
        let quadratic = Arc::new(subsets.quadratic(fit, &fit.columns, weighting));
        let factor = quadratic.least(&fit.columns).factor;
        let widest =
            |rows: Sample| inverse_forms(rows.x, None, &factor).into_iter().fold(0.0, f64::max);
        let drift = match (drift.filter(|_| factor.has_full_rank()), rows) {
            (Some(0.0), _) => 0.0,
            (Some(drift), Some(rows)) => drift * widest(rows).sqrt(),
            _ => f64::INFINITY,
        };
        Forecast { minimum: quadratic.minimum(&fit.columns), deviance: fit.deviance, drift }
    }

    /// The Wald statistic of all that has been dropped.
    fn rise(&self) -> f64 {
        (self.minimum.deviance - self.deviance).max(0.0)
    }

    /// Whether the move is so long that the forecast may be far too low, as it is under separation.
    pub fn is_overstretched(&self) -> bool {
        self.drift.is_finite() && self.drift * self.rise().sqrt() > OVERSTRETCHED
    }

    /// A number that the deviance of what is left cannot be below.
    ///
    /// At r standard errors from the fit, every row keeps at least exp(−drift·r) of its curvature.
    /// Integrating that twice gives a rise of at least 2(exp(−t) + t − 1)/drift², with t = drift·r.
    /// The model that is left lies at least the root of the Wald statistic away.
    pub fn bound(&self) -> f64 {
        let t = self.drift * self.rise().sqrt();
        let share = if !t.is_finite() {
            0.0
        } else if t < SERIES_BELOW {
            1.0 - t / 3.0
        } else {
            2.0 * ((-t).exp_m1() + t) / (t * t)
        };
        self.deviance + share * self.rise()
    }
}
