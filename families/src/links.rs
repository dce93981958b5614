//! The built-in links.

use std::f64::consts::{PI, SQRT_2};

use statrs::function::erf::erfc_inv;

use crate::moments::{normal_cdf, normal_density};
use crate::{InverseLink, Link, StandardLink};

/// The built-in link with this [name](Link::name).
pub fn link_named(name: &str) -> Option<Box<dyn Link>> {
    let links: [Box<dyn Link>; 8] = [
        Box::new(Identity),
        Box::new(Log),
        Box::new(Sqrt),
        Box::new(Inverse),
        Box::new(Logit),
        Box::new(Probit),
        Box::new(Cloglog),
        Box::new(Cauchit),
    ];
    links.into_iter().find(|link| link.name() == name)
}

/// η = μ.
#[derive(Debug, Clone, Copy, Default)]
pub struct Identity;

impl Link for Identity {
    fn name(&self) -> &str {
        "identity"
    }
    fn is_log_concave(&self) -> bool {
        true
    }
    fn standard(&self) -> Option<StandardLink> {
        Some(StandardLink::Identity)
    }
    fn link(&self, mean: f64) -> f64 {
        mean
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        InverseLink::new(eta, 1.0)
    }
    fn slope_growth(&self, _eta: f64) -> f64 {
        0.0
    }
}

/// η = log μ.
#[derive(Debug, Clone, Copy, Default)]
pub struct Log;

impl Link for Log {
    fn name(&self) -> &str {
        "log"
    }
    fn is_log_concave(&self) -> bool {
        true
    }
    fn standard(&self) -> Option<StandardLink> {
        Some(StandardLink::Log)
    }
    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        let mean = eta.exp();
        InverseLink::new(mean, mean)
    }
    fn slope_growth(&self, _eta: f64) -> f64 {
        1.0
    }
}

/// η = √μ.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sqrt;

impl Link for Sqrt {
    fn name(&self) -> &str {
        "sqrt"
    }
    fn link(&self, mean: f64) -> f64 {
        mean.sqrt()
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        InverseLink::new(if eta > 0.0 { eta * eta } else { f64::NAN }, 2.0 * eta)
    }
    fn slope_growth(&self, eta: f64) -> f64 {
        1.0 / eta
    }
}

/// η = 1/μ.
#[derive(Debug, Clone, Copy, Default)]
pub struct Inverse;

impl Link for Inverse {
    fn name(&self) -> &str {
        "inverse"
    }
    fn pole(&self) -> Option<f64> {
        Some(0.0)
    }
    fn link(&self, mean: f64) -> f64 {
        1.0 / mean
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        let mean = 1.0 / eta;
        InverseLink::new(mean, -mean * mean)
    }
    fn slope_growth(&self, eta: f64) -> f64 {
        -2.0 / eta
    }
}

/// η = log(μ/(1 − μ)).
#[derive(Debug, Clone, Copy, Default)]
pub struct Logit;

impl Link for Logit {
    fn name(&self) -> &str {
        "logit"
    }
    fn is_log_concave(&self) -> bool {
        true
    }
    fn standard(&self) -> Option<StandardLink> {
        Some(StandardLink::Logit)
    }
    fn link(&self, mean: f64) -> f64 {
        (mean / (1.0 - mean)).ln()
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        // The exponential of −|η| cannot overflow.
        let odds = (-eta.abs()).exp();
        let small = odds / (1.0 + odds);
        let large = 1.0 / (1.0 + odds);
        let (mean, complement) = if eta < 0.0 { (small, large) } else { (large, small) };
        InverseLink::new(mean, small * large).with_complement(complement)
    }
    fn slope_growth(&self, eta: f64) -> f64 {
        -(eta / 2.0).tanh()
    }
}

/// η = Φ⁻¹(μ), the normal quantile.
#[derive(Debug, Clone, Copy, Default)]
pub struct Probit;

impl Link for Probit {
    fn name(&self) -> &str {
        "probit"
    }
    fn is_log_concave(&self) -> bool {
        true
    }
    fn link(&self, mean: f64) -> f64 {
        if (0.0..=1.0).contains(&mean) { -SQRT_2 * erfc_inv(2.0 * mean) } else { f64::NAN }
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        let tail = normal_cdf(-eta.abs());
        let (mean, complement) = if eta < 0.0 { (tail, 1.0 - tail) } else { (1.0 - tail, tail) };
        InverseLink::new(mean, normal_density(eta)).with_complement(complement)
    }
    fn slope_growth(&self, eta: f64) -> f64 {
        -eta
    }
}

/// η = log(−log(1 − μ)), the complementary log-log.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cloglog;

impl Link for Cloglog {
    fn name(&self) -> &str {
        "cloglog"
    }
    fn is_log_concave(&self) -> bool {
        true
    }
    fn link(&self, mean: f64) -> f64 {
        (-(-mean).ln_1p()).ln()
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        let hazard = eta.exp();
        // One exponential for the slope: hazard × survival would be ∞ × 0 above η = 709.
        InverseLink::new(-(-hazard).exp_m1(), (eta - hazard).exp()).with_complement((-hazard).exp())
    }
    fn slope_growth(&self, eta: f64) -> f64 {
        -eta.exp_m1()
    }
}

/// η = tan(π(μ − ½)), the Cauchy quantile.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cauchit;

impl Link for Cauchit {
    fn name(&self) -> &str {
        "cauchit"
    }
    fn link(&self, mean: f64) -> f64 {
        // From the nearer end, as tan π is not quite zero.
        let size = (PI * mean.min(1.0 - mean)).tan().recip();
        if (0.0..=1.0).contains(&mean) { size.copysign(mean - 0.5) } else { f64::NAN }
    }
    fn inverse(&self, eta: f64) -> InverseLink {
        // atan2 keeps both tails; ½ + atan(η)/π would cancel in the lower one.
        InverseLink::new(1f64.atan2(-eta) / PI, 1.0 / (PI * (1.0 + eta * eta)))
            .with_complement(1f64.atan2(eta) / PI)
    }
    fn slope_growth(&self, eta: f64) -> f64 {
        -2.0 * eta / (1.0 + eta * eta)
    }
}
