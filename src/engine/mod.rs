//! What every estimator shares: passes over the rows, the solver and the start.

mod passes;
mod rows;
mod sample;
mod solver;
mod start;

pub(crate) use passes::{Normal, PerRow};
pub(crate) use rows::Weighting;
pub use rows::{Row, RowTerms, Rows};
pub use sample::{Estimate, Sample};
pub(crate) use solver::{Effort, Outcome, Solver};
