//! The built-in families by name, for specs and model files.

use robglm_families as families;
use robglm_families::NegativeBinomial;

use super::Glm;
use crate::base::Result;
use crate::base::error::error;
use crate::base::text::quoted;

/// Halfway between the Poisson and the gamma, and the usual choice for claims.
const USUAL_POWER: f64 = 1.5;

impl Glm {
    /// A built-in family with its usual link. Without `theta`, that is estimated.
    pub(crate) fn named(name: &str, theta: Option<f64>, power: Option<f64>) -> Result<Glm> {
        let negative_binomial = || {
            theta
                .map_or(Some(NegativeBinomial::estimated()), NegativeBinomial::with_theta)
                .ok_or_else(|| error!(Option, "theta must be a finite number above zero"))
        };
        let tweedie = || {
            families::Tweedie::with_power(power.unwrap_or(USUAL_POWER))
                .ok_or_else(|| error!(Option, "the power must be strictly between 1 and 2"))
        };
        Ok(match name {
            "gaussian" => families::Gaussian.into(),
            "poisson" => families::Poisson.into(),
            "binomial" => families::Binomial.into(),
            "gamma" => families::Gamma.into(),
            "quasi-poisson" => families::QuasiPoisson.into(),
            "quasi-binomial" => families::QuasiBinomial.into(),
            "negative-binomial" => negative_binomial()?.into(),
            "tweedie" => tweedie()?.into(),
            "inverse-gaussian" => families::InverseGaussian.into(),
            "beta" => families::Beta.into(),
            "truncated-poisson" => families::Truncated::poisson().into(),
            "truncated-negative-binomial" => {
                families::Truncated::negative_binomial(negative_binomial()?).into()
            }
            _ => return Err(error!(Model, "the family {} is not built in", quoted(name))),
        })
    }
}
