//! Writing files that are never seen half done, and never in place of other data.

use std::fs;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::path::PathBuf;

use crate::base::advice::Advice;
use crate::base::error::{Error, Result, ensure};

/// A file's kind shows within so many bytes.
const TELLING_BYTES: u64 = 1024;

/// A kind of file that robglm writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// A model file.
    Model,
    /// A page of HTML with plots.
    Report,
    /// The CSV of each row's residuals and weights.
    Diagnostics,
}

impl Output {
    /// Refuses a path that holds a file of any other kind. An empty file may be replaced.
    ///
    /// # Errors
    ///
    /// If it does, or the file cannot be read.
    pub fn check_replaceable(self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let Some(file) = destination(path).filter(|file| file.is_file()) else { return Ok(()) };
        let mut start = Vec::new();
        let read =
            fs::File::open(file).and_then(|file| file.take(TELLING_BYTES).read_to_end(&mut start));
        read.map_err(|cause| Error::io("read", path, cause))?;
        let (mark, kind) = match self {
            Output::Model => ("\"robglm-model\"", "model file"),
            Output::Report => ("<title>robglm: ", "report"),
            Output::Diagnostics => (
                "row,line,response,fitted,pearson_residual,deviance_residual,robustness_weight,x_weight,leverage\n",
                "file of diagnostics",
            ),
        };
        ensure!(
            start.is_empty() || String::from_utf8_lossy(&start).contains(mark),
            Option,
            [Advice::value("force", true)],
            "{} exists and is no robglm {kind}; choose another name, or replace it with",
            path.display()
        );
        Ok(())
    }
}

/// Writes a file through a temporary one beside it, so that a failure leaves any earlier file whole.
///
/// # Errors
///
/// If the file cannot be made, or `contents` fails.
pub fn write_atomically(
    path: impl AsRef<Path>,
    contents: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    replace(path, contents).map_err(|cause| Error::io("write", path, cause))
}

/// The file that [`write_atomically`] would make or replace for a path, with its links followed
/// even where they dangle. `None` for a device, a pipe or an open descriptor such as `/dev/stdout`,
/// which is added to and never replaced.
pub fn destination(path: &Path) -> Option<PathBuf> {
    /// Linux follows no more links than this either.
    const MOST_LINKS: usize = 40;
    if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        return None;
    }
    let mut path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    for _ in 0..MOST_LINKS {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { break };
        let folder = fs::canonicalize(folder).unwrap_or_else(|_| folder.to_owned());
        if folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev")) {
            return None;
        }
        let resolved = folder.join(name);
        let Ok(target) = fs::read_link(&resolved) else { return Some(resolved) };
        path = folder.join(target);
    }
    None
}

fn replace(path: &Path, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let fill = |file: &fs::File| {
        let mut out = BufWriter::new(file);
        contents(&mut out).and_then(|()| out.flush())
    };
    let existing = fs::metadata(path).ok();
    let Some(path) = destination(path) else {
        return fill(&fs::File::options().append(true).open(path)?);
    };
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::metadata(folder)?;
    // Made as any new file is, since a temporary file's own permissions are private.
    let temporary = tempfile::Builder::new()
        .prefix(".robglm")
        .make_in(folder, |name| fs::File::create_new(name))?;
    existing
        .map_or(Ok(()), |existing| temporary.as_file().set_permissions(existing.permissions()))?;
    fill(temporary.as_file())?;
    temporary.as_file().sync_all()?;
    temporary.persist(&path).map(drop).map_err(|failure| failure.error)
}
