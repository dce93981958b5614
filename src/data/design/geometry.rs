//! What the columns alone show: which are aliased, and which rows are vast.

use std::sync::OnceLock;

use ndarray::Array2;

use crate::base::limits;
use crate::base::order::spaced_rows;
use crate::kernels::Matrix;
use crate::linalg::{Cholesky, submatrix, symmetric, weighted_sums};

/// A column is aliased if the earlier ones leave less than this of its square. Normal equations
/// keep five digits there, and none at 1e-16.
const ALIASED: f64 = 1e-11;
/// A row this many scales from the centre outweighs all others in the first Newton steps.
const VAST: f64 = 1e4;

/// Of very many rows, so many to a column are examined first. They must leave this share of each square.
const FIRST_ROWS: usize = 100;
const CLEARLY_IDENTIFIED: f64 = 1e-4;

#[derive(Clone)]
pub struct Geometry {
    /// One over 1 plus each row's squared length, so that no row can hide the others.
    shortening: Vec<f64>,
    /// X′X of the shortened rows. With thousands of columns it may never be needed.
    gram: OnceLock<Array2<f64>>,
    /// Whether a few of very many rows show that no column is aliased.
    is_clearly_identified: OnceLock<bool>,
    /// The rows that are orders of magnitude from the rest in some column.
    pub vast_rows: Vec<usize>,
}

impl Geometry {
    pub fn new(x: &Matrix) -> Self {
        let lengths = x.squared_lengths();
        Geometry {
            vast_rows: (0..lengths.len()).filter(|&row| lengths[row] > VAST * VAST).collect(),
            shortening: lengths.into_iter().map(f64::recip).collect(),
            gram: OnceLock::new(),
            is_clearly_identified: OnceLock::new(),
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

    fn is_clearly_identified(&self, x: &Matrix) -> bool {
        *self.is_clearly_identified.get_or_init(|| {
            let (height, wanted) = (self.shortening.len(), FIRST_ROWS * x.width());
            height > limits::FEW_ROWS.max(10 * wanted) && {
                let rows = spaced_rows(height, None, wanted);
                let few = Matrix::of_rows(x.view(), rows.iter().copied());
                let gram = weighted_sums(few.view(), |k| self.shortening[rows[k]]).0;
                Cholesky::with_tolerance(&gram, x.width(), CLEARLY_IDENTIFIED).has_full_rank()
            }
        })
    }

    /// Those of the `columns` of `x` that are not combinations of earlier ones.
    pub fn identified(&self, x: &Matrix, columns: &[usize]) -> Vec<usize> {
        if self.is_clearly_identified(x) {
            return columns.to_vec();
        }
        let factor = self.factored(x, columns).1;
        (0..columns.len()).filter(|&j| factor.identifies(j)).map(|j| columns[j]).collect()
    }

    /// For each aliased one of the `columns`, the multiples of them that add up to zero in every row.
    pub fn relations(&self, x: &Matrix, columns: &[usize]) -> Vec<Vec<f64>> {
        if self.is_clearly_identified(x) {
            return Vec::new();
        }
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
