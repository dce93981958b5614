//! Columns that are already in memory, read as the same values in a file would be.

use super::Reader;
use crate::base::error::Result;
use crate::data::number::{self, Style};
use crate::data::table::{Column, Table};

impl Reader {
    /// Adds a column of text to a table. As in a file, text may be a number or mark a missing value, and a
    /// stray word among numbers is an error once a formula uses the column.
    ///
    /// # Errors
    ///
    /// If the number of rows differs from the other columns'.
    pub fn add_text<T: AsRef<str>>(
        &self,
        table: Table,
        name: &str,
        fields: impl IntoIterator<Item = T>,
    ) -> Result<Table> {
        let mut column = Column::new(name);
        for field in fields {
            self.push_text(&mut column, field.as_ref().trim(), Style::PlainPoint);
        }
        self.settle_words(&mut column, Style::PlainPoint);
        Table { reading: self.settings(), ..table }.with_column(column)
    }

    /// Adds a column of numbers to a table. NaN is a missing value, and so is any code of [`na`](Self::na).
    ///
    /// # Errors
    ///
    /// If the number of rows differs from the other columns'.
    pub fn add_numbers(
        &self,
        table: Table,
        name: &str,
        values: impl IntoIterator<Item = f64>,
    ) -> Result<Table> {
        Table { reading: self.settings(), ..table }.with_numbers(name, self.without_codes(values))
    }

    /// The numbers, with NaN for each that is a code for a missing value. Another's NaN may have any bits.
    pub(super) fn without_codes(
        &self,
        values: impl IntoIterator<Item = f64>,
    ) -> impl Iterator<Item = f64> {
        let codes = self.missing.iter().flatten();
        let codes: Vec<f64> =
            codes.filter_map(|code| number::parse(code, Style::PlainPoint)).collect();
        values.into_iter().map(move |value| {
            if value.is_nan() || codes.contains(&value) { f64::NAN } else { value }
        })
    }
}
