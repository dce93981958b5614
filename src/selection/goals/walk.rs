//! The models around the best one, visited from the heaviest outward.
//!
//! A model's gap is its score less the best, in deviance, and its weight is exp(−gap/2). The
//! quadratic forecasts the gaps of a model's neighbours without a pass over the rows. Its error for
//! each single term is measured first, by a real score. A forecast adds up the errors of the terms
//! in which its model differs from the best, and their sizes say how far it can be trusted. Where
//! that uncertainty could move a noticeable share of the weight, the model is really scored.

use std::collections::{BinaryHeap, HashMap};
use std::sync::Arc;

use crate::base::Result;
use crate::kernels::FEWEST_CODED;
use crate::search::Rules;
use crate::subsets::{Minimum, Quadratic, Subsets};

/// A model with less than this share of the weight is not visited.
const SLIGHT: f64 = 1e-4;
/// A forecast is replaced by a score if its uncertainty is over this share of the weight.
const UNCERTAIN: f64 = 5e-4;
/// The multiplications that forecasts may take, and those that scores may: each a few hundredths of
/// a second.
const FORECASTING: f64 = 1.5e7;
const SCORING: f64 = 2e8;
/// The work of a forecast beside its algebra.
const FORECAST_OVERHEAD: f64 = 1000.0;

/// Gives the gaps of models, which are infinite where they cannot be scored.
pub type ScoreGaps<'a> = dyn FnMut(&[Vec<usize>]) -> Result<Vec<f64>> + 'a;

/// What a walk has found.
#[derive(Default)]
pub struct Gaps {
    /// The gap of every model that was scored or forecast.
    pub of: HashMap<Vec<usize>, f64>,
    /// The models whose neighbours all have gaps.
    pub visited: Vec<Vec<usize>>,
    /// The weight of all that have gaps.
    pub total: f64,
}

pub fn weight(gap: f64) -> f64 {
    (-0.5 * gap.max(0.0)).exp()
}

pub struct Walk<'a> {
    pub subsets: Subsets<'a>,
    pub rules: &'a Rules,
    pub quadratic: &'a Arc<Quadratic>,
    /// The terms whose columns the quadratic has.
    pub nearby: &'a [usize],
    pub best: &'a [usize],
    pub cost: f64,
}

struct Visits<'a, 's> {
    gaps: Gaps,
    /// Weights are not negative, so their bits sort as they do.
    frontier: BinaryHeap<(u64, Vec<usize>)>,
    score: &'a mut ScoreGaps<'s>,
    has_found_better: bool,
    forecasting: f64,
    scoring: f64,
}

impl Visits<'_, '_> {
    fn add(&mut self, model: Vec<usize>, gap: f64) {
        if self.gaps.of.insert(model.clone(), gap).is_none() {
            self.gaps.total += weight(gap);
            self.frontier.push((weight(gap).to_bits(), model));
        }
    }

    /// `None` when the rest are slight, or the work is spent.
    fn next_heaviest(&mut self) -> Option<Vec<usize>> {
        let (weight, model) = self.frontier.pop()?;
        let is_worthwhile =
            f64::from_bits(weight) > SLIGHT * self.gaps.total && self.forecasting < FORECASTING;
        (is_worthwhile || self.gaps.visited.is_empty()).then_some(model)
    }

    fn add_scored(&mut self, models: Vec<Vec<usize>>) -> Result<()> {
        if models.is_empty() {
            return Ok(());
        }
        for (gap, model) in (self.score)(&models)?.into_iter().zip(models) {
            self.has_found_better |= gap < 0.0;
            self.add(model, gap);
        }
        Ok(())
    }
}

impl Walk<'_> {
    /// A model's deviance and the cost of its coefficients, by the quadratic.
    fn forecast(&self, model: &[usize]) -> f64 {
        let columns = self.subsets.design.columns_of(model);
        let least = self.quadratic.least(&columns);
        let identified = (0..columns.len()).filter(|&k| least.factor.identifies(k));
        least.deviance
            + self.subsets.cost_of(&Vec::from_iter(identified.map(|k| columns[k])), self.cost)
    }

    /// The same from a model that differs by one term, which is quicker.
    fn forecast_from(&self, minimum: &Minimum, model: &[usize], term: usize) -> f64 {
        let columns = self.subsets.design.columns_of(model);
        let own = self.subsets.design.layout.terms[term].columns.clone();
        let rank = minimum.columns.len();
        let is_simple = minimum.rank() == rank
            && own.len() < FEWEST_CODED
            && columns.len().abs_diff(rank) == own.len()
            && self.subsets.design.layout.terms[term].baseline.is_none();
        let score = minimum.deviance + self.subsets.cost_of(&minimum.columns, self.cost);
        if !is_simple {
            self.forecast(model)
        } else if columns.len() < rank {
            score + self.subsets.net_rise(minimum, term, self.cost)
        } else {
            let (fall, added) = minimum.fall(&minimum.border(&Vec::from_iter(own.clone())));
            score - fall + self.cost * added as f64 + self.subsets.extra_cost(own.take(added))
        }
    }

    /// The terms in which a model differs from the best.
    fn changes<'m>(&'m self, model: &'m [usize]) -> impl Iterator<Item = usize> + 'm {
        let lacking = |a: &'m [usize], b: &'m [usize]| {
            a.iter().copied().filter(move |term| b.binary_search(term).is_err())
        };
        lacking(model, self.best).chain(lacking(self.best, model))
    }

    /// A model with a term added or dropped, together with all that must go with it.
    fn switched(&self, model: &[usize], term: usize) -> Option<Vec<usize>> {
        let switched = match model.contains(&term) {
            true => self.rules.parted(model, term)?,
            false => self.rules.joined(model, term),
        };
        Some(self.rules.without_redundancy(switched)).filter(|model| self.rules.allows(model))
    }

    /// For each term of the design, how much larger a gap is than its forecast when that term changes.
    fn measure_errors(&self, origin: f64, visits: &mut Visits) -> Result<Vec<f64>> {
        let single = |&term: &usize| Some((term, self.switched(self.best, term)?));
        let mut singles: Vec<(usize, Vec<usize>)> = self.nearby.iter().filter_map(single).collect();
        singles.sort_by_key(|(_, model)| self.changes(model).count());
        visits.add_scored(singles.iter().map(|single| single.1.clone()).collect())?;
        let mut errors = vec![0.0; self.subsets.design.layout.terms.len()];
        for (term, model) in singles {
            let known: f64 = self.changes(&model).map(|other| errors[other]).sum();
            let error = visits.gaps.of[&model] - (self.forecast(&model) - origin) - known;
            errors[term] = if error.is_finite() { error } else { 0.0 };
        }
        Ok(errors)
    }

    /// Adds some models with their forecast gaps, or with real ones where the uncertainty matters.
    fn offer(
        &self,
        models: Vec<(Vec<usize>, f64)>,
        errors: &[f64],
        visits: &mut Visits,
    ) -> Result<()> {
        let mut uncertain = Vec::new();
        for (model, gap) in models {
            let own_errors = || self.changes(&model).map(|term| errors[term]);
            let below: f64 = own_errors().filter(|&error| error < 0.0).sum();
            let above: f64 = own_errors().filter(|&error| error > 0.0).sum();
            let uncertainty = weight(gap + below) - weight(gap + above);
            let may_be_best = gap + below < 0.0;
            if (may_be_best || uncertainty > UNCERTAIN * visits.gaps.total)
                && visits.scoring < SCORING
            {
                uncertain.push(model);
            } else {
                visits.add(model, gap + below + above);
            }
        }
        visits.add_scored(uncertain.clone())?;
        let work = |model: &Vec<usize>| self.subsets.work_of_fit(model);
        visits.scoring += uncertain.iter().map(work).sum::<f64>();
        Ok(())
    }

    /// Walks from the models that have been scored. It ends early if a model beats the best.
    pub fn run(&self, scored: Vec<(Vec<usize>, f64)>, score: &mut ScoreGaps) -> Result<Gaps> {
        let mut visits = Visits {
            gaps: Gaps::default(),
            frontier: BinaryHeap::new(),
            score,
            has_found_better: false,
            forecasting: 0.0,
            scoring: 0.0,
        };
        scored.into_iter().for_each(|(model, gap)| visits.add(model, gap));
        let origin = self.forecast(self.best);
        let errors = self.measure_errors(origin, &mut visits)?;

        // One term may stand in for another across a valley that single steps would not cross.
        let smaller = self.best.iter().filter_map(|&term| self.switched(self.best, term));
        let mut starts: Vec<Vec<usize>> = smaller.collect();
        while !visits.has_found_better {
            let is_start = !starts.is_empty();
            let Some(model) = starts.pop().or_else(|| visits.next_heaviest()) else { break };
            let minimum = self.quadratic.minimum(&self.subsets.design.columns_of(&model));
            let mut neighbours: Vec<(Vec<usize>, f64)> = Vec::new();
            for &term in self.nearby {
                let Some(next) = self.switched(&model, term) else { continue };
                if !visits.gaps.of.contains_key(&next)
                    && neighbours.iter().all(|other| other.0 != next)
                {
                    let gap = match next.len().abs_diff(model.len()) {
                        1 => self.forecast_from(&minimum, &next, term),
                        _ => self.forecast(&next),
                    };
                    neighbours.push((next, gap - origin));
                }
            }
            let squares = (minimum.columns.len() as f64).powi(2);
            visits.forecasting += self.nearby.len() as f64 * (squares + FORECAST_OVERHEAD);
            self.offer(neighbours, &errors, &mut visits)?;
            visits.gaps.visited.extend((!is_start).then_some(model));
        }
        Ok(visits.gaps)
    }
}
