//! The bootstrap criteria. The default is that of Müller and Welsh (2009):
//!
//! ```text
//! score = σ² (fit + k·log(n)·p/n + prediction)
//! ```
//!
//! - *Fit* is the mean over the rows of a bounded loss, at the model's robust estimate β̂.
//! - The *penalty* is for the model's p coefficients.
//! - *Prediction* is the same mean loss at each resample's estimate β*, averaged over resamples.
//!
//! A resample has m < n rows, since with all n a useless term would cost too little. It is drawn
//! within strata of the full model's residuals, so that each has its share of outliers. The β* are
//! then shifted to have the mean β̂, which removes the bias of so small a sample. σ², the strata and
//! the resamples come from the model with every term, and are the same for all models.
//!
//! The default departs from the paper in three ways. Its loss is the capped deviance, and not the
//! Pearson residual. A resample takes one scoring step, and is not refitted. The safeguards may
//! multiply the penalty.
//!
//! `options` has the options, `scorer` the steps above, `loss` the losses, and `safeguards` what
//! this project adds. The other criteria are presets that leave parts out. `for_goal` is the
//! criterion where it is named beside a goal.

mod criterion;
mod for_goal;
mod loss;
mod options;
mod safeguards;
mod scorer;

pub use loss::Loss;
pub use options::Bootstrap;
pub(super) use scorer::remove_bias;
