//! Drawing resamples and folds, estimating on them, and judging the estimates.

mod draws;
mod estimates;
mod loss;
mod safeguards;
mod trimming;

#[cfg(test)]
pub(crate) use draws::Resample;
pub(crate) use draws::{Resamples, folds};
pub use estimates::Resampling;
pub(crate) use estimates::{Replicates, Setbacks};
pub use loss::Loss;
pub(crate) use loss::{InBag, LossScratch, ScaleRule, Yardstick};
pub(crate) use trimming::Trimming;
