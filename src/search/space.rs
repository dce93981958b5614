//! The models that a search may visit.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::{Advice, Cancellation, Result, ensure, error, limits};
use crate::criteria::Floor;
use crate::data::Design;
use crate::subsets::{Subsets, with_term};

/// What a term needs beside it.
#[derive(Clone, Copy)]
pub enum Hierarchy {
    None,
    /// An interaction needs its parts.
    Interactions,
    /// A power also needs the lower ones, and a curve takes the place of its line.
    Forms,
}

/// What a search has shown.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Proof {
    None,
    /// No model scores better than the best that was scored.
    Best,
    /// The same holds for every place of the list.
    List,
    /// Every model has been scored.
    All,
}

/// Which sets of terms are models.
#[derive(Debug, Clone)]
pub struct Rules {
    /// For each term, those that must be in with it.
    parents: Vec<Vec<usize>>,
    kept: Vec<usize>,
    /// Plain terms, each with a curve that holds it and so takes its place.
    curves: Vec<(usize, usize)>,
    /// Terms that say nothing, which a model has only if they are kept or another needs them.
    void: Vec<usize>,
    pub max_terms: usize,
}

impl Rules {
    pub fn new(
        design: &Design,
        hierarchy: Hierarchy,
        mut kept: Vec<usize>,
        max_terms: Option<usize>,
    ) -> Result<Self> {
        let terms = design.layout.terms.iter();
        let (parents, curves) = match hierarchy {
            Hierarchy::None => (vec![Vec::new(); terms.len()], Vec::new()),
            Hierarchy::Interactions => {
                (terms.map(|term| term.parents.clone()).collect(), Vec::new())
            }
            Hierarchy::Forms => (design.lower_terms(), design.lines_in_curves()),
        };
        kept.extend(kept.iter().flat_map(|&term| parents[term].clone()).collect::<Vec<_>>());
        kept.sort_unstable();
        kept.dedup();
        let max_terms = max_terms.unwrap_or(usize::MAX);
        ensure!(
            kept.len() <= max_terms,
            Option,
            "{} terms are kept, more than the {max_terms} that a model may have",
            kept.len()
        );
        Ok(Rules { parents, kept, curves, void: Vec::new(), max_terms })
    }

    pub fn with_void_terms(&self, void: Vec<usize>) -> Self {
        Rules { void, ..self.clone() }
    }

    fn has_parents(&self, model: &[usize], term: usize) -> bool {
        self.parents[term].iter().all(|parent| model.binary_search(parent).is_ok())
    }

    /// Whether a term can leave a model, which it cannot if it is kept or another needs it.
    pub fn may_drop(&self, model: &[usize], term: usize) -> bool {
        !self.kept.contains(&term)
            && model.iter().all(|&other| !self.parents[other].contains(&term))
    }

    /// The model with a term, and all that the term needs.
    pub fn joined(&self, model: &[usize], term: usize) -> Vec<usize> {
        let terms: BTreeSet<usize> =
            model.iter().chain(&self.parents[term]).chain([&term]).copied().collect();
        terms.into_iter().collect()
    }

    /// The model without a term, and without all that need it. `None` if the term is kept.
    pub fn parted(&self, model: &[usize], term: usize) -> Option<Vec<usize>> {
        let stays = |other: &usize| *other != term && !self.needs(*other, term);
        (!self.kept.contains(&term)).then(|| model.iter().copied().filter(stays).collect())
    }

    /// The terms that every model has.
    pub fn kept(&self) -> &[usize] {
        &self.kept
    }

    /// Whether a model that lacks a term has room for it, and has all that it needs.
    pub fn may_add(&self, model: &[usize], term: usize) -> bool {
        !model.contains(&term) && model.len() < self.max_terms && self.has_parents(model, term)
    }

    /// The same model without any plain term that one of its curves already holds, and without any void term.
    pub fn without_redundancy(&self, mut model: Vec<usize>) -> Vec<usize> {
        for &(plain, curve) in &self.curves {
            if model.contains(&curve) && self.may_drop(&model, plain) {
                model.retain(|&term| term != plain);
            }
        }
        for &void in self.void.iter().rev() {
            if self.may_drop(&model, void) {
                model.retain(|&term| term != void);
            }
        }
        model
    }

    /// Whether a model may be selected.
    pub fn allows(&self, model: &[usize]) -> bool {
        model.len() <= self.max_terms
            && ((self.curves.is_empty() && self.void.is_empty())
                || self.without_redundancy(model.to_vec()) == model)
    }

    pub fn needs(&self, term: usize, parent: usize) -> bool {
        self.parents[term].contains(&parent)
    }

    /// The model with the kept terms added.
    pub fn completed(&self, model: &[usize]) -> Vec<usize> {
        (0..self.parents.len())
            .filter(|term| model.contains(term) || self.kept.contains(term))
            .collect()
    }

    /// Whether the terms are a model, whatever their number.
    fn is_model(&self, model: &[usize]) -> bool {
        model.is_sorted_by(|a, b| a < b)
            && model.iter().all(|&term| term < self.parents.len() && self.has_parents(model, term))
            && self.kept.iter().all(|term| model.binary_search(term).is_ok())
    }

    /// Every model, unless there are more than `most`.
    pub fn all_models(&self, most: usize) -> Option<Vec<Vec<usize>>> {
        let free = || (0..self.parents.len()).filter(|term| !self.kept.contains(term));
        let independent = free().filter(|&term| self.has_parents(&self.kept, term)).count();
        if independent.min(self.max_terms - self.kept.len()) > most.ilog2() as usize {
            return None;
        }
        // Only models with room for another term are looked at again.
        let mut open = Vec::new();
        let mut full = Vec::new();
        (if self.kept.len() < self.max_terms { &mut open } else { &mut full })
            .push(self.kept.clone());
        // A term has more parents than any of its parents, and so comes after them here.
        let mut in_order: Vec<usize> = free().collect();
        in_order.sort_by_key(|&term| self.parents[term].len());
        for term in in_order {
            for index in 0..open.len() {
                if self.has_parents(&open[index], term) {
                    let model = with_term(&open[index], term);
                    (if model.len() < self.max_terms { &mut open } else { &mut full }).push(model);
                }
                if open.len() + full.len() > most {
                    return None;
                }
            }
        }
        open.append(&mut full);
        Some(open)
    }
}

type ScoreBatch<'a> = dyn FnMut(&[Vec<usize>]) -> Result<Vec<f64>> + 'a;

/// What a [`Search`](super::Search) sees: sets of terms, and their scores.
pub struct Space<'a> {
    pub(crate) rules: &'a Rules,
    pub(crate) score: &'a mut ScoreBatch<'a>,
    /// Present if the models are fitted by maximum likelihood.
    pub(crate) subsets: Option<Subsets<'a>>,
    pub(crate) floor: Option<Floor<'a>>,
    /// How many leading models the result lists.
    pub(crate) wanted: usize,
    /// About what a coefficient must take off the deviance to lower the score, if that is known.
    pub(crate) cost: Option<f64>,
    /// A model that is likely to be near the best, if one is known.
    pub(crate) hint: Option<&'a [usize]>,
    /// The models that are known to have been scored, and may be selected.
    pub(crate) scores: BTreeMap<Vec<usize>, f64>,
    pub(crate) proof: Proof,
    pub(crate) cancellation: Cancellation,
}

impl<'a> Space<'a> {
    /// A space of which only the rules and the scores are known.
    pub(crate) fn new(rules: &'a Rules, score: &'a mut ScoreBatch<'a>) -> Self {
        Space {
            rules,
            score,
            subsets: None,
            floor: None,
            wanted: 1,
            cost: None,
            hint: None,
            scores: BTreeMap::new(),
            proof: Proof::None,
            cancellation: Cancellation::new(),
        }
    }

    /// The number of terms.
    pub fn term_count(&self) -> usize {
        self.rules.parents.len()
    }

    /// The model of the kept terms alone.
    pub fn smallest(&self) -> Vec<usize> {
        self.rules.kept.clone()
    }

    /// Every model, or an error if they are too many to score.
    pub fn all_models(&self) -> Result<Vec<Vec<usize>>> {
        let refusal = || {
            error!(
                Limit,
                [
                    Advice::value("search", "backward"),
                    Advice::option("max_terms"),
                    Advice::option("keep")
                ],
                "there are more than the limit of {} models; use",
                limits::MODELS
            )
        };
        self.rules.all_models(limits::MODELS).ok_or_else(refusal)
    }

    /// The models with one more term, within the hierarchy and the limit on size.
    pub fn additions(&self, model: &[usize]) -> Vec<Vec<usize>> {
        let addable = |&term: &usize| self.rules.may_add(model, term);
        (0..self.term_count()).filter(addable).map(|term| with_term(model, term)).collect()
    }

    /// The models with one term fewer, the last term first, so that a tie drops the later one.
    pub fn removals(&self, model: &[usize]) -> Vec<Vec<usize>> {
        (0..model.len())
            .rev()
            .map(|place| [&model[..place], &model[place + 1..]].concat())
            .filter(|smaller| self.rules.is_model(smaller))
            .collect()
    }

    /// Scores models in parallel, and remembers them. One that cannot be fitted scores infinity.
    /// One above the limit on size is scored, and is never selected.
    pub fn score(&mut self, models: &[Vec<usize>]) -> Result<Vec<f64>> {
        if let Some(wrong) = models.iter().find(|model| !self.rules.is_model(model)) {
            return Err(error!(
                Option,
                "the search asked for the terms {wrong:?}, which are out of order, lack a kept term or break the hierarchy"
            ));
        }
        (self.score)(models)
    }
}
