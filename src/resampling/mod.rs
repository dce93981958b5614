//! Drawing resamples and folds, and estimating on them.

mod draws;
mod estimates;
mod in_bag;
mod trimming;

#[cfg(all(test, has_data))]
pub(crate) use draws::Resample;
pub(crate) use draws::check_draws;
pub(crate) use draws::check_replicates;
pub(crate) use draws::{Resamples, folds};
pub use estimates::Resampling;
pub(crate) use estimates::refit;
pub(crate) use estimates::{FailedResamples, Replicates};
pub(crate) use in_bag::InBag;
pub(crate) use trimming::Trimming;
