//! A selection by the papers' criteria, or by the classical ones.

use std::sync::Arc;

use robglm_families::Dispersion;

use super::Selection;
use super::classical::{choose, study};
use super::scoring::{ByCriterion, ScoredModel};
use super::steps::Run;
use crate::base::{Advice, Result, Warning};
use crate::criteria::Study;
use crate::estimators::{MaximumLikelihood, replacement_for_runaway};
use crate::fit::Fit;
use crate::problem::Problem;

pub fn select(run: &Run) -> Result<Selection> {
    let mut warnings = run.design().layout.warnings.clone();
    let whole = run.filter_rows(&mut warnings)?;
    let about_rows = warnings.clone();
    let study = study(run, &whole, &mut warnings)?;
    let scorer = ByCriterion::new(run.plan.criterion.as_deref(), &study)?;
    let ranking = run.search(&scorer, run.selector.top)?.into_ranking(&whole, &mut warnings)?;
    let best = final_fit(run, &whole, &study, &ranking.entries[0], about_rows)?;
    Selection::of_run(run, &ranking, best, warnings, choose)
}

/// The chosen model fitted afresh. Outside linear regression and triage, it keeps the full model's
/// dispersion.
fn final_fit(
    run: &Run,
    whole: &Problem,
    study: &Study,
    best: &ScoredModel,
    mut warnings: Vec<Warning>,
) -> Result<Fit> {
    let estimator = run.plan.estimators[best.estimator].clone();
    let mut problem = Problem { estimator, ..whole.with_terms(best.terms.clone()) };
    let has_dispersion = problem.glm.family().dispersion() != Dispersion::Known;
    let shares_dispersion = has_dispersion
        && !best.has_own_dispersion
        && !problem.glm.is_linear()
        && problem.triage().is_none();
    let mut estimate = match study.fit_by(best.estimator).filter(|_| shares_dispersion) {
        Some(full) => problem.sample().solve_at(&*problem.estimator, full.dispersion)?,
        None => problem.fit()?,
    };
    if let Some(classical) =
        replacement_for_runaway(&problem.sample(), &*problem.estimator, &estimate)
    {
        let message = format!(
            "the `{}` fit of the chosen model diverged because it treated the rare outcomes as outliers, so maximum likelihood was scored and is shown; consider",
            problem.estimator.name()
        );
        warnings
            .push(Warning::new("ran_away", message).advising([Advice::value("goal", "explain")]));
        problem.estimator = Arc::new(MaximumLikelihood);
        estimate = classical;
    }
    Ok(Fit::at(estimate, problem, warnings)?.with_sensitivity().with_curvature_check())
}
