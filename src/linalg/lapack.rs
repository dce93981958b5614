//! The once-per-fit inverse, through the system's LAPACK.

use ndarray::Array2;
use ndarray_linalg::Inverse;

/// `None` for a singular matrix.
pub fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    if matrix.is_empty() {
        return Some(matrix.clone());
    }
    matrix.inv().ok().filter(|inverse| inverse.iter().all(|entry| entry.is_finite()))
}
