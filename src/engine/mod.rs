//! What every estimator shares: passes over the rows, the solver, starts and dispersions.

mod dispersion;
mod estimator;
mod gathered;
mod likelihood;
mod maximum_likelihood;
mod mixture;
mod overdispersion;
mod passes;
mod robust_dispersion;
mod rough;
mod rows;
mod sample;
mod sandwich;
mod separation;
mod solver;
mod start;

pub use estimator::{BoundedLoss, Estimator};
pub(crate) use gathered::Gathered;
pub use maximum_likelihood::MaximumLikelihood;
pub(crate) use mixture::Mixture;
pub(crate) use mixture::RoughFit;
pub(crate) use mixture::STRAY_LOG_ODDS;
pub(crate) use mixture::Suspects;
pub(crate) use mixture::soundness;
pub(crate) use mixture::stray_log_densities;
pub(crate) use overdispersion::overdispersion;
pub(crate) use passes::{NormalEquations, WorkingTerms};
pub(crate) use rough::{Clipped, off_spike};
pub(crate) use rows::Weighting;
pub use rows::{Row, RowTerms, Rows};
pub use sample::{Estimate, Sample};
pub(crate) use sandwich::{Units, cluster_totals};
pub(crate) use separation::SETTLED_BY_ROUNDING;
pub(crate) use separation::separated_rows;
pub(crate) use solver::{Effort, Outcome, Solver};
