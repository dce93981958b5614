//! The course of a selection: the plan, the full model, the search, and the final fit.

use robglm_families::Dispersion;

use super::driver::{Driver, Entry};
use super::plan::Plan;
use super::ranking::{doubts, ranked};
use super::{Selection, Selector, stability};
use crate::base::error::{Result, ensure};
use crate::criteria::{Scorer, Study};
use crate::engine::{Solver, overdispersion};
use crate::fit::Problem;
use crate::search::Space;
use crate::{Cancellation, Design, Fit, Settings, Warning};

/// The outcome of one search.
struct Searched {
    /// Best first, and never empty.
    entries: Vec<Entry>,
    scored: usize,
    /// The model with every term, on the rows as they were given.
    full: Problem,
    /// Of the winning estimator's full fit.
    dispersion: Option<f64>,
    settings: Settings,
    warnings: Vec<Warning>,
}

pub fn select(selector: &Selector, design: &Design) -> Result<Selection> {
    let plan = Plan::new(selector, design)?;
    let searched = search(selector, &plan, design, 0)?;
    let best = final_fit(&plan, &searched)?;
    let Searched { entries, scored, settings, mut warnings, .. } = searched;
    add_new_warnings(&mut warnings, best.warnings());

    let choose = |resampled: &Design, resample: usize| {
        Ok(search(selector, &plan, resampled, resample)?.entries.swap_remove(0).terms)
    };
    let stability = selector
        .stability
        .map(|resamples| stability::run(design, resamples, selector.seed, choose, &mut warnings))
        .transpose()?;

    let names: Vec<&str> = plan.estimators.iter().map(|estimator| estimator.name()).collect();
    let models = ranked(design, &entries, &names, stability.as_ref());
    warnings.extend(doubts(&models));
    warnings.dedup();
    // A result must not keep alive whatever the hook has captured.
    let selector = Selector { hook: None, cancellation: Cancellation::new(), ..selector.clone() };
    Ok(Selection { models, scored, best, stability, settings, warnings, selector })
}

/// Searches on `design`. `resample` is 0 on the data itself.
fn search(selector: &Selector, plan: &Plan, design: &Design, resample: usize) -> Result<Searched> {
    let y = design.response();
    ensure!(
        design.rows.offset.is_some() || y.iter().any(|&value| value != y[0]),
        Data,
        "the response is constant, always {}, so there is nothing to select",
        y[0]
    );
    let mut warnings = design.layout.warnings.clone();
    let reference = plan.estimators[Study::reference_among(&plan.estimators)].clone();
    let seed = selector.seed.wrapping_add(resample as u64);
    let mut full = Problem::new(design, design.all_terms(), &selector.glm, reference, seed);
    full.cancellation = selector.cancellation.clone();
    full.weigh(plan.x_weights, &mut warnings)?;

    let study =
        Study::new(full.clone(), plan.estimators.clone(), plan.with_full_fit, &mut warnings)?;
    let excess = study.full_fit().and_then(|fit| overdispersion(&study.sample(), fit));
    warnings.extend(excess.map(|(_, warning)| warning));

    let scorer = selector.criterion.prepare(&study)?;
    let mut driver = Driver::new(&study, &*scorer, selector.hook.as_deref(), resample);
    plan.search
        .run(&mut Space { rules: &plan.rules, score: &mut |models| driver.score(models) })?;
    warnings.extend(driver.skipped_warning());
    let scored = driver.scored();
    let entries = driver.into_ranking(plan.rules.max_terms)?;

    let settings = settings(selector, plan, &full, &*scorer);
    let dispersion = study.fit_by(entries[0].estimator).map(|fit| fit.dispersion);
    Ok(Searched { entries, scored, full, dispersion, settings, warnings })
}

fn settings(selector: &Selector, plan: &Plan, full: &Problem, scorer: &dyn Scorer) -> Settings {
    let mut settings = full.settings();
    let names: Vec<&str> = plan.estimators.iter().map(|estimator| estimator.name()).collect();
    settings.set("estimator", names.join(","));
    for estimator in &plan.estimators {
        estimator.settings(&mut settings);
    }
    settings.set("criterion", selector.criterion.name());
    scorer.settings(&mut settings);
    settings.set("search", plan.search.name());
    settings.set("keep", &selector.keep);
    settings.set("models", &selector.models);
    settings.set("max_terms", selector.max_terms);
    settings.set("hierarchy", selector.hierarchy);
    settings.set("stability", selector.stability);
    settings
}

/// The chosen model fitted afresh. Outside linear regression it keeps the full model's dispersion.
fn final_fit(plan: &Plan, searched: &Searched) -> Result<Fit> {
    let best = &searched.entries[0];
    let estimator = plan.estimators[best.estimator].clone();
    let problem = Problem { estimator, ..searched.full.with_terms(best.terms.clone()) };
    let shares_dispersion =
        !problem.glm.is_linear() && problem.glm.family().dispersion() != Dispersion::Known;
    let estimate = match searched.dispersion.filter(|_| shares_dispersion) {
        Some(dispersion) => problem.sample().solve_afresh(
            &mut Solver::default(),
            &*problem.estimator,
            Some(dispersion),
        )?,
        None => problem.fit()?,
    };
    let is_about_rows =
        |warning: &&Warning| matches!(warning.code, "rows_dropped" | "rows_set_aside");
    Fit::new(problem, estimate, searched.warnings.iter().filter(is_about_rows).cloned().collect())
}

/// Adds the chosen fit's warnings of kinds not yet told. Its failure is told even after another's.
fn add_new_warnings(told: &mut Vec<Warning>, of_fit: &[Warning]) {
    let is_new = |warning: &&Warning| {
        let is_failure = matches!(warning.code, "separation" | "not_converged");
        let mut of_its_kind = told.iter().filter(|known| known.code == warning.code);
        !of_its_kind.any(|known| !is_failure || known.message.ends_with(&warning.message))
    };
    let new: Vec<Warning> = of_fit.iter().filter(is_new).cloned().collect();
    told.extend(new);
}
