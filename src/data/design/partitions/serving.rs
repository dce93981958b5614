//! What is done where a partition lies.

use super::Fingerprint;
use crate::data::design::owned_rows::{keys, scrambled};
use crate::data::read::StoredTable;
use std::borrow::Cow;

use super::schema_sample::SchemaSample;
use super::{Message, RowCounts, Task, decoded, encoded};
use crate::base::{Error, Result, ensure};
use crate::data::design::encoding::Encoding;
use crate::data::design::{Design, Roles, build};
use crate::data::formula::frame::Frame;
use crate::data::table::Table;

/// Some or all of the rows of a large design.
#[derive(Clone, Copy)]
pub struct Partition<'a> {
    pub design: &'a Design,
    /// So many of the design's rows are its own. Any others are the schema sample's.
    pub row_count: usize,
    /// The place of its table in the whole one.
    pub first: u32,
}

fn row_counts(
    table: &Table,
    end: u32,
    encoding: &Encoding,
    spread: usize,
) -> Result<(RowCounts, SchemaSample)> {
    let own_rows = |frame: &Frame| frame.rows.partition_point(|&row| row < end);
    let (mut frame, dropped) = encoding.usable_rows(table, &mut Vec::new())?;
    frame.rows.truncate(own_rows(&frame));
    let anchors = table.picked(&Vec::from_iter(end..table.row_count() as u32));
    let dropped = dropped - encoding.usable_rows(&anchors, &mut Vec::new())?.1;
    let missing = |name: &str| {
        let column = table.column(name)?;
        Ok((name.to_owned(), (0..end as usize).filter(|&row| column.is_missing(row)).count()))
    };
    let missing = encoding.column_names().into_iter().map(missing).collect::<Result<_>>()?;
    let row_counts = RowCounts { usable: frame.rows.len(), dropped, missing };
    Ok((row_counts, SchemaSample::of_usable(&frame, encoding, spread)?))
}

/// A shuffle may number its rows anew, so an index is no part of them.
fn fingerprint(table: &Table) -> Fingerprint {
    let keys =
        keys(table.columns.iter().filter(|column| !column.is_index), &Frame::whole(table).rows);
    Fingerprint {
        in_any_order: keys.iter().fold(0, |sum, &key| key.wrapping_add(sum)),
        in_this_order: keys.iter().fold(0, |hash, key| scrambled(hash ^ key)),
    }
}

/// The reply of the partition of this `number` to a message. `answer` gives that to a question about its design.
pub fn serve(
    stored: StoredTable,
    number: usize,
    message: &[u8],
    (text, roles): (&str, &Roles),
    answer: impl FnOnce(Partition, &[u8]) -> Result<Vec<u8>>,
) -> Result<Vec<u8>> {
    let Message { version, starts, summaries, sample, task } = decoded(message)?;
    let own_version = env!("CARGO_PKG_VERSION");
    ensure!(
        version == own_version,
        Io,
        "a partition has robglm {own_version}, and was asked by {version}"
    );
    let own_summaries = stored.summaries();
    let mut table =
        stored.into_part(if summaries.is_empty() { &own_summaries } else { &summaries });
    let fingerprint = fingerprint(&table);
    let (first, end) = (starts.get(number).copied().unwrap_or(0), table.row_count() as u32);
    sample.anchor(&mut table.columns)?;
    let reply = || match task {
        Task::SchemaSample(spread) => {
            Ok(encoded(&(end as usize, own_summaries, SchemaSample::of_table(&table, spread))))
        }
        Task::Tallies(wanted) => {
            let fillings = wanted.iter().map(|bins| bins.fill(&Frame::whole(&table), end, roles));
            Ok(encoded(&fillings.collect::<Result<Vec<_>>>()?))
        }
        Task::RowCounts(written, spread) => {
            Ok(encoded(&row_counts(&table, end, &Encoding::read(written, text, roles)?, spread)?))
        }
        Task::Design(written, question) => {
            let encoding = Encoding::read(written, text, roles)?;
            let origins = encoding.usable_rows(&table, &mut Vec::new())?.0.rows;
            let row_count = origins.partition_point(|&row| row < end);
            let rows = build::UsableRows { origins, dropped: 0, warnings: Vec::new() };
            let design = &build::apply(&encoding, Cow::Owned(table), rows)?;
            answer(Partition { design, row_count, first }, &question)
        }
    };
    let origin = |row: usize| match row.checked_sub(end as usize) {
        Some(place) => sample.origins[place] as usize,
        None => first as usize + row,
    };
    Ok(encoded(&(fingerprint, reply().map_err(|error: Error| error.renumbered(origin))?)))
}
