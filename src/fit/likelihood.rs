//! The figures of a fit by maximum likelihood that every paper reports.

use robglm_families::Dispersion;

use super::Fit;
use crate::engine::NO_SHAPE;

/// A fit's log likelihood, with the criteria that follow from it.
#[derive(Clone, Copy)]
pub(super) struct Likelihood {
    pub log: f64,
    pub aic: f64,
    pub bic: f64,
}

impl Fit {
    /// Whether its estimate maximises the likelihood of the rows kept.
    fn has_likelihood(&self) -> bool {
        let problem = &self.problem;
        problem.estimator.is_maximum_likelihood()
            && problem
                .filter
                .weights()
                .iter()
                .all(|all| all.iter().all(|&weight| weight == 0.0 || weight == 1.0))
            && !problem.glm.family().is_quasi()
            && problem.design().layout.roles.sampling.is_none()
            && problem.design().imputations().is_none()
            && !self.exact
    }

    /// BIC's n.
    pub(crate) fn rows_in_likelihood(&self) -> f64 {
        self.problem.sample().freedom()
            + self.problem.columns.len() as f64
            + self.problem.design().absorbed_rank()
    }

    pub(super) fn likelihood(&self) -> Option<Likelihood> {
        let sample = self.has_likelihood().then(|| self.problem.sample())?;
        let log = match (&self.from_sums, &self.mixed) {
            (Some(summed), _) => summed.log_likelihood,
            (_, Some(mixed)) => Some(mixed.log_likelihood),
            _ => self.conditional.or_else(|| Some(sample.greatest_log_likelihood(&self.estimate))),
        };
        let log = log.filter(|log| log.is_finite())?;
        let rank = (sample.column_count() + self.problem.design().variance_parameters()) as f64;
        let effects =
            if self.conditional.is_some() { 0.0 } else { self.problem.design().absorbed_rank() };
        let parameters =
            rank + effects + f64::from(self.glm().family().dispersion() != Dispersion::Known);
        let penalised = |cost: f64| cost * parameters - 2.0 * log;
        Some(Likelihood {
            log,
            aic: penalised(2.0),
            bic: penalised(self.rows_in_likelihood().ln()),
        })
    }

    /// The log likelihood of the rows kept. `None` for a robust estimator other than triage, a quasi
    /// family, sampling weights, imputed cells or an exact fit.
    pub fn log_likelihood(&self) -> Option<f64> {
        self.likelihood().map(|found| found.log)
    }

    /// −2 log likelihood plus 2 for each parameter, of which an estimated dispersion is one.
    pub fn aic(&self) -> Option<f64> {
        self.likelihood().map(|found| found.aic)
    }

    /// The same with log n for each parameter.
    pub fn bic(&self) -> Option<f64> {
        self.likelihood().map(|found| found.bic)
    }

    /// The standard error of θ, where that is estimated by maximum likelihood and is not at its bound.
    pub fn theta_std_error(&self) -> Option<f64> {
        let shape = self.estimate.dispersion;
        let family = self.glm().family();
        let (_, theta) = family.parameters(shape).into_iter().find(|found| found.0 == "theta")?;
        let is_estimated = family.dispersion() == Dispersion::Shape && shape > NO_SHAPE;
        let sample = (is_estimated && self.has_likelihood() && self.mixed.is_none())
            .then(|| self.problem.sample())?;
        let summed = self.from_sums.as_ref().and_then(|summed| summed.shape_information);
        Some(theta / summed.unwrap_or_else(|| sample.shape_information(&self.estimate)).sqrt())
            .filter(|error| error.is_finite())
    }
}
