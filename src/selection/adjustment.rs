//! Double selection, for one effect that must not be confounded (Belloni, Chernozhukov and Hansen 2014).
//!
//! A term that goes closely with the one of interest can bias it badly, and still add too little to
//! the response's fit to be chosen. So the terms that predict the term of interest are kept as well.

use serde::Serialize;

use super::Selector;
use crate::base::text::{quoted, quoted_list};
use crate::base::{Result, Warning, ensure};
use crate::data::Design;
use crate::data::design::Term;
use crate::fit::{Coefficient, Fit};
use crate::problem::FitOptions;
use crate::triage::TriageOptions;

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
    pub term: String,
    pub confounders: Vec<Term>,
    /// The confounders' columns that have remote values. Those would flatten a weak effect on the
    /// response unnoticed, and so undo the adjustment.
    pub doubted: Vec<String>,
}

impl Confounding {
    /// A selector that keeps them all. The term itself, and any form that predicts it, stay as they are written.
    pub fn kept_by(&self, selector: &Selector, design: &Design) -> Selector {
        let is_plain = |term: &&Term| design.terms().contains(&term.name.as_str());
        let (plain, forms): (Vec<&Term>, Vec<&Term>) = self.confounders.iter().partition(is_plain);
        let plain = plain.into_iter().map(|term| term.name.clone());
        let forms = forms.into_iter().map(|term| term.key.join(" * "));
        let triage =
            self.doubted.iter().fold(selector.options.triage.clone(), TriageOptions::doubt_column);
        Selector {
            keep: selector.keep.iter().chain([&self.term]).cloned().chain(plain).collect(),
            fixed: [self.term.clone()].into_iter().chain(forms).collect(),
            options: FitOptions { triage, ..selector.options.clone() },
            ..selector.clone()
        }
    }

    fn own<'a>(&self, fit: &'a Fit) -> &'a Term {
        let terms = &fit.problem.design().layout.terms;
        terms.iter().find(|term| term.name == self.term).expect("it is kept")
    }

    /// Refuses a term of interest that absorbed effects leave nothing of.
    pub fn check_varies(&self, fit: &Fit) -> Result<()> {
        ensure!(
            !fit.design().has_absorbed_effects()
                || self.own(fit).columns.clone().any(|j| fit.problem.columns.contains(&j)),
            Model,
            "the groups' effects explain {} wholly, so its own effect cannot be told from theirs; give the groups random effects, or take them as clusters",
            quoted(&self.term)
        );
        Ok(())
    }

    /// A warning if other chosen terms are computed from the same columns, so that its coefficients are only
    /// a part of its effect.
    pub fn partial_effect(&self, fit: &Fit) -> Option<Warning> {
        let terms = &fit.problem.design().layout.terms;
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
        let design = fit.problem.design();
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
