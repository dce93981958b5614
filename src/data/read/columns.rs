//! Columns that are already in memory, read as the same values in a file would be.

use super::Reader;
use crate::base::Result;
use crate::data::number::{self, Style};
use crate::data::table::{Column, Table};

impl Reader {
    /// Adds a column of text to a table. As in a file, text may be a number or mark a missing value, and a
    /// stray word among numbers is an error once a formula uses the column.
    ///
    /// # Errors
    ///
    /// If the number of rows differs from the other columns'.
    #[doc(hidden)]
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
    #[doc(hidden)]
    pub fn add_numbers(
        &self,
        table: Table,
        name: &str,
        values: impl IntoIterator<Item = f64>,
    ) -> Result<Table> {
        let values = self.without_codes(values.into_iter().collect());
        Table { reading: self.settings(), ..table }.with_column(Column::of_numbers(name, values))
    }

    /// The numbers, with NaN for each that is a code for a missing value.
    pub(super) fn without_codes(&self, mut values: Vec<f64>) -> Vec<f64> {
        let codes = self.missing.iter().flatten();
        for code in codes.filter_map(|code| number::parse(code, Style::PlainPoint)) {
            values.iter_mut().filter(|value| **value == code).for_each(|value| *value = f64::NAN);
        }
        values
    }
}
