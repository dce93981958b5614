//! The negative eigenvalues of a symmetric matrix, by Jacobi's rotations.

use ndarray::{Array2, Axis, Zip};

use super::{Cholesky, partial_inverse};

/// The rotations converge quadratically, and need about seven sweeps.
const MOST_SWEEPS: usize = 30;
/// An entry off the diagonal is zero below this share of the matrix's size.
const NEGLIGIBLE: f64 = 1e-14;

/// The eigenvalues, and the eigenvectors as rows.
fn eigenpairs(mut matrix: Array2<f64>) -> (Vec<f64>, Array2<f64>) {
    let (p, least) = (matrix.nrows(), NEGLIGIBLE * matrix.pow2().sum().sqrt());
    let mut vectors = Array2::eye(p);
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for (i, j) in (0..p).flat_map(|j| (0..j).map(move |i| (i, j))) {
            if matrix[[i, j]].abs() > least {
                let (sin, cos) = (0.5
                    * (2.0 * matrix[[i, j]] / (matrix[[i, i]] - matrix[[j, j]])).atan())
                .sin_cos();
                let turn = |values: &mut Array2<f64>, axis: usize| {
                    let (mut first, mut second) = values.view_mut().split_at(Axis(axis), j);
                    Zip::from(first.index_axis_mut(Axis(axis), i))
                        .and(second.index_axis_mut(Axis(axis), 0))
                        .for_each(|a, b| (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a));
                };
                turn(&mut matrix, 0);
                turn(&mut matrix, 1);
                turn(&mut vectors, 0);
                has_turned = true;
            }
        }
        if !has_turned {
            break;
        }
    }
    (matrix.diag().to_vec(), vectors)
}

/// A symmetric matrix whose negative eigenvalues have been raised to zero, in the coordinates in which `unit` is the identity.
pub fn without_negative_part(matrix: Array2<f64>, unit: &Array2<f64>) -> Array2<f64> {
    let (p, entries) = (matrix.nrows(), |own: &Array2<f64>| Vec::from_iter(own.iter().copied()));
    if Cholesky::of(&entries(&matrix), p).has_full_rank() {
        return matrix;
    }
    let root = Cholesky::root(&entries(&partial_inverse(unit).0), p, 0.0);
    let root = Array2::from_shape_fn((root.len(), p), |(k, j)| root[k][j]);
    let (values, vectors) = eigenpairs(root.dot(&matrix).dot(&root.t()));
    let directions = vectors.dot(&root).dot(unit);
    let negative =
        Array2::from_shape_fn(directions.dim(), |(k, j)| values[k].min(0.0) * directions[[k, j]]);
    matrix - directions.t().dot(&negative)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn only_the_negative_eigenvalue_goes_whatever_the_coordinates() {
        // The eigenvalues are 3, −1 and 5.
        let matrix = array![[1.0, 2.0, 0.0], [2.0, 1.0, 0.0], [0.0, 0.0, 5.0]];
        let wanted = array![[1.5, 1.5, 0.0], [1.5, 1.5, 0.0], [0.0, 0.0, 5.0]];
        let change = array![[2.0, 0.0, 1.0], [1.0, 3.0, 0.0], [-1.0, 4.0, 7.0]];
        let changed = |own: &Array2<f64>| change.dot(own).dot(&change.t());
        let found = without_negative_part(changed(&matrix), &changed(&Array2::eye(3)));
        assert!((found - changed(&wanted)).iter().all(|error| error.abs() < 1e-9));
    }
}
