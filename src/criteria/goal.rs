//! What a selection is for, and what that makes a coefficient cost.

use crate::base::{Advice, Result, Settings, ensure};
use crate::engine::{Estimator, Objective};
use crate::glm::Glm;
use crate::subsets::{coefficient_cost, predictive_cost};

/// What a selection is for. See [`Selector::goal`](crate::Selector::goal).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// Few false terms, by the papers' bounded loss. It misses weak effects more often than BIC.
    Cautious,
    /// The terms that are really there: what BIC would choose if no row were damaged.
    #[default]
    Explain,
    /// The best predictions: an average of shrunken models, which [`Selection::model`](crate::Selection::model) gives.
    Predict,
}

impl Goal {
    /// Refuses an estimator whose fits this goal cannot compare.
    pub(crate) fn check(self, estimator: &dyn Estimator) -> Result<()> {
        let goal = self.name();
        ensure!(
            estimator.is_maximum_likelihood(),
            Option,
            [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
            "the goal `{goal}` compares likelihoods, which `{}` does not maximise; use",
            estimator.name()
        );
        Ok(())
    }

    /// The name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            Goal::Cautious => "cautious",
            Goal::Explain => "explain",
            Goal::Predict => "predict",
        }
    }
}

/// How the cost of a coefficient is set under a goal.
#[derive(Clone)]
pub struct CostRule {
    pub(crate) goal: Goal,
    /// The user's k in the penalty k·log(n), and the rows m of a resample.
    pub(crate) penalty: Option<f64>,
    pub(crate) sample_size: Option<usize>,
    /// The options of the criterion that was named, as they were given.
    pub(crate) given: Settings,
}

/// What a coefficient must take off the deviance.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    pub per_coefficient: f64,
    /// n/m, which is what a coefficient adds to the deviance of predictions from m of the n rows.
    pub optimism: f64,
}

impl CostRule {
    /// Among so many terms that a model may have or lack.
    pub(crate) fn cost(&self, objective: &dyn Objective, free_terms: usize) -> Cost {
        let n = objective.observations();
        self.cost_among(n, objective.cluster_count().unwrap_or(n), free_terms)
    }

    /// The same for a coefficient that rests on so many independent `units` among `n` observations.
    pub(crate) fn cost_among(&self, n: f64, units: f64, free_terms: usize) -> Cost {
        let optimism = self.sample_size.map_or(1.0, |m| n / m as f64);
        let per_coefficient = match (self.penalty, self.goal) {
            (Some(k), _) => 0.5 * (k * n.ln() + optimism),
            (None, Goal::Predict) => predictive_cost(free_terms).max(0.5 * optimism),
            (None, _) => coefficient_cost(units, free_terms).max(0.5 * optimism),
        };
        Cost { per_coefficient, optimism }
    }
}

impl Cost {
    /// The settings of a selection with a goal, whose deviances are those of `glm` at a dispersion.
    pub fn record(self, glm: &Glm, dispersion: f64, is_drawn: bool, settings: &mut Settings) {
        settings.set("coefficient_cost", self.per_coefficient);
        settings.set("resamples_drawn", is_drawn);
        settings.set("safeguards", false);
        settings.set("penalty_factor", 1.0);
        settings.set("loss_family", glm.family().name());
        settings.set("sigma", glm.deviance_scale(dispersion).sqrt());
    }
}
