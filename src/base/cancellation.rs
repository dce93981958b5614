//! Stopping work from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::error::{Result, error};

/// A switch that stops a fit or a selection within one pass over the rows. Clones share it.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Cancellation, Design, ErrorKind, Fitter, Table, families::Poisson};
///
/// let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
/// let cancellation = Cancellation::new();
/// let fitter = Fitter::new(Poisson).cancellation(&cancellation);
/// cancellation.cancel();
/// assert_eq!(fitter.fit(&design).unwrap_err().kind(), ErrorKind::Cancelled);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// A switch that has not been thrown.
    pub fn new() -> Self {
        Cancellation::default()
    }

    /// Stops all work that was given this switch, now and later.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(error!(Cancelled, "the work was cancelled")) } else { Ok(()) }
    }

    /// Runs `work`. Passes that were cut short leave nonsense, so its outcome is then discarded.
    pub(crate) fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let outcome = work();
        self.check()?;
        outcome
    }
}
