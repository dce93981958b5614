//! Drawing resamples and folds, and estimating on them.

mod draws;
mod estimates;
mod in_bag;
mod trimming;

#[cfg(all(test, has_data))]
pub(crate) use draws::Resample;
pub(crate) use draws::{Resamples, check_draws, check_replicates, folds};
pub use estimates::Resampling;
pub(crate) use estimates::{FailedResamples, Replicates, refit};
pub(crate) use in_bag::InBag;
pub(crate) use trimming::Trimming;
