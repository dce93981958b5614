//! Log probabilities in Loader's saddle-point form. The textbook differences of log-gammas lose
//! six digits at counts of 1e9; these lose none.

use std::f64::consts::TAU;

use crate::ln_gamma;

/// From here on, five terms of Stirling's series are exact to rounding.
const STIRLING_FROM: f64 = 16.0;

/// log n! less Stirling's approximation of it.
pub fn stirling_error(n: f64) -> f64 {
    if n < STIRLING_FROM {
        return ln_gamma(n + 1.0) - (n * n.ln() - n + 0.5 * (TAU * n).ln());
    }
    let v = 1.0 / (n * n);
    (1.0 / 12.0 - v * (1.0 / 360.0 - v * (1.0 / 1260.0 - v * (1.0 / 1680.0 - v / 1188.0)))) / n
}

/// y log(y/μ) − (y − μ): half the Poisson deviance, and a piece of most others.
#[inline]
pub fn half_deviance(y: f64, mean: f64) -> f64 {
    if y == 0.0 {
        return mean;
    }
    let gap = y - mean;
    let log_ratio = if gap.abs() < 0.5 * mean { (gap / mean).ln_1p() } else { y.ln() - mean.ln() };
    (y * log_ratio - gap).max(0.0)
}

/// The log Poisson probability of `y`.
pub fn ln_poisson(y: f64, mean: f64) -> f64 {
    if y == 0.0 {
        return -mean;
    }
    -half_deviance(y, mean) - stirling_error(y) - 0.5 * (TAU * y).ln()
}

/// The log binomial probability of these successes and failures, which need not be whole.
pub fn ln_binomial(successes: f64, failures: f64, chance: f64, complement: f64) -> f64 {
    let trials = successes + failures;
    let fit =
        half_deviance(successes, trials * chance) + half_deviance(failures, trials * complement);
    if successes == 0.0 || failures == 0.0 {
        let (likely, rest) =
            if failures == 0.0 { (chance, complement) } else { (complement, chance) };
        return trials * if rest < 0.5 { (-rest).ln_1p() } else { likely.ln() };
    }
    stirling_error(trials) - stirling_error(successes) - stirling_error(failures) - fit
        + 0.5 * (trials / (TAU * successes * failures)).ln()
}

/// The log negative binomial probability of `y`.
pub fn ln_negative_binomial(y: f64, mean: f64, theta: f64) -> f64 {
    let total = theta + mean;
    ln_binomial(theta, y, theta / total, mean / total) - (y / theta).ln_1p()
}
