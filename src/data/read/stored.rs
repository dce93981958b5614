//! Columns that have a stored type, as those of a data frame or a Parquet file do. Every container hands its
//! columns over in these few kinds, so that one table gives one result.

use super::Reader;
use super::meaning::TextSummary;
use crate::base::text::quoted;
use crate::base::{Result, ensure, limits};
use crate::data::number::{self, Style};
use crate::data::table::{Cell, Column, Table};

/// Stored text has no decimal mark of its own.
const STYLE: Style = Style::PlainPoint;

/// Some texts, and which of them each row has.
pub struct Coded {
    /// They need not differ.
    pub texts: Vec<String>,
    /// `None` is a null.
    pub codes: Vec<Option<u32>>,
}

/// The values of a column.
pub enum Stored {
    /// NaN is a missing value. A duration is a number of days.
    Numbers(Vec<f64>),
    /// Each is read as the shortest decimal that rounds to it, so 0.1 stays 0.1.
    Singles(Vec<f32>),
    /// Whole numbers that keep every digit where they are labels.
    Integers(Vec<Option<i128>>),
    /// Text, which may hold numbers. A time is text on its own clock.
    Text(Coded),
    /// Categories, in the order of their texts.
    Factor(Coded),
    /// Several columns of numbers. In a formula they are one term, as a spline's are.
    Matrix(Vec<Vec<f64>>),
}

impl Coded {
    fn pushed_to<'a>(
        &'a self,
        mut column: Column,
        cell_of: impl Fn(&'a str) -> Cell<'a>,
    ) -> Result<Column> {
        let cells = Vec::from_iter(self.texts.iter().map(|text| cell_of(text)));
        let are_known = self.codes.iter().flatten().all(|&code| (code as usize) < cells.len());
        ensure!(are_known, Data, "{} has a code without a level", quoted(&column.name));
        self.codes.iter().for_each(|code| {
            column.push_cell(code.map_or(Cell::Missing, |code| cells[code as usize]))
        });
        Ok(column)
    }
}

impl Reader {
    /// With NaN for each number that is a code for a missing value.
    fn column_of_numbers(&self, name: &str, mut values: Vec<f64>) -> Column {
        for code in self.missing.iter().flatten().filter_map(|code| number::parse(code, STYLE)) {
            values.iter_mut().filter(|value| **value == code).for_each(|value| *value = f64::NAN);
        }
        Column::of_numbers(name, values)
    }

    /// Its text is still to be settled.
    pub(super) fn column_of(&self, name: &str, stored: Stored) -> Result<Column> {
        Ok(match stored {
            Stored::Numbers(values) => self.column_of_numbers(name, values),
            Stored::Singles(values) => {
                let decimal = |value: f32| format!("{value:e}").parse().unwrap_or(f64::NAN);
                self.column_of_numbers(name, values.into_iter().map(decimal).collect())
            }
            Stored::Integers(values) => {
                let mut column = Column::new(name);
                for value in values {
                    let text = value.map(|value| value.to_string()).unwrap_or_default();
                    column.push_cell(match self.cell_of(name, &text, STYLE) {
                        Cell::Spelled(value, _) if value.abs() < limits::COUNT => {
                            Cell::Number(value)
                        }
                        cell => cell,
                    });
                }
                column
            }
            Stored::Matrix(columns) => Column::of_matrix(name, columns)?,
            Stored::Text(coded) => {
                coded.pushed_to(Column::new(name), |text| self.cell_of(name, text, STYLE))?
            }
            Stored::Factor(coded) => {
                let is_level = |text: &str| !self.is_code(text, STYLE);
                let mut column = Column::new(name);
                column.is_categorical = true;
                column.level_order =
                    Some(coded.texts.iter().filter(|text| is_level(text)).cloned().collect());
                coded.pushed_to(column, |text| {
                    if is_level(text) { Cell::Word(text) } else { Cell::Missing }
                })?
            }
        })
    }
}

/// A table while its columns are handed over. What their text means is decided when all of it has been seen.
#[derive(Default)]
pub struct StoredTable {
    reader: Reader,
    table: Table,
}

impl StoredTable {
    /// A table with no columns, which has the reader's codes for missing values.
    pub fn new(reader: Reader) -> Self {
        StoredTable::of_columns(reader, Vec::new())
    }

    pub(super) fn of_columns(reader: Reader, columns: Vec<Column>) -> Self {
        StoredTable {
            table: Table { columns, reading: reader.settings(), ..Table::default() },
            reader,
        }
    }

    /// Adds a column. One that `is_index` can be named in a formula, and `.` does not stand for it.
    ///
    /// # Errors
    ///
    /// If the number of rows differs from the other columns'.
    pub fn add(&mut self, name: &str, stored: Stored, is_index: bool) -> Result<()> {
        let mut column = self.reader.column_of(name, stored)?;
        column.is_index = is_index;
        self.table = std::mem::take(&mut self.table).with_column(column)?;
        Ok(())
    }

    pub(crate) fn summaries(&self) -> Vec<TextSummary> {
        self.table.columns.iter().map(|column| TextSummary::of(column, STYLE)).collect()
    }

    /// The table, if these are all its rows.
    pub fn into_table(self) -> Table {
        let summaries = self.summaries();
        self.into_part(&summaries)
    }

    /// The same for some rows of a table whose columns have these summaries.
    pub(crate) fn into_part(mut self, summaries: &[TextSummary]) -> Table {
        for (column, whole) in self.table.columns.iter_mut().zip(summaries) {
            self.reader.settle(column, whole, STYLE);
        }
        self.table
    }
}
