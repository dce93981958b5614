//! A view of a matrix that is stored by columns.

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
    pub fn with_coded(self, coded: &'a [Coded]) -> Self {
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

    #[inline(always)]
    pub fn column(self, index: usize) -> &'a [f64] {
        &self.all[self.picked[index]][self.start..self.end]
    }

    pub fn row(self, index: usize) -> impl Iterator<Item = f64> + 'a {
        (0..self.width()).map(move |j| self.column(j)[index])
    }
}
