//! The steps that a selection takes, with a goal or without.

use super::driver::Driver;
use super::plan::Plan;
use super::scoring::{ModelScorer, ScoredModel};
use super::selector::Selector;
use crate::base::{Result, Settings, Warning, ensure};
use crate::criteria::{Bootstrap, Criterion, Goal, Study};
use crate::data::Design;
use crate::problem::{FitOptions, Problem};
use crate::rows::Source;
use crate::search::{Proof, Search, Space};

/// One choice of a model: on the data, or on a resample of them.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub selector: &'a Selector,
    pub plan: &'a Plan,
    pub source: &'a Source,
    /// It is 0 on the data themselves.
    pub resample: usize,
}

/// The models that a search has scored, and what it has shown.
pub struct Searched<'a> {
    pub run: Run<'a>,
    pub scorer: &'a dyn ModelScorer,
    pub driver: Driver<'a>,
    pub proof: Proof,
}

/// The same when the work is done.
pub struct Ranking {
    /// Best first, and never empty.
    pub entries: Vec<ScoredModel>,
    pub scored: usize,
    pub proof: Proof,
    pub settings: Settings,
}

impl<'a> Run<'a> {
    pub fn design(&self) -> &'a Design {
        self.source.design()
    }

    /// The problem that all models share, with the x-weights or the result of triage.
    pub fn filter_rows(&self, warnings: &mut Vec<Warning>) -> Result<Problem> {
        let (Run { selector, plan, source, resample }, design) = (*self, self.design());
        let y = design.response();
        ensure!(
            design.rows.offset.is_some() || y.iter().any(|&value| value != y[0]),
            Data,
            "the response is constant, always {}, so there is nothing to select",
            y[0]
        );
        let reference = plan.estimators[Study::reference_among(&plan.estimators)].clone();
        let seed = selector.options.seed.wrapping_add(resample as u64);
        let options = FitOptions { seed, ..selector.options.clone() };
        options.problem(source, reference, plan.filter, self.may_approximate()?, warnings)
    }

    /// Whether very many rows would be ranked on a quadratic.
    pub fn may_approximate(&self) -> Result<bool> {
        let is_plain = self.plan.estimators.len() == 1
            && !self.selector.options.has_x_weights()
            && !self.selector.chooses_forms();
        Ok(is_plain && self.plan.cost_rule(self.design())?.is_some())
    }

    /// The number of terms that a model may have or lack.
    pub fn free_terms(&self) -> usize {
        self.design().layout.terms.len() - self.plan.rules.kept().len()
    }

    /// Fits the largest model as the criterion is to see it.
    pub fn study(&self, mut largest: Problem, warnings: &mut Vec<Warning>) -> Result<Study> {
        let Plan { criterion, estimators, with_full_fit, .. } = self.plan;
        if criterion.as_ref().is_some_and(|criterion| !criterion.takes_weights()) {
            largest.repeat_rows()?;
        }
        Study::new(largest, estimators.clone(), *with_full_fit, self.free_terms(), warnings)
    }

    /// Searches for the `wanted` leading models.
    pub fn search(self, scorer: &'a dyn ModelScorer, wanted: usize) -> Result<Searched<'a>> {
        let driver = Driver::new(scorer, &self.selector.options, self.resample);
        let mut searched = Searched { run: self, scorer, driver, proof: Proof::None };
        searched.search_on(&*self.plan.search, wanted, None)?;
        Ok(searched)
    }
}

impl Searched<'_> {
    /// Runs a search that knows all that has been scored. It starts from the `hint`, or else a pilot.
    pub fn search_on(
        &mut self,
        search: &dyn Search,
        wanted: usize,
        hint: Option<&[usize]>,
    ) -> Result<()> {
        let Searched { run, scorer, driver, proof } = self;
        let rules = &run.plan.rules;
        let known = driver.ranking(rules).unwrap_or_default();
        let scores = known.iter().map(|entry| (entry.terms.clone(), entry.rounded)).collect();
        let floor = scorer.floor();
        let mut score = |models: &[Vec<usize>]| driver.score(models);
        let mut space = Space {
            subsets: scorer.subsets(),
            cost: scorer
                .coefficient_cost()
                .filter(|_| floor.is_some() || run.plan.goal != Goal::Cautious),
            floor,
            wanted,
            hint: hint.or(scorer.pilot()),
            scores,
            proof: *proof,
            cancellation: run.selector.options.cancellation.clone(),
            ..Space::new(rules, &mut score)
        };
        search.run(&mut space)?;
        *proof = space.proof;
        Ok(())
    }

    /// The terms of the best model so far.
    pub fn winner(&self) -> Result<Vec<usize>> {
        Ok(self.driver.ranking(&self.run.plan.rules)?[0].terms.clone())
    }

    pub fn into_ranking(self, whole: &Problem, warnings: &mut Vec<Warning>) -> Result<Ranking> {
        let Searched { run, scorer, driver, proof } = self;
        let skipped = driver.skipped_warning();
        // A model that could not be scored may have been the best.
        let proof = if skipped.is_some() { Proof::None } else { proof };
        warnings.extend(scorer.warnings());
        warnings.extend(skipped);
        let settings = settings(&run, whole, scorer);
        let scored = driver.scored();
        Ok(Ranking { entries: driver.into_ranking(&run.plan.rules)?, scored, proof, settings })
    }
}

/// What the fit of the chosen model must say of the data, as any fit of them does.
pub fn about_rows(whole: &Problem) -> Vec<Warning> {
    let of_triage = whole.triage().into_iter().filter_map(|found| found.warning.as_ref());
    whole.design().layout.warnings.iter().chain(of_triage).cloned().collect()
}

fn settings(
    Run { selector, plan, .. }: &Run,
    full: &Problem,
    scorer: &dyn ModelScorer,
) -> Settings {
    let mut settings = full.settings();
    settings.set("estimator", plan.estimator_names().join(","));
    for estimator in &plan.estimators {
        estimator.settings(&mut settings);
    }
    settings.set("goal", selector.goal_in_use().name());
    match &selector.criterion {
        Some(criterion) => settings.set("criterion", criterion.name()),
        // A goal's score is the limit of this criterion, whose options therefore apply.
        None => settings.set("criterion", Bootstrap::default().name()),
    }
    scorer.settings(&mut settings);
    settings.set("search", plan.search.name());
    settings.set("keep", &selector.keep);
    settings.set("models", &selector.models);
    settings.set("max_terms", selector.max_terms);
    settings.set("hierarchy", selector.hierarchy);
    settings.set("stability", selector.stability);
    settings
}
