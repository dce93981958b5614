use crate::moments::Lattice;
use crate::saddle_point::{half_deviance, ln_binomial};
use crate::{Family, Link, Moments, Point, QuasiBinomial, StandardFamily, Support};

/// Yes/no outcomes, or the share of successes in a number of trials.
#[derive(Debug, Clone, Copy, Default)]
pub struct Binomial;

impl Family for Binomial {
    fn name(&self) -> &str {
        "binomial"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        link.is_log_concave()
    }
    fn support(&self) -> Support {
        Support::Proportion
    }
    fn standard(&self) -> Option<StandardFamily> {
        Some(StandardFamily::Binomial)
    }
    fn overdispersed(&self) -> Option<Box<dyn Family>> {
        Some(Box::new(QuasiBinomial))
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean * at.complement / at.trials
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        2.0 * at.trials * (half_deviance(y, at.mean) + half_deviance(1.0 - y, at.complement))
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        let successes = (y * at.trials).round();
        ln_binomial(successes, at.trials - successes, at.mean, at.complement)
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        let Point { mean: chance, complement, trials, .. } = at;
        if trials == 1.0 {
            let sd = (chance * complement).sqrt();
            let up = (complement / sd).min(c);
            let down = (chance / sd).min(c);
            let psi_squared = chance * up * up + complement * down * down;
            return Moments::new(chance * up - complement * down, psi_squared, sd * (up + down));
        }
        if chance > complement {
            // Count the rarer outcome, whose small chance is known to full precision.
            return self
                .huber_moments(Point { mean: complement, complement: chance, ..at }, c)
                .mirrored();
        }
        Lattice {
            ln_pmf: |k| ln_binomial(k, trials - k, chance, complement),
            ratio: |k| k * complement / ((trials - k + 1.0) * chance),
            mean: trials * chance,
            variance: trials * chance * complement,
            last: trials,
        }
        .moments(c)
    }
}
