//! What can be wrong with a fit: aliasing, separation, no convergence, or a scale of zero.

use robglm_families::{Dispersion, Support};

use super::{Problem, separation};
use crate::base::text::quoted_list;
use crate::engine::{Estimate, Sample, overdispersion};
use crate::{Advice, Warning};

/// A shape such as 1/θ that is below this has run to its lower bound.
const NO_SHAPE: f64 = 1e-7;

impl Problem {
    pub fn aliasing(&self) -> Option<Warning> {
        let aliased =
            self.design.columns_of(&self.terms).into_iter().filter(|j| !self.columns.contains(j));
        let names: Vec<&String> = aliased.map(|j| &self.design.layout.columns[j].name).collect();
        let message = format!(
            "aliased, being constant or a combination of earlier columns, and so not estimated: {}",
            quoted_list(&names)
        );
        (!names.is_empty()).then(|| Warning::new("aliased", message))
    }

    fn exact_fit(&self, at: &Estimate) -> Option<Warning> {
        let sample = self.sample();
        if !sample.is_exact(at.dispersion) {
            return None;
        }
        // Exact rows are within a few floors of the scale, and the others some 1e12 away.
        let fitting = sample.sum(at, None, |row| f64::from(row.residual.abs() < 100.0));
        let message = match sample.size() {
            all if fitting == all => {
                "every row fits exactly, so the scale is 0 and nothing can be tested".to_owned()
            }
            all => format!(
                "over half of the rows ({fitting} of {all}) fit exactly, so the scale is 0 and the others count as outliers; \
                 if the response has few distinct values, try the estimator `ml`, or a family such as poisson"
            ),
        };
        Some(Warning::new("exact_fit", message))
    }

    /// What is wrong with a fit. One that is separated or has diverged is marked as not converged.
    pub fn review(&self, sample: &Sample, at: &mut Estimate) -> Vec<Warning> {
        // Under a vast dispersion every row looks settled, and that is not the terms' fault.
        let separation = separation::warning(self, sample, at)
            .filter(|_| !sample.is_dispersion_vast(at.dispersion));
        at.converged &= !at.diverged && separation.is_none();
        let failure = separation.or_else(|| (!at.converged).then(|| self.not_converged(at)));
        [
            self.aliasing(),
            failure,
            self.exact_fit(at),
            self.no_overdispersion(at),
            self.lone_cluster_terms(),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// Whether the rows in use vary more than the family allows.
    pub fn overdispersion(&self, sample: &Sample, at: &Estimate) -> Option<Warning> {
        if self.has_sandwich() {
            return None;
        }
        let Some(verdict) = &self.verdict else {
            return overdispersion(sample, at).map(|(_, warning)| warning);
        };
        let family = self.glm.family().name();
        let judge = verdict.wider.as_ref()?.family().name();
        let message = format!(
            "overdispersion: the rows vary more than the {family} family allows, so they were judged as {judge}, and the standard errors here are too small; consider"
        );
        Some(Warning::new("overdispersion", message).advising([Advice::value("family", judge)]))
    }

    fn no_overdispersion(&self, at: &Estimate) -> Option<Warning> {
        let is_at_bound =
            self.glm.family().dispersion() == Dispersion::Shape && at.dispersion < NO_SHAPE;
        is_at_bound.then(|| Warning::new("no_overdispersion", format!("no overdispersion: the counts vary no more than Poisson ones, so the dispersion of the {} family is at its bound and means nothing", self.glm.family().name())))
    }

    fn not_converged(&self, at: &Estimate) -> Warning {
        let family = self.glm.family();
        let has_usual_link = self.glm.link().name() == family.default_link().name();
        let remedy = if self.sample().is_dispersion_vast(at.dispersion) {
            "the dispersion grows without bound, so check the family and the largest responses"
        } else if at.diverged {
            "some coefficients run off to infinity, so try fewer terms or another link"
        } else if family.support() == Support::Real || has_usual_link {
            "try fewer terms or another estimator"
        } else {
            "the best fit may need a mean outside the family's range; try its usual link"
        };
        let message =
            format!("the fit did not converge, so its figures are not to be trusted; {remedy}");
        Warning::new("not_converged", message)
    }
}
