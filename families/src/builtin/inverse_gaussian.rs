use std::f64::consts::TAU;

use crate::{Dispersion, Family, Point, Support};

/// Positive responses with variance φμ³: more skewed than the gamma, as durations often are.
#[derive(Debug, Clone, Copy, Default)]
pub struct InverseGaussian;

impl Family for InverseGaussian {
    fn name(&self) -> &str {
        "inverse-gaussian"
    }
    fn support(&self) -> Support {
        Support::Positive
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion * at.mean.powi(3)
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        (y / at.mean - 1.0).powi(2) / y
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        -0.5 * (self.deviance(y, at) / at.dispersion + (TAU * at.dispersion).ln() + 3.0 * y.ln())
    }
}
