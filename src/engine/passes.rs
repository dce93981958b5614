//! Passes over the rows of a sample, a block at a time.

use std::ops::Range;

use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Estimate, Estimator, Row, Rows, Sample, Weighting};
use crate::kernels::{BLOCK_ROWS, Block, accumulate_gram, add_linear_predictor, blocks};
use crate::linalg::{dot, symmetric};

/// Rows that one thread sums. The split is fixed, so rounding does not depend on the threads.
pub const SLAB_ROWS: usize = 16 * BLOCK_ROWS;
/// Slabs in flight at once, which bounds the memory of their partial sums.
const SLABS_AT_ONCE: usize = 128;

/// X′WX as an upper triangle, and X′u.
#[derive(Default, Clone, Serialize, Deserialize)]
pub struct NormalEquations {
    pub gram: Vec<f64>,
    pub gradient: Vec<f64>,
}

impl NormalEquations {
    /// Those at parameters that the model cannot have.
    pub fn impossible(p: usize) -> Self {
        NormalEquations { gram: vec![f64::NAN; p * p], gradient: vec![f64::NAN; p] }
    }

    fn reset(&mut self, p: usize) {
        for (sums, len) in [(&mut self.gram, p * p), (&mut self.gradient, p)] {
            sums.clear();
            sums.resize(len, 0.0);
        }
    }

    /// Adds those of other rows. Empty ones are those of no rows.
    pub fn add(&mut self, other: &NormalEquations) {
        if self.gradient.is_empty() {
            self.reset(other.gradient.len());
        }
        let totals = self.gram.iter_mut().chain(&mut self.gradient);
        totals
            .zip(other.gram.iter().chain(&other.gradient))
            .for_each(|(total, part)| *total += part);
    }

    /// Adds the pull of a ridge R, given whole, at these coefficients.
    pub fn add_ridge(&mut self, ridge: &[f64], coefficients: &[f64]) {
        for (entry, ridge) in self.gram.iter_mut().zip(ridge) {
            *entry += ridge;
        }
        for (slope, row) in self.gradient.iter_mut().zip(ridge.chunks(coefficients.len().max(1))) {
            *slope -= dot(row, coefficients);
        }
    }

    pub fn is_finite(&self) -> bool {
        self.gram.iter().chain(&self.gradient).fold(true, |all, sum| all & sum.is_finite())
    }

    pub fn matrix(&self) -> Array2<f64> {
        symmetric(&self.gram, self.gradient.len())
    }
}

/// Each row's score and working weight, with frequency weights and x-weights in them.
#[derive(Default)]
pub struct WorkingTerms {
    pub score: Vec<f64>,
    pub weight: Vec<f64>,
}

impl Sample<'_> {
    /// Fills a standardised block with the terms of an estimator.
    pub(crate) fn fill_terms<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        block: &mut Block,
        weighting: Weighting,
    ) {
        if let Some(corner) = estimator.huber_corner() {
            self.glm.moments(block, corner);
        }
        estimator.terms(&mut Rows { block, weighting, glm: self.glm });
    }

    /// Puts some rows in `block` and standardises them.
    fn load(&self, rows: Range<usize>, coefficients: &[f64], dispersion: f64, block: &mut Block) {
        block.len = rows.len();
        block.dispersion = dispersion;
        block.has_trials = self.trials.is_some();
        let len = block.len;
        let padded = block.padded();
        let copy = |target: &mut [f64], source: Option<&[f64]>, default: f64| match source {
            Some(source) => target[..len].copy_from_slice(&source[rows.clone()]),
            None => target[..padded].fill(default),
        };
        copy(&mut block.y, Some(self.y), 0.0);
        copy(&mut block.trials, self.trials, 1.0);
        copy(&mut block.x_weight, self.x_weights, 1.0);
        copy(&mut block.multiplier, self.counts, 1.0);
        let known = self.known.filter(|known| known.0 == coefficients).map(|known| known.1);
        copy(&mut block.eta, known.or(self.offset), 0.0);
        if self.x_weights.is_some() {
            for (count, weight) in block.multiplier[..len].iter_mut().zip(&block.x_weight) {
                *count *= weight;
            }
        }
        block.multiplier[len..padded].fill(0.0);
        if known.is_none() {
            let coefficients = &coefficients[..coefficients.len().min(self.x.width())];
            add_linear_predictor(self.x.rows(rows), coefficients, &mut block.eta[..len]);
        }
        self.glm.standardise(block);
    }

    /// Calls `visit` on each standardised block in turn.
    pub(super) fn each_block(
        &self,
        at: &Estimate,
        block: &mut Block,
        mut visit: impl FnMut(Range<usize>, &mut Block),
    ) {
        for rows in blocks(0..self.y.len()) {
            self.load(rows.clone(), &at.coefficients, at.dispersion, block);
            visit(rows, block);
        }
    }

    /// Sums the weights and scores that `fill` leaves in each block.
    pub(crate) fn accumulate(
        &self,
        coefficients: &[f64],
        dispersion: f64,
        block: &mut Block,
        total: &mut NormalEquations,
        fill: impl Fn(Range<usize>, &mut Block) + Sync,
    ) {
        let n = self.y.len();
        let p = self.x.width();
        let slab = |rows: Range<usize>, block: &mut Block, sums: &mut NormalEquations| {
            sums.reset(p);
            let stride = if self.thinned { SLAB_ROWS / BLOCK_ROWS } else { 1 };
            for rows in blocks(rows).step_by(stride) {
                if self.is_cancelled() {
                    return sums.gradient.fill(f64::NAN);
                }
                self.load(rows.clone(), coefficients, dispersion, block);
                fill(rows.clone(), block);
                accumulate_gram(
                    self.x.rows(rows),
                    &block.weight,
                    &block.score,
                    &mut sums.gram,
                    &mut sums.gradient,
                );
            }
        };
        if !self.parallel || n <= SLAB_ROWS {
            return slab(0..n, block, total);
        }
        total.reset(p);
        let starts: Vec<usize> = (0..n).step_by(SLAB_ROWS).collect();
        for starts in
            starts.chunks(SLABS_AT_ONCE.min(1 + SLAB_ROWS * SLABS_AT_ONCE / (p * p).max(1)))
        {
            let parts = starts.par_iter().map_init(Block::new, |block, &start| {
                let mut sums = NormalEquations::default();
                slab(start..n.min(start + SLAB_ROWS), block, &mut sums);
                sums
            });
            for part in parts.collect::<Vec<_>>() {
                total.add(&part);
            }
        }
    }

    /// The same with storage of its own.
    fn accumulated(
        &self,
        at: &Estimate,
        fill: impl Fn(Range<usize>, &mut Block) + Sync,
    ) -> NormalEquations {
        let mut total = NormalEquations::default();
        self.accumulate(&at.coefficients, at.dispersion, &mut Block::new(), &mut total, fill);
        total
    }

    /// The estimator's weighted Gram matrix and gradient.
    pub(crate) fn normal_equations<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        at: &Estimate,
        weighting: Weighting,
    ) -> NormalEquations {
        self.accumulated(at, |_, block| self.fill_terms(estimator, block, weighting))
    }

    /// Σ a·xx′ and Σ b·x, where `terms` gives (a, b) from a row's index and values. Frequency
    /// weights are applied, and x-weights are not.
    pub(crate) fn cross_products(
        &self,
        at: &Estimate,
        corner: Option<f64>,
        terms: impl Fn(usize, Row) -> (f64, f64) + Sync,
    ) -> NormalEquations {
        self.accumulated(at, |rows, block| {
            if let Some(corner) = corner {
                self.glm.moments(block, corner);
            }
            let padded = block.padded();
            block.weight[..padded].fill(0.0);
            block.score[..padded].fill(0.0);
            for (i, row) in rows.enumerate() {
                if block.multiplier[i] > 0.0 {
                    let (weight, score) = terms(row, Row::of(block, i));
                    block.weight[i] = self.count(row) * weight;
                    block.score[i] = self.count(row) * score;
                }
            }
        })
    }

    /// Σ `value` over the rows that count, with frequency weights.
    pub(crate) fn sum(
        &self,
        at: &Estimate,
        corner: Option<f64>,
        value: impl Fn(Row) -> f64,
    ) -> f64 {
        if self.is_cancelled() {
            return f64::NAN;
        }
        let mut total = 0.0;
        self.each_block(at, &mut Block::new(), |rows, block| {
            if let Some(corner) = corner {
                self.glm.moments(block, corner);
            }
            let counted = rows.enumerate().filter(|&(i, _)| block.multiplier[i] > 0.0);
            total +=
                counted.map(|(i, row)| self.count(row) * value(Row::of(block, i))).sum::<f64>();
        });
        total
    }

    /// The values that `append` makes of each standardised block, in the order of the rows.
    pub(crate) fn map_blocks(
        &self,
        at: &Estimate,
        append: impl Fn(&mut Block, &mut Vec<f64>) + Sync,
    ) -> Vec<f64> {
        let slab = |(index, values): (usize, &mut [f64])| {
            let mut block = Block::new();
            let mut found = Vec::with_capacity(values.len());
            for rows in blocks(index * SLAB_ROWS..index * SLAB_ROWS + values.len()) {
                self.load(rows, &at.coefficients, at.dispersion, &mut block);
                append(&mut block, &mut found);
            }
            values.copy_from_slice(&found);
        };
        let mut values = vec![0.0; self.y.len()];
        if self.parallel && values.len() > SLAB_ROWS {
            values.par_chunks_mut(SLAB_ROWS).enumerate().for_each(slab);
        } else {
            values.chunks_mut(SLAB_ROWS).enumerate().for_each(slab);
        }
        values
    }

    /// A value for each row at an estimate. The rows' moments are not filled.
    pub fn map_rows<T>(&self, at: &Estimate, mut value: impl FnMut(Row) -> T) -> Vec<T> {
        let mut values = Vec::with_capacity(self.y.len());
        self.each_block(at, &mut Block::new(), |rows, block| {
            values.extend((0..rows.len()).map(|i| value(Row::of(block, i))));
        });
        values
    }

    /// Each row's unit deviance at an estimate.
    pub fn deviances(&self, at: &Estimate) -> Vec<f64> {
        self.map_blocks(at, |block, values| self.glm.row_deviances(block, values))
    }

    /// The deviance of all rows but those set aside.
    pub(crate) fn total_deviance(&self, at: &Estimate) -> f64 {
        self.total_in_use(&self.deviances(at))
    }

    /// Σ values over the rows that are not set aside, with frequency weights.
    pub(crate) fn total_in_use(&self, values: &[f64]) -> f64 {
        let in_use = (0..values.len()).filter(|&row| self.count_in_use(row) > 0.0);
        in_use.map(|row| self.count(row) * values[row]).sum()
    }

    /// Σ values, with frequency weights.
    pub(crate) fn total(&self, values: &[f64]) -> f64 {
        values
            .iter()
            .enumerate()
            .filter(|&(row, _)| self.count(row) > 0.0)
            .map(|(row, value)| self.count(row) * value)
            .sum()
    }

    pub(crate) fn mean(&self, values: &[f64]) -> f64 {
        self.total(values) / self.size()
    }

    pub(crate) fn variance(&self, values: &[f64]) -> f64 {
        let mean = self.mean(values);
        self.mean(&Vec::from_iter(values.iter().map(|value| (value - mean).powi(2))))
    }

    pub(crate) fn linear_predictor_of(&self, row: usize, coefficients: &[f64]) -> f64 {
        self.offset_of(row) + self.x.row(row).zip(coefficients).map(|(x, b)| x * b).sum::<f64>()
    }

    pub(crate) fn linear_predictor(&self, coefficients: &[f64]) -> Vec<f64> {
        if let Some((_, eta)) = self.known.filter(|known| known.0 == coefficients) {
            return eta.to_vec();
        }
        let eta = self.offset.map_or_else(|| vec![0.0; self.y.len()], <[f64]>::to_vec);
        self.x.added_to(eta, &coefficients[..coefficients.len().min(self.x.width())])
    }

    pub(crate) fn working_terms<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        at: &Estimate,
    ) -> WorkingTerms {
        let mut terms = WorkingTerms::default();
        self.per_row(estimator, at, &mut Block::new(), &mut terms);
        terms
    }

    /// The same in storage that is reused.
    pub(crate) fn per_row<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        at: &Estimate,
        block: &mut Block,
        terms: &mut WorkingTerms,
    ) {
        terms.score.clear();
        terms.weight.clear();
        self.each_block(at, block, |rows, block| {
            self.fill_terms(estimator, block, Weighting::Working);
            terms.score.extend_from_slice(&block.score[..rows.len()]);
            terms.weight.extend_from_slice(&block.weight[..rows.len()]);
        });
    }
}
