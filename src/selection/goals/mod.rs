//! A selection with a goal, for any kind of rows. Each stage is a function from one value to the next.
//! Nothing here is drawn at random, so no seed matters.

mod approximation;
mod assessment;
mod average;
mod design_effect;
mod evidence;
mod formed;
mod fragility;
mod grouped;
mod largest;
mod many_rows;
mod matched;
mod score;
mod shrinkage;
mod smooth;
mod walk;

use super::Selection;
use super::steps::{Run, about_rows};
use crate::base::{Result, Warning};
use crate::criteria::Goal;
use crate::data::design::Term;
use crate::fit::Fit;
use crate::problem::{Problem, RowFilter};
use crate::subsets::coefficients_on;
use crate::triage::SetAside;

use evidence::Evidence;
use formed::{ChosenForms, Formed};
use largest::Largest;

pub fn select(plain: &Run) -> Result<Selection> {
    let mut warnings = plain.design().layout.warnings.clone();

    // 1. Triage sets aside the rows that are damaged, and any forms join the design as terms.
    let (triaged, formed) = triage_and_forms(plain, &mut warnings)?;
    let run = &formed.as_ref().map_or(*plain, Formed::run);

    // 2. The largest model is fitted to the rows kept, for the dispersion that all models share.
    let largest = Largest::fit(run, &triaged, &mut warnings)?;
    let run = &Run { plan: &largest.plan_for(run), ..*run };

    // 3. A search finds the model with the least deviance plus a cost for each coefficient.
    let scorer = largest.scorer(run)?;
    let mut searched = run.search(&*scorer, 1)?;

    // 4. The models around it are weighed. If one of those is better, the search goes on from there.
    let evidence = evidence::weigh(&mut searched)?;
    let ranking = searched.into_ranking(&triaged, &mut warnings)?;

    // 5. The winner is fitted in the user's own family, with tests that allow for the selection.
    let winner = triaged.with_terms(ranking.entries[0].terms.clone());
    let near =
        evidence.as_ref().map(|found| coefficients_on(&winner.columns, found.best.as_start()));
    let mut best = Fit::of(winner, near.as_deref(), about_rows(&triaged))?.with_sensitivity();
    if formed.is_none() {
        best = best.with_curvature_check();
    }
    if let Some(evidence) = &evidence {
        best.allow_for_selection(&evidence.gains_of_chosen(), &evidence.gains_of_others());
    }

    // 6. The models are averaged by their weights. For prediction they are also shrunken.
    let average = match (&evidence, run.plan.goal) {
        (None, _) => None,
        (Some(evidence), Goal::Predict) => {
            let smooth = formed.as_ref().map(|formed| formed.shrunken(evidence, &best));
            smooth.transpose()?.flatten().or_else(|| largest.predictive_average(evidence, &best))
        }
        (Some(evidence), _) => average::plain_average(evidence, &best),
    };

    // 7. The choice is set beside BIC's, and checked for terms that rest on a few rows.
    let bic_choice = Some(largest.bic_choice(plain, &triaged, &ranking, scorer.coefficient_cost()));
    let forms = formed.as_ref().map(|formed| formed.describe(&best));
    let cautions = cautions(run.plan.goal, evidence.as_ref(), forms.as_ref(), average.is_some());

    let mut found = Selection::of_run(run, &ranking, best, warnings, choose)?;
    if let Some(evidence) = &evidence {
        assessment::add_weights(&mut found, run, &largest, evidence, &ranking);
    }
    found.warnings.extend(cautions);
    // Other forms might have been better.
    found.proven &= largest.is_exact() && forms.is_none();
    // The choice of forms has triage trust more columns than the user named, and a repeat will do so again.
    if plain.plan.filter == RowFilter::Triage {
        plain.selector.options.triage.record(&mut found.settings);
    }
    Ok(Selection { forms: forms.map(|forms| forms.in_words), average, bic_choice, ..found })
}

/// The first three stages, without forms, which a resample for stability repeats.
pub fn choose(run: &Run) -> Result<Vec<usize>> {
    winner(run, &run.filter_rows(&mut Vec::new())?)
}

/// The same with any forms, as terms that the design may lack. The rows set aside come with them.
pub fn choose_terms(plain: &Run) -> Result<(Vec<Term>, Vec<SetAside>)> {
    let (triaged, formed) = triage_and_forms(plain, &mut Vec::new())?;
    let run = &formed.as_ref().map_or(*plain, Formed::run);
    let terms =
        winner(run, &triaged)?.into_iter().map(|term| run.design().layout.terms[term].clone());
    Ok((terms.collect(), triaged.triage().map(|found| found.set_aside.clone()).unwrap_or_default()))
}

fn winner(run: &Run, triaged: &Problem) -> Result<Vec<usize>> {
    let largest = Largest::fit(run, triaged, &mut Vec::new())?;
    let run = &Run { plan: &largest.plan_for(run), ..*run };
    let scorer = largest.scorer(run)?;
    run.search(&*scorer, 1)?.winner()
}

fn triage_and_forms(run: &Run, warnings: &mut Vec<Warning>) -> Result<(Problem, Option<Formed>)> {
    if !run.selector.chooses_forms() {
        return Ok((run.filter_rows(warnings)?, None));
    }
    let selector = &run.selector.clone().triage(formed::triage_options(run.selector, run.design()));
    let run = Run { selector, ..*run };
    let formed = Formed::choose(&run, &run.filter_rows(warnings)?, warnings)?;
    Ok((formed.triaged.clone(), Some(formed)))
}

fn cautions(
    goal: Goal,
    evidence: Option<&Evidence>,
    forms: Option<&ChosenForms>,
    has_average: bool,
) -> Vec<Warning> {
    let mut warnings = forms.map(|forms| forms.warnings.clone()).unwrap_or_default();
    if let Some(evidence) = evidence.filter(|_| goal != Goal::Predict) {
        warnings.extend(evidence.diffuse_warning());
        warnings.extend(fragility::fragile_terms(
            evidence,
            forms.map_or(&[], |forms| &forms.far_levels),
        ));
    }
    let message = "the models could not be weighed or averaged, so the chosen one stands alone";
    warnings.extend((!has_average).then(|| Warning::new("no_weights", message)));
    warnings
}
