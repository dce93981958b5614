//! The search that proves its answer.
//!
//! A local search first finds good models. Branch and bound then lists every model whose score
//! could be lower than theirs, and only those are scored.

use super::bounds::{Budget, Tree};
use super::swap::Guided;
use super::{Search, Space};
use crate::Advice;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::subsets::SubsetFit;

/// The budget of a search that is not told to finish, in multiplications: a few seconds' worth.
/// It counts work and never time, so that results repeat.
const BUDGET: f64 = 5e10;
/// With very many rows the budget is at least this many passes over every column.
const BUDGET_IN_PASSES: f64 = 200.0;
/// With more terms than this no proof fits the budget, so none is tried.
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
        let tree = Tree {
            subsets: guided.subsets,
            rules: guided.space.rules,
            floor,
            cost: guided.cost,
            score_to_beat: guided.score_to_beat(places),
            scored: &guided.scores,
            budget,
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
            let models: Vec<Vec<usize>> = open.map(|survivor| survivor.terms.clone()).collect();
            if models.is_empty() {
                break;
            }
            guided.score(models)?;
        }
        Ok(true)
    }
}

impl Search for Exact {
    fn name(&self) -> &str {
        if self.has_budget { "auto" } else { "exact" }
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        let smallest = space.smallest();
        let wanted = space.wanted.max(1);
        let all: Vec<usize> = (0..space.term_count()).collect();
        let mut guided = Guided::new(space, self.name())?;
        let subsets = guided.subsets;
        let columns = subsets.design.columns_of(&all).len();
        let is_within_reach = columns <= subsets.sample.row_count().min(limits::COEFFICIENTS)
            && !(self.has_budget && all.len() > MOST_TERMS);
        let full = is_within_reach.then(|| subsets.fit(&all, None)).flatten();
        let can_bound = guided.space.floor.is_some()
            && full.as_ref().is_some_and(|full| subsets.is_convex(full));

        if let Some(full) = &full {
            guided.descend(guided.pruned(full), !can_bound)?;
        }
        if let Some(full) = full.filter(|_| can_bound) {
            let one_pass = Budget::of_pass(&subsets, columns);
            let budget = Budget::new(if self.has_budget {
                BUDGET.max(BUDGET_IN_PASSES * one_pass)
            } else {
                f64::INFINITY
            });
            // The best model is far cheaper to prove than the list, so it comes first.
            if !self.has_budget || wanted == 1 || self.prove(&mut guided, &full, 1, &budget)? {
                let has_list = self.prove(&mut guided, &full, wanted, &budget)?;
                guided.space.proven = has_list || wanted > 1;
            }
        } else if let Some(models) =
            guided.space.rules.all_models(if self.has_budget { FEW_MODELS } else { limits::MODELS })
        {
            guided.score(models)?;
            guided.space.proven = true;
        } else {
            ensure!(
                self.has_budget,
                Model,
                [Advice::value("search", "auto"), Advice::option("max_terms")],
                "the search `exact` has no bound here: it needs a goal, `aic` or `bic`, a convex deviance, and no more columns than rows; use"
            );
        }
        if !guided.space.proven {
            guided.descend(smallest, true)?;
            if let Some(best) = guided.best() {
                guided.descend(best, true)?;
            }
        }
        Ok(())
    }
}
