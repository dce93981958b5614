//! Parquet files, of which only the columns in use are read.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::reader::ChunkReader;

use super::Reader;
use crate::base::{Error, Result, ensure, error, limits};
use crate::data::table::{Column, Table};

const BATCH_ROWS: usize = 1 << 16;

fn damaged(cause: impl Display) -> Error {
    error!(
        Data,
        "the Parquet file is damaged, cut short, or of a kind that cannot be read: {cause}"
    )
}

impl Reader {
    pub(super) fn read_parquet(&self, source: impl ChunkReader + 'static) -> Result<Table> {
        // The decoder trusts some of the sizes in a file, and panics if they are wrong.
        catch_unwind(AssertUnwindSafe(|| self.decode(source)))
            .unwrap_or_else(|_| Err(damaged("its sizes disagree")))
    }

    fn decode(&self, source: impl ChunkReader + 'static) -> Result<Table> {
        let settings = self.settings();
        if let Some(name) = settings.values().keys().find(|&name| name != "na") {
            return Err(error!(
                Option,
                "`{name}` is for text and workbooks, and this is a Parquet file"
            ));
        }
        let file = ParquetRecordBatchReaderBuilder::try_new(source).map_err(damaged)?;
        let all =
            Vec::from_iter(file.schema().fields().iter().map(|field| Column::new(field.name())));
        let places = self.wanted.places_in(&Table { columns: all.clone(), ..Table::default() })?;
        let mut columns = Vec::from_iter(places.iter().map(|&place| all[place].clone()));
        let rows = usize::try_from(file.metadata().file_metadata().num_rows()).map_err(damaged)?;
        let most_rows = limits::ROWS.min(limits::CELLS / columns.len().max(1));
        ensure!(
            rows <= most_rows,
            Limit,
            "the table has more than {most_rows} rows, the limit for {} columns; use a sample of them, or partitions",
            columns.len()
        );
        columns.iter_mut().for_each(|column| column.values.reserve_exact(rows));

        let mask = ProjectionMask::roots(file.parquet_schema(), places);
        let mut found = 0;
        for batch in
            file.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(damaged)?
        {
            let batch = batch.map_err(damaged)?;
            found += batch.num_rows();
            if found > rows {
                break;
            }
            self.push_batch(&mut columns, &batch)?;
        }
        if found != rows {
            return Err(damaged(format!("it does not have the {rows} rows that it states")));
        }
        Ok(self.table_of(columns))
    }
}
