//! The rows of a table on which expressions are evaluated.

use super::syntax::Expr;
use crate::base::{Error, Result};
use crate::data::table::Table;

/// Some rows of a table, in their order.
#[derive(Clone)]
pub struct Frame<'a> {
    pub table: &'a Table,
    pub rows: Vec<u32>,
}

impl<'a> Frame<'a> {
    pub fn whole(table: &'a Table) -> Self {
        Frame { table, rows: (0..table.row_count() as u32).collect() }
    }

    /// The rows at these places.
    pub fn picked(&self, places: &[usize]) -> Self {
        Frame { table: self.table, rows: places.iter().map(|&place| self.rows[place]).collect() }
    }

    /// Its rows in runs of a size. A frame without rows gives one, so that its columns are checked all the same.
    pub fn batches(&self, size: usize) -> impl Iterator<Item = Self> {
        let runs = self.rows.chunks(size).chain(self.rows.is_empty().then_some(&[][..]));
        runs.map(|rows| Frame { table: self.table, rows: rows.to_vec() })
    }

    /// Those of its rows that have no missing value in the named columns.
    pub fn complete(&self, names: &[&str]) -> Result<Self> {
        let (table, mut rows) = (self.table, self.rows.clone());
        for name in names {
            let column = table.column(name)?;
            table.check_calculated(name)?;
            if !column.is_sound()
                && column.values.iter().fold(false, |any, value| any | value.is_nan())
            {
                rows.retain(|&row| !column.is_missing(row as usize));
            }
        }
        Ok(Frame { table, rows })
    }

    /// Adds the place of the frame's row `index`, in the first column that `expr` uses.
    pub fn locate(&self, error: Error, index: usize, expr: &Expr) -> Error {
        let error = expr.names().take(1).fold(error, Error::in_column);
        self.table.lines.locate(error, self.rows[index] as usize)
    }
}
