//! The columns of a factor with many levels, as one code for each row.
//!
//! A row has a 1 in at most one of them. Products with them then take one step a row and not one a
//! level, and their block of X′WX is diagonal.

use std::ops::Range;
use std::sync::OnceLock;

/// With fewer columns, the vectorised kernels are as quick.
pub const FEWEST_CODED: usize = 16;
/// The code of a row that has a 1 in none of the columns.
const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub struct Coded {
    pub columns: Range<usize>,
    /// The column in which each row has its 1.
    codes: Vec<u32>,
    /// The few columns that have been needed as numbers that stay in place.
    written_out: Vec<OnceLock<Vec<f64>>>,
}

impl Coded {
    /// `ones` has the column in which each row has its 1, counted from the first of these.
    pub fn new(columns: Range<usize>, ones: impl Iterator<Item = Option<usize>>) -> Self {
        let code = |one: Option<usize>| one.map_or(NONE, |one| (columns.start + one) as u32);
        let codes = ones.map(code).collect();
        Coded { written_out: vec![OnceLock::new(); columns.len()], codes, columns }
    }

    /// The run of such columns that starts here in a matrix, however short.
    pub fn starting_at(x: &[Vec<f64>], start: usize) -> Coded {
        let mut ones: Vec<Option<usize>> = Vec::new();
        let mut width = 0;
        for column in x[start..].iter().take_while(|column| !column.is_empty()) {
            let is_free = |row: usize| ones.get(row).is_none_or(Option::is_none);
            let others = column.iter().enumerate().filter(|&(_, &value)| value != 0.0);
            let rows: Option<Vec<usize>> =
                others.map(|(row, &value)| (value == 1.0 && is_free(row)).then_some(row)).collect();
            let Some(rows) = rows else { break };
            ones.resize(column.len(), None);
            for row in rows {
                ones[row] = Some(width);
            }
            width += 1;
        }
        Coded::new(start..start + width, ones.into_iter())
    }

    /// The column in which a row has its 1.
    pub fn column_of(&self, row: usize) -> Option<usize> {
        (self.codes[row] != NONE).then_some(self.codes[row] as usize)
    }

    pub fn values(&self, column: usize, rows: Range<usize>) -> Vec<f64> {
        self.codes[rows].iter().map(|&code| f64::from(code == column as u32)).collect()
    }

    pub fn written_out(&self, column: usize) -> &[f64] {
        self.written_out[column - self.columns.start]
            .get_or_init(|| self.values(column, 0..self.codes.len()))
    }
}
