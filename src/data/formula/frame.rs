//! The rows of a table on which expressions are evaluated.

use super::syntax::Expr;
use crate::Error;
use crate::base::error::Result;
use crate::data::table::Table;

/// The rows of a table that have every value needed.
pub struct Frame<'a> {
    pub table: &'a Table,
    pub rows: Vec<u32>,
}

impl<'a> Frame<'a> {
    /// The rows without a missing value in the named columns.
    pub fn complete(table: &'a Table, names: &[&str]) -> Result<Self> {
        let mut rows: Vec<u32> = (0..table.row_count() as u32).collect();
        for name in names {
            let column = table.column(name)?;
            table.check_calculated(name)?;
            if column.values.iter().fold(false, |any, value| any | value.is_nan()) {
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
