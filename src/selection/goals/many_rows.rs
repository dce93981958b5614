//! The road of a goal where the rows are very many. It has the same stages, on a condensed study.

use super::condensed::{self, Condensed, LEADERS};
use super::evidence::{self, Evidence};
use super::{average, choose, fit, shrinkage};
use crate::base::{Result, error};
use crate::criteria::Goal;
use crate::engine::Sample;
use crate::fit::{Average, Coefficient, Fit};
use crate::large::{self, Large, View};
use crate::problem::Problem;
use crate::selection::result::Selection;
use crate::selection::steps::{Run, about_rows};
use crate::subsets::coefficients_on;
use crate::x_weights::XWeights;

/// Whether a selection can take this road.
pub fn suits(run: &Run) -> bool {
    large::suits(run.design)
        && run.plan.criterion.needs_only_deviances()
        && run.plan.estimators.len() == 1
        && run.plan.x_weights == XWeights::None
        && !run.selector.forms
}

pub fn select(run: &Run) -> Result<Selection> {
    let mut warnings = run.design.layout.warnings.clone();
    let mut triaged = run.weigh_rows(&mut warnings)?;
    if triaged.large.is_none() {
        triaged.survey(&mut warnings)?;
    }
    let large =
        &triaged.large.clone().ok_or_else(|| error!(Model, "the rows have not been sampled"))?;
    let view = View { is_wider: triaged.is_widened(), ..View::default() };
    let Condensed { study, glm, is_faithful } =
        Condensed::of(run, &triaged, large, view, LEADERS, &mut warnings)?;
    let scorer = run.plan.criterion.prepare(&study)?;
    let mut searched = run.search(&study, &*scorer, 1)?;
    let evidence = evidence::weigh(&mut searched)?;
    let mut ranking = searched.into_ranking(&triaged, &mut warnings)?;
    ranking.settings.set("loss_family", glm.family().name());
    let best = fit_winner(&triaged, large, &ranking.entries[0].terms, evidence.as_ref())?;

    let models: Vec<Vec<usize>> = ranking.entries.iter().map(|entry| entry.terms.clone()).collect();
    let mut selection = Selection::new(run, ranking, best, warnings, choose)?;
    selection.proven &= is_faithful;
    let cost = scorer.coefficient_cost().filter(|_| study.has_plain_likelihood());
    selection.bic_choice = Some(bic_choice(run, &triaged, large, &selection, cost));
    let Some(evidence) = evidence else { return Ok(selection.unweighed()) };
    selection.assess(&evidence, &models, run.plan.rules.kept(), |best, terms| {
        forecast(&evidence, best, terms)
    });
    selection.average = match run.selector.goal_in_use() {
        Goal::Predict => predictive_average(&evidence, &selection.best, large),
        _ => {
            selection.warnings.extend(evidence.diffuse_warning());
            average::plain_average(&evidence, &selection.best)
        }
    };
    Ok(if selection.average.is_some() { selection } else { selection.unweighed() })
}

fn fit_winner(
    triaged: &Problem,
    large: &Large,
    terms: &[usize],
    evidence: Option<&Evidence>,
) -> Result<Fit> {
    if large.is_in_memory() {
        return Ok(fit(triaged, terms)?.with_curvature_check());
    }
    let problem = triaged.with_terms(terms.to_vec());
    let near = evidence.map(|evidence| coefficients_on(&problem.columns, evidence.best.as_start()));
    Fit::of_sums(problem, near.as_deref(), about_rows(triaged))
}

fn bic_choice(
    run: &Run,
    triaged: &Problem,
    large: &Large,
    selection: &Selection,
    cost: Option<f64>,
) -> Result<Vec<String>> {
    let best = &selection.best;
    let is_bic = best.set_aside().is_empty()
        && !best.problem.is_widened()
        && cost.is_some_and(|cost| (cost - large.all.observations.ln()).abs() < 1e-9);
    if is_bic {
        Ok(selection.selected().to_vec())
    } else if large.is_in_memory() {
        condensed::bic_choice(run, triaged, large)
    } else {
        Err(error!(Model, "it would take passes of its own over the partitions"))
    }
}

/// The coefficients of another model, with the errors that the quadratic gives them.
fn forecast(evidence: &Evidence, best: &Fit, terms: &[usize]) -> Option<Vec<Coefficient>> {
    let fit = evidence.subsets.fit(terms, None)?;
    let (problem, p) = (average::problem_of(best, terms, &fit.columns), fit.columns.len());
    let covariance =
        ndarray::Array2::from_shape_vec((p, p), evidence.subsets.minimum(&fit).covariance).ok()?;
    Some(Average::new(&problem, &fit.estimate, &covariance).coefficients)
}

/// The best model's means stand for the responses of the sample, whose own total is only roughly that of all.
fn predictive_average(evidence: &Evidence, best: &Fit, large: &Large) -> Option<Average> {
    let sample = Sample::new(best.glm(), &large.sample, &best.problem.columns, None, 0);
    let means = sample.map_rows(&best.estimate, |row| row.mean);
    shrinkage::predictive_average(evidence, best, Sample { y: &means, ..sample })
}
