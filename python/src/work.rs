//! Running the library beside Python: without the GIL, stopped by Ctrl-C, and with no panic.

use pyo3::prelude::*;
use robglm::{Advice, Error, Job, Progress};

use crate::partitions::Server;

pyo3::import_exception!(robglm.errors, RobglmError);

/// An option as a keyword.
pub fn keyword(advice: &Advice) -> String {
    match advice.value.as_deref() {
        None => format!("{}=...", advice.option),
        Some("true") => format!("{}=True", advice.option),
        Some("false") => format!("{}=False", advice.option),
        Some(value) => format!("{}={value:?}", advice.option),
    }
}

pub fn exception(error: Error) -> PyErr {
    let kind = format!("{:?}", error.kind()).to_lowercase();
    let row = error.row();
    let column = error.column().map(str::to_owned);
    RobglmError::new_err((error.spelled(keyword).to_string(), kind, row, column))
}

/// Runs `work` on `threads` threads, or on all cores for 0, while Python's signals are heeded.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(Job) -> robglm::Result<T> + Send + 'static,
) -> PyResult<T> {
    run_serving(py, threads, None, None, work)
}

/// The same while this thread shows the progress, and runs the passes over any partitions.
pub fn run_serving<T: Send + 'static>(
    py: Python<'_>,
    threads: usize,
    show: Option<Py<PyAny>>,
    server: Option<Server>,
    work: impl FnOnce(Job) -> robglm::Result<T> + Send + 'static,
) -> PyResult<T> {
    let attend = move |progress: Option<Progress>| {
        Python::attach(|py| {
            py.check_signals()?;
            if let Some((show, progress)) = show.as_ref().zip(progress) {
                show.call1(py, (progress.scored, progress.requested))?;
            }
            server.as_ref().map_or(Ok(()), |server| server.serve(py))
        })
    };
    py.detach(|| robglm::binding::attended(threads, work, attend))?.map_err(exception)
}
