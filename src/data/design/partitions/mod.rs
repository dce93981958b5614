//! The design of a table that lies in partitions, which other processes hold.
//!
//! 1. A **schema sample** of each partition shows what the columns hold.
//! 2. The formula learns from those, with the **tallies** of all rows for its knots and breaks.
//! 3. A **count** finds the usable rows, and gives a schema sample of them with every level.
//!
//! The design here is that of the last schema sample. It goes with every later question and is coded with the
//! partition, so that all have the same levels and columns. A partition need remember nothing.

mod schema_sample;
mod serving;
mod tallies;

use crate::data::read::TextSummary;
use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::encoding::{Encoding, Written};
use super::{Design, Roles, build};
use crate::base::progress::Passes;
use crate::base::text::{counted, list, quoted};
use crate::base::{Result, Settings, Warning, ensure, error, limits};
use crate::data::Table;
use schema_sample::SchemaSample;
use tallies::Bins;

pub use serving::{Partition, serve};

/// About so many rows of the first schema sample are spread over the table. A factor's thousand levels are
/// then no identifier.
const SPREAD_ROWS: usize = 4000;
/// Those of the last schema sample, which only give the columns their centres and scales.
const SCALING_ROWS: usize = 1000;

/// A table whose rows lie in partitions, in other processes or on other machines.
pub trait Partitions: Send + Sync {
    /// The number of partitions.
    fn count(&self) -> usize;

    /// Has `Spec::reply` answer a message in every partition, and returns the replies
    /// in their order. A partition must have the same rows each time, in any order.
    fn ask(&self, message: Vec<u8>) -> Result<Vec<Vec<u8>>>;
}

pub fn encoded(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).unwrap_or_default()
}

pub fn decoded<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|cause| {
        error!(Io, "a message between partitions cannot be read ({cause}); install the same robglm everywhere")
    })
}

#[derive(Serialize, Deserialize)]
enum Task {
    /// With about so many rows spread over the partition.
    SchemaSample(usize),
    Tallies(Vec<Bins>),
    RowCounts(Written, usize),
    /// A question about the design, which a later layer reads.
    Design(Written, Vec<u8>),
}

#[derive(Serialize, Deserialize)]
struct Message {
    version: String,
    /// Where each partition starts in the table, and where the last ends. Empty at first.
    starts: Vec<u32>,
    /// Of each whole column. Empty at first.
    summaries: Vec<TextSummary>,
    /// Rows that follow the partition's own.
    sample: SchemaSample,
    task: Task,
}

/// Hashes of a partition's rows.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Fingerprint {
    in_any_order: u64,
    in_this_order: u64,
}

#[derive(Default, Serialize, Deserialize)]
struct RowCounts {
    usable: usize,
    dropped: usize,
    /// The missing cells of each column in use.
    missing: BTreeMap<String, usize>,
}

/// The way to the partitions.
struct Channel {
    partitions: Arc<dyn Partitions>,
    passes: Arc<Passes>,
    starts: Vec<u32>,
    summaries: Vec<TextSummary>,
    sample: SchemaSample,
    /// From the pass that gathered the sample.
    fingerprints: OnceLock<Vec<Fingerprint>>,
    /// Whether a partition has since given its rows in another order.
    is_shuffled: AtomicBool,
}

impl Channel {
    fn new(partitions: Arc<dyn Partitions>, passes: Arc<Passes>) -> Self {
        let (starts, summaries, sample, fingerprints, is_shuffled) = Default::default();
        Channel { partitions, passes, starts, summaries, sample, fingerprints, is_shuffled }
    }

    fn ask<T: DeserializeOwned>(&self, task: Task) -> Result<Vec<T>> {
        self.passes.begin()?;
        let message = Message {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            starts: self.starts.clone(),
            summaries: self.summaries.clone(),
            sample: self.sample.clone(),
            task,
        };
        let replies = self.partitions.ask(encoded(&message))?;
        let count = self.partitions.count();
        ensure!(replies.len() == count, Io, "{} of {count} partitions have replied", replies.len());
        let replies: Vec<(Fingerprint, &[u8])> =
            replies.iter().map(|reply| decoded(reply)).collect::<Result<_>>()?;
        let earlier =
            self.fingerprints.get_or_init(|| replies.iter().map(|reply| reply.0).collect());
        for (number, ((own, _), earlier)) in replies.iter().zip(earlier).enumerate() {
            ensure!(
                own.in_any_order == earlier.in_any_order,
                Data,
                "partition {number} has other rows than in the last pass; keep the frame as it is, in memory or in files"
            );
            self.is_shuffled
                .fetch_or(own.in_this_order != earlier.in_this_order, Ordering::Relaxed);
        }
        replies.iter().map(|reply| decoded(reply.1)).collect()
    }

    fn share_of(&self, rows: usize) -> usize {
        rows.div_ceil(self.partitions.count().max(1))
    }

    /// Learns the partitions' sizes, and gathers about so many rows of each.
    fn gather(&mut self, spread_rows: usize) -> Result<()> {
        (self.sample, self.fingerprints) = Default::default();
        let replies: Vec<(usize, Vec<TextSummary>, SchemaSample)> =
            self.ask(Task::SchemaSample(spread_rows))?;
        if self.summaries.is_empty()
            && let Some((_, first, _)) = replies.first()
        {
            self.summaries.clone_from(first);
            for (_, own, _) in &replies {
                self.summaries.iter_mut().zip(own).for_each(|(whole, own)| whole.join(own));
            }
            // Each has read its text by its own rows alone, which serves only if all agree.
            if replies.iter().any(|reply| reply.1 != self.summaries) {
                return self.gather(spread_rows);
            }
        }
        self.starts = vec![0];
        let mut end = 0;
        for (rows, _, sample) in replies {
            let most = limits::PARTITIONED_ROWS;
            ensure!(
                end + rows <= most,
                Limit,
                "the partitions have more than the limit of {most} rows"
            );
            self.sample.append(sample, end as u32)?;
            end += rows;
            self.starts.push(end as u32);
        }
        Ok(())
    }

    fn row_count(&self) -> usize {
        self.starts.last().map_or(0, |&end| end as usize)
    }

    fn row_counts(&mut self, encoding: &Encoding) -> Result<RowCounts> {
        let task = Task::RowCounts(encoding.written(), self.share_of(SCALING_ROWS));
        let (mut total, mut all) = (RowCounts::default(), SchemaSample::default());
        for ((own, sample), &first) in
            self.ask::<(RowCounts, SchemaSample)>(task)?.into_iter().zip(&self.starts)
        {
            total.usable += own.usable;
            total.dropped += own.dropped;
            for (name, count) in own.missing {
                *total.missing.entry(name).or_default() += count;
            }
            all.append(sample, first)?;
        }
        self.sample = all.thinned(encoding, SCALING_ROWS)?;
        Ok(total)
    }
}

impl RowCounts {
    fn warning(&self) -> Option<Warning> {
        let mut causes = Vec::from_iter(self.missing.iter().filter(|cause| *cause.1 > 0));
        causes.sort_by_key(|cause| Reverse(cause.1));
        let causes =
            list(causes.iter().map(|(name, count)| format!("{count} in {}", quoted(name))));
        let (dropped, total) = (counted(self.dropped, "row"), self.dropped + self.usable);
        let message = format!("{dropped} of {total} dropped for missing values: {causes}");
        (self.dropped > 0)
            .then(|| Warning::new("rows_dropped", message.trim_end_matches([':', ' '])))
    }
}

/// The rows of which a design has only a schema sample.
pub struct PartitionedRows {
    channel: Channel,
    encoding: Written,
    /// Those that can be fitted.
    pub row_count: usize,
}

impl PartitionedRows {
    /// Each partition's reply to a question about its design.
    pub fn ask<T: DeserializeOwned>(&self, question: &impl Serialize) -> Result<Vec<T>> {
        self.channel.ask(Task::Design(self.encoding.clone(), encoded(question)))
    }
}

impl Design {
    /// The design of the schema sample, with the way to all rows. Few rows are all gathered instead.
    pub(crate) fn of_partitions(
        partitions: Arc<dyn Partitions>,
        (text, roles): (&str, &Roles),
        reading: Settings,
        passes: Arc<Passes>,
    ) -> Result<(Self, Option<PartitionedRows>)> {
        let mut channel = Channel::new(partitions, passes);
        channel.gather(channel.share_of(SPREAD_ROWS))?;
        if channel.row_count() <= limits::FEW_ROWS {
            channel.gather(limits::FEW_ROWS)?;
            let table = Table { reading, ..channel.sample.table() };
            return Ok((Design::new(Cow::Owned(table), text, roles)?, None));
        }
        let mut encoding = tallies::learn(&channel, text, roles)?;
        let row_counts = channel.row_counts(&encoding)?;
        let table = channel.sample.table();
        let shuffled = "a partition's rows come in another order in each pass, so the numbers of the rows in this result do not identify them; persist the frame to fix their order";
        let shuffled = channel
            .is_shuffled
            .load(Ordering::Relaxed)
            .then(|| Warning::new("rows_shuffled", shuffled));
        let warnings =
            encoding.warnings.iter().cloned().chain(row_counts.warning()).chain(shuffled).collect();
        let origins = (0..table.row_count() as u32).collect();
        let rows = build::UsableRows { origins, dropped: row_counts.dropped, warnings };
        let mut design = build::apply(&encoding, Cow::Owned(table), rows)
            .map_err(|error| channel.sample.locate(error))?;
        let (width, most) = (design.layout.columns.len(), limits::PARTITIONED_COLUMNS);
        ensure!(
            width <= most,
            Limit,
            "the model has {width} coefficients, and the limit in partitions is {most}; merge levels, or name fewer terms"
        );

        Arc::make_mut(&mut design.rows).origins.clone_from(&channel.sample.origins);
        let layout = Arc::make_mut(&mut design.layout);
        encoding.scaling =
            layout.columns.iter().map(|column| [column.centre, column.scale]).collect();
        (layout.table_rows, layout.reading) = (channel.row_count(), reading);
        let rows =
            PartitionedRows { channel, encoding: encoding.written(), row_count: row_counts.usable };
        Ok((design, Some(rows)))
    }
}
