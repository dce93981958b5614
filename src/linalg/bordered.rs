//! A matrix with a large diagonal block, as a factor with many levels gives.
//!
//! With the block D, its border B and the rest C, only the small C − B′D⁻¹B needs factorising.

use std::ops::Range;

use super::{Cholesky, dot};
use crate::kernels::FEWEST_CODED;

pub struct Bordered {
    block: Range<usize>,
    /// The other columns.
    rest: Vec<usize>,
    /// Of D. Zero for a level without weight, which is skipped.
    inverse_diagonal: Vec<f64>,
    /// D⁻¹B, by rows.
    regression: Vec<f64>,
    /// Of C − B′D⁻¹B.
    complement: Cholesky,
}

/// The longest run of columns whose products with each other are all zero.
fn diagonal_block(upper: &[f64], size: usize) -> Range<usize> {
    let mut longest = 0..0;
    let mut end = size;
    for start in (0..size).rev() {
        let row = &upper[start * size..][start + 1..end];
        if row.iter().fold(false, |any, &entry| any | (entry != 0.0)) {
            end = start + 1 + row.iter().take_while(|&&entry| entry == 0.0).count();
        }
        if end - start > longest.len() {
            longest = start..end;
        }
    }
    longest
}

impl Bordered {
    /// `None` without such a block, or if columns are aliased. Which of those is skipped depends on
    /// the order, and this form changes the order.
    pub fn of(upper: &[f64], size: usize, tolerance: f64) -> Option<Self> {
        let block = (size > FEWEST_CODED).then(|| diagonal_block(upper, size))?;
        let entry = |i: usize, j: usize| upper[i.min(j) * size + i.max(j)];
        let is_usable =
            |k: usize| entry(k, k) == 0.0 || (entry(k, k) > 0.0 && entry(k, k).is_normal());
        if block.len() < FEWEST_CODED || !block.clone().all(is_usable) {
            return None;
        }
        let rest: Vec<usize> = (0..block.start).chain(block.end..size).collect();
        let d = rest.len();
        let mut left: Vec<f64> =
            rest.iter().flat_map(|&i| rest.iter().map(move |&j| entry(i, j))).collect();
        let mut inverse_diagonal = Vec::new();
        let mut regression = Vec::new();
        for k in block.clone() {
            let inverse = if entry(k, k) > 0.0 { entry(k, k).recip() } else { 0.0 };
            let border: Vec<f64> = rest.iter().map(|&j| entry(k, j)).collect();
            for (i, value) in border.iter().enumerate() {
                for (entry, other) in left[i * d..][i..d].iter_mut().zip(&border[i..]) {
                    *entry -= value * inverse * other;
                }
            }
            regression.extend(border.iter().map(|value| value * inverse));
            inverse_diagonal.push(inverse);
        }
        let complement = Cholesky::with_tolerance(&left, d, tolerance);
        let is_identified =
            |i: usize| complement.pivot(i) > tolerance * entry(rest[i], rest[i]).abs();
        (0..d).all(is_identified).then_some(Bordered {
            block,
            rest,
            inverse_diagonal,
            regression,
            complement,
        })
    }

    fn regression_of(&self, level: usize) -> &[f64] {
        &self.regression[level * self.rest.len()..][..self.rest.len()]
    }

    /// One over each pivot, in the matrix's own order of columns.
    pub fn inverse_pivots(&self) -> Vec<f64> {
        let mut pivots: Vec<f64> =
            (0..self.rest.len()).map(|i| self.complement.pivot(i).recip()).collect();
        pivots.splice(self.block.start..self.block.start, self.inverse_diagonal.iter().copied());
        pivots
    }

    /// Overwrites `v` with A⁻¹v.
    pub fn solve(&self, v: &mut [f64]) {
        let mut rest: Vec<f64> = self.rest.iter().map(|&j| v[j]).collect();
        for (level, &value) in
            v[self.block.clone()].iter().enumerate().filter(|entry| *entry.1 != 0.0)
        {
            for (rest, slope) in rest.iter_mut().zip(self.regression_of(level)) {
                *rest -= slope * value;
            }
        }
        self.complement.solve(&mut rest);
        for (level, value) in v[self.block.clone()].iter_mut().enumerate() {
            *value = *value * self.inverse_diagonal[level] - dot(self.regression_of(level), &rest);
        }
        for (&j, value) in self.rest.iter().zip(rest) {
            v[j] = value;
        }
    }

    /// As [`Cholesky::inverse_forms`].
    pub fn inverse_forms(&self, columns: &mut [Vec<f64>], forms: &mut [f64]) {
        let mut rest: Vec<Vec<f64>> =
            self.rest.iter().map(|&j| std::mem::take(&mut columns[j])).collect();
        let mut in_block = vec![0.0; forms.len()];
        for (level, column) in columns[self.block.clone()].iter().enumerate() {
            for (row, &value) in column.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                in_block[row] += value * value * self.inverse_diagonal[level];
                for (rest, slope) in rest.iter_mut().zip(self.regression_of(level)) {
                    rest[row] -= slope * value;
                }
            }
        }
        self.complement.inverse_forms(&mut rest, forms);
        for (form, part) in forms.iter_mut().zip(in_block) {
            *form += part;
        }
    }
}
