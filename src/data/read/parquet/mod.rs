//! Parquet files, of which only the columns in use are read.

mod folder;
mod schema;

use std::fmt::Display;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Compression;
use parquet::file::reader::ChunkReader;

use super::arrow::sort_levels;
use super::{Coded, Reader, Stored, StoredTable};
use crate::base::text::quoted;
use crate::base::{Error, Result, ensure, error, limits};
use crate::data::table::{Column, Table};
use schema::{Declared, FileSchema};

const BATCH_ROWS: usize = 1 << 16;

fn damaged(cause: impl Display) -> Error {
    error!(
        Data,
        "the Parquet file is damaged, cut short, or of a kind that cannot be read: {cause}"
    )
}

/// Each group of rows is read through a handle of its own, so that it keeps its own dictionaries.
pub(super) trait Source: ChunkReader + Sized + 'static {
    fn handle(&self) -> Result<Self>;
}

impl Source for File {
    fn handle(&self) -> Result<Self> {
        self.try_clone().map_err(super::unreadable)
    }
}

impl Source for Bytes {
    fn handle(&self) -> Result<Self> {
        Ok(self.clone())
    }
}

/// The columns of the files that have been read so far.
struct Parts<'a> {
    reader: &'a Reader,
    columns: Vec<(Column, Declared)>,
    rows: usize,
}

impl<'a> Parts<'a> {
    fn new(reader: &'a Reader) -> Result<Self> {
        match reader.settings().values().keys().find(|&name| name != "na") {
            Some(name) => Err(error!(
                Option,
                "`{name}` is for text and workbooks, and this is a Parquet file"
            )),
            None => Ok(Parts { reader, columns: Vec::new(), rows: 0 }),
        }
    }

    /// Adds the rows of a file. Its `constants` are the names and values of further columns.
    fn add(&mut self, source: &impl Source, constants: &[(String, String)]) -> Result<()> {
        // The decoder trusts some of the sizes in a file, and panics if they are wrong.
        catch_unwind(AssertUnwindSafe(|| self.decode(source, constants)))
            .unwrap_or_else(|_| Err(damaged("its sizes disagree")))
    }

    /// Starts the columns with the first file. Of each, it gives the place among this file's.
    fn places(&mut self, all: Vec<(Column, Declared)>) -> Result<Vec<usize>> {
        let table = Table {
            columns: all.iter().map(|found| found.0.clone()).collect(),
            ..Table::default()
        };
        let places = self.reader.wanted.places_in(&table)?;
        if self.columns.is_empty() {
            self.columns = places.iter().map(|&place| all[place].clone()).collect();
            return Ok(places);
        }
        let place = |(column, _): &(Column, Declared)| {
            table.names().position(|name| name == column.name).ok_or_else(|| {
                error!(Data, "it lacks the column {} of the first file", quoted(&column.name))
            })
        };
        let known: Vec<usize> = self.columns.iter().map(place).collect::<Result<_>>()?;
        match places.into_iter().find(|place| !known.contains(place) && !all[*place].0.is_index) {
            Some(place) => Err(error!(
                Data,
                "it has the column {}, which the first file lacks",
                quoted(&all[place].0.name)
            )),
            None => Ok(known),
        }
    }

    fn decode(&mut self, source: &impl Source, constants: &[(String, String)]) -> Result<()> {
        let FileSchema { metadata, columns: mut all } =
            FileSchema::load(source).map_err(damaged)?;
        let declared = Vec::from_iter(all.iter().map(|found| found.1));
        let constants = Vec::from_iter(
            constants.iter().filter(|constant| all.iter().all(|found| found.0.name != constant.0)),
        );
        all.extend(constants.iter().map(|constant| (Column::new(&constant.0), Declared::Nothing)));
        let places = self.places(all)?;
        let mut roots =
            Vec::from_iter(places.iter().copied().filter(|&place| place < declared.len()));
        roots.sort_unstable();
        let mask = ProjectionMask::roots(metadata.parquet_schema(), roots.iter().copied());

        let rows =
            usize::try_from(metadata.metadata().file_metadata().num_rows()).map_err(damaged)?;
        let (end, most_rows) =
            (self.rows + rows, limits::ROWS.min(limits::CELLS / places.len().max(1)));
        ensure!(
            end <= most_rows,
            Limit,
            "the table has more than {most_rows} rows, the limit for {} columns; use a sample of them, or partitions",
            places.len()
        );
        self.columns.iter_mut().for_each(|found| found.0.values.reserve(rows));
        let miscounted = || damaged(format!("it does not have the {rows} rows that it states"));

        let reader = self.reader;
        let part = |batch: &RecordBatch, place: usize, name: &str| match roots.binary_search(&place)
        {
            Ok(k) if declared[place] == Declared::Int128 => {
                reader.column_of(name, long_integers(batch.column(k)))
            }
            Ok(k) => reader.column_of_array(name, batch.column(k)),
            Err(_) => {
                let texts = vec![constants[place - declared.len()].1.clone()];
                reader.column_of(
                    name,
                    Stored::Text(Coded { texts, codes: vec![Some(0); batch.num_rows()] }),
                )
            }
        };
        for (number, group) in metadata.metadata().row_groups().iter().enumerate() {
            let mut chunks =
                group.columns().iter().enumerate().filter(|found| mask.leaf_included(found.0));
            ensure!(
                chunks.all(|found| found.1.compression() != Compression::LZO),
                Data,
                "the Parquet file is packed with LZO, which robglm cannot unpack; save it with Snappy or zstd"
            );
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
                source.handle()?,
                metadata.clone(),
            );
            let builder = builder.with_projection(mask.clone()).with_row_groups(vec![number]);
            for batch in builder.with_batch_size(BATCH_ROWS).build().map_err(damaged)? {
                let batch = batch.map_err(damaged)?;
                self.rows += batch.num_rows();
                if self.rows > end {
                    return Err(miscounted());
                }
                for ((column, _), &place) in self.columns.iter_mut().zip(&places) {
                    column.append(&part(&batch, place, &column.name)?);
                }
            }
        }
        if self.rows == end { Ok(()) } else { Err(miscounted()) }
    }

    fn into_table(mut self) -> Table {
        let unordered =
            self.columns.iter_mut().filter(|found| found.1 == Declared::UnorderedLevels);
        unordered.for_each(|found| sort_levels(&mut found.0));
        StoredTable::of_columns(
            self.reader.clone(),
            self.columns.into_iter().map(|found| found.0).collect(),
        )
        .into_table()
    }
}

/// polars writes the lowest byte first.
fn long_integers(array: &dyn Array) -> Stored {
    let value = |bytes: Option<&[u8]>| Some(i128::from_le_bytes(bytes?.try_into().ok()?));
    Stored::Integers(array.as_fixed_size_binary().iter().map(value).collect())
}

impl Reader {
    pub(super) fn read_parquet(&self, source: impl Source) -> Result<Table> {
        let mut parts = Parts::new(self)?;
        parts.add(&source, &[])?;
        Ok(parts.into_table())
    }
}
