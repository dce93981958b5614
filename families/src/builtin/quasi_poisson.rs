use super::negative_binomial;
use crate::saddle_point::ln_negative_binomial;
use crate::{Dispersion, Family, Link, Moments, Point, Poisson, Support};

/// Non-negative responses with variance φμ.
///
/// Robust fits need the shape of the distribution too. For φ > 1 it is taken from the negative
/// binomial with that mean and variance, and otherwise from the Poisson with mean μ/φ.
#[derive(Debug, Clone, Copy, Default)]
pub struct QuasiPoisson;

fn theta(at: Point) -> Option<f64> {
    (at.dispersion > 1.0).then(|| at.mean / (at.dispersion - 1.0))
}

impl Family for QuasiPoisson {
    fn name(&self) -> &str {
        "quasi-poisson"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        Poisson.is_convex_under(link)
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn is_quasi(&self) -> bool {
        true
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion * at.mean
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        Poisson.deviance(y, at)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        theta(at).map_or(f64::NAN, |theta| ln_negative_binomial(y, at.mean, theta))
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        match theta(at) {
            Some(theta) => negative_binomial::moments(at.mean, theta, c),
            None => Poisson.huber_moments(Point::new(at.mean / at.dispersion), c),
        }
    }
}
