//! A view of a matrix that is stored by columns.

use std::borrow::Cow;
use std::ops::Range;

use super::Coded;

/// Some columns and a range of rows of a matrix, without a copy.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    all: &'a [Vec<f64>],
    coded: &'a [Coded],
    picked: &'a [usize],
    start: usize,
    end: usize,
}

impl<'a> Columns<'a> {
    pub fn new(all: &'a [Vec<f64>], picked: &'a [usize], height: usize) -> Self {
        Columns { all, coded: &[], picked, start: 0, end: height }
    }

    /// With the matrix's coded factors, which the kernels then use in place of their columns.
    pub(super) fn with_coded(self, coded: &'a [Coded]) -> Self {
        Columns { coded, ..self }
    }

    pub(super) fn coded(self) -> &'a [Coded] {
        self.coded
    }

    /// The columns' numbers in the matrix.
    pub fn picked(self) -> &'a [usize] {
        self.picked
    }

    pub(super) fn row_range(self) -> Range<usize> {
        self.start..self.end
    }

    /// Other columns of the same matrix.
    pub fn picking(self, picked: &'a [usize]) -> Self {
        Columns { picked, ..self }
    }

    pub fn rows(self, rows: Range<usize>) -> Self {
        Columns { start: self.start + rows.start, end: self.start + rows.end, ..self }
    }

    #[inline(always)]
    pub fn width(self) -> usize {
        self.picked.len()
    }

    #[inline(always)]
    pub fn height(self) -> usize {
        self.end - self.start
    }

    /// The coded factor that a column belongs to.
    pub(super) fn factor_of(self, index: usize) -> Option<&'a Coded> {
        self.coded.iter().find(|factor| factor.columns.contains(&self.picked[index]))
    }

    pub fn is_coded(self, index: usize) -> bool {
        self.factor_of(index).is_some()
    }

    /// A coded column is written out for this, and stays so. A loop over all the columns should take
    /// their [`values`](Self::values) instead.
    #[inline(always)]
    pub fn column(self, index: usize) -> &'a [f64] {
        let stored = self.all[self.picked[index]].get(self.start..self.end);
        if let Some(values) = stored { values } else { self.written_out(index) }
    }

    #[cold]
    #[inline(never)]
    fn written_out(self, index: usize) -> &'a [f64] {
        let column = |factor: &'a Coded| &factor.written_out(self.picked[index])[self.row_range()];
        self.factor_of(index).map_or(&[], column)
    }

    pub fn values(self, index: usize) -> Cow<'a, [f64]> {
        match self.factor_of(index) {
            Some(factor) => factor.values(self.picked[index], self.row_range()).into(),
            None => self.column(index).into(),
        }
    }

    #[inline(always)]
    pub fn value(self, row: usize, index: usize) -> f64 {
        let (row, column) = (self.start + row, self.picked[index]);
        let coded = || self.factor_of(index).and_then(|factor| factor.column_of(row));
        self.all[column].get(row).copied().unwrap_or_else(|| f64::from(coded() == Some(column)))
    }

    pub fn row(self, row: usize) -> impl Iterator<Item = f64> + 'a {
        (0..self.width()).map(move |j| self.value(row, j))
    }

    /// The least and greatest value of a column among the rows that count. Any row may be at any level
    /// of a coded factor.
    pub fn range(self, index: usize, counts: impl Fn(usize) -> bool) -> [f64; 2] {
        if self.is_coded(index) {
            return [0.0, 1.0];
        }
        // Few values pass the ends so far, so the processor need not wait for each comparison.
        let [mut low, mut high] = [f64::MAX, f64::MIN];
        for (row, &x) in self.column(index).iter().enumerate() {
            if ((x < low) | (x > high)) && counts(row) {
                [low, high] = [low.min(x), high.max(x)];
            }
        }
        [low, high]
    }
}
