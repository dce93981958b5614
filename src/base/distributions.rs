//! The normal and χ² distributions, and Huber's ψ under the normal.

pub use robglm_families::moments::normal_cdf;
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// The corner of Huber's ψ that is 95% efficient at the normal.
pub const HUBER_CORNER: f64 = 1.345;

/// Stands in for an infinite corner, whose square would overflow and whose products would be ∞·0.
pub const WIDEST_CORNER: f64 = 1e100;

pub fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
}

/// NaN for impossible arguments.
pub fn chi_squared_quantile(freedom: f64, probability: f64) -> f64 {
    ChiSquared::new(freedom).map_or(f64::NAN, |distribution| distribution.inverse_cdf(probability))
}

/// Expectations of Huber's ψ at the standard normal.
#[derive(Clone, Copy)]
pub struct PsiMoments {
    /// Eψ′.
    pub slope: f64,
    /// Eψ².
    pub square: f64,
}

impl PsiMoments {
    pub fn at_corner(c: f64) -> Self {
        let outside = 2.0 * normal_cdf(-c);
        PsiMoments {
            slope: 1.0 - outside,
            square: 1.0 - outside - 2.0 * c * normal_density(c) + c * c * outside,
        }
    }
}
