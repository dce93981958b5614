//! The files that a run writes: checked before it, and each written whatever becomes of the others.

use std::path::{Path, PathBuf};

use robglm::report::Report;
use robglm::{Error, ErrorKind, Outcome, Output, Result, destination};
use same_file::Handle;

use crate::args::FileArgs;
use crate::terminal::{self, note, write_file};

/// Only a regular file is opened, since opening a pipe would wait for its other end.
fn handle(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

fn check_writable(path: &Path, file: &Path) -> Result<()> {
    let folder = file.parent().unwrap_or(file);
    tempfile::tempfile_in(folder).map(drop).map_err(|cause| {
        let cause = match folder.is_dir() {
            true => cause.kind().to_string(),
            false => format!("there is no folder {}", path.parent().unwrap_or(folder).display()),
        };
        Error::new(ErrorKind::Io, format!("cannot write {}: {cause}", path.display()))
    })
}

impl FileArgs {
    /// Refuses to write over the data, standard output or a file of another kind, two results to one
    /// file, or into a folder that is not there.
    pub fn check(&self, data: &Path) -> Result<()> {
        let input = if data.as_os_str() == "-" { Handle::stdin().ok() } else { handle(data) };
        let mut open: Vec<Handle> = input.into_iter().chain(Handle::stdout().ok()).collect();
        let mut taken: Vec<PathBuf> = Vec::new();
        let outputs = [
            (&self.save, Output::Model),
            (&self.report, Output::Report),
            (&self.diagnostics, Output::Diagnostics),
        ];
        for (path, kind) in outputs {
            let Some(path) = path else { continue };
            if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
                return Err(Error::new(
                    ErrorKind::Io,
                    format!("cannot write {}: it is a folder", path.display()),
                ));
            }
            let Some(file) = destination(path) else { continue };
            let existing = handle(&file);
            if taken.contains(&file)
                || existing.as_ref().is_some_and(|existing| open.contains(existing))
            {
                return Err(Error::new(
                    ErrorKind::Option,
                    format!(
                        "{} is the data or another output; choose another name",
                        path.display()
                    ),
                ));
            }
            check_writable(path, &file)?;
            if !self.force {
                kind.check_replaceable(path)?;
            }
            open.extend(existing);
            taken.push(file);
        }
        Ok(())
    }

    /// Returns the last failure, and tells any before it.
    pub fn write(&self, outcome: &Outcome, fit_command: Option<&str>) -> Result<()> {
        let outcomes = [
            self.save.as_ref().map(|path| {
                write_file(path, |file| file.write_all(outcome.model().to_json().as_bytes()))
            }),
            self.diagnostics
                .as_ref()
                .map(|path| write_file(path, |file| outcome.write_diagnostics(file))),
            self.report.as_ref().map(|path| {
                let report = fit_command.into_iter().fold(Report::of(outcome), Report::fit_command);
                let page = report.command(terminal::command_line()).html()?;
                write_file(path, |file| file.write_all(page.as_bytes()))
            }),
        ];
        let mut failures: Vec<Error> =
            outcomes.into_iter().flatten().filter_map(Result::err).collect();
        let last = failures.pop();
        for failure in failures {
            note("error", failure);
        }
        last.map_or(Ok(()), Err)
    }
}
