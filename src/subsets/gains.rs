//! Score statistics: how far the deviance would fall if columns were added to a fit.

use rayon::prelude::*;

use super::{SubsetFit, Subsets};
use crate::Estimator;
use crate::engine::{Estimate, Sample, WorkingTerms};
use crate::estimators::MaximumLikelihood;
use crate::kernels::{Block, inner_product};
use crate::linalg::{Cholesky, dot, weighted_factor};

/// A column of which the model leaves less than this share adds nothing but rounding.
const SPANNED: f64 = 1e-9;

/// What the score tests at one fit share.
pub struct ScoreTests {
    working: WorkingTerms,
    /// Each of the model's columns times the working weights.
    weighted: Vec<Vec<f64>>,
    /// Of X′WX.
    factor: Cholesky,
}

impl ScoreTests {
    pub fn at(sample: &Sample, estimator: &dyn Estimator, estimate: &Estimate) -> Self {
        let mut working = WorkingTerms::default();
        sample.per_row(estimator, estimate, &mut Block::new(), &mut working);
        ScoreTests {
            weighted: (0..sample.x.width())
                .map(|j| times(sample.x.column(j), &working.weight))
                .collect(),
            factor: weighted_factor(sample.x, |row| working.weight[row]),
            working,
        }
    }

    /// g′(Z′WZ − Z′WX(X′WX)⁻¹X′WZ)⁻¹g for the added columns Z, whose score is g.
    pub fn statistic(&self, added: &[&[f64]]) -> f64 {
        let q = added.len();
        let crossed: Vec<Vec<f64>> = added
            .iter()
            .map(|z| self.weighted.iter().map(|x| inner_product(x, z)).collect())
            .collect();
        let mut information = vec![0.0; q * q];
        for i in 0..q {
            let weighted = times(added[i], &self.working.weight);
            let mut regression = crossed[i].clone();
            self.factor.solve(&mut regression);
            for j in i..q {
                let whole = inner_product(&weighted, added[j]);
                let left = whole - dot(&regression, &crossed[j]);
                if j == i && left <= SPANNED * whole {
                    break;
                }
                information[i * q + j] = left;
            }
        }
        let scores: Vec<f64> =
            added.iter().map(|z| inner_product(z, &self.working.score)).collect();
        let statistic = Cholesky::of(&information, q).inverse_form(&scores);
        if statistic.is_finite() { statistic } else { 0.0 }
    }
}

fn times(column: &[f64], weights: &[f64]) -> Vec<f64> {
    column.iter().zip(weights).map(|(value, weight)| value * weight).collect()
}

impl Subsets<'_> {
    /// Each of the `candidates` with its forecast fall in the deviance, less `cost` for each
    /// coefficient, the most promising first.
    pub fn net_gains(&self, fit: &SubsetFit, candidates: &[usize], cost: f64) -> Vec<(usize, f64)> {
        let tests = ScoreTests::at(
            &self.sample.with_columns(&fit.columns),
            &MaximumLikelihood,
            &fit.estimate,
        );
        let net_gain = |&term: &usize| {
            let columns = &self.design.rows.x[self.design.layout.terms[term].columns.clone()];
            let added: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
            (term, tests.statistic(&added) - cost * added.len() as f64)
        };
        let mut gains: Vec<(usize, f64)> = candidates.par_iter().map(net_gain).collect();
        gains.sort_by(|a, b| b.1.total_cmp(&a.1));
        gains
    }
}
