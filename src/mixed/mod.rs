//! Random effects. The linear predictor is Xβ + ZΛu, with u standard normal and Λ lower triangular in each term, as in
//! Bates, Mächler, Bolker and Walker (2015).
//!
//! `structure` has Z and Λ, and `mode` finds the likeliest u. The `marginal` likelihood is integrated around that, by
//! Laplace's approximation or by `quadrature`, and with its `gradient` it is one more `Objective` for the solver.
//! `restricted` allows for the fixed effects in the variances. From the `start` it goes to its `maximum`. There the rows
//! `conditional` on the parameters and the `profile` give the `estimate`. A selection holds the `variances` of one maximum.
//! `strays` is the triage of such rows, as they are `judged` by a rough fit.

mod conditional;
mod estimate;
mod gradient;
mod judged;
mod marginal;
mod maximum;
mod mode;
mod profile;
mod quadrature;
mod restricted;
mod start;
mod strays;
mod structure;
mod variances;

pub use conditional::{Information, TermEstimate};
pub use estimate::MixedEstimate;
pub use maximum::{Maximum, Method};
pub use quadrature::rule as normal_rule;
pub use strays::triage_in_groups;
pub use structure::Structure;
pub use variances::Variances;
