//! Models that are costly to fit, ranked on a quadratic.
//!
//! Near one fit the deviance is a quadratic, on which the search and the weights work as on any objective.
//! The leaders that they find are then fitted to all rows, and those fits overrule the quadratic's. If it was
//! poor at the best of them, the next round has a quadratic around that one.

use super::evidence;
use super::score::PenalisedDeviance;
use crate::base::Result;
use crate::criteria::{Cost, CostRule};
use crate::data::Design;
use crate::engine::Weighting;
use crate::glm::Glm;
use crate::selection::steps::Run;
use crate::subsets::{Approximation, Cache, Quadratic, SubsetFit, Subsets, without_term};

/// So many of the best models are fitted to all rows, where their weights are wanted.
pub const LEADERS: usize = 4;
/// So is the best without any one term, unless that is behind by so many coefficients' costs. For a rare
/// level a quadratic can be wrong by a large factor.
const OUT_OF_REACH: f64 = 5.0;
/// A quadratic that misses a leader's deviance by more than this, and this share of its distance from the
/// best one's, is poor.
const TOLERATED_MISS: f64 = 0.5;
const TOLERATED_SHARE: f64 = 0.25;
const ROUNDS: usize = 8;

/// The rows behind a quadratic. All their models have one dispersion.
pub trait CostlyRows {
    /// The fit of each model from a start, unless it fails.
    fn fits(&self, starts: &[SubsetFit]) -> Result<Vec<Option<SubsetFit>>>;

    /// The quadratic around a fit in these columns, which hold its own.
    fn quadratic(&self, around: &SubsetFit, columns: &[usize]) -> Result<Quadratic>;
}

impl CostlyRows for Subsets<'_> {
    fn fits(&self, starts: &[SubsetFit]) -> Result<Vec<Option<SubsetFit>>> {
        Ok(starts
            .iter()
            .map(|start| {
                self.fit_columns(&start.terms, start.columns.clone(), Some(start.as_start()))
            })
            .collect())
    }

    fn quadratic(&self, around: &SubsetFit, columns: &[usize]) -> Result<Quadratic> {
        Ok(Subsets::quadratic(self, around, columns, Weighting::Working))
    }
}

pub struct Approximated {
    pub objective: Approximation,
    /// The rows or a subsample of them, which has the terms and shows which columns are aliased.
    pub design: Design,
    glm: Glm,
    /// The model with every term, as it was fitted to all rows.
    full: SubsetFit,
    rule: CostRule,
    pub cost: Cost,
    cache: Cache,
    /// Whether the quadratic was good wherever it was tried.
    pub is_faithful: bool,
}

impl Approximated {
    pub fn new(
        objective: Approximation,
        design: &Design,
        full: SubsetFit,
        glm: Glm,
        rule: &CostRule,
        cost: Cost,
    ) -> Self {
        let (design, rule) = (design.clone(), rule.clone());
        Approximated {
            objective,
            design,
            glm,
            full,
            rule,
            cost,
            cache: Cache::default(),
            is_faithful: true,
        }
    }

    fn subsets(&self) -> Subsets<'_> {
        let Approximated { objective, design, full, cache, .. } = self;
        Subsets { design, objective, dispersion: full.estimate.dispersion, cache }
    }

    pub fn scorer(&self) -> PenalisedDeviance<'_> {
        PenalisedDeviance::new(
            self.subsets(),
            self.full.clone(),
            &self.glm,
            self.rule.clone(),
            self.cost,
        )
    }

    /// The best `count` models, followed by the others whose deviance matters.
    pub fn leaders(&self, run: &Run, count: usize) -> Result<Vec<SubsetFit>> {
        let (scorer, rules) = (self.scorer(), &run.plan.rules);
        let quiet = Run { selector: &run.selector.quiet(), ..*run };
        let mut searched = quiet.search(&scorer, 1)?;
        evidence::weigh(&mut searched)?;
        let ranking = searched.driver.ranking(rules)?;
        let fit = |terms: &[usize]| self.subsets().fit(terms, None);
        let mut leaders =
            Vec::from_iter(ranking.iter().take(count).filter_map(|entry| fit(&entry.terms)));
        let Some(best) = leaders.first().cloned() else { return Ok(leaders) };
        let droppable = best.terms.iter().filter(|&&term| rules.may_drop(&best.terms, term));
        for smaller in droppable.filter_map(|&term| fit(&without_term(&best.terms, term))) {
            let cost =
                |fit: &SubsetFit| self.subsets().cost_of(&fit.columns, self.cost.per_coefficient);
            let reach = OUT_OF_REACH * (cost(&best) - cost(&smaller)).max(0.0);
            let is_new = leaders.iter().all(|leader| leader.terms != smaller.terms);
            leaders.extend((is_new && smaller.deviance - best.deviance < reach).then_some(smaller));
        }
        Ok(leaders)
    }

    /// Fits the leaders to all rows, round after round, until no new one turns up.
    pub fn with_leaders_fitted(
        mut self,
        run: &Run,
        rows: &dyn CostlyRows,
        count: usize,
    ) -> Result<Self> {
        let (mut fits, mut tried) = (vec![self.full.clone()], vec![self.full.terms.clone()]);
        for round in 0.. {
            self.cache = Cache::default();
            fits.iter().for_each(|fit| self.cache.insert(fit.clone()));
            let mut new = self.leaders(run, count)?;
            let best = new.first().map_or(0.0, |best| best.deviance);
            new.retain(|leader| !tried.contains(&leader.terms));
            if new.is_empty() || round == ROUNDS {
                self.is_faithful &= new.is_empty();
                break;
            }
            let found = rows.fits(&new)?;
            for (place, (leader, fit)) in new.into_iter().zip(found).enumerate() {
                let tolerated =
                    TOLERATED_MISS + TOLERATED_SHARE * (leader.deviance - best).max(0.0);
                let is_missed = fit
                    .as_ref()
                    .is_none_or(|fit| (fit.deviance - leader.deviance).abs() > tolerated);
                self.is_faithful &= !is_missed;
                if let Some(first) = fit.as_ref().filter(|_| is_missed && place == 0) {
                    self.objective.quadratic =
                        rows.quadratic(first, &self.objective.quadratic.columns)?;
                }
                fits.extend(fit);
                tried.push(leader.terms);
            }
        }
        Ok(self)
    }
}
