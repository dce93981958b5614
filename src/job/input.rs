//! Where a job's data come from.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use super::Spec;
use super::spec::OptionEntry;
use super::spec::{Needs, entries};
use crate::base::Result;
use crate::base::error::error;
use crate::data::Table;
use crate::data::design::Partitions;
use crate::data::read::{Reader, Wanted};
use crate::model::Model;

/// Where a job's data come from.
#[non_exhaustive]
pub enum Input {
    /// A file, read as the spec says.
    File(PathBuf),
    /// The bytes of such a file.
    Stream(Box<dyn Read + Send>),
    /// Data in memory. Options of reading are refused, but for codes of missing values that a [`Reader`] has applied.
    Table(Table),
    /// Rows in other processes, for a single fit or selection. With very many, the result has
    /// no diagnostics and no report, and its design is that of a sample.
    #[doc(hidden)]
    Partitions(Arc<dyn Partitions>),
}

impl Input {
    pub(super) fn read_for(
        self,
        model: &Model,
        spec: &Spec,
        keeps_empty_rows: bool,
    ) -> Result<Table> {
        let mut reader = spec.reader_for(model)?.keep_empty_rows(keeps_empty_rows);
        reader.wanted = spec.columns(Some(model)).map_or(Wanted::All, Wanted::Useful);
        self.read_by(reader, spec)
    }

    pub(super) fn read(self, spec: &Spec) -> Result<Table> {
        let mut reader = spec.reader()?;
        reader.wanted = spec.columns(None).map_or(Wanted::All, Wanted::Needed);
        self.read_by(reader, spec)
    }

    fn read_by(self, reader: Reader, spec: &Spec) -> Result<Table> {
        let mut for_files = entries().filter(|option| matches!(option.needs, Needs::File));
        match self {
            Input::File(path) => reader.read(path),
            Input::Stream(bytes) => reader.read_from(bytes),
            Input::Partitions(_) => {
                Err(error!(Option, "only a single fit or selection takes rows in partitions"))
            }
            Input::Table(table) => match for_files
                .find(|option| spec.has(option.name) && !table.was_read_with(option.name))
            {
                Some(OptionEntry { name, .. }) => Err(error!(
                    Option,
                    "`{name}` is for reading a file, and these data are in memory"
                )),
                None => Ok(table),
            },
        }
    }
}
