//! What the columns alone show: which are aliased or a factor's, and which rows are vast.

use std::sync::OnceLock;

use ndarray::Array2;

use crate::kernels::{Coded, Columns};
use crate::linalg::{Cholesky, submatrix, symmetric, weighted_sums};

/// A column is aliased if the earlier ones leave less than this of its square. Normal equations
/// keep five digits there, and none at 1e-16.
const ALIASED: f64 = 1e-11;
/// A row this many scales from the centre outweighs all others in the first Newton steps.
const VAST: f64 = 1e4;
/// The sums of this many rows stay in the cache while every column is added to them.
const CACHED_ROWS: usize = 2048;

#[derive(Clone)]
pub struct Survey {
    /// One over 1 plus each row's squared length, so that no row can hide the others.
    shortening: Vec<f64>,
    /// X′X of the shortened rows. With thousands of columns it may never be needed.
    gram: OnceLock<Array2<f64>>,
    /// The rows that are orders of magnitude from the rest in some column.
    pub vast_rows: Vec<usize>,
    pub coded: Vec<Coded>,
}

impl Survey {
    pub fn new(x: &[Vec<f64>], rows: usize) -> Self {
        let mut lengths = vec![1.0; rows];
        for (block, lengths) in lengths.chunks_mut(CACHED_ROWS).enumerate() {
            for column in x {
                for (length, value) in lengths.iter_mut().zip(&column[block * CACHED_ROWS..]) {
                    *length += value * value;
                }
            }
        }
        Survey {
            vast_rows: (0..rows).filter(|&row| lengths[row] > VAST * VAST).collect(),
            shortening: lengths.into_iter().map(f64::recip).collect(),
            gram: OnceLock::new(),
            coded: Coded::find(x),
        }
    }

    /// Of a row of the scaled columns, plus 1.
    pub fn squared_length(&self, row: usize) -> f64 {
        self.shortening[row].recip()
    }

    fn gram_of(&self, x: &[Vec<f64>], columns: &[usize]) -> Vec<f64> {
        let x = Columns::new(x, columns, self.shortening.len()).with_coded(&self.coded);
        weighted_sums(x, |row| self.shortening[row]).0
    }

    /// Those of the `columns` of `x` that are not combinations of earlier ones.
    pub fn identified(&self, x: &[Vec<f64>], columns: &[usize]) -> Vec<usize> {
        let whole = || symmetric(&self.gram_of(x, &(0..x.len()).collect::<Vec<_>>()), x.len());
        let gram = if self.gram.get().is_some() || 2 * columns.len() > x.len() {
            submatrix(self.gram.get_or_init(whole), columns)
        } else {
            self.gram_of(x, columns)
        };
        let factor = Cholesky::with_tolerance(&gram, columns.len(), ALIASED);
        (0..columns.len()).filter(|&j| factor.identifies(j)).map(|j| columns[j]).collect()
    }
}
