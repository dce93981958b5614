//! Covariances of the form A⁻¹BA⁻¹.

use ndarray::Array2;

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
