//! The road of a selection with a goal. Each stage is a function from one value to the next.
//!
//! 1. **Triage** sets aside the rows that are damaged. It may judge by a wider family.
//! 2. **Forms**, if they are asked for, join the design as terms.
//! 3. **Study**: the largest model is fitted to the rows kept, for the dispersion that all share.
//! 4. **Search** for the model with the least deviance plus a cost for each coefficient.
//! 5. **Weigh** the models around it. If one of those is better, the search goes on from there.
//! 6. **Fit** the winner in the user's own family.
//! 7. **Average** the models by their weights. For prediction they are also shrunken.
//!
//! Nothing here is drawn at random, so no seed matters. With very many rows, `many_rows` takes these stages
//! in a few passes.

mod assessment;
mod average;
mod condensed;
mod evidence;
mod formed;
mod fragility;
mod many_rows;
mod shrinkage;
mod smooth;
mod walk;

use super::Selector;
use super::result::Selection;
use super::steps::{Run, about_rows};
use crate::base::{ErrorKind, Result, Warning};
use crate::criteria::{Goal, Study};
use crate::data::design::Term;
use crate::engine::Sample;
use crate::fit::{Coefficient, Fit};
use crate::problem::Problem;
use crate::subsets::{is_wide, pilot_terms};
use crate::triage::SetAside;
use formed::Formed;

pub fn select(plain: &Run) -> Result<Selection> {
    if many_rows::suits(plain) {
        // Rows in memory have the solver's other means, where Newton's steps on their sums fail.
        match many_rows::select(plain) {
            Err(error)
                if error.kind() == ErrorKind::Model && plain.design.layout.elsewhere.is_none() => {}
            outcome => return outcome,
        }
    }
    let mut warnings = plain.design.layout.warnings.clone();
    let (triaged, formed) = triage_and_forms(plain, &mut warnings)?;
    let run = &formed.as_ref().map_or(*plain, Formed::run);
    let study = study(run, &triaged, &mut warnings)?;
    let scorer = run.plan.criterion.prepare(&study)?;
    let mut searched = run.search(&study, &*scorer, 1)?;
    let evidence = evidence::weigh(&mut searched)?;
    let ranking = searched.into_ranking(&triaged, &mut warnings)?;
    let best = fit(&triaged, &ranking.entries[0].terms)?;
    let best = if formed.is_some() { best } else { best.with_curvature_check() };

    let models: Vec<Vec<usize>> = ranking.entries.iter().map(|entry| entry.terms.clone()).collect();
    let mut selection = Selection::new(run, ranking, best, warnings, choose)?;
    selection.compare_with_bic(plain, &study, scorer.coefficient_cost());
    let far_levels = formed.as_ref().map(|formed| formed.describe(plain, &mut selection));
    let Some(evidence) = evidence else { return Ok(selection.unweighed()) };
    selection.assess(&evidence, &models, run.plan.rules.kept(), coefficients_of);
    selection.average = match run.selector.goal_in_use() {
        Goal::Predict => {
            let shrunken =
                formed.as_ref().map(|formed| formed.shrunken(&evidence, &selection.best));
            let shrunken = shrunken.transpose()?.flatten();
            let rows = Sample { glm: selection.best.glm(), ..evidence.subsets.sample };
            shrunken.or_else(|| shrinkage::predictive_average(&evidence, &selection.best, rows))
        }
        _ => {
            selection.warnings.extend(evidence.diffuse_warning());
            selection
                .warnings
                .extend(fragility::fragile_terms(&evidence, &far_levels.unwrap_or_default()));
            average::plain_average(&evidence, &selection.best)
        }
    };
    Ok(if selection.average.is_some() { selection } else { selection.unweighed() })
}

/// The first four stages, which a resample for stability repeats.
pub fn choose(run: &Run) -> Result<Vec<usize>> {
    winner(run, &run.weigh_rows(&mut Vec::new())?)
}

/// The same with any forms, as terms that the design may lack. The rows set aside come with them.
pub fn choose_terms(plain: &Run) -> Result<(Vec<Term>, Vec<SetAside>)> {
    let (triaged, formed) = triage_and_forms(plain, &mut Vec::new())?;
    let run = &formed.as_ref().map_or(*plain, Formed::run);
    let terms =
        winner(run, &triaged)?.into_iter().map(|term| run.design.layout.terms[term].clone());
    Ok((
        terms.collect(),
        triaged.triage_result.map(|found| found.set_aside.clone()).unwrap_or_default(),
    ))
}

fn winner(run: &Run, triaged: &Problem) -> Result<Vec<usize>> {
    let study = study(run, triaged, &mut Vec::new())?;
    let scorer = run.plan.criterion.prepare(&study)?;
    run.search(&study, &*scorer, 1)?.winner()
}

fn triage_and_forms(run: &Run, warnings: &mut Vec<Warning>) -> Result<(Problem, Option<Formed>)> {
    if !run.selector.forms {
        return Ok((run.weigh_rows(warnings)?, None));
    }
    let triage = formed::triage_options(run.selector, run.design);
    let run = Run { selector: &Selector { triage, ..run.selector.clone() }, ..*run };
    let formed = Formed::choose(&run, &run.weigh_rows(warnings)?, warnings)?;
    Ok((formed.triaged.clone(), Some(formed)))
}

/// The largest model has every term, or where those are too many, a pilot's.
fn study(run: &Run, triaged: &Problem, warnings: &mut Vec<Warning>) -> Result<Study> {
    let kept = run.plan.rules.kept();
    let mut largest = triaged.on_kept_rows().stacked();
    if let Some(triage_result) = &triaged.triage_result {
        largest.glm = triage_result.wider.clone().unwrap_or(largest.glm);
        let terms = match (is_wide(run.design, &triaged.glm, kept), kept) {
            (false, _) => run.design.all_terms(),
            (true, []) => largest.without_spare_terms(triage_result.terms.clone(), kept)?,
            (true, _) => {
                let terms = pilot_terms(&largest.design, &largest.sample(), kept)?;
                largest.without_spare_terms(terms, kept)?
            }
        };
        largest = largest.with_terms(terms);
    }
    run.study(largest, warnings)
}

fn fit(triaged: &Problem, terms: &[usize]) -> Result<Fit> {
    let problem = triaged.with_terms(terms.to_vec());
    let estimate = problem.fit()?;
    Ok(Fit::new(problem, estimate, about_rows(triaged))?.with_consequences())
}

/// Those of another model on the same rows.
fn coefficients_of(best: &Fit, terms: &[usize]) -> Option<Vec<Coefficient>> {
    let problem = best.problem.with_terms(terms.to_vec());
    let estimate = problem.fit().ok()?;
    Some(Fit::new(problem, estimate, Vec::new()).ok()?.coefficients)
}
