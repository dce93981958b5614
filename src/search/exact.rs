//! The search that proves its answer.
//!
//! A local search first finds good models. Branch and bound then lists every model whose score
//! could be lower than theirs, and only those are scored.

use super::bounds::{Budget, Tree};
use super::guided::Guided;
use super::{Proof, Search, Space};
use crate::base::{Advice, Result, ensure, limits};
use crate::subsets::SubsetFit;

/// The budget of a search that is not told to finish, in passes over every column, and at least so
/// many multiplications: about a twentieth of a second. A proof that does not come soon seldom comes
/// at all. The budget counts work and never time, so that results repeat.
const BUDGET_IN_PASSES: f64 = 500.0;
const LEAST_BUDGET: f64 = 1.5e8;
/// The share of that for the rest of the list, once the best model is proven.
const LIST_SHARE: f64 = 0.2;
/// Scoring a model counts as this many passes over its columns.
const SCORING_PASSES: f64 = 5.0;
/// With more free terms than this no proof fits the budget, so none is tried.
const MOST_TERMS: usize = 64;
/// Where there is no bound, so few models are simply all scored.
const FEW_MODELS: usize = 256;
/// Models scored at a time, between which the score to beat falls.
const BATCH: usize = 16;

/// Branch and bound: the same leading models as [`Exhaustive`](super::Exhaustive), with few of
/// them scored. It needs a [goal](crate::Goal), or the criterion `aic` or `bic`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Exact {
    has_budget: bool,
}

impl Exact {
    /// Gives up the proof after a fixed amount of work, and keeps the best model that a local
    /// search finds. This is the automatic search under a goal.
    pub fn within_budget() -> Self {
        Exact { has_budget: true }
    }

    /// Scores all models that could be among the first `places`. False if the budget ran out.
    fn prove(
        &self,
        guided: &mut Guided,
        full: &SubsetFit,
        places: usize,
        budget: &Budget,
    ) -> Result<bool> {
        let Some(floor) = &guided.space.floor else { return Ok(false) };
        let subsets = guided.subsets;
        let tree = Tree {
            subsets,
            rules: guided.space.rules,
            floor,
            cost: guided.cost,
            score_to_beat: guided.score_to_beat(places),
            scored: &guided.space.scores,
            budget,
            cancellation: &guided.space.cancellation,
        };
        let mut survivors = tree.survivors(full);
        if budget.is_spent() {
            ensure!(
                self.has_budget,
                Limit,
                [Advice::option("top"), Advice::option("max_terms")],
                "more than the limit of {} models could be among the best; lower",
                limits::MODELS
            );
            return Ok(false);
        }
        survivors.sort_by(|a, b| a.floor.total_cmp(&b.floor));
        for batch in survivors.chunks(BATCH) {
            let score_to_beat = guided.score_to_beat(places);
            let open = batch.iter().filter(|survivor| survivor.floor <= score_to_beat);
            let mut models = Vec::new();
            for survivor in open {
                let columns = subsets.design.columns_of(&survivor.terms).len();
                budget.spend(SCORING_PASSES * subsets.work_of_pass(columns));
                survivor.fit.iter().for_each(|fit| subsets.cache.insert(fit.clone()));
                models.push(survivor.terms.clone());
            }
            if models.is_empty() || budget.is_spent() {
                return Ok(models.is_empty());
            }
            guided.score(models)?;
        }
        Ok(true)
    }

    /// What branch and bound shows. The best model is far cheaper to prove than the list, so where
    /// there is a budget it comes first.
    fn bound(&self, guided: &mut Guided, full: &SubsetFit) -> Result<Proof> {
        let wanted = guided.space.wanted.max(1);
        if !self.has_budget {
            self.prove(guided, full, wanted, &Budget::new(f64::INFINITY))?;
            return Ok(Proof::List);
        }
        let one_pass = guided.subsets.work_of_pass(full.columns.len());
        let work = LEAST_BUDGET.max(BUDGET_IN_PASSES * one_pass);
        let has_best =
            guided.space.proof >= Proof::Best || self.prove(guided, full, 1, &Budget::new(work))?;
        if !has_best {
            return Ok(Proof::None);
        }
        let has_list =
            wanted == 1 || self.prove(guided, full, wanted, &Budget::new(LIST_SHARE * work))?;
        Ok(if has_list { Proof::List } else { Proof::Best })
    }
}

impl Search for Exact {
    fn name(&self) -> &str {
        if self.has_budget { "auto" } else { "exact" }
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        let all: Vec<usize> = (0..space.term_count()).collect();
        let free_terms = all.len() - space.rules.kept().len();
        let mut guided = Guided::new(space, self.name())?;
        let subsets = guided.subsets;
        let columns = subsets.design.columns_of(&all).len();
        let is_within_reach = columns <= subsets.row_count().min(limits::COEFFICIENTS)
            && !(self.has_budget && free_terms > MOST_TERMS);
        let full = is_within_reach.then(|| subsets.fit(&all, None)).flatten();
        let is_convex = subsets.is_convex();
        let few = if self.has_budget { FEW_MODELS } else { limits::MODELS };
        let all_models = || guided.space.rules.all_models(few);
        // Where bounds would prove nothing, it is better to score every one of a few models.
        let can_bound = guided.space.floor.is_some()
            && full.as_ref().is_some_and(|full| subsets.seems_convex(full))
            && (is_convex || guided.space.rules.all_models(FEW_MODELS).is_none());
        let all_models = (!can_bound).then(all_models).flatten();

        if let Some(full) = full.as_ref().filter(|_| guided.space.scores.is_empty()) {
            guided.descend(guided.pruned(full), !can_bound)?;
        }
        if let Some(full) = full.filter(|_| can_bound) {
            let proof = self.bound(&mut guided, &full)?;
            guided.space.proof = if is_convex { proof } else { Proof::None };
        } else if let Some(models) = all_models {
            guided.score(models)?;
            guided.space.proof = Proof::All;
        } else {
            ensure!(
                self.has_budget,
                Model,
                [Advice::value("search", "auto"), Advice::option("max_terms")],
                "the search `exact` has no bound here: it needs a goal, `aic` or `bic`, a convex deviance, and no more columns than rows; use"
            );
        }
        if guided.space.proof == Proof::None {
            guided.descend_from_below()?;
            if let Some(best) = guided.best() {
                guided.descend(best, true)?;
            }
        }
        Ok(())
    }
}
