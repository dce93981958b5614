use crate::moments::{Lattice, from_positive_density};
use crate::saddle_point::ln_binomial;
use crate::{Binomial, Dispersion, Family, Link, Moments, Point, Support};

/// Proportions with variance φμ(1 − μ)/trials.
///
/// Robust fits need the shape of the distribution too. It is taken from the beta-binomial with
/// that mean and variance; from the beta distribution for proportions without trials; and where
/// neither has that variance, from the nearest binomial.
#[derive(Debug, Clone, Copy, Default)]
pub struct QuasiBinomial;

/// The parameters of the beta-binomial with the mean and variance of `at`, if there is one.
fn beta_binomial(at: Point) -> Option<(f64, f64)> {
    let size = (at.trials - at.dispersion) / (at.dispersion - 1.0);
    (at.dispersion > 1.0 && size > 0.0).then_some((size * at.mean, size * at.complement))
}

/// The log density of a beta distribution at a point given with its complement.
fn ln_beta(x: f64, complement: f64, a: f64, b: f64) -> f64 {
    ln_binomial(a, b, x, complement) + (a * b / (a + b)).ln() - (x * complement).ln()
}

/// By Bayes' rule, likelihood × prior / posterior at any chance. The posterior mean is the most
/// accurate one.
fn ln_beta_binomial(successes: f64, trials: f64, a: f64, b: f64) -> f64 {
    let failures = trials - successes;
    let x = (a + successes) / (a + b + trials);
    let rest = (b + failures) / (a + b + trials);
    ln_binomial(successes, failures, x, rest) + ln_beta(x, rest, a, b)
        - ln_beta(x, rest, a + successes, b + failures)
}

impl Family for QuasiBinomial {
    fn name(&self) -> &str {
        "quasi-binomial"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        Binomial.is_convex_under(link)
    }
    fn support(&self) -> Support {
        Support::Proportion
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn is_quasi(&self) -> bool {
        true
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion * Binomial.variance(at)
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        Binomial.deviance(y, at)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        let successes = (y * at.trials).round();
        beta_binomial(at).map_or(f64::NAN, |(a, b)| ln_beta_binomial(successes, at.trials, a, b))
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        if at.mean > at.complement {
            return self
                .huber_moments(Point { mean: at.complement, complement: at.mean, ..at }, c)
                .mirrored();
        }
        let trials = at.trials.round().max(1.0);
        let variance = self.variance(at);
        let at = at.with_trials(trials);
        if let Some((a, b)) = beta_binomial(at) {
            return Lattice {
                ln_pmf: |k| ln_beta_binomial(k, trials, a, b),
                ratio: |k| k * (trials - k + b) / ((trials - k + 1.0) * (k - 1.0 + a)),
                mean: trials * at.mean,
                variance: trials * trials * self.variance(at),
                last: trials,
            }
            .moments(c);
        }
        // The upper corner must lie below 1, where the beta density may have a pole.
        if trials == 1.0 && at.dispersion < 1.0 && c * variance.sqrt() < at.complement {
            let size = 1.0 / at.dispersion - 1.0;
            let density = |y: f64| ln_beta(y, 1.0 - y, size * at.mean, size * at.complement).exp();
            return from_positive_density(density, at.mean, variance, c);
        }
        Binomial.huber_moments(at.with_trials((trials / at.dispersion.max(1.0)).ceil()), c)
    }
}
