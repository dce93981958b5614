//! The classical criteria, on maximum likelihood, for comparison.

use robglm_families::Dispersion;

use super::{Candidate, Criterion, Score, Scorer, Study, require_linear};
use crate::base::error::{Result, ensure};
use crate::estimators::MaximumLikelihood;
use crate::{Estimator, Glm};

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

fn information(candidate: &mut Candidate, per_parameter: f64) -> Result<Score> {
    let fit = candidate.fit()?;
    let sample = candidate.sample();
    let family = sample.glm.family();
    let deviance = || sample.total_deviance(&fit);
    let misfit = if family.is_quasi() {
        deviance() / fit.dispersion
    } else {
        let dispersion = if sample.has_scale() {
            (deviance() / sample.size()).max(sample.dispersion_bounds().0)
        } else {
            fit.dispersion
        };
        -2.0 * sample.log_likelihood(&sample.linear_predictor(&fit.coefficients), dispersion)
    };
    Ok(Score::penalised(
        misfit,
        per_parameter
            * (sample.x.width() + usize::from(family.dispersion() != Dispersion::Known)) as f64,
    ))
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

impl Criterion for Aic {
    fn name(&self) -> &str {
        "aic"
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(MaximumLikelihood.into())
    }

    fn check(&self, _: &Glm, estimator: &dyn Estimator) -> Result<()> {
        require_maximum_likelihood(self.name(), estimator)
    }

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(|model: &mut Candidate| information(model, 2.0)))
    }
}

impl Criterion for Bic {
    fn name(&self) -> &str {
        "bic"
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(MaximumLikelihood.into())
    }

    fn check(&self, _: &Glm, estimator: &dyn Estimator) -> Result<()> {
        require_maximum_likelihood(self.name(), estimator)
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let log_n = study.sample().size().ln();
        Ok(Box::new(move |model: &mut Candidate| information(model, log_n)))
    }
}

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
