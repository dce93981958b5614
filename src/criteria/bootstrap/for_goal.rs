//! The bootstrap criterion where it is named beside a goal.
//!
//! The loss is the whole deviance D, and a resample has all n rows. If the family is right, the estimates of
//! endless resamples predict with the deviance D + p on average, and the penalty makes up the rest of each
//! coefficient's cost. That limit is a goal's own score, so resamples are drawn only if one of their options is given.

use super::Bootstrap;
use super::loss::PredictionLoss;
use super::scorer::BootstrapScorer;
use crate::base::{Advice, Result, Settings, ensure};
use crate::criteria::goal::{Cost, CostRule};
use crate::criteria::{Candidate, Criterion, Floor, Goal, Score, Scorer, Study};
use crate::data::Design;
use crate::engine::Estimator;
use crate::estimators::Triage;
use crate::glm::Glm;
use crate::resampling::Resampling;

#[derive(Debug)]
pub struct ForGoal {
    pub goal: Goal,
    pub options: Bootstrap,
}

struct DrawnScorer<'a> {
    scorer: BootstrapScorer,
    study: &'a Study,
    rule: CostRule,
    cost: Cost,
    dispersion: f64,
    /// σ²/n.
    unit: f64,
}

impl CostRule {
    /// A goal's own rule, with no option given.
    pub(crate) fn of(goal: Goal) -> Self {
        ForGoal { goal, options: Bootstrap::default() }.rule()
    }
}

impl ForGoal {
    pub fn rule(&self) -> CostRule {
        let (Bootstrap { penalty, sample_size, .. }, mut given) =
            (self.options.clone(), Settings::default());
        self.options.record_given(&mut given);
        CostRule { goal: self.goal, penalty, sample_size, given }
    }
}

impl Criterion for ForGoal {
    fn name(&self) -> &str {
        self.options.preset.name
    }

    fn check(&self, _: &Glm, estimator: &dyn Estimator) -> Result<()> {
        self.goal.check(estimator)?;
        let goal = self.goal.name();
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

    /// Rows that stand for groups cannot be drawn one by one.
    fn cost_rule(&self, design: &Design) -> Result<Option<CostRule>> {
        let are_groups = design.rows.weights.counts.is_some()
            || design.variance_divisors().is_some()
            || !design.has_plain_likelihood();
        ensure!(
            !are_groups || self.options.resampling == Resampling::Fast,
            Model,
            [Advice::value("resampling", "fast")],
            "under a goal, rows with weights, trials, clusters or filled cells cannot be refitted on resamples; use"
        );
        Ok((are_groups || !self.options.asks_for_draws()).then(|| self.rule()))
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let (full, sample, rule) = (study.require_full_fit()?, study.sample(), self.rule());
        let cost = rule.cost(&study.full, study.free_terms);
        let options =
            self.options.clone().sample_size(rule.sample_size.unwrap_or(sample.row_count()));
        let penalty = Some(2.0 * cost.per_coefficient - cost.optimism);
        let scorer =
            BootstrapScorer::new(options, study, PredictionLoss::uncapped(study, full), penalty)?;
        let (dispersion, unit) = (full.dispersion, study.unit() / sample.observations());
        Ok(Box::new(DrawnScorer { scorer, study, rule, cost, dispersion, unit }))
    }

    fn takes_weights(&self) -> bool {
        true
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(Triage::default().into())
    }
}

impl Scorer for DrawnScorer<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        self.scorer.score(candidate)
    }

    /// No resample's estimate fits all rows better than their own, but it may fit as well.
    fn floor(&self) -> Option<Floor<'_>> {
        let penalty = 2.0 * self.cost.per_coefficient - self.cost.optimism;
        Some(Box::new(move |deviance, rank| self.unit * (2.0 * deviance + penalty * rank as f64)))
    }

    fn coefficient_cost(&self) -> Option<f64> {
        Some(self.cost.per_coefficient)
    }

    fn settings(&self, settings: &mut Settings) {
        settings.extend(&self.rule.given);
        self.cost.record(&self.study.full.glm, self.dispersion, true, settings);
    }
}
