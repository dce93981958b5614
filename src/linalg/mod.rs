//! Small dense matrices. Symmetric ones in the hot paths are row-major slices of which only the
//! upper triangle is read.

mod cholesky;
#[cfg_attr(feature = "lapack", path = "lapack.rs")]
#[cfg_attr(not(feature = "lapack"), path = "native.rs")]
mod decompositions;
mod eigen;
mod sparse;

use ndarray::Array2;

use crate::kernels::{BLOCK_ROWS, Columns, accumulate_gram, blocks};

pub use cholesky::Cholesky;
pub use decompositions::inverse;
pub use eigen::without_negative_part;
pub use sparse::{SparseFactor, SparsePattern};

/// (x − centre)′A⁻¹(x − centre) for each row x, with A given by its factor.
pub fn inverse_forms(x: Columns, centre: Option<&[f64]>, factor: &Cholesky) -> Vec<f64> {
    let mut forms = vec![0.0; x.height()];
    let mut block = vec![Vec::new(); x.width()];
    for (index, forms) in forms.chunks_mut(BLOCK_ROWS).enumerate() {
        let x = x.rows(index * BLOCK_ROWS..index * BLOCK_ROWS + forms.len());
        for (j, column) in block.iter_mut().enumerate() {
            let centre = centre.map_or(0.0, |centre| centre[j]);
            column.clear();
            column.extend(x.values(j).iter().map(|value| value - centre));
        }
        factor.inverse_forms(&mut block, forms);
    }
    forms
}

/// The upper triangle of Σ weight·xx′, and Σ weight·x.
pub fn weighted_sums(x: Columns, weight: impl Fn(usize) -> f64) -> (Vec<f64>, Vec<f64>) {
    let mut gram = vec![0.0; x.width() * x.width()];
    let mut sums = vec![0.0; x.width()];
    let mut weights = [0.0; BLOCK_ROWS];
    for rows in blocks(0..x.height()) {
        for (entry, row) in weights.iter_mut().zip(rows.clone()) {
            *entry = weight(row);
        }
        accumulate_gram(x.rows(rows), &weights, &weights, &mut gram, &mut sums);
    }
    (gram, sums)
}

/// The factor of Σ weight·xx′.
pub fn weighted_factor(x: Columns, weight: impl Fn(usize) -> f64) -> Cholesky {
    Cholesky::of(&weighted_sums(x, weight).0, x.width())
}

/// Σ weight·xx′, whole.
pub fn weighted_gram(x: Columns, weight: impl Fn(usize) -> f64) -> Array2<f64> {
    symmetric(&weighted_sums(x, weight).0, x.width())
}

/// x′(Σ weight·xx′)⁻¹x for each row x, which is its leverage over its weight.
pub fn unit_leverages(x: Columns, weight: impl Fn(usize) -> f64) -> Vec<f64> {
    inverse_forms(x, None, &weighted_factor(x, weight))
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// v′Av.
pub fn quadratic_form(upper: &[f64], v: &[f64]) -> f64 {
    let p = v.len();
    (0..p)
        .map(|i| v[i] * (upper[i * p + i] * v[i] + 2.0 * dot(&upper[i * p + i + 1..], &v[i + 1..])))
        .sum()
}

/// The whole matrix of an upper triangle.
pub fn symmetric(upper: &[f64], size: usize) -> Array2<f64> {
    Array2::from_shape_fn((size, size), |(i, j)| upper[i.min(j) * size + i.max(j)])
}

/// The rows and columns `picked` of a symmetric matrix.
pub fn submatrix(matrix: &Array2<f64>, picked: &[usize]) -> Vec<f64> {
    picked.iter().flat_map(|&i| picked.iter().map(move |&j| matrix[[i, j]])).collect()
}

/// The mean of a vector over m imputations, and what they add to its covariance by Rubin's rules.
pub fn mean_and_between<'a>(
    vectors: impl ExactSizeIterator<Item = &'a [f64]> + Clone,
    size: usize,
) -> (Vec<f64>, Array2<f64>) {
    let m = vectors.len() as f64;
    let mean: Vec<f64> =
        (0..size).map(|k| vectors.clone().map(|vector| vector[k]).sum::<f64>() / m).collect();
    let mut squares = Array2::zeros((size, size));
    for vector in vectors {
        let deviation: Vec<f64> = vector.iter().zip(&mean).map(|(own, mean)| own - mean).collect();
        squares += &outer(&deviation, &deviation);
    }
    (mean, squares * ((1.0 + m.recip()) / (m - 1.0)))
}

pub fn outer(a: &[f64], b: &[f64]) -> Array2<f64> {
    Array2::from_shape_fn((a.len(), b.len()), |(i, j)| a[i] * b[j])
}

/// The inverse of a symmetric matrix over the directions that it identifies, with zeros for the
/// others, and their indices.
pub fn partial_inverse(matrix: &Array2<f64>) -> (Array2<f64>, Vec<usize>) {
    let all: Vec<usize> = (0..matrix.nrows()).collect();
    let factor = Cholesky::of(&submatrix(matrix, &all), all.len());
    let (kept, dropped): (Vec<usize>, Vec<usize>) =
        all.iter().partition(|&&j| factor.identifies(j));
    if factor.is_bordered() {
        return (symmetric(&factor.inverse(), all.len()), dropped);
    }
    // With a unit diagonal, pivoting does not depend on the units of the columns.
    let unit: Vec<f64> = kept.iter().map(|&j| matrix[[j, j]].sqrt().recip()).collect();
    let units = outer(&unit, &unit);
    let block = Array2::from_shape_fn(units.dim(), |(i, j)| matrix[[kept[i], kept[j]]]) * &units;
    let mut whole = Array2::zeros(matrix.dim());
    let Some(block) = inverse(&block) else { return (whole, all) };
    for ((i, j), &entry) in (block * units).indexed_iter() {
        whole[[kept[i], kept[j]]] = entry;
    }
    (whole, dropped)
}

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

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn inverse_of_a_known_matrix() {
        let matrix = array![[2.0, 1.0], [1.0, 2.0]];
        let product = inverse(&matrix).unwrap().dot(&matrix) - Array2::<f64>::eye(2);
        assert!(product.iter().all(|error| error.abs() < 1e-14));
    }

    #[test]
    fn a_factor_of_several_panels_inverts_all_but_an_aliased_column() {
        let mut x =
            Array2::from_shape_fn((200, 75), |(i, j)| ((i * i + 3) as f64 * (j + 1) as f64).sin());
        let sum = &x.column(3) + &x.column(35);
        x.column_mut(50).assign(&sum);
        let gram = x.t().dot(&x);
        let factor = Cholesky::of(&Vec::from_iter(gram.iter().copied()), 75);
        assert_eq!((factor.rank(), factor.identifies(50)), (74, false));
        let inverse = Array2::from_shape_vec((75, 75), factor.inverse()).unwrap();
        assert!(inverse.row(50).iter().all(|&entry| entry == 0.0));
        assert!((gram.dot(&inverse).dot(&gram) - &gram).iter().all(|error| error.abs() < 1e-9));
    }

    #[test]
    fn a_repeated_column_is_left_out_of_the_inverse() {
        let (inverse, dropped) = partial_inverse(&array![[4.0, 4.0], [4.0, 4.0]]);
        assert_eq!((inverse, dropped), (array![[0.25, 0.0], [0.0, 0.0]], vec![1]));
    }
}
