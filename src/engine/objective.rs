//! What is minimised, as the solver, the searches and the sandwich see it.

use ndarray::Array2;

use super::{Estimate, Estimator, MaximumLikelihood, NormalEquations, Sample, Weighting};
use crate::kernels::Block;

/// Coefficients for some columns of a design, with a dispersion.
#[derive(Clone, Copy)]
pub struct Parameters<'a> {
    pub columns: &'a [usize],
    pub coefficients: &'a [f64],
    pub dispersion: f64,
}

impl Estimate {
    pub(crate) fn on<'a>(&'a self, columns: &'a [usize]) -> Parameters<'a> {
        Parameters { columns, coefficients: &self.coefficients, dispersion: self.dispersion }
    }
}

impl Parameters<'_> {
    pub fn to_estimate(self) -> Estimate {
        Estimate::new(self.coefficients.to_vec(), self.dispersion)
    }
}

/// A deviance as a function of the coefficients of a design's columns. Any other parameters are
/// profiled out, so the rows behind it need not be independent, or at hand.
pub trait Objective: Sync {
    /// Replaces `sums` by the score and the curvature. They are not finite at impossible parameters.
    fn equations(
        &self,
        at: Parameters,
        weighting: Weighting,
        scratch: &mut Block,
        sums: &mut NormalEquations,
    );

    /// Divided by the dispersion, where that is a scale.
    fn deviance(&self, at: Parameters) -> f64;

    /// The number of observations, which sets the cost of a coefficient.
    fn observations(&self) -> f64;

    /// The variance of the score over the independent units, unless the curvature gives it.
    fn score_variance(&self, _at: Parameters) -> Option<Array2<f64>> {
        None
    }

    /// The number of those units, if they are groups of observations.
    fn cluster_count(&self) -> Option<f64> {
        None
    }

    /// Where the rows come in groups, the degrees of freedom of each coefficient.
    fn freedoms(&self, _at: Parameters) -> Option<Vec<f64>> {
        None
    }

    /// What the coefficient of a column costs beyond the cost that all have. Those that rest on more units cost more.
    fn extra_cost(&self, _column: usize) -> f64 {
        0.0
    }

    /// Whether the curvature is the same everywhere.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// The rows, if it is a sum over rows that are at hand. They give safer starts and tighter bounds.
    fn rows(&self) -> Option<Sample<'_>> {
        None
    }
}

/// An estimator's equation, summed over independent rows.
pub struct RowSums<'a, E: ?Sized> {
    pub sample: Sample<'a>,
    pub estimator: &'a E,
}

impl<'a> Sample<'a> {
    pub(crate) fn likelihood(self) -> RowSums<'a, MaximumLikelihood> {
        RowSums { sample: self, estimator: &MaximumLikelihood }
    }
}

impl<E: Estimator + ?Sized> Objective for RowSums<'_, E> {
    fn equations(
        &self,
        at: Parameters,
        weighting: Weighting,
        scratch: &mut Block,
        sums: &mut NormalEquations,
    ) {
        let sample = self.sample.with_columns(at.columns);
        let fill = |_, block: &mut Block| sample.fill_terms(self.estimator, block, weighting);
        sample.accumulate(at.coefficients, at.dispersion, scratch, sums, fill);
    }

    fn deviance(&self, at: Parameters) -> f64 {
        let sample = self.sample.with_columns(at.columns);
        sample.total_deviance(&at.to_estimate()) / sample.glm.deviance_scale(at.dispersion)
    }

    fn observations(&self) -> f64 {
        self.sample.observations()
    }

    fn rows(&self) -> Option<Sample<'_>> {
        Some(self.sample)
    }
}
