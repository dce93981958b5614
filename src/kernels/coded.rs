//! The columns of a factor with many levels, as one code for each row.
//!
//! A row has a 1 in at most one of them. Products with them then take one step a row and not one a
//! level, and their block of X′WX is diagonal.

use std::ops::Range;

/// With fewer columns, the vectorised kernels are as quick.
pub const FEWEST_CODED: usize = 16;
/// The code of a row that has a 1 in none of the columns.
const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub struct Coded {
    pub columns: Range<usize>,
    /// The column in which each row has its 1.
    codes: Vec<u32>,
}

impl Coded {
    /// Every long run of such columns in a matrix.
    pub fn find(x: &[Vec<f64>]) -> Vec<Coded> {
        let mut found = Vec::new();
        let mut start = 0;
        while start + FEWEST_CODED <= x.len() {
            let run = Coded::starting_at(x, start);
            start = run.columns.end.max(start + 1);
            found.extend((run.columns.len() >= FEWEST_CODED).then_some(run));
        }
        found
    }

    fn starting_at(x: &[Vec<f64>], start: usize) -> Coded {
        let mut run = Coded { columns: start..start, codes: Vec::new() };
        for column in &x[start..] {
            let is_free = |row: usize| run.codes.get(row).is_none_or(|&code| code == NONE);
            let ones = column.iter().enumerate().filter(|&(_, &value)| value != 0.0);
            let rows: Option<Vec<usize>> =
                ones.map(|(row, &value)| (value == 1.0 && is_free(row)).then_some(row)).collect();
            let Some(rows) = rows else { break };
            run.codes.resize(column.len(), NONE);
            for row in rows {
                run.codes[row] = run.columns.end as u32;
            }
            run.columns.end += 1;
        }
        run
    }

    /// The column in which a row has its 1.
    pub fn column_of(&self, row: usize) -> Option<usize> {
        (self.codes[row] != NONE).then_some(self.codes[row] as usize)
    }
}
