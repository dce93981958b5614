//! Score statistics: how far the deviance would fall if columns were added to a fit.

use rayon::prelude::*;

use super::{SubsetFit, Subsets};
use crate::engine::{Estimate, Sample, WorkingTerms};
use crate::estimators::MaximumLikelihood;
use crate::kernels::{Block, Columns, FEWEST_CODED, inner_product, transposed_product};
use crate::linalg::{Cholesky, dot, weighted_factor};
use crate::{Design, Estimator};

/// A column of which the model leaves less than this share adds nothing but rounding.
const SPANNED: f64 = 1e-9;

/// What the score tests at one fit share.
pub struct ScoreTests<'a> {
    x: Columns<'a>,
    working: WorkingTerms,
    /// Of X′WX.
    factor: Cholesky,
}

impl<'a> ScoreTests<'a> {
    pub fn at(sample: &Sample<'a>, estimator: &dyn Estimator, estimate: &Estimate) -> Self {
        let mut working = WorkingTerms::default();
        sample.per_row(estimator, estimate, &mut Block::new(), &mut working);
        ScoreTests {
            x: sample.x,
            factor: weighted_factor(sample.x, |row| working.weight[row]),
            working,
        }
    }

    /// The statistic of a term of the design.
    pub fn of_term(&self, design: &Design, term: usize) -> f64 {
        let columns = design.layout.terms[term].columns.clone();
        let added: Vec<&[f64]> = design.rows.x[columns.clone()].iter().map(Vec::as_slice).collect();
        if added.len() < FEWEST_CODED {
            return self.statistic(&added);
        }
        // Z′WZ is quick to solve while it is diagonal, so X is not taken out of it first.
        let together: Vec<usize> = self.x.picked().iter().copied().chain(columns).collect();
        let together = self.x.picking(&together);
        let mut scores = transposed_product(together, &self.working.score);
        scores[..self.x.width()].fill(0.0);
        finite_or_zero(
            weighted_factor(together, |row| self.working.weight[row]).inverse_form(&scores),
        )
    }

    /// g′(Z′WZ − Z′WX(X′WX)⁻¹X′WZ)⁻¹g for the added columns Z, whose score is g.
    pub fn statistic(&self, added: &[&[f64]]) -> f64 {
        let q = added.len();
        let weighted: Vec<Vec<f64>> =
            added.iter().map(|z| times(z, &self.working.weight)).collect();
        let crossed: Vec<Vec<f64>> =
            weighted.iter().map(|z| transposed_product(self.x, z)).collect();
        let mut information = vec![0.0; q * q];
        for i in 0..q {
            let mut regression = crossed[i].clone();
            self.factor.solve(&mut regression);
            for j in i..q {
                let whole = inner_product(&weighted[i], added[j]);
                let left = whole - dot(&regression, &crossed[j]);
                if j == i && left <= SPANNED * whole {
                    break;
                }
                information[i * q + j] = left;
            }
        }
        let scores: Vec<f64> =
            added.iter().map(|z| inner_product(z, &self.working.score)).collect();
        finite_or_zero(Cholesky::of(&information, q).inverse_form(&scores))
    }
}

fn finite_or_zero(statistic: f64) -> f64 {
    if statistic.is_finite() { statistic } else { 0.0 }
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
            (term, tests.of_term(self.design, term) - cost * self.width(term) as f64)
        };
        let mut gains: Vec<(usize, f64)> = candidates.par_iter().map(net_gain).collect();
        gains.sort_by(|a, b| b.1.total_cmp(&a.1));
        gains
    }
}
