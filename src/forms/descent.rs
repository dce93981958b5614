//! A local search in which one slot after another takes its cheapest term, until none changes.
//!
//! A model costs its deviance, a cost for each coefficient, and the penalties of its terms.

use std::collections::BTreeMap;

use super::menu::Slot;
use crate::base::{Result, error};
use crate::engine::Weighting;
use crate::problem::Problem;
use crate::subsets::{Cache, SubsetFit, Subsets, with_term, without_term};

/// The descent seldom takes more than three sweeps.
const SWEEPS: usize = 6;
/// So many of a slot's terms are fitted, if the quadratic puts them at most this far behind.
const FITTED_FORMS: usize = 2;
const FORECAST_ERROR: f64 = 1.0;
/// With fewer rows to a coefficient, no form may add more.
const ROWS_PER_COEFFICIENT: f64 = 4.0;
/// Fits stop within this of their least deviance, so a smaller gain is none.
const GRAIN: f64 = 1e-4;

/// The models of one design, with the cost of each term.
pub struct Descent {
    pub problem: Problem,
    pub cost: f64,
    /// The penalty of each term that the user did not write.
    pub penalties: BTreeMap<usize, f64>,
    dispersion: f64,
    cache: Cache,
}

impl Descent {
    pub fn new(problem: Problem, cost: f64) -> Self {
        Descent {
            problem,
            cost,
            penalties: BTreeMap::new(),
            dispersion: 1.0,
            cache: Cache::default(),
        }
    }

    pub fn subsets(&self) -> Subsets<'_> {
        let Descent { problem, dispersion, cache, .. } = self;
        Subsets { design: problem.design(), objective: problem, dispersion: *dispersion, cache }
    }

    pub fn fit(&self, terms: &[usize]) -> Result<SubsetFit> {
        let fit = self.subsets().fit(terms, None);
        fit.ok_or_else(|| error!(Model, "the model from which forms are chosen did not converge"))
    }

    /// Takes the dispersion from a model that is generous enough to leave only noise.
    pub fn set_dispersion(&mut self, terms: Vec<usize>) -> Result<()> {
        self.dispersion = self.problem.with_terms(terms).fit()?.dispersion;
        self.cache = Cache::default();
        Ok(())
    }

    fn penalty(&self, terms: &[usize]) -> f64 {
        terms.iter().filter_map(|term| self.penalties.get(term)).sum()
    }

    pub fn score(&self, fit: &SubsetFit) -> f64 {
        fit.score(self.cost) + self.penalty(&fit.terms)
    }

    /// A cheaper model that differs only in one slot, if there is one.
    fn improved(&self, current: &SubsetFit, slot: &Slot) -> Option<SubsetFit> {
        let (subsets, design) = (self.subsets(), self.problem.design());
        let own = current.terms.iter().find(|term| slot.terms.contains(term));
        let others = own.map_or(current.terms.clone(), |&own| without_term(&current.terms, own));
        let together = slot.terms.iter().fold(others.clone(), |all, &term| with_term(&all, term));
        let quadratic =
            subsets.quadratic(current, &design.columns_of(&together), Weighting::Working);
        let forecast = |model: Vec<usize>| {
            let least = quadratic.least(&design.columns_of(&model));
            (least.deviance + self.cost * least.factor.rank() as f64 + self.penalty(&model), model)
        };
        let rivals = slot.terms.iter().map(|&term| with_term(&others, term));
        let rivals = rivals.chain(slot.may_be_empty.then(|| others.clone()));
        let mut rivals: Vec<_> =
            rivals.filter(|model| *model != current.terms).map(forecast).collect();
        rivals.retain(|rival| rival.0 < self.score(current) + FORECAST_ERROR);
        rivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let fitted = |rival: &(f64, Vec<usize>)| subsets.fit(&rival.1, Some(current.as_start()));
        let fits = rivals.iter().take(FITTED_FORMS).filter_map(fitted);
        let is_form = |term: &usize| slot.terms.contains(term) && self.penalties.contains_key(term);
        // A form may separate a few rows by luck, but not most of them.
        let is_lucky = |fit: &SubsetFit| {
            fit.estimate.diverged
                && !current.estimate.diverged
                && 2.0 * fit.deviance > current.deviance
        };
        let is_crowded = |fit: &SubsetFit| {
            fit.columns.len() > current.columns.len()
                && fit.columns.len() as f64 * ROWS_PER_COEFFICIENT
                    > subsets.objective.observations()
        };
        let fits = fits
            .filter(|fit| !(fit.terms.iter().any(is_form) && (is_lucky(fit) || is_crowded(fit))));
        let best = fits.min_by(|a, b| self.score(a).total_cmp(&self.score(b)))?;
        (self.score(&best) < self.score(current) - GRAIN).then_some(best)
    }

    pub fn descend(&self, mut fit: SubsetFit, slots: &[Slot]) -> SubsetFit {
        let mut unchanged = 0;
        for slot in slots.iter().cycle().take(SWEEPS * slots.len()) {
            (fit, unchanged) =
                self.improved(&fit, slot).map_or((fit, unchanged + 1), |fit| (fit, 1));
            if unchanged == slots.len() {
                break;
            }
        }
        fit
    }

    /// From a generous model, of which what does not pay is first dropped.
    pub fn best_below(&self, start: &[usize], slots: &[Slot]) -> Result<SubsetFit> {
        let is_spare =
            |term| slots.iter().any(|slot| slot.may_be_empty && slot.terms.contains(&term));
        let pruned = self.subsets().pruned(&self.fit(start)?, self.cost, |_, term| is_spare(term));
        Ok(self.descend(pruned, slots))
    }
}
