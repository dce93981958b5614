//! The built-in families.

mod binomial;
mod gamma;
mod gaussian;
mod negative_binomial;
mod poisson;
mod quasi_binomial;
mod quasi_poisson;

pub use binomial::Binomial;
pub use gamma::Gamma;
pub use gaussian::Gaussian;
pub use negative_binomial::NegativeBinomial;
pub use poisson::Poisson;
pub use quasi_binomial::QuasiBinomial;
pub use quasi_poisson::QuasiPoisson;
