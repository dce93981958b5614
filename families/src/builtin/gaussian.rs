use std::f64::consts::TAU;

use crate::{Dispersion, Family, Link, Moments, Point, StandardFamily, StandardLink, Support};

/// The normal distribution. Its dispersion is the variance.
#[derive(Debug, Clone, Copy, Default)]
pub struct Gaussian;

impl Family for Gaussian {
    fn name(&self) -> &str {
        "gaussian"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        link.standard() == Some(StandardLink::Identity)
    }
    fn support(&self) -> Support {
        Support::Real
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn standard(&self) -> Option<StandardFamily> {
        Some(StandardFamily::Gaussian)
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        (y - at.mean).powi(2)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        -0.5 * (self.deviance(y, at) / at.dispersion + (TAU * at.dispersion).ln())
    }
    fn huber_moments(&self, _at: Point, c: f64) -> Moments {
        Moments::nearly_normal(0.0, c)
    }
}
