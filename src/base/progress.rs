//! How far the work has come.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::error::{Result, ensure};

/// How far a selection or a fit has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Models scored so far in this selection. In a fit by `mm`, the random starts tried.
    pub scored: usize,
    /// Those that have been asked for so far. A search may ask for more.
    pub requested: usize,
    /// The resample of a stability run, from 1. It is 0 on the data itself.
    pub resample: usize,
    /// The fold of a validation that is under way, from 1, and otherwise 0. The counts are then of folds.
    pub fold: usize,
    /// With very many rows, the pass over them that is under way, from 1, and otherwise 0. The counts are
    /// then of passes.
    pub pass: usize,
}

pub type Hook = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// Counts a fit's random starts, on whichever threads they run, and tells a hook.
pub struct Starts {
    hook: Arc<Hook>,
    tried: AtomicUsize,
    is_stopped: AtomicBool,
}

impl Starts {
    pub fn new(hook: Arc<Hook>) -> Self {
        Starts { hook, tried: AtomicUsize::new(0), is_stopped: AtomicBool::new(false) }
    }

    /// Counts one more of `requested`, and returns whether it may be tried.
    pub fn count(&self, requested: usize) -> bool {
        let scored = self.tried.fetch_add(1, Ordering::Relaxed).min(requested);
        let asks_to_stop =
            (self.hook)(Progress { scored, requested, ..Progress::default() }).is_break();
        !(self.is_stopped.fetch_or(asks_to_stop, Ordering::Relaxed) || asks_to_stop)
    }

    pub fn check(&self) -> Result<()> {
        ensure!(!self.is_stopped.load(Ordering::Relaxed), Cancelled, "the work was cancelled");
        Ok(())
    }
}

/// Counts the passes over very many rows, and tells a hook.
#[derive(Default)]
pub struct Passes {
    hook: Option<Arc<Hook>>,
    begun: AtomicUsize,
}

impl Passes {
    pub fn new(hook: Option<Arc<Hook>>) -> Arc<Self> {
        Arc::new(Passes { hook, begun: AtomicUsize::new(0) })
    }

    pub fn begin(&self) -> Result<()> {
        let pass = self.begun.fetch_add(1, Ordering::Relaxed) + 1;
        let progress = Progress { scored: pass - 1, requested: pass, pass, ..Progress::default() };
        let goes_on = self.hook.as_ref().is_none_or(|hook| hook(progress).is_continue());
        ensure!(goes_on, Cancelled, "the work was cancelled");
        Ok(())
    }
}
