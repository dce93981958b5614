//! Running the library beside Python: without the GIL, stopped by Ctrl-C, and with no panic.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pyo3::prelude::*;
use robglm::{Advice, Cancellation, Error, ErrorKind, Progress};

/// How often Python's signals are checked and progress is shown.
const POLL: Duration = Duration::from_millis(50);

pyo3::import_exception!(robglm.errors, RobglmError);

/// An option as a keyword.
pub fn keyword(advice: &Advice) -> String {
    match advice.value.as_deref() {
        None => format!("{}=...", advice.option),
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

/// What the work shares with the Python thread that waits for it.
#[derive(Clone, Default)]
pub struct Control {
    pub cancellation: Cancellation,
    pub progress: Arc<Mutex<Option<Progress>>>,
}

/// Runs `work` on `threads` threads of its own, or on all cores for 0. A pool that outlived the
/// call would hang a process that Python forks.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    threads: usize,
    show: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce(&Control) -> robglm::Result<T> + Send + 'static,
) -> PyResult<T> {
    let failure = |cause: String| exception(Error::new(ErrorKind::Io, cause));
    // The handler keeps a panic from ending the process. The channel then closes unanswered.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).panic_handler(drop).build();
    let pool = pool.map_err(|cause| failure(format!("cannot start the threads: {cause}")))?;
    let control = Control::default();
    let shared = control.clone();
    let (sender, mut receiver) = mpsc::channel();
    pool.spawn(move || drop(sender.send(work(&shared))));
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(POLL)) {
            Ok(outcome) => return outcome.map_err(exception),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(failure(
                    "robglm failed unexpectedly; please report this as a bug".to_owned(),
                ));
            }
            Err(RecvTimeoutError::Timeout) => {
                attend(py, &control, show).inspect_err(|_| control.cancellation.cancel())?
            }
        }
    }
}

fn attend(py: Python<'_>, control: &Control, show: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
    py.check_signals()?;
    let latest = control.progress.lock().ok().and_then(|mut progress| progress.take());
    if let Some((show, progress)) = show.zip(latest) {
        show.call1((progress.scored, progress.requested))?;
    }
    Ok(())
}
