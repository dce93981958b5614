//! The classical criteria, on maximum likelihood, for comparison.

use robglm_families::Dispersion;

use super::{Candidate, Criterion, Floor, Score, Scorer, Study, require_linear};
use crate::base::{Result, ensure};
use crate::engine::{Estimate, Estimator, Sample};
use crate::estimators::MaximumLikelihood;
use crate::glm::Glm;

/// `aic`: −2 log likelihood + 2 for each parameter, as R counts them. For a quasi family the
/// scaled deviance stands in for the likelihood.
#[derive(Debug, Clone, Copy, Default)]
pub struct Aic;

/// `bic`: the same with log n for each parameter.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bic;

/// `cp`: Mallows' RSS/σ² − n + 2p, for linear regression.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cp;

/// AIC or BIC, by what a parameter costs.
struct Information<'a> {
    study: &'a Study,
    per_parameter: f64,
}

impl Information<'_> {
    /// −2 log likelihood, at the likeliest scale.
    fn misfit(sample: &Sample, fit: &Estimate) -> f64 {
        if sample.glm.family().is_quasi() {
            return sample.total_deviance(fit) / fit.dispersion;
        }
        -2.0 * sample.greatest_log_likelihood(fit)
    }

    fn penalty(&self, rank: usize) -> f64 {
        let has_dispersion = self.study.full.glm.family().dispersion() != Dispersion::Known;
        self.per_parameter * (rank + usize::from(has_dispersion)) as f64
    }
}

impl Scorer for Information<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let sample = candidate.sample();
        // A shape is no mere unit of the deviance, so each model has its own, as in R's `glm.nb`.
        let has_shape = sample.glm.family().dispersion() == Dispersion::Shape;
        let fit = if has_shape { candidate.fit_alone()? } else { candidate.fit()? };
        Ok(Score::penalised(Self::misfit(&sample, &fit), self.penalty(sample.column_count())))
    }

    fn coefficient_cost(&self) -> Option<f64> {
        Some(self.per_parameter)
    }

    /// The misfit follows from the deviance and the full model's own, except where a dispersion
    /// enters the likelihood in a way of the family's own.
    fn floor(&self) -> Option<Floor<'_>> {
        let sample = self.study.sample();
        let full = self.study.full_fit().filter(|fit| !sample.is_exact(fit.dispersion))?;
        let family = sample.glm.family();
        let full_misfit = Self::misfit(&sample, full);
        let full_deviance = sample.total_deviance(full) / self.study.unit();
        if sample.glm.is_linear() {
            let n = sample.size();
            Some(Box::new(move |deviance, rank| {
                full_misfit
                    + n * (deviance.max(f64::MIN_POSITIVE) / full_deviance).ln()
                    + self.penalty(rank)
            }))
        } else if family.is_quasi() || family.dispersion() == Dispersion::Known {
            Some(Box::new(move |deviance, rank| {
                full_misfit + deviance - full_deviance + self.penalty(rank)
            }))
        } else {
            None
        }
    }
}

fn mallows(candidate: &mut Candidate) -> Result<Score> {
    let fit = candidate.fit()?;
    let sample = candidate.sample();
    Ok(Score::penalised(
        sample.total_deviance(&fit) / fit.dispersion - sample.size(),
        2.0 * sample.x.width() as f64,
    ))
}

fn require_maximum_likelihood(name: &str, estimator: &dyn Estimator) -> Result<()> {
    ensure!(
        estimator.is_maximum_likelihood(),
        Model,
        "the criterion `{name}` is classical and needs the estimator `ml`; with `{}`, use a resampling criterion such as bootstrap or cv",
        estimator.name()
    );
    Ok(())
}

/// AIC and BIC differ only in the function of the rows that gives the cost of a parameter.
macro_rules! information_criterion {
    ($criterion:ty, $name:literal, $cost:expr) => {
        impl Criterion for $criterion {
            fn name(&self) -> &str {
                $name
            }

            fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
                Some(MaximumLikelihood.into())
            }

            fn check(&self, _: &Glm, estimator: &dyn Estimator) -> Result<()> {
                require_maximum_likelihood($name, estimator)
            }

            fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
                let per_parameter = $cost(study.sample().occurrences());
                Ok(Box::new(Information { study, per_parameter }))
            }

            fn takes_weights(&self) -> bool {
                true
            }
        }
    };
}

information_criterion!(Aic, "aic", |_| 2.0);
information_criterion!(Bic, "bic", f64::ln);

impl Criterion for Cp {
    fn name(&self) -> &str {
        "cp"
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(MaximumLikelihood.into())
    }

    fn check(&self, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
        require_maximum_likelihood(self.name(), estimator)?;
        require_linear(self.name(), glm)
    }

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(mallows))
    }
}
