//! Writing files that are never seen half done.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::base::error::{Error, Result};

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

fn replace(path: &Path, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let fill = |file: &fs::File| {
        let mut out = BufWriter::new(file);
        contents(&mut out).and_then(|()| out.flush())
    };
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A device or a pipe must be written to, not replaced.
        return fill(&fs::File::create(path)?);
    }
    // A link stays a link.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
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
