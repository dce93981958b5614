//! A fit of every piece, each under a ridge of its own.

use std::collections::BTreeMap;
use std::ops::Range;

use ndarray::Array2;

use super::pieces::{Piece, Pieces};
use crate::engine::{Effort, Estimate, MaximumLikelihood, Sample, Weighting};
use crate::linalg::partial_inverse;
use crate::penalized::{Ridge, RidgeBlock, UPDATES};
use crate::problem::Problem;
use crate::rows::Rows;
use crate::subsets::{Quadratic, coefficients_on};

/// The first dispersion counts as so many degrees of freedom, or a few rows would come to be fitted exactly.
const FIRST_NOISE_FREEDOM: f64 = 2.0;

/// A fit of every piece.
pub struct Shrunken {
    pub columns: Vec<usize>,
    pub estimate: Estimate,
    /// The covariance of the coefficients, given the sizes.
    pub covariance: Array2<f64>,
    /// The original terms with the standard deviation of their pieces' sum, the largest first.
    pub spreads: Vec<(usize, f64)>,
    /// The squared size of each piece, by its term.
    squared_sizes: BTreeMap<usize, f64>,
    pub freedoms: BTreeMap<usize, f64>,
    /// The variance of the working response, in which the first sizes are given.
    unit: f64,
    /// Pearson's statistic over the degrees of freedom that are left.
    pub pearson: f64,
    pub residual_freedom: f64,
    /// The factor by which clusters, sampling weights or imputations raise a variance, if there are any.
    design_effect: f64,
    /// How much more the scores vary than the family's likelihood says.
    excess: f64,
}

impl Shrunken {
    /// From a fit of a small model of the same rows. With every piece, a cluster's effect would be hidden.
    pub fn starting(rows: &Rows, sample: &Sample, fit: &Estimate) -> Option<Self> {
        let explained = sample.x.times(&fit.coefficients);
        // Rare events make the working response vary without bound, but not the effects.
        let noise = sample.size() / sample.sum(fit, None, |row| row.gain * row.gain);
        let noise = if sample.has_scale() { noise } else { noise.min(1.0) };
        let flat = sample.with_columns(&[0]).starting_coefficients().ok()?;
        let design_effect = rows.score_variance(sample, fit, false).map_or(0.0, |variance| {
            let information = sample.normal_equations(&MaximumLikelihood, fit, Weighting::Working);
            (partial_inverse(&information.matrix()).0 * variance).sum()
                / sample.column_count() as f64
        });
        Some(Shrunken {
            design_effect,
            residual_freedom: sample.occurrences(),
            columns: vec![0],
            estimate: Estimate::new(flat, fit.dispersion),
            covariance: Array2::zeros((1, 1)),
            spreads: Vec::new(),
            squared_sizes: BTreeMap::new(),
            freedoms: BTreeMap::new(),
            unit: sample.variance(&explained) + noise,
            pearson: 1.0,
            excess: 1.0,
        })
    }

    /// Each piece with the places of its columns.
    fn placed<'a>(&self, pieces: &'a Pieces) -> Vec<(&'a Piece, Range<usize>)> {
        let place = |piece: &'a Piece| {
            let own = &pieces.design.layout.terms[piece.term].columns;
            let first = self.columns.partition_point(|&column| column < own.start);
            (piece, first..first + own.len())
        };
        pieces.all.iter().map(place).collect()
    }

    /// A piece that is new has the first size of its kind.
    fn ridge(&self, pieces: &Pieces) -> Ridge {
        let block = |(piece, places): (&Piece, Range<usize>)| {
            let first_square = piece.kind.first_size().powi(2) * self.unit;
            let square = self.squared_sizes.get(&piece.term).copied().unwrap_or(first_square);
            RidgeBlock {
                places,
                penalty: piece.penalty.clone(),
                kind: piece.kind as usize,
                first_square,
                square,
            }
        };
        Ridge { blocks: self.placed(pieces).into_iter().map(block).collect(), excess: self.excess }
    }

    /// Fits at the present sizes.
    fn solve(&mut self, pieces: &Pieces, sample: &Sample) -> Option<()> {
        let effort = Effort::POLISH.for_residuals(sample.size());
        let ending = self.ridge(pieces).solve(
            &sample.likelihood(),
            &self.columns,
            &mut self.estimate,
            effort,
        );
        ending.is_solved().then_some(())
    }

    /// Learns the sizes on the quadratic around the present fit, which takes one pass over the rows.
    fn learn(&mut self, pieces: &Pieces, sample: &Sample, is_widened: bool) -> Option<()> {
        let centre = self.estimate.clone();
        let quadratic =
            Quadratic::at(&sample.likelihood(), centre.on(&self.columns), 0.0, Weighting::Working);
        for _ in 0..UPDATES {
            let mut ridge = self.ridge(pieces);
            let step = ridge.update(&quadratic);
            for (piece, block) in pieces.all.iter().zip(&ridge.blocks) {
                self.squared_sizes.insert(piece.term, block.square);
                self.freedoms.insert(piece.term, step.freedom_of(block));
            }

            let moved = Estimate::new(step.coefficients, centre.dispersion);
            let squares = |at: &Estimate| sample.sum(at, None, |row| row.residual.powi(2));
            self.residual_freedom =
                (sample.occurrences() - step.freedoms.iter().sum::<f64>()).max(1.0);
            // The quadratic may have overshot, or left the family's range.
            self.pearson = (squares(&moved).min(squares(&centre)) + FIRST_NOISE_FREEDOM)
                / (self.residual_freedom + FIRST_NOISE_FREEDOM);
            self.covariance = step.inverse * self.excess;
            let of_family = match (sample.has_scale(), is_widened) {
                (true, _) => self.pearson,
                (_, true) => self.pearson.max(1.0),
                _ => 1.0,
            };
            self.excess = of_family.max(self.design_effect);
        }
        self.excess.is_finite().then_some(())
    }

    /// Goes on from this fit to one of these pieces. The problem has their columns, and `is_widened` says
    /// that its family is not to be trusted for the variance. `None` if a fit fails.
    pub fn of(mut self, pieces: &Pieces, problem: &Problem, is_widened: bool) -> Option<Self> {
        let (sample, is_flat) = (problem.sample(), self.squared_sizes.is_empty());
        self.estimate.coefficients =
            coefficients_on(&problem.columns, (&self.columns, &self.estimate.coefficients));
        self.columns.clone_from(&problem.columns);
        // Only in a linear model is the quadratic right so far from the fit.
        if is_flat && !sample.glm.is_linear() {
            self.solve(pieces, &sample)?;
        }
        self.learn(pieces, &sample, is_widened)?;
        self.solve(pieces, &sample)?;
        Some(Shrunken { spreads: self.spreads_of(pieces, &sample), ..self })
    }

    fn spreads_of(&self, pieces: &Pieces, sample: &Sample) -> Vec<(usize, f64)> {
        let mut places: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (piece, own) in self.placed(pieces) {
            if let Some(owner) = piece.owner {
                places.entry(owner).or_default().extend(own);
            }
        }
        let spread = |(owner, places): (usize, Vec<usize>)| {
            let columns = Vec::from_iter(places.iter().map(|&k| self.columns[k]));
            let beta = Vec::from_iter(places.iter().map(|&k| self.estimate.coefficients[k]));
            (owner, sample.variance(&sample.x.picking(&columns).times(&beta)).sqrt())
        };
        let mut spreads: Vec<_> = places.into_iter().map(spread).collect();
        spreads.sort_by(|a, b| b.1.total_cmp(&a.1));
        spreads
    }
}
