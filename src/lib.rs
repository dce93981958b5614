//! Robust fitting and model selection in generalized linear models.
//!
//! A few bad rows make AIC and BIC choose the wrong predictors. robglm chooses the model that
//! describes and predicts the bulk of the data, names the rows that don't fit, and says how sure
//! it is.
//!
//! ```
//! use robglm::{Design, Selector, Table, families::Poisson};
//!
//! let table = Table::read("data/possum.csv")?;
//! let design = Design::from_formula(&table, "Diversity ~ .")?;
//! let selection = Selector::new(Poisson).select(&design)?;
//! println!("{selection}");
//! assert_eq!(selection.selected(), ["Stags", "Habitat"]);
//! let rates = selection.best().predict(&table)?;
//! # Ok::<(), robglm::Error>(())
//! ```
//!
//! A [`Table`] and a formula, or [arrays](Design::from_arrays), make a [`Design`]. A [`Fitter`]
//! turns that into a [`Fit`], and a [`Selector`] into a [`Selection`]. The library never prints;
//! warnings are values in the results.
//!
//! Five traits extend it: [`Family`], [`Link`], [`Estimator`], [`Criterion`] and [`Search`].
//!
//! # Features
//!
//! - `cli`, the default: the `robglm` program, with the next two.
//! - `plots`: SVG plots and the HTML report.
//! - `xlsx`: Excel workbooks.
//! - `lapack`: once-per-fit decompositions through the system's OpenBLAS.

pub mod criteria;
mod data;
mod engine;
mod error;
pub mod estimators;
mod files;
mod fit;
mod kernels;
mod limits;
mod linalg;
mod model;
mod numeric;
#[cfg(feature = "plots")]
pub mod report;
mod resampling;
pub mod search;
mod selection;
mod settings;
mod text;
mod warning;
mod x_weights;

pub use ndarray;
pub use robglm_families as families;

pub use criteria::Criterion;
pub use data::design::{ArrayDesign, Design};
pub use data::read::{Decimal, Reader};
pub use data::table::Table;
pub use error::{Error, ErrorKind, Result};
pub use estimators::Estimator;
pub use families::{Family, Link};
pub use files::write_atomically;
pub use fit::{
    Coefficient, Comparison, Diagnostic, Fit, Fitter, Model, Prediction, Predictions, Test,
};
pub use model::Glm;
pub use search::Search;
pub use selection::{ChosenModel, Progress, RankedModel, Selection, Selector, Stability};
pub use settings::Settings;
pub use warning::Warning;
pub use x_weights::XWeights;

/// Compiles and runs the guide's example.
#[cfg(doctest)]
#[doc = include_str!("../docs/extending.md")]
struct Guide;
