//! The local search on its own.

use super::guided::Guided;
use super::{Search, Space};
use crate::base::Result;

/// Adds, drops and swaps terms while that lowers the score. It copes with thousands of terms, and
/// proves nothing. The estimator must be `ml` or `triage`.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Swap {}

impl Search for Swap {
    fn name(&self) -> &str {
        "swap"
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        Guided::new(space, self.name())?.descend_from_below()
    }
}

/// The same from one model alone, which is known to be near the best.
#[derive(Debug)]
pub struct SwapFrom(pub Vec<usize>);

impl Search for SwapFrom {
    fn name(&self) -> &str {
        "auto"
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        let mut guided = Guided::new(space, self.name())?;
        match guided.start_near(&self.0) {
            Some(start) => guided.descend(start, false),
            None => guided.descend_from_below(),
        }
    }
}
