//! How often each count occurs, beside how often a fit expects it.

use robglm_families::Support;

use super::Fit;
use crate::{Advice, Warning};

/// Zeros are in excess if they pass their expected number by this many standard errors, and by this share.
const CLEAR_EXCESS: f64 = 3.0;
const LARGE_EXCESS: f64 = 0.1;

/// Of one count, among the rows in use.
pub(crate) struct Frequency {
    pub observed: f64,
    pub expected: f64,
    variance: f64,
}

impl Fit {
    /// Those of some counts. `None` unless the family is a distribution of counts.
    pub(crate) fn frequencies(&self, counts: impl Iterator<Item = f64>) -> Option<Vec<Frequency>> {
        let sample = self.problem.sample();
        let family = sample.glm.family();
        let has_counts = matches!(family.support(), Support::Counts | Support::PositiveCounts)
            && !family.is_quasi();
        let eta = has_counts.then(|| sample.linear_predictor(&self.estimate.coefficients))?;
        let frequency = |count: f64| {
            let mut found = Frequency { observed: 0.0, expected: 0.0, variance: 0.0 };
            for row in (0..eta.len()).filter(|&row| sample.x_weight(row) > 0.0) {
                let at = sample.glm.point(eta[row], 1.0, self.estimate.dispersion);
                let (chance, times) =
                    (family.log_density(count, at).exp(), sample.occurrences_of(row));
                found.observed += times * f64::from(sample.y[row] == count);
                found.expected += times * chance;
                found.variance += times * chance * (1.0 - chance);
            }
            found
        };
        Some(counts.map(frequency).collect())
    }

    pub(super) fn excess_zeros(&self) -> Option<Warning> {
        let zero = (self.converged() && self.design().response().contains(&0.0)).then_some(0.0)?;
        let Frequency { observed, expected, variance } =
            self.frequencies([zero].into_iter())?.pop()?;
        // A few zeros where none is expected are strays, and no heap.
        let noise = CLEAR_EXCESS * variance.max(observed.min(CLEAR_EXCESS.powi(2))).sqrt();
        let message = format!(
            "excess zeros: {observed:.0} responses are zero, where this model expects {expected:.0}; to model them apart, use"
        );
        let is_in_excess = observed - expected > noise.max(LARGE_EXCESS * expected);
        is_in_excess
            .then(|| Warning::new("excess_zeros", message).advising([Advice::option("hurdle")]))
    }
}
