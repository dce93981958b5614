//! Maximum likelihood on sets of terms, and cheap forecasts of adding or dropping one.
//!
//! Triage, the goals and the searches that are guided by the deviance stand on this. All models
//! have one dispersion, so a deviance never rises when a term is added.

mod cost;
mod fits;
mod gains;
mod pilot;
mod pruning;
mod quadratic;

pub use cost::{coefficient_cost, predictive_cost};
pub use fits::{
    Cache, FAILED_PASSES, ROW_OVERHEAD, SubsetFit, Subsets, coefficients_on, with_term,
    without_term,
};
pub use gains::ScoreTests;
pub use pilot::{few_rows_warning, has_many_terms, is_wide, pilot_terms};
pub(crate) use quadratic::Approximation;
pub use quadratic::{Least, Minimum, Quadratic};
