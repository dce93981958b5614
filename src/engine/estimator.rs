//! The trait for an estimating equation.

use std::any::Any;
use std::fmt::Debug;

use ndarray::Array2;

use super::{Estimate, Rows, Sample};
use crate::base::distributions::HUBER_CORNER;
use crate::base::{Result, Settings};
use crate::glm::Glm;

/// An estimating equation Σ score·x = 0.
///
/// Two methods are required. The start, the solver, standard errors and every resampling
/// criterion follow from them. `examples/custom_estimator.rs` is a whole one.
pub trait Estimator: Any + Debug + Send + Sync {
    /// The name shown in results.
    fn name(&self) -> &str;

    /// Gives each row's score and working weight, through [`Rows::fill`].
    fn terms(&self, rows: &mut Rows<'_>);

    /// The corner c, if the terms need each row's moments of Huber's ψ.
    fn huber_corner(&self) -> Option<f64> {
        None
    }

    /// Refuses impossible options, or a model that the estimator cannot fit.
    fn check(&self, _glm: &Glm) -> Result<()> {
        Ok(())
    }

    /// Fits from nothing.
    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        sample.solve(self)
    }

    /// The dispersion that suits these coefficients, for a family that has one. The default is the
    /// classical one of the rows that are not strays. For a response on the whole line it solves
    /// Σψ(r)² = ΣEψ² with Huber's ψ.
    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        if sample.is_binary() {
            // The mean fixes a binary variance, so the equation says nothing.
            return 1.0;
        }
        if sample.has_skewed_dispersion() {
            return sample.robust_dispersion();
        }
        sample.proposal_2(at, self.huber_corner().unwrap_or(HUBER_CORNER))
    }

    /// The covariance of the coefficients. The default is the sandwich of the observed curvature
    /// and scores.
    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        sample.sandwich(self, at)
    }

    /// Whether the working weights are those of reweighted least squares. One step with them falls
    /// short, and the fast bootstrap then corrects it by the curvature.
    fn is_reweighting(&self) -> bool {
        false
    }

    /// Records the options that a repeat of the run needs.
    fn settings(&self, _settings: &mut Settings) {}

    /// Whether the equation is that of maximum likelihood. The classical criteria and the
    /// likelihood ratio test need one that is.
    fn is_maximum_likelihood(&self) -> bool {
        false
    }

    /// Whether [`terms`](Self::terms) are the whole equation. If [`fit`](Self::fit) adds a penalty to
    /// them, the estimator cannot be resampled, take x-weights or select.
    fn is_sum_over_rows(&self) -> bool {
        true
    }

    /// Whether triage first sets aside the rows that are damaged, so that the estimator sees the rest.
    fn uses_triage(&self) -> bool {
        false
    }

    /// The corner of Huber's ρ, if the estimator minimises Σρ in a linear model. The criteria of
    /// Qian and Künsch measure a fit by that loss.
    fn huber_loss_corner(&self) -> Option<f64> {
        None
    }

    /// The bounded loss of an estimator that starts from an S-estimate. Such an estimator resists
    /// leverage without x-weights, and its scale is one that outliers inflate.
    fn bounded_loss(&self) -> Option<&dyn BoundedLoss> {
        None
    }
}

impl<E: Estimator> From<E> for Box<dyn Estimator> {
    fn from(estimator: E) -> Self {
        Box::new(estimator)
    }
}

/// A loss ρ that rises from 0 to 1. See [`Estimator::bounded_loss`].
pub trait BoundedLoss {
    /// ρ, ρ′ and ρ″ at a standardised residual.
    fn derivatives(&self, residual: f64) -> [f64; 3];

    /// The residual at which ρ reaches 1.
    fn rejection_point(&self) -> f64;
}
