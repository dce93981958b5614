//! The types of a file's columns. Parquet has no factors, time zones or durations, so writers add Arrow's schema.
//!
//! The decoder would follow that schema only in part, and refuses all of it for one type that it lacks. So it is read here.

use std::sync::Arc;

use arrow_ipc as ipc;
use arrow_schema::{DataType, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::errors::Result;
use parquet::file::reader::ChunkReader;

use crate::data::read::arrow::{index_names, marks_unordered_levels};
use crate::data::table::Column;

/// What the writer has said of a column, beyond the type in which it is decoded.
#[derive(Clone, Copy, PartialEq)]
pub enum Declared {
    Nothing,
    /// It is a factor, and the file does not hold the order of its levels.
    UnorderedLevels,
    /// Its 16 bytes are a whole number.
    Int128,
}

pub struct FileSchema {
    pub metadata: ArrowReaderMetadata,
    /// They have no rows yet.
    pub columns: Vec<(Column, Declared)>,
}

fn time_unit(unit: ipc::TimeUnit) -> TimeUnit {
    match unit {
        ipc::TimeUnit::SECOND => TimeUnit::Second,
        ipc::TimeUnit::MILLISECOND => TimeUnit::Millisecond,
        ipc::TimeUnit::MICROSECOND => TimeUnit::Microsecond,
        _ => TimeUnit::Nanosecond,
    }
}

/// The type in which to decode a column, from Parquet's own and from the writer's.
fn decoded_as(own: DataType, written: ipc::Field) -> (DataType, Declared) {
    let mut keys = written.custom_metadata().into_iter().flatten().filter_map(|entry| entry.key());
    let is_text = matches!(own, DataType::Utf8 | DataType::Binary);
    let declared = match written.dictionary() {
        Some(_) if is_text && !keys.any(marks_unordered_levels) => {
            return (DataType::Dictionary(DataType::Int32.into(), own.into()), Declared::Nothing);
        }
        Some(_) => Declared::UnorderedLevels,
        None if own == DataType::FixedSizeBinary(16) && written.type_as_int().is_some() => {
            Declared::Int128
        }
        None => Declared::Nothing,
    };
    let kind = match (&own, written.type_as_timestamp(), written.type_as_duration()) {
        (DataType::Timestamp(unit, _), Some(time), _) => {
            DataType::Timestamp(*unit, time.timezone().map(Into::into))
        }
        (DataType::Int64, Some(time), _) => {
            DataType::Timestamp(time_unit(time.unit()), time.timezone().map(Into::into))
        }
        (DataType::Int64, _, Some(duration)) => DataType::Duration(time_unit(duration.unit())),
        (DataType::Int64, ..) if written.type_as_date().is_some() => DataType::Date64,
        _ => own,
    };
    (kind, declared)
}

/// The fields of Arrow's schema, after any mark and length in front of it.
fn written_fields(bytes: &[u8]) -> Option<Vec<ipc::Field<'_>>> {
    let message = if bytes.starts_with(&[0xff; 4]) { bytes.get(8..)? } else { bytes };
    Some(ipc::root_as_message(message).ok()?.header_as_schema()?.fields()?.iter().collect())
}

impl FileSchema {
    pub fn load(source: &impl ChunkReader) -> Result<Self> {
        let plain = ArrowReaderMetadata::load(
            source,
            ArrowReaderOptions::new().with_skip_arrow_metadata(true),
        )?;
        let entry = |key: &str| {
            let mut entries = plain.metadata().file_metadata().key_value_metadata()?.iter();
            entries.find(|entry| entry.key == key)?.value.as_deref()
        };
        let bytes = BASE64_STANDARD
            .decode(entry(ARROW_SCHEMA_META_KEY).unwrap_or_default())
            .unwrap_or_default();
        let (written, indices) =
            (written_fields(&bytes).unwrap_or_default(), index_names(entry("pandas")));
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for (field, root) in
            plain.schema().fields().iter().zip(plain.parquet_schema().root_schema().get_fields())
        {
            // In nanoseconds, the times of Spark would end in the year 2262.
            let is_int96 = root.is_primitive() && root.get_physical_type() == Type::INT96;
            let own = if is_int96 {
                DataType::Timestamp(TimeUnit::Microsecond, None)
            } else {
                field.data_type().clone()
            };
            let (kind, declared) =
                match written.iter().find(|other| other.name() == Some(field.name())) {
                    Some(&written) => decoded_as(own, written),
                    None => (own, Declared::Nothing),
                };
            fields.push(field.as_ref().clone().with_data_type(kind));
            let mut column = Column::new(field.name());
            column.is_index = indices.contains(field.name());
            columns.push((column, declared));
        }
        let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
        Ok(FileSchema {
            metadata: ArrowReaderMetadata::try_new(plain.metadata().clone(), options)?,
            columns,
        })
    }
}
