//! Double selection, for one effect that must not be confounded (Belloni, Chernozhukov and Hansen 2014).
//!
//! A term that goes closely with the one of interest can bias it badly, and still add too little to
//! the response's fit to be chosen. So the terms that predict the term of interest are kept as well.

use std::collections::BTreeMap;

use robglm_families::{Binomial, Gaussian};
use serde::Serialize;

use super::plan::Plan;
use super::steps::Run;
use super::{Selector, goals};
use crate::base::text::{quoted, quoted_list};
use crate::base::{Advice, Error, Result, Warning, ensure, error};
use crate::criteria::Goal;
use crate::data::Design;
use crate::data::design::{Form, Term};
use crate::fit::{Coefficient, Fit};
use crate::glm::Glm;
use crate::triage::{SetAside, TriageOptions};

/// Each column of the term takes a selection of its own.
const MOST_COLUMNS: usize = 50;

/// The effect that [`Selector::effect_of`] has asked for.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Adjustment {
    /// The term.
    pub term: String,
    /// The terms that were kept because they predict it.
    pub confounders: Vec<String>,
    /// Its coefficients in the chosen model. Their intervals hold after the selection.
    pub coefficients: Vec<Coefficient>,
}

/// The term of interest, and those that predict it.
pub struct Confounding {
    term: String,
    confounders: Vec<Term>,
    /// The confounders' columns that have remote values. Those would flatten a weak effect on the
    /// response unnoticed, and so undo the adjustment.
    doubted: Vec<String>,
}

/// The terms of `others`, or forms of them, that predict a column of the design by the goal `explain`.
fn predictors(
    selector: &Selector,
    others: &Design,
    values: Vec<f64>,
) -> Result<(Vec<Term>, Vec<SetAside>)> {
    let is_binary = values.iter().all(|&value| value == 0.0 || value == 1.0);
    let glm = if is_binary { Glm::new(Binomial) } else { Glm::new(Gaussian) };
    let selector = &Selector {
        hierarchy: selector.hierarchy,
        forms: selector.forms,
        cancellation: selector.cancellation.clone(),
        ..Selector::new(glm).goal(Goal::Explain)
    };
    let design = &others.with_response(values);
    goals::choose_terms(&Run { selector, plan: &Plan::new(selector, design)?, design, resample: 0 })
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

impl Confounding {
    pub fn of(selector: &Selector, design: &Design, text: &str) -> Result<Self> {
        ensure!(
            selector.goal_in_use() != Goal::Predict,
            Option,
            [Advice::value("goal", "explain")],
            "the goal `predict` shrinks every effect, so it cannot estimate one; use"
        );
        let [term] = design.terms_named(text)?[..] else {
            return Err(error!(
                Option,
                "{} must be one term, whose effect is wanted",
                quoted(text)
            ));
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
            if selector.forms { with_one_form_each(confounders) } else { confounders };
        Ok(Confounding { term: terms[term].name.clone(), confounders, doubted })
    }

    /// A selector that keeps them all. The term itself, and any form that predicts it, stay as they are written.
    pub fn kept_by(&self, selector: &Selector, design: &Design) -> Selector {
        let is_plain = |term: &&Term| design.terms().contains(&term.name.as_str());
        let (plain, forms): (Vec<&Term>, Vec<&Term>) = self.confounders.iter().partition(is_plain);
        let plain = plain.into_iter().map(|term| term.name.clone());
        let forms = forms.into_iter().map(|term| term.key.join(" * "));
        Selector {
            keep: selector.keep.iter().chain([&self.term]).cloned().chain(plain).collect(),
            fixed: [self.term.clone()].into_iter().chain(forms).collect(),
            triage: self.doubted.iter().fold(selector.triage.clone(), TriageOptions::doubt_column),
            ..selector.clone()
        }
    }

    fn own<'a>(&self, fit: &'a Fit) -> &'a Term {
        let terms = &fit.design().layout.terms;
        terms.iter().find(|term| term.name == self.term).expect("it is kept")
    }

    /// A warning if other chosen terms are computed from the same columns, so that its coefficients are only
    /// a part of its effect.
    pub fn partial_effect(&self, fit: &Fit) -> Option<Warning> {
        let terms = &fit.design().layout.terms;
        let own = self.own(fit);
        let sharing = fit.problem.terms.iter().filter(|&&other| {
            terms[other].name != own.name && own.shares_a_column_with(&terms[other])
        });
        let names: Vec<&String> = sharing.map(|&other| &terms[other].name).collect();
        let message = format!(
            "the effect of {} also runs through {}, so its own coefficient holds only where those are zero; the command `effects` gives its average",
            quoted(&own.name),
            quoted_list(&names)
        );
        (!names.is_empty()).then(|| Warning::new("partial_effect", message))
    }

    /// The effect in the chosen model.
    pub fn adjustment(&self, fit: &Fit) -> Adjustment {
        let design = fit.design();
        let own = self.own(fit);
        let lines = design.columns_of(&fit.problem.terms).into_iter().zip(fit.coefficients());
        Adjustment {
            term: own.name.clone(),
            confounders: self.confounders.iter().map(|term| term.name.clone()).collect(),
            coefficients: lines
                .filter(|line| own.columns.contains(&line.0))
                .map(|line| line.1.clone())
                .collect(),
        }
    }
}
