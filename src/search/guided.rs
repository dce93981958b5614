//! A local search that scores only the moves that score and Wald statistics make promising.

use rayon::prelude::*;

use super::space::Space;
use crate::base::order::sorted;
use crate::base::{Advice, Result, error, limits};
use crate::subsets::{SubsetFit, Subsets, without_term};

/// Each round tries this many additions and removals, unless more models are to be listed.
const MOVES: usize = 10;
/// Listing more models than this does not widen the rounds further.
const MOST_MOVES: usize = 100;
/// More than any deviance, and small enough to be multiplied.
const ANY_COST: f64 = 1e300;

/// A space, with the fits that guide a search through it.
pub struct Guided<'s, 'a> {
    pub space: &'s mut Space<'a>,
    pub subsets: Subsets<'a>,
    /// About what a coefficient must take off the deviance to lower the score.
    pub cost: f64,
}

impl<'s, 'a> Guided<'s, 'a> {
    pub fn new(space: &'s mut Space<'a>, search: &str) -> Result<Self> {
        let subsets = space.subsets.ok_or_else(|| {
            error!(
                Option,
                [Advice::value("goal", "explain"), Advice::value("criterion", "bic")],
                "the search `{search}` needs maximum likelihood without x-weights; use"
            )
        })?;
        let cost = space.cost.unwrap_or_else(|| subsets.occurrences().ln());
        Ok(Guided { space, subsets, cost })
    }

    /// Scores those of the models that are small enough to be chosen.
    pub fn score(&mut self, models: Vec<Vec<usize>>) -> Result<()> {
        let rules = self.space.rules;
        let models: Vec<Vec<usize>> = models
            .into_iter()
            .map(|model| rules.without_redundancy(model))
            .filter(|model| rules.allows(model))
            .collect();
        let scores = self.space.score(&models)?;
        self.space.scores.extend(models.into_iter().zip(scores));
        Ok(())
    }

    /// The score that a model must beat to be among the first `places`.
    pub fn score_to_beat(&self, places: usize) -> f64 {
        sorted(self.space.scores.values().copied())
            .get(places - 1)
            .copied()
            .unwrap_or(f64::INFINITY)
    }

    pub fn best(&self) -> Option<Vec<usize>> {
        let by_score = |a: &(&Vec<usize>, &f64), b: &(&Vec<usize>, &f64)| {
            a.1.total_cmp(b.1).then(a.0.len().cmp(&b.0.len()))
        };
        self.space.scores.iter().min_by(by_score).map(|(model, _)| model.clone())
    }

    /// What is left of a fitted model without the terms that do not pay, within the limit on size.
    pub fn pruned(&self, fit: &SubsetFit) -> Vec<usize> {
        let rules = self.space.rules;
        let fit = self.subsets.pruned(fit, self.cost, |model, term| rules.may_drop(model, term));
        if fit.terms.len() <= rules.max_terms {
            return fit.terms;
        }
        let is_spare =
            |model: &[usize], term| model.len() > rules.max_terms && rules.may_drop(model, term);
        self.subsets.pruned(&fit, ANY_COST, is_spare).terms
    }

    /// The pruned model of these terms and all that they need, if it can be fitted.
    pub fn start_near(&self, terms: &[usize]) -> Option<Vec<usize>> {
        let rules = self.space.rules;
        let model =
            terms.iter().fold(self.space.smallest(), |model, &term| rules.joined(&model, term));
        Some(self.pruned(&self.subsets.fit(&model, None)?))
    }

    /// Descends from the smallest model, and from the hint if there is one.
    pub fn descend_from_below(&mut self) -> Result<()> {
        if let Some(start) = self.space.hint.and_then(|hint| self.start_near(hint)) {
            self.descend(start, true)?;
        }
        self.descend(self.space.smallest(), true)
    }

    /// Moves from `start` to the best model seen, until that has no better neighbour.
    pub fn descend(&mut self, start: Vec<usize>, with_swaps: bool) -> Result<()> {
        let start = self.space.rules.without_redundancy(start);
        self.score(vec![start.clone()])?;
        let mut current = start;
        let mut last_fit: Option<SubsetFit> = None;
        while let Some(fit) = self.subsets.fit(&current, last_fit.as_ref().map(SubsetFit::as_start))
        {
            let neighbours = self.neighbours(&fit, with_swaps);
            self.score(neighbours.clone())?;
            let score =
                |model: &Vec<usize>| self.space.scores.get(model).copied().unwrap_or(f64::INFINITY);
            match neighbours.into_iter().min_by(|a, b| score(a).total_cmp(&score(b))) {
                Some(next) if score(&next) < score(&current) => current = next,
                _ => break,
            }
            last_fit = Some(fit);
        }
        Ok(())
    }

    fn neighbours(&self, fit: &SubsetFit, with_swaps: bool) -> Vec<Vec<usize>> {
        let Guided { subsets, cost, .. } = *self;
        let rules = self.space.rules;
        let model = &fit.terms;
        let moves = self.space.wanted.clamp(MOVES, MOST_MOVES);

        // A larger model must leave some rows over to be judged by.
        let room = (subsets.objective.observations() as usize)
            .min(subsets.row_count() + 1)
            .min(limits::COEFFICIENTS);
        let fits = |model: &[usize]| subsets.design.columns_of(model).len() < room;
        let absent: Vec<usize> =
            (0..self.space.term_count()).filter(|term| !model.contains(term)).collect();
        let mut additions = subsets.net_gains(fit, &absent, cost);
        additions.retain(|&(term, _)| fits(&rules.joined(model, term)));
        additions.truncate(moves);

        let minimum = subsets.minimum(fit);
        let droppable = model.iter().filter(|&&term| rules.may_drop(model, term));
        let removals = droppable
            .map(|&term| (without_term(model, term), subsets.net_rise(&minimum, term, cost)));
        let mut single: Vec<(Vec<usize>, f64)> = additions
            .iter()
            .map(|&(term, net_gain)| (rules.joined(model, term), -net_gain))
            .chain(removals)
            .collect();
        single.sort_by(|a, b| a.1.total_cmp(&b.1));
        let mut neighbours: Vec<Vec<usize>> =
            single.into_iter().take(moves).map(|(model, _)| model).collect();

        if with_swaps {
            // Terms go in, singly and all at once, and then those that no longer pay go out.
            let mut grown: Vec<Vec<usize>> =
                additions.iter().map(|&(term, _)| rules.joined(model, term)).collect();
            grown.push(
                additions
                    .iter()
                    .fold(model.clone(), |model, &(term, _)| rules.joined(&model, term)),
            );
            let refitted = |terms: &Vec<usize>| subsets.fit(terms, Some(fit.as_start()));
            let grown: Vec<SubsetFit> =
                grown.par_iter().filter(|terms| fits(terms)).filter_map(refitted).collect();
            neighbours.extend(grown.iter().map(|fit| self.pruned(fit)));
        }
        neighbours.into_iter().map(|model| rules.without_redundancy(model)).collect()
    }
}
