//! The local search on its own.

use super::guided::Guided;
use super::{Search, Space};
use crate::base::error::Result;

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
