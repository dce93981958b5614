//! The `Link` trait.

use std::any::Any;
use std::fmt::Debug;

/// The relative step of a central difference. Smaller loses to rounding, larger to curvature.
const DIFFERENCE_STEP: f64 = 1e-5;

/// The inverse link and its derivative at one value of the linear predictor η.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct InverseLink {
    /// The mean μ, or NaN where η is outside the link's range.
    pub mean: f64,
    /// 1 − μ.
    pub complement: f64,
    /// dμ/dη.
    pub slope: f64,
}

impl InverseLink {
    /// A mean and its derivative.
    #[inline]
    pub fn new(mean: f64, slope: f64) -> Self {
        InverseLink { mean, complement: 1.0 - mean, slope }
    }

    /// Gives 1 − μ directly. A link for probabilities should, or its upper tail rounds to zero.
    #[inline]
    pub fn with_complement(self, complement: f64) -> Self {
        InverseLink { complement, ..self }
    }
}

/// The links for which `robglm` has vectorised code. See [`Link::standard`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum StandardLink {
    /// η = μ.
    Identity,
    /// η = log μ.
    Log,
    /// η = log(μ/(1 − μ)).
    Logit,
}

/// A monotone map from the mean to the linear predictor.
///
/// Test an implementation with [`check_link`](crate::check_link).
pub trait Link: Any + Debug + Send + Sync {
    /// The name shown in results and written to model files.
    fn name(&self) -> &str;

    /// η for a mean, or NaN for a mean that the link cannot produce.
    fn link(&self, mean: f64) -> f64;

    /// The mean for η, with its complement and derivative.
    fn inverse(&self, eta: f64) -> InverseLink;

    /// μ″/μ′, for Newton steps. The default is a finite difference.
    fn slope_growth(&self, eta: f64) -> f64 {
        let step = DIFFERENCE_STEP * eta.abs().max(DIFFERENCE_STEP);
        let ratio = self.inverse(eta + step).slope / self.inverse(eta - step).slope;
        let growth = ratio.ln() / (2.0 * step);
        if growth.is_finite() { growth } else { 0.0 }
    }

    /// Whether log μ and log(1 − μ) are both concave in η, which makes a binomial deviance convex.
    fn is_log_concave(&self) -> bool {
        false
    }

    /// The η at which the mean jumps from one infinity to the other, if there is one. No step of a
    /// fit carries a row across it.
    fn pole(&self) -> Option<f64> {
        None
    }

    /// The standard link that this is exactly, if any. Vectorised code then stands in for it.
    fn standard(&self) -> Option<StandardLink> {
        None
    }
}

impl<L: Link> From<L> for Box<dyn Link> {
    fn from(link: L) -> Self {
        Box::new(link)
    }
}
