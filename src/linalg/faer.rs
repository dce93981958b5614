//! The once-per-fit inverse, in pure Rust.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use ndarray::Array2;

fn to_faer(matrix: &Array2<f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[[i, j]])
}

/// `None` for a singular matrix.
pub fn inverse(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    let inverse = to_faer(matrix).partial_piv_lu().inverse();
    let inverse = Array2::from_shape_fn(matrix.dim(), |(i, j)| inverse[(i, j)]);
    inverse.iter().all(|entry| entry.is_finite()).then_some(inverse)
}
