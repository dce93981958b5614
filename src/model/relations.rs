//! The relations that the columns had in every row fitted. Where one is broken, the data say nothing of the mean.

use std::collections::BTreeSet;

use super::coder::{Coder, SparseRow};
use super::format::{Contents, Relation};
use super::new_rows::Edit;
use crate::base::Result;
use crate::data::formula::frame::Frame;

/// A relation holds if its sum is within this share of the sizes of its parts.
const ROUNDING: f64 = 1e-5;

pub struct Relations<'a> {
    model: &'a Contents,
    constants: Vec<f64>,
    /// For each coefficient, the relations that it is in, with its multiple there.
    multiples: Vec<Vec<(usize, f64)>>,
}

impl<'a> Relations<'a> {
    /// Where a model file has not recorded them, each aliased column is taken to have been zero.
    pub fn of(model: &'a Contents) -> Self {
        let aliased = model.coefficients.iter().enumerate().filter(|c| c.1.estimate.is_none());
        let assumed = aliased.map(|c| Relation { constant: 0.0, multiples: vec![(c.0, 1.0)] });
        let relations =
            if model.relations.is_empty() { assumed.collect() } else { model.relations.clone() };
        let mut multiples = vec![Vec::new(); model.coefficients.len()];
        for (index, relation) in relations.iter().enumerate() {
            for &(place, multiple) in &relation.multiples {
                multiples[place].push((index, multiple));
            }
        }
        Relations {
            model,
            constants: relations.iter().map(|found| found.constant).collect(),
            multiples,
        }
    }

    fn coder(&self, frame: &Frame, edit: Edit) -> Result<Coder> {
        let related = self
            .model
            .coefficients
            .iter()
            .enumerate()
            .filter(|found| !self.multiples[found.0].is_empty());
        self.model.coder(frame, related, edit, |_| false)
    }

    /// Whether some relation's sum over these columns, with so many times its constant, is not zero.
    fn is_broken(&self, row: &SparseRow, times: f64) -> bool {
        let start = |constant: &f64| (times * constant, (times * constant).abs());
        let mut sums = Vec::from_iter(self.constants.iter().map(start));
        for &(place, value) in row {
            for &(relation, multiple) in &self.multiples[place] {
                sums[relation].0 += multiple * value;
                sums[relation].1 += (multiple * value).abs();
            }
        }
        sums.iter().any(|(sum, size)| sum.abs() > ROUNDING * size)
    }

    /// The rows that break one. An error if the table cannot tell.
    pub fn broken_rows(&self, frame: &Frame) -> Result<BTreeSet<u32>> {
        let (coder, mut row) = (self.coder(frame, &|_, expr| expr)?, SparseRow::new());
        let breaks_one = |&index: &usize| {
            coder.code(index, &mut row);
            self.is_broken(&row, 1.0)
        };
        Ok((0..frame.rows.len()).filter(breaks_one).map(|index| frame.rows[index]).collect())
    }

    /// Whether a column of the table is in any of them.
    pub fn involve(&self, column: &str) -> bool {
        let related =
            self.model.coefficients.iter().zip(&self.multiples).filter(|c| !c.1.is_empty());
        let variables = self.model.variables(related.map(|found| found.0)).unwrap_or_default();
        variables.values().any(|expr| expr.names().any(|name| name == column))
    }

    /// For each row, whether going from one edit to the other changes the sum of a relation. It is taken to do so
    /// if the table cannot tell.
    pub fn broken_by(&self, frame: &Frame, edits: [Edit; 2]) -> Vec<bool> {
        let [Ok(from), Ok(to)] = edits.map(|edit| self.coder(frame, edit)) else {
            return vec![true; frame.rows.len()];
        };
        let (mut before, mut change) = (SparseRow::new(), SparseRow::new());
        let is_broken = |index: usize| {
            from.code(index, &mut before);
            to.code(index, &mut change);
            change.extend(before.iter().map(|&(place, value)| (place, -value)));
            change.sort_by_key(|entry| entry.0);
            let same_column = change.chunk_by(|a, b| a.0 == b.0);
            self.is_broken(
                &same_column.map(|all| (all[0].0, all.iter().map(|one| one.1).sum())).collect(),
                0.0,
            )
        };
        (0..frame.rows.len()).map(is_broken).collect()
    }
}
