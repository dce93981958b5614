//! Forecasts for columns that the quadratic does not have, of which there may be thousands.

use std::sync::Arc;

use rayon::prelude::*;

use super::quadratic::{Border, Minimum, Quadratic};
use crate::data::Design;
use crate::engine::{Estimate, Estimator, NormalEquations, Sample, WorkingTerms};
use crate::kernels::{Columns, FEWEST_CODED, inner_product, transposed_product};
use crate::linalg::weighted_sums;

/// The quadratic at a fit, with each row's part in it, from which it can be bordered.
pub struct ScoreTests<'a> {
    x: Columns<'a>,
    pub working: WorkingTerms,
    pub minimum: Minimum,
}

/// Around a fit, which is its minimum in its own columns.
fn quadratic_of(x: Columns, working: &WorkingTerms, own: &[usize]) -> Quadratic {
    let mut gradient = transposed_product(x, &working.score);
    for (slope, column) in gradient.iter_mut().zip(x.picked()) {
        *slope *= f64::from(own.binary_search(column).is_err());
    }
    let gram = weighted_sums(x, |row| working.weight[row]).0;
    Quadratic::of(x.picked(), &vec![0.0; x.width()], 0.0, NormalEquations { gram, gradient })
}

impl<'a> ScoreTests<'a> {
    pub fn at(sample: &Sample<'a>, estimator: &dyn Estimator, estimate: &Estimate) -> Self {
        let working = sample.working_terms(estimator, estimate);
        let own = sample.x.picked();
        let minimum = Arc::new(quadratic_of(sample.x, &working, own)).minimum(own);
        ScoreTests { x: sample.x, working, minimum }
    }

    pub fn border(&self, added: &[&[f64]]) -> Border {
        let times_weights = |z: &&[f64]| -> Vec<f64> {
            z.iter().zip(&self.working.weight).map(|(value, weight)| value * weight).collect()
        };
        let weighted: Vec<Vec<f64>> = added.iter().map(times_weights).collect();
        Border {
            crossed: weighted.iter().map(|z| transposed_product(self.x, z)).collect(),
            own: weighted.iter().flat_map(|a| added.iter().map(|b| inner_product(a, b))).collect(),
            slopes: added.iter().map(|z| inner_product(z, &self.working.score)).collect(),
        }
    }

    /// How far the deviance would fall with a term of the design.
    fn of_term(&self, design: &Design, term: usize) -> f64 {
        let columns = design.layout.terms[term].columns.clone();
        if columns.len() < FEWEST_CODED {
            let added: Vec<&[f64]> = columns.map(|j| design.rows.x.column(j)).collect();
            return self.minimum.fall(&self.border(&added)).0;
        }
        // Z′WZ is quick to solve while it is diagonal, so X is not taken out of it first.
        let own = self.x.picked();
        let mut together: Vec<usize> = own.iter().copied().chain(columns).collect();
        together.sort_unstable();
        let least = quadratic_of(self.x.picking(&together), &self.working, own).least(&together);
        (-least.deviance).max(0.0)
    }

    /// Each of the `candidates` with its forecast fall in the deviance, less `cost` for each
    /// coefficient, the most promising first.
    pub fn net_gains(&self, design: &Design, candidates: &[usize], cost: f64) -> Vec<(usize, f64)> {
        by_net_gain(design, candidates, cost, |term| self.of_term(design, term))
    }
}

/// The same from any forecast of the fall.
pub fn by_net_gain(
    design: &Design,
    candidates: &[usize],
    cost: f64,
    fall: impl Fn(usize) -> f64 + Sync,
) -> Vec<(usize, f64)> {
    let net_gain =
        |&term: &usize| (term, fall(term) - cost * design.layout.terms[term].columns.len() as f64);
    let mut gains: Vec<(usize, f64)> = candidates.par_iter().map(net_gain).collect();
    gains.sort_by(|a, b| b.1.total_cmp(&a.1));
    gains
}
