//! Random effects. The linear predictor is Xβ + ZΛu, with u standard normal and Λ lower triangular in each term, as in
//! Bates, Mächler, Bolker and Walker (2015).
//!
//! `structure` has Z and Λ, and `mode` finds the likeliest u. The `marginal` likelihood is integrated around that, by
//! Laplace's approximation or by `quadrature`, and is one more `Objective` for the solver. `restricted` allows for the
//! fixed effects in the variances, `estimate` goes on from the `start`, and `profile` gives the variances their intervals.
//! `strays` is the triage of such rows.

mod estimate;
mod marginal;
mod mode;
mod profile;
mod quadrature;
mod restricted;
mod start;
mod strays;
mod structure;

pub use estimate::{Method, MixedEstimate, TermEstimate, estimate};
pub use quadrature::rule as normal_rule;
pub use strays::triage_in_groups;
