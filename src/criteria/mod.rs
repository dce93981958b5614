//! Ways to score a model, and the trait for adding one. Lower scores are better.

mod bootstrap;
mod bootstrap_632;
mod candidate;
mod classical;
mod cross_validation;
mod goal;
mod huber_loss;
mod penalised;
mod predictions;
mod resampler;
mod rfpe;
mod score;
mod stochastic_complexity;
mod study;

use std::fmt::Debug;

use crate::base::{Result, Settings, Warning, ensure};
use crate::data::Design;
use crate::engine::Estimator;
use crate::glm::Glm;
use crate::x_weights::XWeights;

pub use crate::resampling::Resampling;
pub use bootstrap::{Bootstrap, Loss};
pub use bootstrap_632::Bootstrap632;
pub use candidate::Candidate;
pub(crate) use candidate::Workspace;
pub use classical::{Aic, Bic, Cp};
pub use cross_validation::CrossValidation;
pub(crate) use goal::Cost;
pub use goal::{CostRule, Goal};
pub use penalised::{Haic, Raic, Rbic, Rcv};
pub use resampler::Resampler;
pub use rfpe::Rfpe;
pub(crate) use score::Parts;
pub use score::Score;
pub use stochastic_complexity::StochasticComplexity;
pub use study::Study;

/// A rule for scoring models. `examples/custom_criterion.rs` is a whole one.
pub trait Criterion: Debug + Send + Sync + 'static {
    /// The name shown in results.
    fn name(&self) -> &str;

    /// Does the work that all models share.
    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>>;

    /// Refuses impossible options, or a family or an estimator with which the criterion makes no
    /// sense. It is called before any work.
    fn check(&self, _glm: &Glm, _estimator: &dyn Estimator) -> Result<()> {
        Ok(())
    }

    /// Refuses data of this size, frequency weights included, before any work is done.
    fn check_size(&self, _rows: usize) -> Result<()> {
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

    /// Whether it honours [frequency weights](crate::estimators::Sample::frequency_weights). If not,
    /// they become repeated rows.
    fn takes_weights(&self) -> bool {
        false
    }

    /// How many replicates each score keeps, so that a search that would keep too many is refused at once.
    fn kept_replicates(&self) -> usize {
        0
    }

    /// This criterion as it is set for a goal other than [`Goal::Cautious`], if it can serve one.
    fn for_goal(&self, _goal: Goal) -> Option<Box<dyn Criterion>> {
        None
    }

    /// If its score on this design is just the deviance plus a cost for each coefficient, the rule for that cost.
    #[doc(hidden)]
    fn cost_rule(&self, _design: &Design) -> Result<Option<CostRule>> {
        Ok(None)
    }
}

impl<C: Criterion> From<C> for Box<dyn Criterion> {
    fn from(criterion: C) -> Self {
        Box::new(criterion)
    }
}

/// From a deviance at the full model's dispersion, over any scale, and a rank, to a number that
/// the score cannot be below. It must not fall as either grows.
pub type Floor<'a> = Box<dyn Fn(f64, usize) -> f64 + Sync + 'a>;

/// A prepared criterion. Many threads call it at once. Any closure of the right type is one.
pub trait Scorer: Sync {
    /// Scores one model. An error of the kind [`Model`](crate::ErrorKind::Model) leaves that model
    /// out, with a warning; any other ends the selection.
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score>;

    /// Records the options that a repeat of the run needs.
    fn settings(&self, _settings: &mut Settings) {}

    /// What the selection's reader should know. It is asked after the search.
    fn warnings(&self) -> Vec<Warning> {
        Vec::new()
    }

    /// A bound on the score of any maximum likelihood fit, if there is one. With it,
    /// [`Exact`](crate::search::Exact) can rule out models that it has not scored.
    fn floor(&self) -> Option<Floor<'_>> {
        None
    }

    /// What one unit of deviance adds to a score. Under a goal it turns gaps between scores into
    /// evidence. By default it is read from the [`floor`](Self::floor).
    fn score_per_deviance(&self) -> Option<f64> {
        self.floor().map(|floor| floor(1.0, 0) - floor(0.0, 0))
    }

    /// What a coefficient must take off the deviance to lower the score. By default it is read from
    /// the floor too.
    fn coefficient_cost(&self) -> Option<f64> {
        let floor = self.floor()?;
        Some((floor(0.0, 1) - floor(0.0, 0)) / self.score_per_deviance()?)
    }
}

impl<F: Fn(&mut Candidate<'_>) -> Result<Score> + Sync> Scorer for F {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        self(candidate)
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn require_linear(name: &str, glm: &Glm) -> Result<()> {
    let family = glm.family().name();
    let link = glm.link().name();
    ensure!(
        glm.is_linear(),
        Model,
        "the criterion `{name}` is for linear regression; for the {family} family with the {link} link, use bootstrap, pe, ppe, out-of-bag, cv, 632, aic or bic"
    );
    Ok(())
}
