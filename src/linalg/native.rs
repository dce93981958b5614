//! The once-per-fit inverse, from the Cholesky factor.

use ndarray::Array2;

use super::cholesky::Cholesky;

/// The inverse of a symmetric matrix. `None` unless it is positive definite.
pub fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let entries: Vec<f64> = matrix.iter().copied().collect();
    let factor = Cholesky::with_tolerance(&entries, matrix.nrows(), 0.0);
    let inverse = Array2::from_shape_vec(matrix.dim(), factor.inverse()).ok()?;
    (factor.has_full_rank() && inverse.iter().all(|entry| entry.is_finite())).then_some(inverse)
}
