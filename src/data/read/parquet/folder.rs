//! A folder of Parquet files as one table, as Spark, Dask and pyarrow write it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use percent_encoding::percent_decode_str;
use walkdir::{DirEntry, WalkDir};

use super::Parts;
use crate::base::text::quoted;
use crate::base::{Error, Result};
use crate::data::Table;
use crate::data::read::Reader;

/// The name of the folder for the rows that lack a value.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// Files such as `_SUCCESS` and `.part-0.crc` are no parts.
fn is_part(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    entry.depth() == 0 || !name.starts_with(['_', '.']) || name.contains('=')
}

/// A folder named `dose=low` says what the column `dose` holds in all the files within it.
fn constants(file: &Path) -> Vec<(String, String)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let folders = file.parent().into_iter().flatten();
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
    pairs
        .map(|(name, value)| (decoded(name), decoded(if value == NULL { "" } else { value })))
        .collect()
}

impl Reader {
    pub(in crate::data::read) fn read_parquet_folder(&self, folder: &Path) -> Result<Table> {
        let refusal = |cause: &str| Error::io("read", folder, cause);
        if folder.join("_delta_log").exists() {
            return Err(refusal(
                "it is a Delta table, whose files include deleted rows; export it as plain Parquet",
            ));
        }
        let mut parts = Parts::new(self)?;
        // Shorter names come first, so that `part.2` is before `part.10`.
        let walk = WalkDir::new(folder)
            .follow_links(true)
            .sort_by_key(|entry| (entry.file_name().len(), entry.file_name().to_owned()));
        for entry in walk.into_iter().filter_entry(is_part) {
            let entry = entry.map_err(|cause| refusal(&cause.to_string()))?;
            if !entry.file_type().is_file() {
                continue;
            }
            let path = entry.path().strip_prefix(folder).unwrap_or(entry.path());
            let name = quoted(&path.to_string_lossy());
            let mut file =
                File::open(entry.path()).map_err(|cause| Error::io("open", entry.path(), cause))?;
            let mut mark = [0; 4];
            if file.read_exact(&mut mark).is_err() || &mark != b"PAR1" {
                return Err(refusal(&format!(
                    "it is a folder, and {name} in it is no Parquet file"
                )));
            }
            parts
                .add(&file, &constants(path))
                .map_err(|error| error.within(&format!("in {name}")))?;
        }
        match parts.columns.is_empty() {
            true => Err(refusal("it is a folder, and has no Parquet file")),
            false => Ok(parts.into_table()),
        }
    }
}
