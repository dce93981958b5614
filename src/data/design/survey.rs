//! What the columns alone show: which are aliased, and which rows are vast.

use std::sync::OnceLock;

use ndarray::Array2;

use crate::kernels::Matrix;
use crate::linalg::{Cholesky, submatrix, symmetric, weighted_sums};

/// A column is aliased if the earlier ones leave less than this of its square. Normal equations
/// keep five digits there, and none at 1e-16.
const ALIASED: f64 = 1e-11;
/// A row this many scales from the centre outweighs all others in the first Newton steps.
const VAST: f64 = 1e4;

#[derive(Clone)]
pub struct Survey {
    /// One over 1 plus each row's squared length, so that no row can hide the others.
    shortening: Vec<f64>,
    /// X′X of the shortened rows. With thousands of columns it may never be needed.
    gram: OnceLock<Array2<f64>>,
    /// The rows that are orders of magnitude from the rest in some column.
    pub vast_rows: Vec<usize>,
}

impl Survey {
    pub fn new(x: &Matrix) -> Self {
        let lengths = x.squared_lengths();
        Survey {
            vast_rows: (0..lengths.len()).filter(|&row| lengths[row] > VAST * VAST).collect(),
            shortening: lengths.into_iter().map(f64::recip).collect(),
            gram: OnceLock::new(),
        }
    }

    /// Of a row of the scaled columns, plus 1.
    pub fn squared_length(&self, row: usize) -> f64 {
        self.shortening[row].recip()
    }

    fn gram_of(&self, x: &Matrix, columns: &[usize]) -> Vec<f64> {
        weighted_sums(x.view().picking(columns), |row| self.shortening[row]).0
    }

    /// X′X of some columns, and its factor.
    fn factored(&self, x: &Matrix, columns: &[usize]) -> (Vec<f64>, Cholesky) {
        let whole = || symmetric(&self.gram_of(x, x.view().picked()), x.width());
        let gram = if self.gram.get().is_some() || 2 * columns.len() > x.width() {
            submatrix(self.gram.get_or_init(whole), columns)
        } else {
            self.gram_of(x, columns)
        };
        let factor = Cholesky::with_tolerance(&gram, columns.len(), ALIASED);
        (gram, factor)
    }

    /// Those of the `columns` of `x` that are not combinations of earlier ones.
    pub fn identified(&self, x: &Matrix, columns: &[usize]) -> Vec<usize> {
        let factor = self.factored(x, columns).1;
        (0..columns.len()).filter(|&j| factor.identifies(j)).map(|j| columns[j]).collect()
    }

    /// For each aliased one of the `columns`, the multiples of them that add up to zero in every row.
    pub fn relations(&self, x: &Matrix, columns: &[usize]) -> Vec<Vec<f64>> {
        let p = columns.len();
        let (gram, factor) = self.factored(x, columns);
        let relation = |j: usize| {
            let mut multiples: Vec<f64> = (0..p).map(|i| gram[i.min(j) * p + i.max(j)]).collect();
            factor.solve(&mut multiples);
            multiples[j] = -1.0;
            multiples
        };
        (0..p).filter(|&j| !factor.identifies(j)).map(relation).collect()
    }
}
