//! A few rows of a table that show all its kinds of value.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use crate::base::order::spaced_rows;
use crate::base::{Error, ErrorKind, Result, ensure, limits};
use crate::data::design::encoding::Encoding;
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::table::{Column, Table};

/// So many rows of each level tell whether it is a rare one.
const ROWS_OF_A_LEVEL: usize = 3;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SchemaSample {
    columns: Vec<Column>,
    /// Each row's place in the table that it came from.
    pub origins: Vec<u32>,
}

/// The first row with each word of a column and, if they are few enough to be levels, with each number.
fn first_of_each_value(column: &Column) -> Vec<usize> {
    let firsts = |is_of_kind: &dyn Fn(usize) -> bool| -> Vec<usize> {
        let mut seen = HashSet::new();
        let rows = (0..column.values.len()).filter(|&row| is_of_kind(row));
        rows.filter(|&row| seen.insert(column.cell(row).identity()))
            .take(limits::FACTOR_LEVELS + 1)
            .collect()
    };
    let mut numbers = firsts(&|row| !column.values[row].is_nan());
    if numbers.len() > limits::FACTOR_LEVELS {
        numbers.truncate(1);
    }
    [numbers, firsts(&|row| column.word_index(row).is_some())].concat()
}

/// The first rows with each level. Of numbers, the least, the greatest, and the first that is not whole.
fn telling_rows(values: &Values) -> Vec<usize> {
    if let Values::Factor(factor) = values {
        let mut seen = vec![0; factor.levels.len()];
        let is_early = |&row: &usize| {
            let count = &mut seen[factor.codes[row] as usize];
            *count += 1;
            *count <= ROWS_OF_A_LEVEL
        };
        return (0..factor.codes.len()).filter(is_early).collect();
    }
    let of_column = |numbers: &Vec<f64>| {
        let order = |a: &usize, b: &usize| numbers[*a].total_cmp(&numbers[*b]);
        let rows = || 0..numbers.len();
        [
            rows().min_by(order),
            rows().max_by(order),
            rows().find(|&row| numbers[row].fract() != 0.0),
        ]
    };
    values.columns().iter().flat_map(of_column).flatten().collect()
}

impl SchemaSample {
    /// The `telling` rows of a frame, and others that are spread over it.
    fn of(frame: &Frame, telling: Vec<usize>, spread: usize) -> Self {
        let places = BTreeSet::from_iter(telling.into_iter().chain(spaced_rows(
            frame.rows.len(),
            None,
            spread,
        )));
        let origins: Vec<u32> = places.into_iter().map(|place| frame.rows[place]).collect();
        SchemaSample { columns: frame.table.picked(&origins).columns, origins }
    }

    /// With every value of a column that may be a factor.
    pub fn of_table(table: &Table, spread: usize) -> Self {
        let telling = table.columns.iter().flat_map(first_of_each_value).collect();
        SchemaSample::of(&Frame::whole(table), telling, spread)
    }

    /// Of usable rows, with every level of the variables and with the ends of the response.
    pub fn of_usable(frame: &Frame, encoding: &Encoding, spread: usize) -> Result<Self> {
        let factors =
            encoding.variables.values().filter(|expr| frame.is_text(expr) || expr.is_logical());
        let response = &encoding.response.1;
        let sides = response.arguments_of("cbind").unwrap_or(std::slice::from_ref(response));
        let mut telling = Vec::new();
        for expr in factors.chain(sides).filter(|_| !frame.rows.is_empty()) {
            telling.extend(telling_rows(&frame.values(expr)?));
        }
        Ok(SchemaSample::of(frame, telling, spread))
    }

    /// Without the rows that several partitions have sent for the same reason.
    pub fn thinned(&self, encoding: &Encoding, spread: usize) -> Result<Self> {
        let fewer = SchemaSample::of_usable(&Frame::whole(&self.table()), encoding, spread);
        let mut fewer = fewer.map_err(|error| self.locate(error))?;
        fewer.origins.iter_mut().for_each(|place| *place = self.origins[*place as usize]);
        Ok(fewer)
    }

    pub fn table(&self) -> Table {
        Table { columns: self.columns.clone(), ..Table::default() }
    }

    /// Adds that of a partition which starts at the row `first`.
    pub fn append(&mut self, other: SchemaSample, first: u32) -> Result<()> {
        if self.columns.is_empty() {
            self.columns = other.columns.iter().map(|column| Column::new(&column.name)).collect();
        }
        other.follow(&mut self.columns)?;
        self.origins.extend(other.origins.iter().map(|origin| first + origin));
        Ok(())
    }

    /// Puts its rows after those of some columns, whose levels are then in its own order.
    pub fn anchor(&self, columns: &mut [Column]) -> Result<()> {
        if !self.columns.is_empty() {
            columns.iter_mut().for_each(|column| column.level_order = None);
            self.follow(columns)?;
        }
        Ok(())
    }

    fn follow(&self, columns: &mut [Column]) -> Result<()> {
        let names =
            |columns: &[Column]| Vec::from_iter(columns.iter().map(|column| column.name.clone()));
        ensure!(
            names(columns) == names(&self.columns),
            Data,
            "the partitions have different columns"
        );
        columns.iter_mut().zip(&self.columns).for_each(|(column, own)| column.append(own));
        Ok(())
    }

    /// An error in one of its rows, with that row's number in the whole table. Any other about the data
    /// may count rows, and says which.
    pub fn locate(&self, error: Error) -> Error {
        match (error.row(), error.kind()) {
            (None, ErrorKind::Data) => error.within("in a sample of the rows"),
            _ => error.renumbered(|row| self.origins[row] as usize),
        }
    }
}
