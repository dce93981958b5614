//! The first stage of double selection: the terms that predict the term of interest.

use std::collections::BTreeMap;

use robglm_families::{Binomial, Gaussian};

use super::adjustment::Confounding;
use super::plan::Plan;
use super::steps::Run;
use super::{Selector, goals};
use crate::base::error::error;
use crate::base::text::quoted;
use crate::base::{Advice, Error, Result, ensure};
use crate::criteria::Goal;
use crate::data::Design;
use crate::data::design::{Form, GroupedRows, Grouping, Term};
use crate::glm::Glm;
use crate::rows::Source;
use crate::triage::SetAside;

/// Each column of the term takes a selection of its own.
const MOST_COLUMNS: usize = 50;

/// The terms of `others`, or forms of them, that predict a column of the design by the goal `explain`.
fn predictors(
    selector: &Selector,
    others: &Design,
    values: Vec<f64>,
) -> Result<(Vec<Term>, Vec<SetAside>)> {
    let is_binary = values.iter().all(|&value| value == 0.0 || value == 1.0);
    // Absorbed effects would bias a logistic model.
    let glm = if is_binary && !others.has_absorbed_effects() {
        Glm::new(Binomial)
    } else {
        Glm::new(Gaussian)
    };
    let selector = &Selector {
        hierarchy: selector.hierarchy,
        forms: selector.forms,
        ..Selector::new(glm).goal(Goal::Explain).cancellation(&selector.options.cancellation)
    };
    // Groups count as clusters here, since a column that is one of their traits has no variance within them.
    let mut groupings = Vec::from_iter(others.groupings_of_several());
    groupings.sort_by_key(|own| own.0.levels.len());
    let is_trait = |(grouping, rows): &&(&Grouping, &GroupedRows)| {
        rows.is_constant_in(&rows.first_rows(grouping.levels.len()), &values)
    };
    let clusters = groupings.iter().find(is_trait).or(groupings.last()).map(|own| own.1);
    let others = if others.has_random_effects() { &others.clustered_by(clusters) } else { others };
    let source = &Source::InMemory(others.with_response(values).unmatched());
    goals::choose_terms(&Run {
        selector,
        plan: &Plan::new(selector, source.design())?,
        source,
        resample: 0,
    })
}

/// Two columns of the term may have chosen two forms of one variable. The wider then stands for both.
fn with_one_form_each(mut terms: Vec<Term>) -> Vec<Term> {
    let variable = |term: &Term| match &term.form {
        Form::Curve(line) => line.clone(),
        _ => term.name.clone(),
    };
    let by_variable = |term: &Term| (variable(term), term.name.clone());
    let mut by_width = terms.clone();
    by_width.sort_by_key(|term| term.columns.len());
    let widest: BTreeMap<String, String> = by_width.iter().map(by_variable).collect();
    let narrower = by_width.iter().filter(|term| widest[&variable(term)] != term.name);
    let narrower: Vec<&String> = narrower.map(|term| &term.name).collect();
    terms.retain(|term| !term.key.iter().any(|part| narrower.contains(&part)));
    terms
}

pub fn find(selector: &Selector, design: &Design, text: &str) -> Result<Confounding> {
    ensure!(
        selector.goal_in_use() != Goal::Predict,
        Option,
        [Advice::value("goal", "explain")],
        "the goal `predict` shrinks every effect, so it cannot estimate one; use"
    );
    let [term] = design.terms_named(text)?[..] else {
        return Err(error!(Option, "{} must be one term, whose effect is wanted", quoted(text)));
    };
    let terms = &design.layout.terms;
    ensure!(
        terms[term].columns.len() <= MOST_COLUMNS,
        Limit,
        "{} has more than the limit of {MOST_COLUMNS} coefficients for one effect",
        quoted(text)
    );
    // Its own interactions and powers are parts of its effect, and no confounders.
    let is_other = |&other: &usize| !terms[term].shares_a_column_with(&terms[other]);
    let others: Vec<usize> = (0..terms.len()).filter(is_other).collect();
    let offered = design.with_terms(&others);
    let (mut confounders, mut doubted) = (Vec::new(), Vec::new());
    for j in terms[term].columns.clone().filter(|_| !others.is_empty()) {
        let values = design
            .rows
            .x
            .values(j)
            .iter()
            .map(|&x| design.layout.columns[j].in_user_units(x))
            .collect();
        let within =
            |cause: Error| cause.within(&format!("in choosing what predicts {}", quoted(text)));
        let (found, set_aside) = predictors(selector, &offered, values).map_err(within)?;
        let is_used = |column: &String| found.iter().any(|term| term.sources.contains(column));
        doubted.extend(set_aside.into_iter().filter_map(|aside| aside.column).filter(is_used));
        confounders.extend(found);
    }
    // Those of the formula come first, in its order.
    confounders.sort_by_key(|own| {
        let place = terms.iter().position(|term| term.key == own.key);
        (place.unwrap_or(terms.len()), own.key.len(), own.key.clone())
    });
    confounders.dedup_by(|one, other| one.key == other.key);
    let confounders =
        if selector.chooses_forms() { with_one_form_each(confounders) } else { confounders };
    Ok(Confounding { term: terms[term].name.clone(), confounders, doubted })
}
