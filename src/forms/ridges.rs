//! A fit of every piece, each under a ridge of its own.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::blend::Candidate;
use super::pieces::{Piece, Pieces};
use crate::engine::{
    Effort, Estimate, MaximumLikelihood, Objective, Sample, Weighting, WorkingTerms,
};
use crate::linalg::{Cholesky, inverse_forms, partial_inverse, symmetric};
use crate::penalized::{Ridge, RidgeBlock, UPDATES};
use crate::rows::Rows;
use crate::subsets::{Least, Quadratic, coefficients_on};

/// Sizes are learned on the quadratic around a fit, and give the next fit. That is repeated so often at most, and
/// while the fit moves by more than this much deviance for each of its degrees of freedom.
const ROUNDS: usize = 3;
const SETTLED: f64 = 1.0;
/// The first dispersion counts as so many degrees of freedom, or a few rows would come to be fitted exactly.
const FIRST_NOISE_FREEDOM: f64 = 2.0;

/// A fit of some pieces.
#[derive(Clone)]
pub struct Shrunken {
    pub columns: Vec<usize>,
    pub estimate: Estimate,
    /// The squared size of each piece, by its term.
    squared_sizes: BTreeMap<usize, f64>,
    pub freedoms: BTreeMap<usize, f64>,
    /// The variance of the working response, in which the first sizes are given.
    unit: f64,
    /// Pearson's statistic over the degrees of freedom that are left.
    pub pearson: f64,
    /// Whether the family is not to be trusted for the variance.
    is_widened: bool,
    /// The factor by which clusters, sampling weights or imputations raise a variance, if there are any.
    design_effect: f64,
    /// How much more the scores vary than the family's likelihood says.
    pub excess: f64,
}

/// Whether a fit may find less noise than its family has. The mean of a binary response fixes its variance, so small
/// residuals there only show that the fit follows the rows.
pub fn has_free_noise(sample: &Sample) -> bool {
    sample.has_scale() && !sample.is_binary()
}

/// What a fit explains of the working response, and its noise.
fn working_variance(sample: &Sample, fit: &Estimate, pearson: f64) -> f64 {
    let noise = sample.size() / sample.sum(fit, None, |row| row.gain * row.gain);
    // Rare events make the working response vary without bound, but not the effects.
    let noise = if has_free_noise(sample) { noise * pearson } else { noise.min(1.0) };
    sample.variance(&sample.x.times(&fit.coefficients)) + noise
}

impl Shrunken {
    /// The fit without pieces. A `fit` of a small model of the same rows gives it the dispersion and the design
    /// effect, since among all the pieces a cluster's effect would be hidden.
    pub fn flat(rows: &Rows, sample: &Sample, fit: &Estimate, is_widened: bool) -> Option<Self> {
        let design_effect = rows.score_variance(sample, fit, false).map_or(0.0, |variance| {
            let information = sample.normal_equations(&MaximumLikelihood, fit, Weighting::Working);
            (partial_inverse(&information.matrix()).0 * variance).sum()
                / sample.column_count() as f64
        });
        let sample = sample.with_columns(&[0]);
        let estimate = Estimate::new(sample.starting_coefficients().ok()?, fit.dispersion);
        let pearson =
            sample.sum(&estimate, None, |row| row.residual.powi(2)) / sample.occurrences();
        Some(Shrunken {
            design_effect,
            is_widened,
            columns: vec![0],
            unit: working_variance(&sample, &estimate, pearson),
            estimate,
            squared_sizes: BTreeMap::new(),
            freedoms: BTreeMap::new(),
            pearson: 1.0,
            excess: 1.0,
        })
    }

    /// The degrees of freedom that the fit takes.
    pub fn freedom(&self) -> f64 {
        1.0 + self.freedoms.values().sum::<f64>()
    }

    /// A piece that is new has the first size of its kind.
    fn ridge(&self, pieces: &Pieces) -> Ridge {
        let block = |piece: &Piece| {
            let first_square = piece.kind.first_size().powi(2) * self.unit;
            let square = self.squared_sizes.get(&piece.term).copied().unwrap_or(first_square);
            RidgeBlock {
                places: piece
                    .reached
                    .iter()
                    .map(|j| self.columns.partition_point(|other| other < j))
                    .collect(),
                width: pieces.design.layout.terms[piece.term].columns.len(),
                penalty: piece.penalty.clone(),
                kind: piece.kind as usize,
                first_square,
                square,
            }
        };
        Ridge { blocks: pieces.all.iter().map(block).collect(), excess: self.excess }
    }

    /// Takes the columns of these pieces, with 0 for those that are new.
    fn move_to(&mut self, pieces: &Pieces) {
        let earlier = std::mem::replace(&mut self.columns, pieces.columns());
        self.estimate.coefficients =
            coefficients_on(&self.columns, (&earlier, &self.estimate.coefficients));
    }

    /// Fits at the present sizes.
    fn solve(&mut self, pieces: &Pieces, objective: &dyn Objective) -> Option<()> {
        let effort = Effort::POLISH.for_residuals(objective.observations());
        self.ridge(pieces)
            .solve(objective, &self.columns, &mut self.estimate, effort)
            .is_solved()
            .then_some(())
    }

    fn quadratic(&self, objective: &dyn Objective) -> Quadratic {
        Quadratic::at(objective, self.estimate.on(&self.columns), 0.0, Weighting::Working)
    }

    /// Updates the sizes once, and gives the coefficients from which it has learned them.
    fn update(&mut self, pieces: &Pieces, quadratic: &Quadratic) -> Vec<f64> {
        let mut ridge = self.ridge(pieces);
        let step = ridge.update(quadratic);
        for ((piece, block), freedom) in pieces.all.iter().zip(&ridge.blocks).zip(step.freedoms) {
            self.squared_sizes.insert(piece.term, block.square);
            self.freedoms.insert(piece.term, freedom);
        }
        step.coefficients
    }

    /// Learns the sizes and the noise on the quadratic around the present fit.
    fn learn(&mut self, pieces: &Pieces, sample: &Sample, quadratic: &Quadratic) -> Option<()> {
        let squares = |at: &Estimate| sample.sum(at, None, |row| row.residual.powi(2));
        let at_centre = squares(&self.estimate);
        for _ in 0..UPDATES {
            let moved = Estimate::new(self.update(pieces, quadratic), self.estimate.dispersion);
            let residual_freedom = (sample.occurrences() - self.freedom()).max(1.0);
            // The quadratic may have overshot, or left the family's range.
            self.pearson = (squares(&moved).min(at_centre) + FIRST_NOISE_FREEDOM)
                / (residual_freedom + FIRST_NOISE_FREEDOM);
            let of_family = match (has_free_noise(sample), self.is_widened) {
                (true, _) => self.pearson,
                (_, true) => self.pearson.max(1.0),
                _ => 1.0,
            };
            self.excess = of_family.max(self.design_effect);
        }
        self.excess.is_finite().then_some(())
    }

    /// Goes on from this fit to one of these pieces, in some rows of their design. `None` if a fit fails.
    pub fn of(mut self, pieces: &Pieces, sample: &Sample) -> Option<Self> {
        self.move_to(pieces);
        let columns = &pieces.columns();
        let sample = &sample.with_columns(columns);
        let rows = sample.likelihood();
        // Only in a linear model is the quadratic right far from the fit.
        let is_linear = sample.glm.is_linear();
        if self.squared_sizes.is_empty() && !is_linear {
            self.solve(pieces, &rows)?;
        }
        // Where means can reach the edge of their range, each round brings rows nearer to it, and their weights grow without bound.
        let rounds = if is_linear || sample.can_reach_an_edge() { 1 } else { ROUNDS };
        for _ in 0..rounds {
            let deviance = |fit: &Self| rows.deviance(fit.estimate.on(columns));
            let before = deviance(&self);
            let quadratic = self.quadratic(&rows);
            self.learn(pieces, sample, &quadratic)?;
            if is_linear {
                self.estimate.coefficients = self.least(pieces, &quadratic).coefficients;
            } else {
                self.solve(pieces, &rows)?;
            }
            if (before - deviance(&self)) / self.excess < SETTLED * self.freedom() {
                break;
            }
        }
        Some(Shrunken { unit: working_variance(sample, &self.estimate, self.pearson), ..self })
    }

    /// The same with its noise and its unit, but no sizes, to start a fit of other pieces.
    pub fn afresh(&self) -> Self {
        Shrunken { squared_sizes: BTreeMap::new(), freedoms: BTreeMap::new(), ..self.clone() }
    }

    /// Goes on from a fit of some rows to one of all. The noise stays as those have shown it.
    pub fn on_more_rows(
        mut self,
        pieces: &Pieces,
        rows: &dyn Objective,
    ) -> Option<(Self, Array2<f64>)> {
        self.move_to(pieces);
        let quadratic = self.quadratic(rows);
        for _ in 0..UPDATES {
            self.update(pieces, &quadratic);
        }
        let Least { coefficients, factor, .. } = self.least(pieces, &quadratic);
        if rows.is_quadratic() {
            self.estimate.coefficients = coefficients;
        } else {
            self.solve(pieces, rows)?;
        }
        let covariance = self.covariance(&factor);
        self.estimate.coefficients.iter().all(|b| b.is_finite()).then_some((self, covariance))
    }

    /// At the present sizes.
    fn least(&self, pieces: &Pieces, quadratic: &Quadratic) -> Least {
        quadratic.least_with_ridge(self.ridge(pieces).matrix(self.columns.len()))
    }

    fn covariance(&self, factor: &Cholesky) -> Array2<f64> {
        symmetric(&factor.inverse(), self.columns.len()) * self.excess
    }

    /// The fit at its present sizes, with each row's linear predictor as one Newton step without that row gives it.
    pub fn candidate(&self, pieces: &Pieces, sample: &Sample) -> Candidate {
        let sample = sample.with_columns(&self.columns);
        let factor = self.least(pieces, &self.quadratic(&sample.likelihood())).factor;
        let WorkingTerms { score, weight } =
            sample.working_terms(&MaximumLikelihood, &self.estimate);
        let mut left_out = sample.linear_predictor(&self.estimate.coefficients);
        for (row, form) in inverse_forms(sample.x, None, &factor).into_iter().enumerate() {
            let form = form / sample.occurrences_of(row).max(f64::MIN_POSITIVE);
            left_out[row] -= form * score[row] / (1.0 - form * weight[row]).max(f64::EPSILON);
        }
        Candidate {
            columns: self.columns.clone(),
            coefficients: self.estimate.coefficients.clone(),
            covariance: self.covariance(&factor),
            left_out,
        }
    }
}
