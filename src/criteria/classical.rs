//! The classical criteria, on maximum likelihood, for comparison.

use robglm_families::Dispersion;

use super::{Candidate, Criterion, Score, Scorer, Study, require_linear};
use crate::error::{Result, ensure};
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
    let (fit, sample) = (candidate.fit()?, candidate.sample());
    let (family, deviance) = (sample.glm.family(), || sample.total_deviance(&fit));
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
    let (fit, sample) = (candidate.fit()?, candidate.sample());
    Ok(Score::penalised(
        sample.total_deviance(&fit) / fit.dispersion - sample.size(),
        2.0 * sample.x.width() as f64,
    ))
}

macro_rules! classical {
    ($criterion:ident, $name:literal, linear_only: $linear:literal, $score:expr) => {
        impl Criterion for $criterion {
            fn name(&self) -> &str {
                $name
            }

            fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
                Some(MaximumLikelihood.into())
            }

            fn check(&self, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
                ensure!(estimator.is_maximum_likelihood(), Model, "the criterion `{}` is classical and needs the estimator `ml`; with `{}`, use a resampling criterion such as bootstrap or cv", $name, estimator.name());
                if $linear { require_linear($name, glm) } else { Ok(()) }
            }

            fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
                Ok(Box::new($score))
            }
        }
    };
}

classical!(Aic, "aic", linear_only: false, |model: &mut Candidate| information(model, 2.0));
classical!(Bic, "bic", linear_only: false, |model: &mut Candidate| information(model, model.sample().size().ln()));
classical!(Cp, "cp", linear_only: true, mallows);
