//! Covariances of the form A⁻¹BA⁻¹.

use std::ops::Range;

use ndarray::Array2;

use super::{Estimate, Estimator, NormalEquations, Sample, Weighting};
use crate::kernels::Block;
use crate::linalg::partial_inverse;

/// The inverse of an information matrix, with NaN on the diagonal where it has none.
pub fn inverse_information(
    information: &Array2<f64>,
    around: impl FnOnce(Array2<f64>) -> Array2<f64>,
) -> Array2<f64> {
    let (inverse, unidentified) = partial_inverse(information);
    let mut covariance = around(inverse);
    for j in unidentified {
        covariance[[j, j]] = f64::NAN;
    }
    covariance
}

pub fn sandwich(bread: &Array2<f64>, filling: &Array2<f64>) -> Array2<f64> {
    inverse_information(bread, |inverse| inverse.dot(filling).dot(&inverse))
}

impl Sample<'_> {
    /// The covariance of an estimator's coefficients, from the observed curvature and scores. It holds
    /// even if the family is wrong. This is the default of [`Estimator::covariance`].
    pub fn sandwich<E: Estimator + ?Sized>(&self, estimator: &E, at: &Estimate) -> Array2<f64> {
        let mut filling = NormalEquations::default();
        let square_scores = |rows: Range<usize>, block: &mut Block| {
            self.fill_terms(estimator, block, Weighting::Working);
            for (i, row) in rows.enumerate().filter(|&(_, row)| self.count(row) > 0.0) {
                block.weight[i] = block.score[i] * block.score[i] / self.count(row);
            }
        };
        self.accumulate(
            &at.coefficients,
            at.dispersion,
            &mut Block::new(),
            &mut filling,
            square_scores,
        );
        sandwich(
            &self.normal_equations(estimator, at, Weighting::Damped(0.0)).matrix(),
            &filling.matrix(),
        )
    }
}
