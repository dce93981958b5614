//! The built-in families.

mod beta;
mod binomial;
mod gamma;
mod gaussian;
mod inverse_gaussian;
mod negative_binomial;
mod poisson;
mod quasi_binomial;
mod quasi_poisson;
mod truncated;
mod tweedie;

pub use beta::Beta;
pub use binomial::Binomial;
pub use gamma::Gamma;
pub use gaussian::Gaussian;
pub use inverse_gaussian::InverseGaussian;
pub use negative_binomial::NegativeBinomial;
pub use poisson::Poisson;
pub use quasi_binomial::QuasiBinomial;
pub use quasi_poisson::QuasiPoisson;
pub use truncated::Truncated;
pub use tweedie::Tweedie;
