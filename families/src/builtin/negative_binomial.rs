use crate::moments::Lattice;
use crate::saddle_point::{half_deviance, ln_negative_binomial};
use crate::{Dispersion, Family, Link, Moments, Point, StandardFamily, StandardLink, Support};

/// Counts with variance μ + μ²/θ.
#[derive(Debug, Clone, Copy, Default)]
pub struct NegativeBinomial {
    theta: Option<f64>,
}

impl NegativeBinomial {
    /// With θ estimated beside the coefficients. The dispersion is 1/θ.
    pub fn estimated() -> Self {
        NegativeBinomial { theta: None }
    }

    /// With θ given. `None` unless it is positive and finite.
    pub fn with_theta(theta: f64) -> Option<Self> {
        (theta > 0.0 && theta.is_finite()).then_some(NegativeBinomial { theta: Some(theta) })
    }

    fn theta(&self, dispersion: f64) -> f64 {
        self.theta.unwrap_or(1.0 / dispersion)
    }
}

pub(super) fn moments(mean: f64, theta: f64, c: f64) -> Moments {
    Lattice {
        ln_pmf: |k| ln_negative_binomial(k, mean, theta),
        ratio: |k| k * (theta + mean) / ((k - 1.0 + theta) * mean),
        mean,
        variance: mean + mean * mean / theta,
        last: f64::INFINITY,
    }
    .moments(c)
}

impl Family for NegativeBinomial {
    fn name(&self) -> &str {
        "negative-binomial"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        link.standard() == Some(StandardLink::Log)
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn dispersion(&self) -> Dispersion {
        if self.theta.is_some() { Dispersion::Known } else { Dispersion::Shape }
    }
    fn standard(&self) -> Option<StandardFamily> {
        Some(StandardFamily::NegativeBinomial)
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean + at.mean * at.mean / self.theta(at.dispersion)
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        let theta = self.theta(at.dispersion);
        let ratio = (y + theta) / (at.mean + theta);
        2.0 * (half_deviance(y, at.mean * ratio) + half_deviance(theta, theta * ratio))
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        ln_negative_binomial(y, at.mean, self.theta(at.dispersion))
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        moments(at.mean, self.theta(at.dispersion), c)
    }
    fn parameters(&self, dispersion: f64) -> Vec<(&'static str, f64)> {
        vec![("theta", self.theta(dispersion))]
    }
}
