use crate::{Binomial, Dispersion, Family, Point, Support, ln_gamma};

/// Responses strictly between 0 and 1, with variance φμ(1 − μ). Their precision is 1/φ − 1.
///
/// The estimator `ml` solves the quasi-likelihood equation of this variance, and not that of the
/// beta likelihood. The density serves the robust estimators and the criteria.
#[derive(Debug, Clone, Copy, Default)]
pub struct Beta;

impl Family for Beta {
    fn name(&self) -> &str {
        "beta"
    }
    fn support(&self) -> Support {
        Support::UnitInterval
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion * at.mean * at.complement
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        Binomial.deviance(y, at)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        let precision = at.dispersion.recip() - 1.0;
        let a = precision * at.mean;
        let b = precision * at.complement;
        ln_gamma(precision) - ln_gamma(a) - ln_gamma(b)
            + (a - 1.0) * y.ln()
            + (b - 1.0) * (-y).ln_1p()
    }
    fn parameters(&self, dispersion: f64) -> Vec<(&'static str, f64)> {
        // With large prior weights, a row of weight 1 may have a variance that no beta has.
        Vec::from_iter((dispersion < 1.0).then(|| ("precision", dispersion.recip() - 1.0)))
    }
}
