//! Tests and intervals from t, or from z where there are no degrees of freedom.

use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor, Normal, StudentsT};

use crate::base::distributions::normal_cdf;
use crate::base::error::{Result, ensure};

/// Beyond this many degrees of freedom t is normal to five digits, and its own functions get slow.
const NORMAL_FREEDOM: f64 = 1e6;
/// Beyond this many, a series for the quantile of t is right to nine digits, and an inversion is not.
const SERIES_FREEDOM: f64 = 2000.0;
/// The confidence of intervals that are given no other.
pub const LEVEL: f64 = 0.95;

pub fn check_level(level: f64) -> Result<()> {
    ensure!(
        level > 0.0 && level < 1.0 - f64::EPSILON,
        Option,
        "the confidence level must be between 0 and 1, not {level}"
    );
    Ok(())
}

fn student(freedom: Option<f64>) -> Option<StudentsT> {
    StudentsT::new(0.0, 1.0, freedom.filter(|&freedom| freedom < NORMAL_FREEDOM)?).ok()
}

/// The p-value of a two-sided t or z test.
pub fn p_value(statistic: f64, freedom: Option<f64>) -> f64 {
    let size = statistic.abs();
    2.0 * student(freedom).map_or_else(|| normal_cdf(-size), |distribution| distribution.sf(size))
}

/// The p-value of a χ² statistic on `df` coefficients, from F if they have t tests.
fn joint_p_value(statistic: f64, df: usize, freedom: Option<f64>) -> Option<f64> {
    let df = df as f64;
    match freedom.filter(|&freedom| freedom < NORMAL_FREEDOM) {
        _ if !statistic.is_finite() => None,
        Some(freedom) => Some(FisherSnedecor::new(df, freedom).ok()?.sf(statistic / df)),
        None => Some(ChiSquared::new(df).ok()?.sf(statistic)),
    }
}

/// The distribution of a χ² statistic on several coefficients.
#[derive(Clone, Copy)]
pub enum Reference {
    /// With the degrees of freedom of any scale.
    Model(Option<f64>),
    /// Hotelling's T², with the degrees of freedom of a sandwich.
    Hotelling(f64),
}

impl Reference {
    pub fn p_value(self, statistic: f64, df: usize) -> Option<f64> {
        match self {
            Reference::Model(freedom) => joint_p_value(statistic, df, freedom),
            Reference::Hotelling(freedom) => {
                let left = (freedom + 1.0 - df as f64).max(1.0);
                joint_p_value(statistic * left / (left - 1.0 + df as f64), df, Some(left))
            }
        }
    }
}

/// Estimated degrees of freedom to three digits, so that many intervals can share a quantile.
pub fn rounded_freedom(freedom: f64) -> f64 {
    let unit = 10f64.powi(2 - freedom.log10().floor().clamp(0.0, 2.0) as i32);
    (freedom * unit).round() / unit
}

/// Standard errors on each side of an interval.
pub fn half_width(level: f64, freedom: Option<f64>) -> f64 {
    let upper = 0.5 + 0.5 * level;
    let z = Normal::standard().inverse_cdf(upper);
    if let Some(freedom) = freedom.filter(|&freedom| freedom > SERIES_FREEDOM) {
        // Fisher's expansion, to the second order.
        return z
            + (z.powi(3) + z) / (4.0 * freedom)
            + (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / (96.0 * freedom * freedom);
    }
    // The quantile of t does not converge for a fraction of a degree of freedom.
    student(freedom.map(|freedom| freedom.max(1.0))).map_or(z, |t| t.inverse_cdf(upper))
}
