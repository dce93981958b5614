//! Response families and link functions for `robglm`.
//!
//! A [`Family`] says how a response varies about its mean, and a [`Link`] ties that mean to the
//! linear predictor. Both describe one row at a time. Implement either to extend `robglm`, and
//! test the result with [`check_family`] or [`check_link`].
//!
//! ```
//! use robglm_families::{Family, Point, Poisson, check_family};
//!
//! check_family(&Poisson)?;
//! let moments = Poisson.huber_moments(Point::new(5.0), 1.345);
//! assert!((moments.psi + 0.0334228894084).abs() < 1e-12);
//! # Ok::<(), robglm_families::Nonconformance>(())
//! ```

mod atoms;
mod builtin;
mod conformance;
mod family;
mod link;
mod links;
pub mod moments;
mod saddle_point;

pub use atoms::atoms;
pub use builtin::{
    Beta, Binomial, Gamma, Gaussian, InverseGaussian, NegativeBinomial, Poisson, QuasiBinomial,
    QuasiPoisson, Truncated, Tweedie,
};
pub use conformance::{Nonconformance, check_family, check_link};
pub use family::{Dispersion, Family, Point, StandardFamily, Support};
pub use link::{InverseLink, Link, StandardLink};
pub use links::{Cauchit, Cloglog, Identity, Inverse, Log, Logit, Probit, Sqrt, link_named};
pub use moments::Moments;

/// The logarithm of the gamma function, for writing densities: `ln_gamma(y + 1.0)` is log y!.
pub fn ln_gamma(x: f64) -> f64 {
    libm::lgamma(x)
}
