//! A bare choice by a named criterion, as a resample for stability needs, and BIC's beside any other.

use std::sync::Arc;

use super::plan::Plan;
use super::scoring::ByCriterion;
use super::selector::Selector;
use super::steps::Run;
use crate::base::{Result, Warning, ensure};
use crate::criteria::{Bic, Goal, Study};
use crate::data::Design;
use crate::problem::{FitOptions, Problem};
use crate::rows::Source;
use crate::search::{Exact, Swap};
use crate::subsets::has_many_terms;

/// The model with every term, on the rows that any triage has kept.
pub fn study(run: &Run, whole: &Problem, warnings: &mut Vec<Warning>) -> Result<Study> {
    let largest = match whole.triage() {
        Some(_) => whole.on_kept_rows().with_terms(run.design().all_terms()),
        None => whole.clone(),
    };
    let study = run.study(largest, warnings)?;
    warnings
        .extend(study.full_fit().and_then(|fit| study.full.overdispersion(&study.sample(), fit)));
    Ok(study)
}

pub fn choose(run: &Run) -> Result<Vec<usize>> {
    let ignored = &mut Vec::new();
    let study = study(run, &run.filter_rows(ignored)?, ignored)?;
    let scorer = ByCriterion::new(run.plan.criterion.as_deref(), &study)?;
    run.search(&scorer, 1)?.winner()
}

/// Classical BIC on all rows, under the same rules for terms. Where a selection could not prove its own
/// choice, no proof of this one need be sought.
pub fn classical(selector: &Selector, design: &Design, seeks_proof: bool) -> Result<Selector> {
    ensure!(
        design.has_plain_likelihood(),
        Model,
        "it has no form for clusters, sampling weights or missing cells"
    );
    let mut classical = Selector {
        goal: Some(Goal::Cautious),
        criterion: Some(Arc::new(Bic)),
        options: FitOptions {
            errors: None,
            quadrature: None,
            estimators: Vec::new(),
            x_weights: None,
            hook: None,
            ..selector.options.clone()
        },
        forms: None,
        ..selector.clone()
    };
    if selector.goal_in_use() != Goal::Cautious && selector.models.is_empty() {
        ensure!(!has_many_terms(design, &[]), Model, "there are too many terms for it");
        classical.search = Some(match seeks_proof {
            true => Arc::new(Exact::within_budget()),
            false => Arc::new(Swap::default()),
        });
    }
    Ok(classical)
}

/// The terms that it chooses.
pub fn bic_choice(selector: &Selector, design: &Design, seeks_proof: bool) -> Result<Vec<String>> {
    let selector = &classical(selector, design, seeks_proof)?;
    let run = Run {
        selector,
        plan: &Plan::new(selector, design)?,
        source: &Source::InMemory(design.clone()),
        resample: 0,
    };
    Ok(design.term_names(&choose(&run)?))
}
