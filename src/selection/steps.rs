//! The steps that both roads take.

use super::driver::{Driver, Entry};
use super::plan::{Plan, Road};
use super::selector::Selector;
use crate::base::progress::Passes;
use crate::base::{Result, Settings, Warning, ensure};
use crate::criteria::{Scorer, Study};
use crate::data::Design;
use crate::fit::check_partitioned;
use crate::problem::Problem;
use crate::search::{Proof, Search, Space};

/// One choice of a model: on the data, or on a resample of them.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub selector: &'a Selector,
    pub plan: &'a Plan,
    pub design: &'a Design,
    /// It is 0 on the data themselves.
    pub resample: usize,
}

/// The models that a search has scored, and what it has shown.
pub struct Searched<'a> {
    pub run: Run<'a>,
    pub study: &'a Study,
    pub scorer: &'a dyn Scorer,
    pub driver: Driver<'a>,
    pub proof: Proof,
}

/// The same when the work is done.
pub struct Ranking {
    /// Best first, and never empty.
    pub entries: Vec<Entry>,
    pub scored: usize,
    pub proof: Proof,
    pub settings: Settings,
}

impl<'a> Run<'a> {
    /// The model with every term, with the x-weights or the result of triage that all models share.
    pub fn weigh_rows(&self, warnings: &mut Vec<Warning>) -> Result<Problem> {
        let Run { selector, plan, design, resample } = *self;
        let y = design.response();
        ensure!(
            design.rows.offset.is_some() || y.iter().any(|&value| value != y[0]),
            Data,
            "the response is constant, always {}, so there is nothing to select",
            y[0]
        );
        let reference = plan.estimators[Study::reference_among(&plan.estimators)].clone();
        let seed = selector.seed.wrapping_add(resample as u64);
        // Triage chooses the terms that it starts from.
        let terms = if reference.uses_triage() { Vec::new() } else { design.all_terms() };
        let mut whole = Problem::new(design, terms, &selector.glm, reference, seed);
        whole.triage = selector.triage.clone();
        whole.errors = selector.errors.unwrap_or(whole.errors);
        whole.cancellation = selector.cancellation.clone();
        whole.passes = Passes::new(selector.hook.clone());
        check_partitioned(&whole, plan.x_weights)?;
        whole.weigh(plan.x_weights, warnings)?;
        Ok(whole)
    }

    /// Fits the largest model as the criterion is to see it.
    pub fn study(&self, mut largest: Problem, warnings: &mut Vec<Warning>) -> Result<Study> {
        let Plan { criterion, estimators, with_full_fit, rules, .. } = self.plan;
        if !criterion.takes_weights() {
            largest.repeat_rows()?;
        }
        Study::new(largest, estimators.clone(), *with_full_fit, rules.kept(), warnings)
    }

    /// Searches for the `wanted` leading models.
    pub fn search(
        self,
        study: &'a Study,
        scorer: &'a dyn Scorer,
        wanted: usize,
    ) -> Result<Searched<'a>> {
        let driver = Driver::new(study, scorer, self.selector.hook.as_deref(), self.resample);
        let mut searched = Searched { run: self, study, scorer, driver, proof: Proof::None };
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
        let Searched { run, study, scorer, driver, proof } = self;
        let rules = &run.plan.rules;
        let known = driver.ranking(rules).unwrap_or_default();
        let scores = known.iter().map(|entry| (entry.terms.clone(), entry.rounded)).collect();
        let is_pilot = study.full.terms.len() < run.design.layout.terms.len();
        let floor = scorer.floor();
        let mut score = |models: &[Vec<usize>]| driver.score(models);
        let mut space = Space {
            subsets: study.subsets(),
            cost: scorer
                .coefficient_cost()
                .filter(|_| floor.is_some() || run.plan.road == Road::Goals),
            floor,
            wanted,
            hint: hint.or(is_pilot.then_some(&study.full.terms)),
            scores,
            proof: *proof,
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
        let Searched { run, scorer, driver, proof, .. } = self;
        let skipped = driver.skipped_warning();
        // A model that could not be scored may have been the best.
        let proof = if skipped.is_some() { Proof::None } else { proof };
        warnings.extend(scorer.warnings());
        warnings.extend(skipped);
        let settings = settings(run.selector, run.plan, whole, scorer);
        let scored = driver.scored();
        Ok(Ranking { entries: driver.into_ranking(&run.plan.rules)?, scored, proof, settings })
    }
}

/// What the fit of the chosen model must say of the data, as any fit of them does.
pub fn about_rows(whole: &Problem) -> Vec<Warning> {
    let of_triage = whole.triage_result.iter().filter_map(|found| found.warning.as_ref());
    whole.design.layout.warnings.iter().chain(of_triage).cloned().collect()
}

fn settings(selector: &Selector, plan: &Plan, full: &Problem, scorer: &dyn Scorer) -> Settings {
    let mut settings = full.settings();
    settings.set("estimator", plan.estimator_names().join(","));
    for estimator in &plan.estimators {
        estimator.settings(&mut settings);
    }
    settings.set("goal", selector.goal_in_use().name());
    settings.set("criterion", selector.named_criterion().name());
    scorer.settings(&mut settings);
    settings.set("search", plan.search.name());
    settings.set("keep", &selector.keep);
    settings.set("models", &selector.models);
    settings.set("max_terms", selector.max_terms);
    settings.set("hierarchy", selector.hierarchy);
    settings.set("stability", selector.stability);
    settings
}
