//! The models around the best one, weighed through one quadratic approximation of the deviance.
//!
//! With the information H and the target t = Hβ + g over a set of columns, a model with the columns
//! S has the coefficients H_SS⁻¹t_S, and a deviance that is a constant less t_S′H_SS⁻¹t_S. That needs
//! no pass over the rows, so tens of thousands of models can be weighed. They are visited from the
//! heaviest outward, until those at the frontier hold almost none of the weight.

use std::collections::{BTreeMap, BinaryHeap, HashSet};

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use crate::Design;
use crate::engine::{Estimate, MaximumLikelihood, Sample, Weighting};
use crate::linalg::{Cholesky, dot, outer, submatrix};
use crate::search::Rules;

/// The search ends when the frontier holds less than this share of the weight.
const FRONTIER: f64 = 0.005;
/// It also ends after this many multiplications, which is about a tenth of a second.
const WORK: f64 = 2e8;
/// A column is aliased in a model that leaves less than this of its information.
const ALIASED: f64 = 1e-10;
/// Keeps a weight finite where the quadratic thinks far better of a model than its score did.
const LOWEST_GAP: f64 = -200.0;
/// The work of a model beside its factorisation.
const MODEL_OVERHEAD: f64 = 4000.0;

/// Fewer models are solved in less time than it takes to hand them to another thread.
const MODELS_PER_TASK: usize = 8;

pub struct Neighbourhood {
    pub terms: Vec<usize>,
    /// Those of the design, aliased ones included.
    pub columns: Vec<usize>,
    pub information: Array2<f64>,
    pub target: Vec<f64>,
    /// No model is put further ahead of the first than this.
    pub lowest_gap: f64,
}

/// What the models add up to.
pub struct Average {
    /// Each model with its score in deviance less the first's. Its weight is exp(−gap/2)/`total`.
    pub gaps: BTreeMap<Vec<usize>, f64>,
    /// The models whose neighbours have not all been seen. Weights are not negative, so their bits
    /// sort as they do.
    frontier: BinaryHeap<(u64, Vec<usize>)>,
    sums: Sums,
}

impl Average {
    pub fn total(&self) -> f64 {
        self.sums.total
    }

    /// The share of the weight in models whose neighbours have all been seen.
    pub fn settled(&self) -> f64 {
        self.sums.settled / self.sums.total
    }

    pub fn coefficients(&self) -> Vec<f64> {
        self.sums.first.iter().map(|sum| sum / self.sums.total).collect()
    }

    /// Within the models and between them.
    pub fn covariance(&self) -> Array2<f64> {
        let Sums { within, settled, second, total, .. } = &self.sums;
        let coefficients = self.coefficients();
        within / *settled + second / *total - outer(&coefficients, &coefficients)
    }
}

/// One model under the quadratic.
struct Solved {
    places: Vec<usize>,
    factor: Cholesky,
    coefficients: Vec<f64>,
    score: f64,
}

impl Neighbourhood {
    /// The quadratic at these coefficients.
    pub fn at(design: &Design, terms: Vec<usize>, sample: &Sample, estimate: &Estimate) -> Self {
        let equations = sample.normal_equations(&MaximumLikelihood, estimate, Weighting::Working);
        let information = equations.matrix();
        let target = (information.dot(&Array1::from(estimate.coefficients.clone()))
            + Array1::from(equations.gradient))
        .to_vec();
        Neighbourhood {
            columns: design.columns_of(&terms),
            terms,
            information,
            target,
            lowest_gap: LOWEST_GAP,
        }
    }

    fn solve(&self, design: &Design, model: &[usize], cost: f64) -> Solved {
        let places: Vec<usize> = design
            .columns_of(model)
            .iter()
            .filter_map(|column| self.columns.binary_search(column).ok())
            .collect();
        let factor =
            Cholesky::with_tolerance(&submatrix(&self.information, &places), places.len(), ALIASED);
        let target: Vec<f64> = places.iter().map(|&k| self.target[k]).collect();
        let mut coefficients = target.clone();
        factor.solve(&mut coefficients);
        let rank = (0..places.len()).filter(|&k| factor.identifies(k)).count();
        Solved {
            score: cost * rank as f64 - dot(&target, &coefficients),
            places,
            factor,
            coefficients,
        }
    }

    /// The coefficients of the model with every term here.
    pub fn solution(&self, design: &Design) -> Vec<f64> {
        self.solve(design, &self.terms, 0.0).coefficients
    }

    /// Averages from the first of the `known` models outward. Their gaps, where given, replace the
    /// quadratic's. Without `rules` no other model is allowed.
    pub fn average(
        &self,
        design: &Design,
        rules: Option<&Rules>,
        cost: f64,
        known: &[(&[usize], Option<f64>)],
    ) -> Average {
        let p = self.columns.len();
        let origin = self.solve(design, known[0].0, cost);
        let mut sums = Sums {
            first: vec![0.0; p],
            second: Array2::zeros((p, p)),
            within: Array2::zeros((p, p)),
            total: 0.0,
            settled: 0.0,
        };
        let mut gaps = BTreeMap::new();
        let mut frontier = BinaryHeap::new();
        let mut waiting: Vec<(Vec<usize>, Option<f64>)> =
            known.iter().map(|&(model, gap)| (model.to_vec(), gap)).collect();
        let mut work = 0.0;
        loop {
            let solutions: Vec<Solved> = waiting
                .par_iter()
                .with_min_len(MODELS_PER_TASK)
                .map(|(model, _)| self.solve(design, model, cost))
                .collect();
            for ((model, gap), solved) in waiting.drain(..).zip(solutions) {
                let power = if solved.factor.is_bordered() { 2 } else { 3 };
                work += MODEL_OVERHEAD + (solved.places.len() as f64).powi(power);
                let gap = gap.unwrap_or((solved.score - origin.score).max(self.lowest_gap));
                let weight = (-0.5 * gap).exp();
                sums.add(&solved, weight);
                frontier.push((weight.to_bits(), model.clone()));
                gaps.insert(model, gap);
            }
            let has_enough =
                sums.settled > (1.0 - FRONTIER) * sums.total || (work > WORK && sums.settled > 0.0);
            if has_enough {
                break;
            }
            let Some((weight, model)) = frontier.pop() else { break };
            sums.settle(&self.solve(design, &model, cost), f64::from_bits(weight));
            for &term in &self.terms {
                let neighbour = rules.and_then(|rules| rules.toggled(&model, term));
                let new = neighbour.filter(|model| {
                    !gaps.contains_key(model) && waiting.iter().all(|other| other.0 != *model)
                });
                waiting.extend(new.map(|model| (model, None)));
            }
        }
        Average { gaps, frontier, sums }
    }

    /// Replaces the gaps of some models that the average has visited.
    pub fn correct(&self, design: &Design, average: &mut Average, gaps: Vec<(Vec<usize>, f64)>) {
        let unsettled: HashSet<&Vec<usize>> =
            average.frontier.iter().map(|model| &model.1).collect();
        for (model, gap) in gaps {
            let Some(old_gap) = average.gaps.get_mut(&model) else { continue };
            let gap = gap.max(self.lowest_gap);
            let added = (-0.5 * gap).exp() - (-0.5 * *old_gap).exp();
            *old_gap = gap;
            let solved = self.solve(design, &model, 0.0);
            average.sums.add(&solved, added);
            if !unsettled.contains(&model) {
                average.sums.settle(&solved, added);
            }
        }
    }
}

/// Weighted sums over models.
struct Sums {
    total: f64,
    first: Vec<f64>,
    second: Array2<f64>,
    /// The weight and the covariances of the models that have left the frontier.
    settled: f64,
    within: Array2<f64>,
}

impl Sums {
    fn add(&mut self, model: &Solved, weight: f64) {
        self.total += weight;
        for (&i, a) in model.places.iter().zip(&model.coefficients) {
            self.first[i] += weight * a;
            for (&j, b) in model.places.iter().zip(&model.coefficients) {
                self.second[[i, j]] += weight * a * b;
            }
        }
    }

    fn settle(&mut self, model: &Solved, weight: f64) {
        self.settled += weight;
        let inverse = model.factor.inverse();
        for (&i, row) in model.places.iter().zip(inverse.chunks(model.places.len().max(1))) {
            for (&j, entry) in model.places.iter().zip(row) {
                self.within[[i, j]] += weight * entry;
            }
        }
    }
}
