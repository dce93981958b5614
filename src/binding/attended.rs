//! Work on other threads, while an interpreter keeps its own.

use std::ops::ControlFlow;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::base::Result;
use crate::base::error::error;
use crate::base::progress::Progress;
use crate::job::Job;

/// How often a caller who attends to a job is given a turn.
const TURN: Duration = Duration::from_millis(50);

/// Runs `work` on `threads` threads of its own, or on all cores for 0. Meanwhile this thread calls
/// `attend` twenty times a second with any new progress, as an interpreter needs to notice an
/// interrupt. The threads end with the work, since a pool that stayed would hang a forked process.
///
/// # Errors
///
/// The outer error is one of `attend`, which cancels the work. A panic becomes an inner error.
pub fn attended<T: Send + 'static, E>(
    threads: usize,
    work: impl FnOnce(Job) -> Result<T> + Send + 'static,
    mut attend: impl FnMut(Option<Progress>) -> std::result::Result<(), E>,
) -> std::result::Result<Result<T>, E> {
    // The handler keeps a panic from ending the process. The channel then closes unanswered.
    let pool =
        match rayon::ThreadPoolBuilder::new().num_threads(threads).panic_handler(drop).build() {
            Ok(pool) => pool,
            Err(cause) => return Ok(Err(error!(Io, "cannot start the threads: {cause}"))),
        };
    let latest = Arc::new(Mutex::new(None));
    let shared = latest.clone();
    let job = Job::new().on_progress(move |progress| {
        if let Ok(mut latest) = shared.lock() {
            *latest = Some(progress);
        }
        ControlFlow::Continue(())
    });
    let cancellation = job.cancellation.clone();
    let (sender, receiver) = mpsc::channel();
    pool.spawn(move || drop(sender.send(work(job))));
    loop {
        match receiver.recv_timeout(TURN) {
            Ok(outcome) => return Ok(outcome),
            Err(RecvTimeoutError::Disconnected) => {
                return Ok(Err(error!(
                    Io,
                    "robglm failed unexpectedly; please report this as a bug"
                )));
            }
            Err(RecvTimeoutError::Timeout) => {
                let progress = latest.lock().ok().and_then(|mut progress| progress.take());
                attend(progress).inspect_err(|_| cancellation.cancel())?;
            }
        }
    }
}
