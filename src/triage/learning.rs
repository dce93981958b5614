//! The rows from which the mixtures learn: all of them, or an even sample of very many.

use crate::Design;
use crate::base::order::spaced_rows;
use crate::engine::{Sample, Suspects};

/// Beyond this many rows, and this many to a coefficient, the mixtures learn from a sample.
const LEARNING_ROWS: usize = 20_000;
const LEARNING_ROWS_PER_COEFFICIENT: usize = 100;

pub struct Learning {
    pub design: Design,
    /// Each one's place among all rows.
    rows: Vec<usize>,
    stray: Vec<f64>,
}

impl Learning {
    pub fn new(design: &Design, columns: usize, stray: &[f64]) -> Self {
        let n = design.row_count();
        let wanted = LEARNING_ROWS.max(LEARNING_ROWS_PER_COEFFICIENT * columns);
        if n <= wanted {
            return Learning {
                design: design.clone(),
                rows: (0..n).collect(),
                stray: stray.to_vec(),
            };
        }
        let rows = spaced_rows(n, design.rows.counts.as_deref(), wanted);
        Learning {
            design: design.with_rows(&rows),
            stray: rows.iter().map(|&row| stray[row]).collect(),
            rows,
        }
    }

    /// The frequency weights of those that are in use among all rows.
    pub fn counts(&self, is_in_use: impl Fn(usize) -> bool) -> Vec<f64> {
        let count = |k: usize| self.design.rows.counts.as_ref().map_or(1.0, |counts| counts[k]);
        (0..self.rows.len()).map(|k| count(k) * f64::from(is_in_use(self.rows[k]))).collect()
    }

    pub fn suspects<'a>(
        &'a self,
        like: &Sample<'a>,
        columns: &'a [usize],
        counts: &'a [f64],
    ) -> Suspects<'a> {
        let sample =
            Sample::new(like.glm, &self.design, columns, None, like.seed).with_counts(counts);
        Suspects {
            sample: Sample { cancellation: like.cancellation, ..sample },
            stray: &self.stray,
        }
    }
}
