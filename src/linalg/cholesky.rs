//! A factorisation that skips what a matrix does not identify, and reuses its storage.

use super::bordered::Bordered;
use crate::kernels::dispatch;

/// A pivot this small beside its diagonal entry is within a few digits of rounding.
const LOST_PIVOT: f64 = 1e-13;
/// A pivot this far below zero, beside its diagonal entry, is no rounding error.
const NEGATIVE_PIVOT: f64 = -1e-9;

/// U′D⁻¹U of a symmetric matrix, in the order of its columns.
#[derive(Default)]
pub struct Cholesky {
    upper: Vec<f64>,
    /// Zero for a skipped column.
    inverse_pivots: Vec<f64>,
    indefinite: bool,
    /// Stands in for `upper` where the matrix has a large diagonal block.
    bordered: Option<Box<Bordered>>,
}

impl Cholesky {
    pub fn of(upper: &[f64], size: usize) -> Self {
        Self::with_tolerance(upper, size, LOST_PIVOT)
    }

    /// Skips each column of which the earlier ones leave less than `tolerance` of the square.
    pub fn with_tolerance(upper: &[f64], size: usize, tolerance: f64) -> Self {
        let mut factor = Cholesky::default();
        factor.eliminate(upper, size, tolerance);
        factor
    }

    pub fn refactor(&mut self, upper: &[f64], size: usize) {
        self.eliminate(upper, size, LOST_PIVOT);
    }

    fn eliminate(&mut self, upper: &[f64], size: usize, tolerance: f64) {
        self.indefinite = false;
        self.bordered = Bordered::of(upper, size, tolerance).map(Box::new);
        if let Some(bordered) = &self.bordered {
            self.inverse_pivots = bordered.inverse_pivots();
            return;
        }
        upper.clone_into(&mut self.upper);
        self.inverse_pivots.clear();
        for k in 0..size {
            let (done, rest) = self.upper.split_at_mut((k + 1) * size);
            let pivot_row = &done[k * size..];
            let pivot = pivot_row[k];
            let diagonal = upper[k * size + k].abs();
            self.indefinite |= pivot < NEGATIVE_PIVOT * diagonal;
            let inverse =
                if pivot > tolerance * diagonal && pivot.is_normal() { 1.0 / pivot } else { 0.0 };
            self.inverse_pivots.push(inverse);
            for i in k + 1..size {
                let factor = pivot_row[i] * inverse;
                let row = &mut rest[(i - k - 1) * size..][i..size];
                for (entry, above) in row.iter_mut().zip(&pivot_row[i..]) {
                    *entry -= factor * above;
                }
            }
        }
    }

    pub fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    pub fn identifies(&self, column: usize) -> bool {
        self.inverse_pivots[column] != 0.0
    }

    /// Zero for a skipped column.
    pub(super) fn pivot(&self, column: usize) -> f64 {
        if self.identifies(column) { self.inverse_pivots[column].recip() } else { 0.0 }
    }

    /// Whether a large diagonal block makes solving cheap.
    pub fn is_bordered(&self) -> bool {
        self.bordered.is_some()
    }

    /// Whole and by rows, with zeros for the skipped columns.
    pub fn inverse(&self) -> Vec<f64> {
        let size = self.inverse_pivots.len();
        let mut inverse = vec![0.0; size * size];
        for (j, row) in inverse.chunks_exact_mut(size.max(1)).enumerate() {
            row[j] = 1.0;
            self.solve(row);
        }
        inverse
    }

    pub fn has_full_rank(&self) -> bool {
        !self.inverse_pivots.contains(&0.0)
    }

    /// Over the identified columns.
    pub fn log_determinant(&self) -> f64 {
        self.inverse_pivots
            .iter()
            .filter(|&&inverse| inverse != 0.0)
            .map(|inverse| -inverse.ln())
            .sum()
    }

    fn forward(&self, v: &mut [f64]) {
        let size = v.len();
        for k in 0..size {
            let factor = v[k] * self.inverse_pivots[k];
            let row = &self.upper[k * size..][k + 1..size];
            for (entry, above) in v[k + 1..].iter_mut().zip(row) {
                *entry -= factor * above;
            }
        }
    }

    /// Overwrites `v` with A⁻¹v, which is zero in the skipped columns.
    pub fn solve(&self, v: &mut [f64]) {
        if let Some(bordered) = &self.bordered {
            return bordered.solve(v);
        }
        self.forward(v);
        let size = v.len();
        for k in (0..size).rev() {
            let known = super::dot(&self.upper[k * size..][k + 1..size], &v[k + 1..]);
            v[k] = (v[k] - known) * self.inverse_pivots[k];
        }
    }

    /// v′A⁻¹v.
    pub fn inverse_form(&self, v: &[f64]) -> f64 {
        let mut solved = v.to_vec();
        self.solve(&mut solved);
        super::dot(v, &solved)
    }

    /// v′A⁻¹v for each row v of a matrix given by its columns, which are overwritten.
    pub fn inverse_forms(&self, columns: &mut [Vec<f64>], forms: &mut [f64]) {
        if let Some(bordered) = &self.bordered {
            return bordered.inverse_forms(columns, forms);
        }
        let size = columns.len();
        forms.fill(0.0);
        dispatch!(|_| for k in 0..size {
            let (done, rest) = columns.split_at_mut(k + 1);
            let column = &done[k];
            let inverse = self.inverse_pivots[k];
            for (form, value) in forms.iter_mut().zip(column) {
                *form += value * value * inverse;
            }
            for (later, above) in rest.iter_mut().zip(&self.upper[k * size + k + 1..]) {
                let factor = above * inverse;
                for (entry, value) in later.iter_mut().zip(column) {
                    *entry -= factor * value;
                }
            }
        })
    }
}
