//! The bootstrap criterion under a goal: the deviance, and a cost for each coefficient.
//!
//! The loss is the whole deviance D, and a resample has all n rows. If the family is right, the
//! estimates of endless resamples predict with the deviance D + p on average. That limit needs no
//! draws and no seed. The penalty makes up the rest of each coefficient's cost c:
//!
//! ```text
//! score = σ²(D + (2c − 1)p + (D + p))/n = 2σ²(D + cp)/n
//! ```
//!
//! Resamples are drawn only if one of their options is given.

use super::dependence::Dependence;
use super::loss::PredictionLoss;
use super::options::Bootstrap;
use super::scorer::BootstrapScorer;
use crate::base::{Advice, Result, Settings, ensure, error};
use crate::criteria::score::Parts;
use crate::criteria::{Candidate, Criterion, Floor, Goal, Resampling, Score, Scorer, Study};
use crate::engine::Estimator;
use crate::estimators::Triage;
use crate::glm::Glm;
use crate::subsets::{Subsets, coefficient_cost, predictive_cost};

/// Fits for a deviance stop within this of the least, so nearer scores are a tie.
const DEVIANCE_GRAIN: f64 = 1e-4;

#[derive(Debug)]
pub struct Priced {
    pub goal: Goal,
    pub options: Bootstrap,
}

/// Where a model's deviance and prediction error come from.
enum Source<'a> {
    Limit,
    /// The limit, with clusters, sampling weights, imputations, or a variance other than the family's.
    Design(Box<Dependence<'a>>),
    Draws(Box<BootstrapScorer>),
}

struct PricedScorer<'a> {
    options: &'a Bootstrap,
    subsets: Subsets<'a>,
    source: Source<'a>,
    cost: f64,
    /// n/m, what a coefficient adds to the deviance of the predictions.
    optimism: f64,
    /// σ²/n.
    unit: f64,
}

impl Priced {
    fn cost(&self, study: &Study, optimism: f64) -> f64 {
        let n = study.sample().observations();
        let units = study.full.cluster_count().unwrap_or(n);
        match (self.options.penalty, self.goal) {
            (Some(k), _) => 0.5 * (k * n.ln() + optimism),
            (None, Goal::Predict) => predictive_cost(study.free_terms).max(0.5 * optimism),
            (None, _) => coefficient_cost(units, study.free_terms).max(0.5 * optimism),
        }
    }

    /// Rows that stand for groups cannot be drawn one by one.
    fn draws(&self, study: &Study) -> Result<bool> {
        let rows = &study.full.design.rows;
        let are_groups = rows.counts.is_some() || rows.trials.is_some() || rows.clusters.is_some();
        ensure!(
            !are_groups || self.options.resampling == Resampling::Fast,
            Model,
            [Advice::value("resampling", "fast")],
            "under a goal, rows with weights, trials, clusters or filled cells cannot be refitted on resamples; use"
        );
        Ok(self.options.asks_for_draws() && !are_groups)
    }
}

impl Criterion for Priced {
    fn name(&self) -> &str {
        self.options.preset.name
    }

    fn check(&self, _: &Glm, estimator: &dyn Estimator) -> Result<()> {
        let goal = self.goal.name();
        ensure!(
            estimator.is_maximum_likelihood(),
            Option,
            [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
            "the goal `{goal}` compares likelihoods, which `{}` does not maximise; use",
            estimator.name()
        );
        ensure!(
            self.options.has_default_loss(),
            Option,
            [Advice::option("loss")],
            "the goal `{goal}` compares deviances; leave out"
        );
        ensure!(
            self.options.loss_cap.is_none(),
            Option,
            [Advice::option("loss_cap")],
            "the goal `{goal}` compares whole deviances; leave out"
        );
        self.options.check_options()
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        self.check(study.sample().glm, study.estimator())?;
        let full = study.require_full_fit()?;
        let subsets = study.subsets().ok_or_else(|| {
            error!(
                Option,
                [Advice::option("x_weights")],
                "a goal compares plain likelihoods; leave out"
            )
        })?;
        let n = subsets.sample.observations();
        let optimism = self.options.sample_size.map_or(1.0, |m| n / m as f64);
        let cost = self.cost(study, optimism);
        let source = if self.draws(study)? {
            let size = self.options.sample_size.unwrap_or(subsets.sample.row_count());
            let options = self.options.clone().sample_size(size);
            let loss = PredictionLoss::uncapped(study, full);
            let penalty = Some(2.0 * cost - optimism);
            Source::Draws(Box::new(BootstrapScorer::new(options, study, loss, penalty)?))
        } else if !study.has_plain_likelihood() {
            // Even a fit that stalled on a boundary shows the design's effects.
            let full =
                subsets.fit(&study.full.terms, None).unwrap_or_else(|| study.as_subset_fit(full));
            Source::Design(Box::new(Dependence::within(study, subsets, full)))
        } else {
            Source::Limit
        };
        let unit = study.unit() / n;
        Ok(Box::new(PricedScorer { options: &self.options, subsets, source, cost, optimism, unit }))
    }

    fn takes_weights(&self) -> bool {
        true
    }

    fn needs_only_deviances(&self) -> bool {
        !self.options.asks_for_draws()
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(Triage::default().into())
    }

    fn for_goal(&self, goal: Goal) -> Option<Box<dyn Criterion>> {
        Some(Priced { goal, options: self.options.clone() }.into())
    }
}

impl PricedScorer<'_> {
    fn limit(&self, deviance: f64, rank: usize) -> Score {
        let p = rank as f64;
        let parts = Parts {
            fit: Some(self.unit * deviance),
            penalty: Some(self.unit * (2.0 * self.cost - self.optimism) * p),
            prediction: Some(self.unit * (deviance + self.optimism * p)),
        };
        Score { grain: self.unit * DEVIANCE_GRAIN, ..Score::of(parts) }
    }
}

impl Scorer for PricedScorer<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        if let Source::Draws(scorer) = &self.source {
            return scorer.score(candidate);
        }
        let fit = candidate.subset_fit(&self.subsets)?;
        let deviance = match &self.source {
            Source::Design(dependence) => dependence.deviance(&fit)?,
            _ => fit.deviance,
        };
        Ok(self.limit(deviance, fit.columns.len()))
    }

    fn floor(&self) -> Option<Floor<'_>> {
        let limit = |deviance: f64, rank: usize| self.limit(deviance, rank).value;
        Some(match &self.source {
            Source::Limit => Box::new(limit),
            Source::Design(dependence) => {
                let least = dependence.floor()?;
                Box::new(move |deviance, rank| limit(least(deviance), rank))
            }
            // No resample's estimate fits all rows better than their own, but it may fit as well.
            Source::Draws(_) => Box::new(move |deviance, rank| {
                limit(deviance, rank) - self.unit * self.optimism * rank as f64
            }),
        })
    }

    fn score_per_deviance(&self) -> Option<f64> {
        Some(2.0 * self.unit)
    }

    fn coefficient_cost(&self) -> Option<f64> {
        Some(self.cost)
    }

    fn settings(&self, settings: &mut Settings) {
        let Subsets { sample, dispersion, .. } = self.subsets;
        self.options.record_given(settings);
        settings.set("coefficient_cost", self.cost);
        settings.set("resamples_drawn", matches!(self.source, Source::Draws(_)));
        settings.set("safeguards", false);
        settings.set("penalty_factor", 1.0);
        settings.set("loss_family", sample.glm.family().name());
        settings.set("sigma", sample.glm.deviance_scale(dispersion).sqrt());
    }
}
