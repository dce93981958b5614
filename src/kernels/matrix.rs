//! A matrix stored by columns, in which a large factor is stored as its codes alone.

use std::borrow::Cow;

use super::{Coded, Columns, FEWEST_CODED};

#[derive(Clone, Default)]
pub struct Matrix {
    /// Empty where a column is coded. Those beyond the width are storage to reuse.
    plain: Vec<Vec<f64>>,
    coded: Vec<Coded>,
    /// The numbers of the columns.
    all: Vec<usize>,
    height: usize,
}

impl Matrix {
    pub fn with_height(height: usize) -> Self {
        Matrix { height, ..Matrix::default() }
    }

    /// A copy of some rows of a view.
    pub fn of_rows(x: Columns, rows: impl ExactSizeIterator<Item = usize> + Clone) -> Self {
        let mut matrix = Matrix::default();
        matrix.gather(x, rows, 0);
        matrix
    }

    pub fn width(&self) -> usize {
        self.all.len()
    }

    /// Adds an empty column, and returns it to be filled.
    fn grow(&mut self) -> &mut Vec<f64> {
        let index = self.width();
        self.all.push(index);
        self.plain.resize_with(self.plain.len().max(index + 1), Vec::new);
        self.plain[index].clear();
        &mut self.plain[index]
    }

    pub fn push(&mut self, column: Vec<f64>) {
        *self.grow() = column;
    }

    /// Adds `width` columns. `ones` has the one of them in which each row has a 1.
    pub fn push_coded(&mut self, width: usize, ones: impl Iterator<Item = Option<usize>>) {
        self.coded.push(Coded::new(self.width()..self.width() + width, ones));
        for _ in 0..width {
            self.grow();
        }
    }

    /// Codes every long run of columns that a caller has made from a factor.
    pub fn code_dummies(&mut self) {
        let mut start = 0;
        while start + FEWEST_CODED <= self.width() {
            // A column of ones, as the intercept's is, leaves no row for another.
            if self.plain[start].iter().all(|&value| value == 1.0) {
                start += 1;
                continue;
            }
            let run = Coded::starting_at(&self.plain, start);
            start = run.columns.end.max(start + 1);
            if run.columns.len() >= FEWEST_CODED {
                self.plain[run.columns.clone()].fill(Vec::new());
                self.coded.push(run);
            }
        }
    }

    /// Becomes a copy of some rows of a view. With room for the most rows there may be, a later copy
    /// allocates nothing.
    pub fn gather(
        &mut self,
        x: Columns,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        room: usize,
    ) {
        self.all.clear();
        self.coded.clear();
        self.height = rows.len();
        while self.width() < x.width() {
            let first = self.width();
            let factor = x.factor_of(first);
            let is_of_factor = |column: &&usize| factor.is_some_and(|f| f.columns.contains(column));
            let run = &x.picked()[first..];
            let run = &run[..run.iter().take_while(is_of_factor).count()];
            match factor.filter(|_| run.len() >= FEWEST_CODED && run.is_sorted()) {
                Some(factor) => {
                    let start = x.row_range().start;
                    let one = |row| run.binary_search(&factor.column_of(start + row)?).ok();
                    self.push_coded(run.len(), rows.clone().map(one));
                }
                None => {
                    let (values, column) = (x.values(first), self.grow());
                    column.reserve(room);
                    column.extend(rows.clone().map(|row| values[row]));
                }
            }
        }
    }

    pub fn view(&self) -> Columns<'_> {
        Columns::new(&self.plain, &self.all, self.height).with_coded(&self.coded)
    }

    /// As [`Columns::column`].
    pub fn column(&self, index: usize) -> &[f64] {
        self.view().column(index)
    }

    /// As [`Columns::values`].
    pub fn values(&self, index: usize) -> Cow<'_, [f64]> {
        self.view().values(index)
    }

    /// The numbers of a column, of which a coded one has none.
    pub fn stored_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.plain[index]
    }

    /// 1 plus the squared length of each row.
    pub fn squared_lengths(&self) -> Vec<f64> {
        /// The sums of this many rows stay in the cache while every column is added to them.
        const CACHED_ROWS: usize = 2048;
        let ones = |row| self.coded.iter().filter(|factor| factor.column_of(row).is_some()).count();
        let mut lengths: Vec<f64> = (0..self.height).map(|row| 1.0 + ones(row) as f64).collect();
        for (block, lengths) in lengths.chunks_mut(CACHED_ROWS).enumerate() {
            for column in self.plain[..self.width()].iter().filter(|column| !column.is_empty()) {
                for (length, value) in lengths.iter_mut().zip(&column[block * CACHED_ROWS..]) {
                    *length += value * value;
                }
            }
        }
        lengths
    }
}
