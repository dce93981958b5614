//! Robust fitting and model selection in generalized linear models.
//!
//! A few bad rows make AIC and BIC choose the wrong predictors. robglm chooses the model that
//! describes and predicts the bulk of the data, names the rows that don't fit, and says how sure
//! it is.
//!
#![cfg_attr(has_data, doc = "```")]
#![cfg_attr(not(has_data), doc = "```no_run")]
//! use robglm::{Design, Selector, Table, families::Poisson};
//!
//! let table = Table::read("data/possum.csv")?;
//! let design = Design::from_formula(&table, "Diversity ~ .")?;
//! let selection = Selector::new(Poisson).select(&design)?;
//! println!("{selection}");
//! assert_eq!(selection.selected(), ["Stags", "Bark", "Habitat"]);
//! let rates = selection.best().predict(&table)?;
//! # Ok::<(), robglm::Error>(())
//! ```
//!
//! A [`Table`] and a formula, or [arrays](Design::from_arrays), make a [`Design`]. A [`Fitter`]
//! turns that into a [`Fit`], and a [`Selector`] into a [`Selection`]. The library never prints;
//! warnings are values in the results. A [`Spec`] builds either from options given by name, and
//! a [`Job`] runs a whole command from one.
//!
//! Five traits extend it: [`Family`], [`Link`], [`Estimator`], [`Criterion`] and [`Search`].
//!
//! # Features
//!
//! - `cli`, the default: the `robglm` program, with the next two.
//! - `plots`: SVG plots, the HTML report, and what the packages for other languages share.
//! - `xlsx`: Excel workbooks.
//! - `arrow`: tables from Arrow's arrays.
//! - `parquet`: Parquet files, with `arrow`.
//! - `lapack`: once-per-fit decompositions through the system's OpenBLAS.

// The layers, each of which uses only those above it.
mod absorbed;
mod base;

mod kernels;

mod linalg;

mod glm;

mod data;

mod engine;

mod x_weights;

pub mod estimators;

mod subsets;

mod triage;

mod rows;

mod resampling;

mod penalized;

mod mixed;
mod model;

mod problem;

mod fit;

mod forms;

pub mod criteria;

pub mod search;

mod selection;

mod job;

#[cfg(feature = "plots")]
pub mod report;

#[cfg(feature = "plots")]
#[doc(hidden)]
pub mod binding;

#[cfg(feature = "arrow")]
pub use arrow_array;
pub use ndarray;
pub use robglm_families as families;

pub use base::files::{Output, destination, write_atomically};
pub use base::progress::Progress;
pub use base::{Advice, Cancellation, Error, ErrorKind, Result, Settings, Warning};
pub use criteria::{Criterion, Goal};
pub use data::design::{ArrayDesign, Design, Roles};
pub use data::number::Decimal;
pub use data::read::Reader;
pub use data::table::Table;
pub use engine::Estimator;
pub use families::{Family, Link};
pub use fit::{
    Absorbed, Coefficient, Comparison, Diagnostic, Fit, Fitter, GroupEffect, Plain, RandomEffect,
    Selective, TermTest, Test,
};
pub use glm::Glm;
pub use job::{Command, Hurdle, Input, Job, Outcome, Spec};
pub use model::{
    Contrast, Effect, EffectOptions, Effects, Evaluation, Groups, Interval, Model, PredictOptions,
    Prediction, Predictions, Totals,
};
pub use problem::{Errors, StandardErrors};
pub use search::Search;
pub use selection::{
    Adjustment, ChosenModel, RankedModel, Selection, Selector, Stability, Validation,
};
pub use triage::{Reason, RowGroup, SetAside, TriageOptions};
pub use x_weights::XWeights;

/// Compiles and runs the guide's example.
#[cfg(doctest)]
#[doc = include_str!("../docs/extending.md")]
struct Guide;
