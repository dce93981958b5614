//! Ways to estimate the coefficients, and the trait for adding one.

mod bianco_yohai;
mod cantoni_ronchetti;
mod huber;
mod maximum_likelihood;
mod mm;

use std::any::Any;
use std::fmt::Debug;

use ndarray::Array2;

pub use crate::engine::{Estimate, Row, RowTerms, Rows, Sample};
pub use bianco_yohai::BiancoYohai;
pub use cantoni_ronchetti::CantoniRonchetti;
pub use huber::{Huber, HuberScale};
pub use maximum_likelihood::MaximumLikelihood;
pub use mm::{Bisquare, Mm, Rho};

use crate::engine::{Normal, Weighting};
use crate::error::Result;
use crate::linalg::partial_inverse;
use crate::model::Block;
use crate::{Glm, Settings};

/// The corner of Huber's ψ that is 95% efficient at the normal.
pub(crate) const HUBER_CORNER: f64 = 1.345;
/// Stands in for an infinite corner, whose square would overflow and whose products would be ∞·0.
const WIDEST_CORNER: f64 = 1e100;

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

    /// The dispersion that suits these coefficients, for a family that has one. The default solves
    /// Σψ(r)² = ΣEψ² with Huber's ψ.
    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        if sample.is_binary() {
            // The mean fixes a binary variance, so the equation says nothing.
            return 1.0;
        }
        let c = self.huber_corner().unwrap_or(HUBER_CORNER);
        sample.solve_dispersion(at, |at| {
            sample.sum(at, Some(c), |row| {
                (row.residual * row.residual).min(c * c) - row.moments.psi_squared
            })
        })
    }

    /// The covariance of the coefficients. The default is the sandwich of the observed curvature
    /// and scores.
    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        let mut filling = Normal::default();
        sample.accumulate(
            &at.coefficients,
            at.dispersion,
            &mut Block::new(),
            &mut filling,
            |rows, block| {
                sample.glm.terms(self, block, Weighting::Working);
                for (i, row) in rows.enumerate().filter(|&(_, row)| sample.count(row) > 0.0) {
                    block.weight[i] = block.score[i] * block.score[i] / sample.count(row);
                }
            },
        );
        sandwich(&sample.normal(self, at, Weighting::Damped(0.0)).matrix(), &filling.matrix())
    }

    /// Whether the working weights are those of reweighted least squares. One step with them falls
    /// short, and the fast bootstrap then corrects it by the curvature.
    fn is_reweighting(&self) -> bool {
        false
    }

    /// Records the options that a repeat of the run needs.
    fn settings(&self, _settings: &mut Settings) {}
}

impl<E: Estimator> From<E> for Box<dyn Estimator> {
    fn from(estimator: E) -> Self {
        Box::new(estimator)
    }
}

impl dyn Estimator {
    pub(crate) fn as_a<E: Estimator>(&self) -> Option<&E> {
        (self as &dyn Any).downcast_ref()
    }

    pub(crate) fn is_maximum_likelihood(&self) -> bool {
        self.as_a::<MaximumLikelihood>().is_some()
    }
}

/// MM for linear regression, and otherwise Cantoni-Ronchetti.
pub(crate) fn default_for(glm: &Glm) -> Box<dyn Estimator> {
    if glm.is_linear() { Mm::default().into() } else { CantoniRonchetti::default().into() }
}

/// The inverse of an information matrix, with NaN on the diagonal where it has none.
fn inverse_information(
    information: &Array2<f64>,
    around: impl FnOnce(Array2<f64>) -> Array2<f64>,
) -> Array2<f64> {
    let (inverse, unidentified) = partial_inverse(information);
    let mut covariance = around(inverse);
    unidentified.into_iter().for_each(|j| covariance[[j, j]] = f64::NAN);
    covariance
}

fn sandwich(bread: &Array2<f64>, filling: &Array2<f64>) -> Array2<f64> {
    inverse_information(bread, |inverse| inverse.dot(filling).dot(&inverse))
}

fn require_linear(name: &str, glm: &Glm) -> Result<()> {
    let (family, link) = (glm.family().name(), glm.link().name());
    crate::error::ensure!(
        glm.is_linear(),
        Model,
        "the estimator `{name}` is for linear regression, and cannot fit the {family} family with the {link} link; use `cr` or `ml`"
    );
    Ok(())
}

/// NaN stays, for [`require_corner`] to refuse.
fn finite_corner(c: f64) -> f64 {
    if c > WIDEST_CORNER { WIDEST_CORNER } else { c }
}

fn require_corner(c: f64) -> Result<()> {
    crate::error::ensure!(c > 0.0, Option, "the tuning constant must be above zero, not {c}");
    Ok(())
}
