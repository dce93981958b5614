//! Branch and bound over sets of terms.
//!
//! A node has terms that are in, and terms that are still open. No model below it fits better than
//! the one with all of these, and none is smaller than those that are in. The floor of that
//! deviance and that size therefore bounds every score below the node.
//!
//! The deviance is forecast by the quadratic, which also gives a weaker bound that is true. The
//! forecast only orders the terms, and says when a real fit is likely to prune. The score to beat
//! is fixed during the walk, so the tree is the same on any number of threads.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::forecast::Forecast;
use super::space::Rules;
use crate::base::{Cancellation, limits};
use crate::criteria::Floor;
use crate::subsets::{FAILED_PASSES, Minimum, ROW_OVERHEAD, SubsetFit, Subsets};

/// Taken off every deviance, for the solver's tolerance and for rounding in large sums.
const SLACK: f64 = 0.01;
const RELATIVE_SLACK: f64 = 1e-9;
/// A bound this near the forecast is not worth a fit to improve.
const TIGHT: f64 = 0.05;
/// The work of a node without a fit, in multiplications for each entry of its matrix.
const NODE_OVERHEAD: f64 = 30.0;

/// The work that may be done, in multiplications, and the models that may survive.
pub struct Budget {
    allowed: f64,
    spent: AtomicU64,
    survivors: AtomicUsize,
}

impl Budget {
    pub fn new(allowed: f64) -> Self {
        Budget { allowed, spent: 0.into(), survivors: 0.into() }
    }

    pub fn spend(&self, work: f64) {
        self.spent.fetch_add(work as u64, Ordering::Relaxed);
    }

    /// The totals only grow, so the last answer does not depend on the order of the work.
    pub fn is_spent(&self) -> bool {
        self.spent.load(Ordering::Relaxed) as f64 > self.allowed
            || self.survivors.load(Ordering::Relaxed) > limits::MODELS
    }
}

/// A model that the bounds could not rule out.
pub struct Survivor {
    pub terms: Vec<usize>,
    pub floor: f64,
    /// Its fit, if one was needed.
    pub fit: Option<SubsetFit>,
}

#[derive(Clone)]
struct Node {
    inside: Vec<usize>,
    open: Vec<usize>,
    /// A true bound on the deviance of the model with all of these terms.
    deviance: f64,
    /// Whether that model has been fitted, so that the bound cannot be improved.
    is_fitted: bool,
    forecast: Forecast,
    /// Whether that model may have aliased columns, which come back when others are dropped.
    has_aliases: bool,
}

/// The coefficients of a model, and what they cost beyond the cost that all have.
#[derive(Clone, Copy)]
struct Size {
    rank: usize,
    extra_cost: f64,
}

pub struct Tree<'a> {
    pub subsets: Subsets<'a>,
    pub rules: &'a Rules,
    pub floor: &'a Floor<'a>,
    pub cost: f64,
    pub score_to_beat: f64,
    pub scored: &'a BTreeMap<Vec<usize>, f64>,
    pub budget: &'a Budget,
    pub cancellation: &'a Cancellation,
}

impl Tree<'_> {
    /// The models not yet scored whose floor is no higher than the score to beat.
    pub fn survivors(&self, full: &SubsetFit) -> Vec<Survivor> {
        let inside = self.rules.completed(&[]);
        self.explore(Node {
            open: full.terms.iter().copied().filter(|term| !inside.contains(term)).collect(),
            inside,
            deviance: full.deviance,
            is_fitted: true,
            forecast: Forecast::from(&self.subsets, full),
            has_aliases: self.has_aliases(full),
        })
    }

    fn has_aliases(&self, fit: &SubsetFit) -> bool {
        let design = self.subsets.design;
        let has_baseline = |&term: &usize| design.layout.terms[term].baseline.is_some();
        fit.columns.len() < design.columns_of(&fit.terms).len()
            || fit.terms.iter().any(has_baseline)
    }

    /// The columns of some of a node's terms that are not aliased.
    fn columns(&self, node: &Node, terms: &[usize]) -> Vec<usize> {
        let design = self.subsets.design;
        if node.has_aliases { design.identified_columns(terms) } else { design.columns_of(terms) }
    }

    fn floor_at(&self, deviance: f64, Size { rank, extra_cost }: Size) -> f64 {
        (self.floor)(deviance * (1.0 - RELATIVE_SLACK) - SLACK + extra_cost, rank)
    }

    /// Whether no model below the node with at least this size can beat the score.
    fn rules_out(&self, node: &mut Node, size: Size) -> bool {
        let is_too_high = |deviance: f64| self.floor_at(deviance, size) > self.score_to_beat;
        if is_too_high(node.deviance) {
            return true;
        }
        let fit_may_tell = node.has_aliases
            || node.forecast.is_overstretched()
            || is_too_high(node.forecast.minimum.deviance);
        if node.is_fitted || !fit_may_tell {
            return false;
        }
        let fit = self.fit(node);

        if let Some(fit) = fit.filter(|fit| node.has_aliases || !is_too_high(fit.deviance)) {
            node.forecast = Forecast::from(&self.subsets, &fit);
            node.has_aliases = self.has_aliases(&fit);
        }
        is_too_high(node.deviance)
    }

    /// Fits the node's largest model. If that fails, the bound that it has still holds.
    fn fit(&self, node: &mut Node) -> Option<SubsetFit> {
        let mut terms = [&node.inside[..], &node.open].concat();
        terms.sort_unstable();
        let columns = self.columns(node, &terms);
        let one_pass = self.subsets.work_of_pass(columns.len());
        node.is_fitted = true;
        let Minimum { columns: known, coefficients, .. } = &node.forecast.minimum;
        let fit = self.subsets.fit_columns(&terms, columns, Some((known, coefficients)));
        self.budget.spend(one_pass * fit.as_ref().map_or(FAILED_PASSES, |fit| fit.passes) as f64);
        let fit = fit?;
        node.deviance = node.deviance.max(fit.deviance);
        Some(fit)
    }

    /// Takes the open terms for which `leaves` holds out of the node.
    fn exclude(&self, node: &mut Node, leaves: impl Fn(usize) -> bool) {
        for term in node.open.extract_if(.., |term| leaves(*term)) {
            let minimum = &mut node.forecast.minimum;
            minimum.drop(&self.subsets.places(minimum, term));
            node.is_fitted = false;
        }
        if !node.has_aliases {
            node.deviance = node.deviance.max(node.forecast.bound());
        }
    }

    fn explore(&self, mut node: Node) -> Vec<Survivor> {
        self.budget.spend(
            NODE_OVERHEAD * (node.forecast.minimum.columns.len() as f64 + ROW_OVERHEAD).powi(2),
        );
        if self.budget.is_spent()
            || self.cancellation.is_cancelled()
            || node.inside.len() > self.rules.max_terms
        {
            return Vec::new();
        }
        let inside = self.columns(&node, &node.inside);
        let size = Size { rank: inside.len(), extra_cost: self.subsets.extra_cost(inside) };

        // Every model below but one has another term. If those are ruled out, that one is left.
        let narrowest = node.open.iter().map(|&term| self.subsets.width(term)).min();
        let rank = size.rank + if node.has_aliases { 0 } else { narrowest.unwrap_or(0) };
        let is_full = node.inside.len() == self.rules.max_terms;
        if node.open.is_empty() || is_full || self.rules_out(&mut node, Size { rank, ..size }) {
            return self.leaf(node, size).into_iter().collect();
        }

        // Leaving out the most useful term is the likeliest to be ruled out at once.
        let usefulness =
            |&term: &usize| (term, self.subsets.net_rise(&node.forecast.minimum, term, self.cost));
        let Some((term, _)) = node.open.iter().map(usefulness).max_by(|a, b| a.1.total_cmp(&b.1))
        else {
            return Vec::new();
        };
        let mut without = node.clone();
        self.exclude(&mut without, |other| other == term || self.rules.needs(other, term));
        node.inside = self.rules.joined(&node.inside, term);
        node.open.retain(|other| !node.inside.contains(other));
        let (with, without) = rayon::join(|| self.explore(node), || self.explore(without));
        with.into_iter().chain(without).collect()
    }

    /// The model of the terms that are in, unless it is ruled out or has been scored.
    fn leaf(&self, mut node: Node, size: Size) -> Option<Survivor> {
        let is_open = |node: &Node| self.floor_at(node.deviance, size) <= self.score_to_beat;
        if !is_open(&node) || self.scored.contains_key(&node.inside) {
            return None;
        }
        self.exclude(&mut node, |_| true);
        let is_bound_tight =
            node.forecast.minimum.deviance - node.deviance < TIGHT && !node.has_aliases;
        let needs_fit = is_open(&node) && !node.is_fitted && !is_bound_tight;
        let fit = needs_fit.then(|| self.fit(&mut node)).flatten();
        is_open(&node).then(|| {
            self.budget.survivors.fetch_add(1, Ordering::Relaxed);
            Survivor { floor: self.floor_at(node.deviance, size), terms: node.inside, fit }
        })
    }
}
