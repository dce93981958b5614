//! Arrow's arrays as stored columns.

use std::collections::BTreeMap;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int64Type};
use arrow_array::{Array, RecordBatch};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{ArrowError, DataType, Field, TimeUnit};
use serde_json::Value;

use super::{Coded, Reader, Stored, StoredTable};
use crate::base::{Result, ensure, error, limits};
use crate::data::formula::comparisons::LOGICAL;
use crate::data::table::{Cell, Column, Table};

/// A time is written on its own clock, without its zone.
const TIME: Option<&str> = Some("%Y-%m-%d %H:%M:%S%.f");
const SECONDS_IN_A_DAY: f64 = 86_400.0;

/// Bytes that are no text, such as a UUID's, are written in hexadecimal.
fn text_of_bytes(bytes: &[u8]) -> String {
    let in_hexadecimal =
        |_| bytes.iter().fold("0x".to_owned(), |text, byte| format!("{text}{byte:02x}"));
    str::from_utf8(bytes).map_or_else(in_hexadecimal, str::to_owned)
}

/// Each value as text, which is empty for a null.
fn texts(array: &dyn Array) -> Result<Vec<String>, ArrowError> {
    let kind = array.data_type();
    if matches!(
        kind,
        DataType::Binary
            | DataType::LargeBinary
            | DataType::BinaryView
            | DataType::FixedSizeBinary(_)
    ) {
        let binary = cast(array, &DataType::LargeBinary)?;
        return Ok(binary
            .as_binary::<i64>()
            .iter()
            .map(|bytes| text_of_bytes(bytes.unwrap_or_default()))
            .collect());
    }
    let options = FormatOptions::new()
        .with_timestamp_format(TIME)
        .with_timestamp_tz_format(TIME)
        .with_datetime_format(TIME);
    let formatter = ArrayFormatter::try_new(array, &options)?;
    let text = |row: usize| {
        let text = formatter.value(row).try_to_string()?;
        let shorter = match kind {
            DataType::Boolean => LOGICAL.into_iter().find(|word| text.eq_ignore_ascii_case(word)),
            _ if kind.is_temporal() => text.strip_suffix(" 00:00:00"),
            _ if kind.is_floating() => text.strip_suffix(".0"),
            _ => None,
        };
        Ok(shorter.map(str::to_owned).unwrap_or(text))
    };
    (0..array.len()).map(text).collect()
}

fn doubles(array: &dyn Array) -> Result<Vec<f64>, ArrowError> {
    let doubles = cast(array, &DataType::Float64)?;
    Ok(doubles
        .as_primitive::<Float64Type>()
        .iter()
        .map(|value| value.unwrap_or(f64::NAN))
        .collect())
}

fn stored(array: &dyn Array) -> Result<Stored, ArrowError> {
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        let keys = cast(dictionary.keys(), &DataType::Int64)?;
        let codes =
            keys.as_primitive::<Int64Type>().iter().map(|key| key.map(|key| key as u32)).collect();
        return Ok(Stored::Factor(Coded { texts: texts(dictionary.values())?, codes }));
    }
    Ok(match array.data_type() {
        DataType::Float64 => Stored::Numbers(doubles(array)?),
        DataType::Float16 | DataType::Float32 => {
            let singles = cast(array, &DataType::Float32)?;
            Stored::Singles(
                singles
                    .as_primitive::<Float32Type>()
                    .iter()
                    .map(|value| value.unwrap_or(f32::NAN))
                    .collect(),
            )
        }
        DataType::Duration(unit) => {
            let in_a_second = match unit {
                TimeUnit::Second => 1.0,
                TimeUnit::Millisecond => 1e3,
                TimeUnit::Microsecond => 1e6,
                TimeUnit::Nanosecond => 1e9,
            };
            let ticks = doubles(&cast(array, &DataType::Int64)?)?;
            Stored::Numbers(
                ticks.into_iter().map(|ticks| ticks / (in_a_second * SECONDS_IN_A_DAY)).collect(),
            )
        }
        kind if kind.is_integer()
            && let values = doubles(array)?
            && !values.iter().any(|x| x.abs() >= limits::COUNT) =>
        {
            Stored::Numbers(values)
        }
        _ => Stored::Text(Coded {
            texts: texts(array)?,
            codes: (0..array.len() as u32).map(Some).collect(),
        }),
    })
}

/// The columns in which pandas has stored the index of a frame, from the metadata under its name.
pub(super) fn index_names(pandas: Option<&str>) -> Vec<String> {
    let metadata: Value = serde_json::from_str(pandas.unwrap_or_default()).unwrap_or_default();
    let names = metadata["index_columns"].as_array().into_iter().flatten();
    names.filter_map(Value::as_str).map(str::to_owned).collect()
}

/// The categories of polars, unlike its enums, are in no order.
pub(super) fn marks_unordered_levels(metadata_key: &str) -> bool {
    metadata_key.starts_with("_PL_CATEGORICAL")
}

/// Makes a column a factor whose levels are sorted, numbers by value and words as text.
pub(super) fn sort_levels(column: &mut Column) {
    let mut factor = Column::new(&column.name);
    (factor.is_categorical, factor.is_index) = (true, column.is_index);
    let mut values = BTreeMap::new();
    for cell in (0..column.values.len()).map(|row| column.cell(row)) {
        let label = cell.label();
        factor.push_cell(if cell == Cell::Missing { cell } else { Cell::Word(&label) });
        values.extend(cell.number().map(|value| (label, value)));
    }
    let mut levels = factor.words.clone();
    let value = |level: &str| values.get(level).copied().unwrap_or(f64::INFINITY);
    levels.sort_by(|a, b| value(a).total_cmp(&value(b)).then(a.cmp(b)));
    factor.level_order = Some(levels);
    *column = factor;
}

impl Reader {
    pub(super) fn column_of_array(&self, name: &str, array: &dyn Array) -> Result<Column> {
        let unreadable = |cause| error!(Data, "its values cannot be read: {cause}").in_column(name);
        self.column_of(name, stored(array).map_err(unreadable)?)
    }

    /// Reads Arrow's arrays. Nulls are missing values, and a dictionary is a factor with its own order of levels.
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
        let Some(schema) = batches.first().map(RecordBatch::schema) else {
            return Ok(Table::new());
        };
        let names = |batch: &RecordBatch| {
            Vec::from_iter(batch.schema().fields().iter().map(|field| field.name().clone()))
        };
        ensure!(
            batches.iter().all(|batch| names(batch) == names(&batches[0])),
            Data,
            "the batches have different columns"
        );
        let indices = index_names(schema.metadata().get("pandas").map(String::as_str));
        let column = |(place, field): (usize, &Field)| {
            let mut column = Column::new(field.name());
            column.is_index = indices.contains(field.name());
            for batch in batches {
                column.append(&self.column_of_array(field.name(), batch.column(place))?);
            }
            if field.metadata().keys().any(|key| marks_unordered_levels(key)) {
                sort_levels(&mut column);
            }
            Ok(column)
        };
        let columns = schema
            .fields()
            .iter()
            .map(AsRef::as_ref)
            .enumerate()
            .map(column)
            .collect::<Result<_>>()?;
        Ok(StoredTable::of_columns(self.clone(), columns).into_table())
    }
}
