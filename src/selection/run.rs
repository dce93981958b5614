//! The course of a selection: the plan, the full model, the search, and the final fit.

use std::sync::Arc;

use robglm_families::Dispersion;

use super::driver::{Driver, Entry};
use super::evidence::{Contest, Evidence};
use super::fragility::fragile_terms;
use super::plan::Plan;
use super::ranking::{doubts, ranked};
use super::shrinkage::predictive_average;
use super::{Selection, Selector, stability};
use crate::base::error::{Result, ensure};
use crate::criteria::{Bic, Scorer, Study};
use crate::engine::{Solver, Units};
use crate::estimators::{MaximumLikelihood, replacement_for_runaway};
use crate::fit::Problem;
use crate::search::{Exact, Space};
use crate::triage::has_many_terms;
use crate::{Advice, Cancellation, Design, Fit, Goal, Settings, Warning};

/// The outcome of one search.
struct Searched {
    /// Best first, and never empty.
    entries: Vec<Entry>,
    scored: usize,
    proven: bool,
    /// The model with every term, on the rows as they were given.
    full: Problem,
    /// Of the winning estimator's full fit.
    dispersion: Option<f64>,
    evidence: Option<Evidence>,
    settings: Settings,
    warnings: Vec<Warning>,
}

pub fn select(selector: &Selector, design: &Design) -> Result<Selection> {
    let (design, glm) = &design.prepared_for(&selector.glm)?;
    let selector = &Selector { glm: glm.clone(), ..selector.with_estimators_for(glm)? };
    let plan = Plan::new(selector, design)?;
    let searched = search(selector, &plan, design, 0)?;
    let best = final_fit(&plan, &searched)?;
    let Searched { entries, scored, proven, evidence, settings, mut warnings, .. } = searched;
    add_new_warnings(&mut warnings, best.warnings());

    let choose = |resampled: &Design, resample: usize| {
        Ok(search(selector, &plan, resampled, resample)?.entries.swap_remove(0).terms)
    };
    let stability = selector
        .stability
        .map(|resamples| {
            stability::run(
                design,
                resamples,
                selector.seed,
                selector.goal != Goal::Cautious,
                choose,
                &mut warnings,
            )
        })
        .transpose()?;

    let names: Vec<&str> = plan.estimators.iter().map(|estimator| estimator.name()).collect();
    let models = ranked(design, &entries, &names, stability.as_ref());
    warnings.extend(doubts(&models));
    warnings.dedup();
    let bic_choice = (selector.goal != Goal::Cautious).then(|| bic_choice(selector, design));
    // A result must not keep alive whatever the hook has captured.
    let selector = Selector { hook: None, cancellation: Cancellation::new(), ..selector.clone() };
    let mut selection = Selection {
        term_probabilities: Vec::new(),
        average: None,
        models,
        scored,
        proven,
        best,
        stability,
        settings,
        warnings,
        bic_choice,
        selector,
    };
    if let Some(evidence) = evidence {
        selection.assess(evidence, &entries, &plan.rules.completed(&[]));
    }
    Ok(selection)
}

/// The terms that classical BIC chooses on all rows, under the same rules for terms.
pub fn bic_choice(selector: &Selector, design: &Design) -> Result<Vec<String>> {
    let mut classical = Selector {
        goal: Goal::Cautious,
        criterion: Arc::new(Bic),
        estimators: Vec::new(),
        x_weights: None,
        top: 1,
        hook: None,
        ..selector.clone()
    };
    ensure!(
        matches!(Units::of(design), Units::Occurrences),
        Model,
        "it has no form for clusters or sampling weights"
    );
    if selector.goal != Goal::Cautious && selector.models.is_empty() {
        ensure!(!has_many_terms(design), Model, "there are too many terms for it");
        classical.search = Some(Arc::new(Exact::within_budget()));
    }
    let searched = search(&classical, &Plan::new(&classical, design)?, design, 0)?;
    Ok(design.term_names(&searched.entries[0].terms))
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
    // Triage chooses the terms that it starts from.
    let terms = if reference.uses_triage() { Vec::new() } else { design.all_terms() };
    let mut full = Problem::new(design, terms, &selector.glm, reference, seed);
    full.errors = selector.errors;
    full.cancellation = selector.cancellation.clone();
    full.weigh(plan.x_weights, &mut warnings)?;

    let study = Study::new(
        studied(selector, plan, &full)?,
        plan.estimators.clone(),
        plan.with_full_fit,
        &mut warnings,
    )?;
    warnings.extend(study.full_fit().and_then(|fit| full.overdispersion(&study.sample(), fit)));

    let scorer = plan.criterion.prepare(&study)?;
    let mut driver = Driver::new(&study, &*scorer, selector.hook.as_deref(), resample);
    let mut space = Space {
        rules: &plan.rules,
        score: &mut |models| driver.score(models),
        subsets: study.subsets(),
        floor: scorer.floor(),
        wanted: if resample == 0 { selector.top } else { 1 },
        proven: false,
    };
    plan.search.run(&mut space)?;
    let proven = space.proven;
    drop(space);
    warnings.extend(scorer.warnings());
    warnings.extend(driver.skipped_warning());
    let scored = driver.scored();
    let entries = driver.into_ranking(&plan.rules)?;

    let mut evidence = None;
    if resample == 0
        && selector.goal != Goal::Cautious
        && let Some(subsets) = study.subsets()
        && let Some(floor) = scorer.floor()
    {
        if selector.goal == Goal::Explain {
            warnings.extend(fragile_terms(&subsets, &plan.rules, &entries[0].terms));
        }
        let per_deviance = floor(1.0, 0) - floor(0.0, 0);
        // The floor leaves out the half that the prediction adds to a coefficient's cost.
        let cost = (floor(0.0, 1) - floor(0.0, 0)) / per_deviance + 0.5;
        let rules = selector.models.is_empty().then_some(&plan.rules);
        evidence =
            weigh(selector, &Contest { subsets, rules, entries: &entries, per_deviance, cost });
        warnings.extend(evidence.is_none().then(|| {
            Warning::new(
                "no_weights",
                "the models could not be weighed or averaged, so the chosen one stands alone",
            )
        }));
    }
    let settings = settings(selector, plan, &full, &*scorer);
    let dispersion = study.fit_by(entries[0].estimator).map(|fit| fit.dispersion);
    Ok(Searched { entries, scored, proven, full, dispersion, evidence, settings, warnings })
}

fn weigh(selector: &Selector, contest: &Contest) -> Option<Evidence> {
    let mut evidence = contest.weigh()?;
    if selector.goal == Goal::Predict {
        (evidence.coefficients, evidence.covariance) =
            predictive_average(contest, &evidence.terms, &selector.glm)?;
        // Prediction gains from spreading the weight, so that is no cause for concern.
        evidence.warning = None;
    }
    Some(evidence)
}

/// The largest model as the criterion is to see it.
fn studied(selector: &Selector, plan: &Plan, full: &Problem) -> Result<Problem> {
    let mut studied = match &full.verdict {
        None => full.clone(),
        Some(_) if selector.goal == Goal::Cautious => {
            full.on_kept_rows().with_terms(full.design.all_terms())
        }
        Some(verdict) => Problem {
            glm: verdict.judge.clone(),
            ..full.on_kept_rows().with_terms(verdict.terms.clone())
        },
    };
    if !plan.criterion.takes_weights() {
        studied.repeat_rows()?;
    }
    Ok(studied)
}

fn settings(selector: &Selector, plan: &Plan, full: &Problem, scorer: &dyn Scorer) -> Settings {
    let mut settings = full.settings();
    let names: Vec<&str> = plan.estimators.iter().map(|estimator| estimator.name()).collect();
    settings.set("estimator", names.join(","));
    for estimator in &plan.estimators {
        estimator.settings(&mut settings);
    }
    settings.set("goal", selector.goal.name());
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

/// The chosen model fitted afresh. Outside linear regression and triage, it keeps the full model's
/// dispersion.
fn final_fit(plan: &Plan, searched: &Searched) -> Result<Fit> {
    let best = &searched.entries[0];
    let estimator = plan.estimators[best.estimator].clone();
    let mut problem = Problem { estimator, ..searched.full.with_terms(best.terms.clone()) };
    let has_dispersion = problem.glm.family().dispersion() != Dispersion::Known;
    let shares_dispersion = has_dispersion
        && !best.has_own_dispersion
        && !problem.glm.is_linear()
        && !problem.estimator.uses_triage();
    let mut estimate = match searched.dispersion.filter(|_| shares_dispersion) {
        Some(dispersion) => problem.sample().solve_afresh(
            &mut Solver::default(),
            &*problem.estimator,
            Some(dispersion),
        )?,
        None => problem.fit()?,
    };
    let is_about_rows = |warning: &&Warning| {
        matches!(warning.code, "rows_dropped" | "rows_set_aside" | "no_triage")
    };
    let mut warnings: Vec<Warning> =
        searched.warnings.iter().filter(is_about_rows).cloned().collect();
    if let Some(classical) =
        replacement_for_runaway(&problem.sample(), &*problem.estimator, &estimate)
    {
        let message = format!(
            "the `{}` fit of the chosen model ran away by giving up rare outcomes, so maximum likelihood was scored and is shown; consider",
            problem.estimator.name()
        );
        warnings
            .push(Warning::new("ran_away", message).advising([Advice::value("goal", "explain")]));
        problem.estimator = Arc::new(MaximumLikelihood);
        estimate = classical;
    }
    let mut fit = Fit::new(problem, estimate, warnings)?;
    fit.check_curvature();
    Ok(fit)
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
