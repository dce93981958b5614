//! Ways to score a model, and the trait for adding one. Lower scores are better.

mod bootstrap;
mod bootstrap_632;
mod classical;
mod cross_validation;
mod penalised;
mod rfpe;
mod stochastic_complexity;

use std::fmt::Debug;

pub use crate::resampling::{Loss, Resampling};
pub use crate::selection::{Candidate, Study};
pub use bootstrap::Bootstrap;
pub use bootstrap_632::Bootstrap632;
pub use classical::{Aic, Bic, Cp};
pub use cross_validation::CrossValidation;
pub use penalised::{Haic, Raic, Rbic, Rcv};
pub use rfpe::Rfpe;
pub use stochastic_complexity::StochasticComplexity;

use crate::error::{Result, ensure};
use crate::resampling::Setbacks;
use crate::{Estimator, Glm, Settings, XWeights};

/// A rule for scoring models. `examples/custom_criterion.rs` is a whole one.
pub trait Criterion: Debug + Send + Sync + 'static {
    /// The name shown in results.
    fn name(&self) -> &str;

    /// Does the work that all models share.
    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>>;

    /// Refuses a family or an estimator with which the criterion makes no sense.
    fn check(&self, _glm: &Glm, _estimator: &dyn Estimator) -> Result<()> {
        Ok(())
    }

    /// The estimator to use when none is given, if not the family's usual one.
    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        None
    }

    /// The x-weights to use with an estimator when none are given.
    fn default_x_weights(&self, _estimator: &dyn Estimator) -> XWeights {
        XWeights::None
    }

    /// Whether it needs the model with every term. If not, columns may outnumber rows.
    fn needs_full_fit(&self) -> bool {
        true
    }
}

impl<C: Criterion> From<C> for Box<dyn Criterion> {
    fn from(criterion: C) -> Self {
        Box::new(criterion)
    }
}

/// A prepared criterion. Many threads call it at once. Any closure of the right type is one.
pub trait Scorer: Sync {
    /// Scores one model. An error of the kind [`Model`](crate::ErrorKind::Model) leaves that model
    /// out, with a warning; any other ends the selection.
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score>;

    /// Records the options that a repeat of the run needs.
    fn settings(&self, _settings: &mut Settings) {}
}

impl<F: Fn(&mut Candidate<'_>) -> Result<Score> + Sync> Scorer for F {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        self(candidate)
    }
}

/// The score of one model.
#[derive(Debug, Clone)]
pub struct Score {
    pub(crate) value: f64,
    /// The fit, the penalty and the prediction error.
    pub(crate) parts: [Option<f64>; 3],
    /// What the deviations are multiples of, and what counts as small in an exact fit.
    pub(crate) unit: f64,
    /// Of each replicate from their mean. Single precision halves the largest store of a search.
    pub(crate) deviations: Vec<f32>,
    pub(crate) setbacks: Setbacks,
}

impl Score {
    /// A score without Monte Carlo error.
    pub fn new(value: f64) -> Self {
        Score {
            value,
            parts: [None; 3],
            unit: 1.0,
            deviations: Vec::new(),
            setbacks: Setbacks::default(),
        }
    }

    /// A measure of fit plus a penalty, each of which is reported.
    pub fn penalised(fit: f64, penalty: f64) -> Self {
        Score { parts: [Some(fit), Some(penalty), None], ..Score::new(fit + penalty) }
    }

    /// Gives the independent replicates whose mean is the random part of the score. Every model must
    /// have the same ones in the same order; the errors of gaps then come from their differences.
    pub fn with_replicates(self, replicates: &[f64]) -> Self {
        let mean = mean(replicates);
        let unit = if self.unit == 1.0 && mean.is_normal() { mean.abs() } else { self.unit };
        Score {
            deviations: replicates.iter().map(|value| ((value - mean) / unit) as f32).collect(),
            unit,
            ..self
        }
    }

    /// The Monte Carlo standard error of the gap to another score.
    pub(crate) fn gap_error(&self, other: &Score) -> f64 {
        let (count, ratio) = (self.deviations.len() as f64, other.unit / self.unit);
        let squares: f64 = self
            .deviations
            .iter()
            .zip(&other.deviations)
            .map(|(&a, &b)| (f64::from(a) - ratio * f64::from(b)).powi(2))
            .sum();
        let error = self.unit * (squares / (count * (count - 1.0))).sqrt();
        if count < 2.0 {
            0.0
        } else if error.is_finite() {
            error
        } else {
            self.value.abs()
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn require_linear(name: &str, glm: &Glm) -> Result<()> {
    let (family, link) = (glm.family().name(), glm.link().name());
    ensure!(
        glm.is_linear(),
        Model,
        "the criterion `{name}` is for linear regression; for the {family} family with the {link} link, use bootstrap, pe, ppe, out-of-bag, cv, 632, aic or bic"
    );
    Ok(())
}

#[cfg(test)]
mod tests;
