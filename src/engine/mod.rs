//! What every estimator shares: passes over the rows, the solver, starts and dispersions.

mod barrier;
mod boundary;
mod dispersion;
mod estimator;
mod gathered;
mod likelihood;
mod maximum_likelihood;
mod objective;
mod overdispersion;
mod passes;
mod robust_dispersion;
mod rough;
mod row_likelihoods;
mod rows;
mod sample;
mod sandwich;
mod scores;
mod separation;
mod shape;
mod shape_step;
mod solver;
mod start;
mod strays;
#[cfg(test)]
mod tests;
mod units;
mod variance_check;

pub(crate) use boundary::Boundary;
pub use estimator::{BoundedLoss, Estimator};
pub(crate) use gathered::Gathered;
pub use maximum_likelihood::MaximumLikelihood;
pub(crate) use objective::{Objective, Parameters};
pub(crate) use overdispersion::overdispersion;
pub(crate) use passes::{NormalEquations, SLAB_ROWS, WorkingTerms};
pub(crate) use rough::off_spike;
pub(crate) use row_likelihoods::RowLikelihoods;
pub(crate) use rows::Weighting;
pub use rows::{Row, RowTerms, Rows};
pub(crate) use sample::OnGroups;
pub use sample::{Estimate, Sample};
pub(crate) use scores::Scores;
pub(crate) use separation::{SETTLED_BY_ROUNDING, separated_rows};
pub(crate) use shape::NO_SHAPE;
pub(crate) use shape_step::ShapeScore;
pub(crate) use solver::{Effort, Ending, Solver, Trial};
pub(crate) use strays::{
    ALARM_RATE, Component, EDGE, LEAST_FREEDOM, Mixture, Spread, TWO_ERRORS, TestedRows,
    parameter_penalty,
};
pub(crate) use units::{Units, cluster_totals};
pub(crate) use variance_check::VarianceCheck;
