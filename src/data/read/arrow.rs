//! Arrow's arrays, read as the same values in a file would be.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, RecordBatch};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType, TimeUnit};

use super::Reader;
use crate::base::{Result, ensure, error, limits};
use crate::data::number::Style;
use crate::data::table::{Column, Table};

/// A time is written on its own clock, without its zone.
const TIME: Option<&str> = Some("%Y-%m-%d %H:%M:%S%.f");
const MICROSECONDS_IN_A_DAY: f64 = 86_400e6;

/// The values of an array, unless its text says more: a long whole number has more digits, and a single
/// float is the shortest decimal that gives it. A duration is a number of days.
fn numbers(array: &dyn Array) -> Result<Option<Vec<f64>>, ArrowError> {
    let values = |array: &dyn Array, unit: f64| {
        let doubles = cast(array, &DataType::Float64)?;
        let values = doubles.as_primitive::<Float64Type>().iter();
        Ok::<Vec<f64>, ArrowError>(
            values.map(|value| value.map_or(f64::NAN, |x| x / unit)).collect(),
        )
    };
    Ok(match array.data_type() {
        DataType::Float64 => Some(values(array, 1.0)?),
        DataType::Duration(_) => {
            let ticks =
                cast(&cast(array, &DataType::Duration(TimeUnit::Microsecond))?, &DataType::Int64)?;
            Some(values(&ticks, MICROSECONDS_IN_A_DAY)?)
        }
        kind if kind.is_integer() => Some(values(array, 1.0)?)
            .filter(|values| !values.iter().any(|x| x.abs() >= limits::COUNT)),
        _ => None,
    })
}

impl Reader {
    fn push_array(&self, column: &mut Column, array: &dyn Array) -> Result<(), ArrowError> {
        if let Some(values) = numbers(array)? {
            column.values.extend(Column::of_numbers("", self.without_codes(values)).values);
            return Ok(());
        }
        let options =
            FormatOptions::new().with_timestamp_format(TIME).with_timestamp_tz_format(TIME);
        let formatter = ArrayFormatter::try_new(array, &options)?;
        let mut text = String::new();
        for row in 0..array.len() {
            text.clear();
            formatter.value(row).write(&mut text)?;
            let day = text.strip_suffix(" 00:00:00").filter(|_| array.data_type().is_temporal());
            self.push_text(column, day.unwrap_or(&text).trim(), Style::PlainPoint);
        }
        Ok(())
    }

    /// Adds the rows of a batch to columns that are in its order.
    pub(super) fn push_batch(&self, columns: &mut [Column], batch: &RecordBatch) -> Result<()> {
        columns.iter_mut().zip(batch.columns()).try_for_each(|(column, array)| {
            let pushed = self.push_array(column, array);
            pushed.map_err(|cause| {
                error!(Data, "its values cannot be read: {cause}").in_column(&column.name)
            })
        })
    }

    pub(super) fn table_of(&self, mut columns: Vec<Column>) -> Table {
        columns.iter_mut().for_each(|column| self.settle_words(column, Style::PlainPoint));
        Table { columns, reading: self.settings(), ..Table::default() }
    }

    /// Reads Arrow's arrays as the same values in a file would be read. Nulls are missing values.
    ///
    /// ```
    /// use std::sync::Arc;
    /// use robglm::Reader;
    /// use robglm::arrow_array::{ArrayRef, Int32Array, RecordBatch};
    ///
    /// let ages: ArrayRef = Arc::new(Int32Array::from(vec![31, 58]));
    /// let table = Reader::new().read_arrow(&[RecordBatch::try_from_iter([("age", ages)])?])?;
    /// assert_eq!(table.numbers("age")?, [31.0, 58.0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the batches have different columns, or a column has values that cannot be written as text.
    pub fn read_arrow(&self, batches: &[RecordBatch]) -> Result<Table> {
        let names = |batch: &RecordBatch| {
            Vec::from_iter(batch.schema().fields().iter().map(|field| field.name().clone()))
        };
        let first = batches.first().map(names).unwrap_or_default();
        let mut columns = Vec::from_iter(first.iter().map(Column::new));
        for batch in batches {
            ensure!(names(batch) == first, Data, "the batches have different columns");
            self.push_batch(&mut columns, batch)?;
        }
        Ok(self.table_of(columns))
    }
}
