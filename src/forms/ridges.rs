//! How far to shrink each piece, learned from the marginal likelihood.
//!
//! A piece's coefficients are drawn from a normal with the precision S/s², for its penalty S and its size s.
//! MacKay's (1992) update sets s² to β′Sβ over the degrees of freedom that the fit spends on the piece.
//! One piece says little of its own size, so each borrows from the others of its kind.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use ndarray::{Array2, Axis};

use super::pieces::{Kind, Piece, Pieces};
use crate::data::Design;
use crate::engine::{Effort, Estimate, MaximumLikelihood, Sample, Solver, Weighting};
use crate::linalg::partial_inverse;
use crate::problem::Problem;
use crate::subsets::{Quadratic, coefficients_on};

/// Updates of the sizes. More would let the sizes of useless pieces sink further, and predict no better.
const ROUNDS: usize = 3;
/// The degrees of freedom that a piece borrows from its kind.
const BORROWED: f64 = 0.5;
/// A kind's first size counts as this many degrees of freedom, with a quarter of its square.
const FIRST_FREEDOM: f64 = 0.1;
/// The first dispersion counts as so many degrees of freedom, or a few rows would come to be fitted exactly.
const FIRST_NOISE_FREEDOM: f64 = 2.0;

/// A fit of every piece.
pub struct Shrunken {
    pub columns: Vec<usize>,
    pub estimate: Estimate,
    /// Of the coefficients, given the sizes.
    pub covariance: Array2<f64>,
    /// The original terms with the standard deviation of their pieces' sum, the largest first.
    pub spreads: Vec<(usize, f64)>,
    /// By the pieces' terms.
    squared_sizes: BTreeMap<usize, f64>,
    freedoms: BTreeMap<usize, f64>,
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

fn variance(sample: &Sample, values: &[f64]) -> f64 {
    let mean = sample.total(values) / sample.size();
    sample.total(&Vec::from_iter(values.iter().map(|value| (value - mean).powi(2)))) / sample.size()
}

impl Shrunken {
    /// From a fit of a small model of the same rows. With every piece, a cluster's effect would be hidden.
    pub fn starting(design: &Design, sample: &Sample, fit: &Estimate) -> Option<Self> {
        let explained = Sample { offset: None, ..*sample }.linear_predictor(&fit.coefficients);
        // Rare events make the working response vary without bound, but not the effects.
        let noise = sample.size() / sample.sum(fit, None, |row| row.gain * row.gain);
        let noise = if sample.has_scale() { noise } else { noise.min(1.0) };
        let flat = sample.with_columns(&[0]).starting_coefficients().ok()?;
        let design_effect = sample.design_variance(fit, design, false).map_or(0.0, |variance| {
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
            unit: variance(sample, &explained) + noise,
            pearson: 1.0,
            excess: 1.0,
        })
    }

    pub fn freedom_of(&self, piece: &Piece) -> f64 {
        self.freedoms[&piece.term]
    }

    fn first_square(&self, kind: Kind) -> f64 {
        kind.first_size().powi(2) * self.unit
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

    fn ridge(&self, pieces: &Pieces) -> Array2<f64> {
        let mut ridge = Array2::zeros((self.columns.len(), self.columns.len()));
        for (piece, own) in self.placed(pieces) {
            let strength = self.excess / self.squared_sizes[&piece.term];
            for ((i, j), entry) in piece.penalty.indexed_iter() {
                ridge[[own.start + i, own.start + j]] = strength * entry;
            }
        }
        ridge
    }

    fn update_sizes(&mut self, pieces: &Pieces, coefficients: &[f64]) {
        let square = |(piece, own): (&Piece, Range<usize>)| {
            let beta = ndarray::aview1(&coefficients[own]);
            (piece.term, beta.dot(&piece.penalty.dot(&beta)))
        };
        let squares: BTreeMap<usize, f64> = self.placed(pieces).into_iter().map(square).collect();
        for kind in BTreeSet::from_iter(pieces.all.iter().map(|piece| piece.kind)) {
            let kin = pieces.all.iter().filter(|piece| piece.kind == kind);
            let kin: Vec<usize> = kin.map(|piece| piece.term).collect();
            let total = |of: &BTreeMap<usize, f64>| kin.iter().map(|term| of[term]).sum::<f64>();
            let pooled = (total(&squares) + 0.25 * FIRST_FREEDOM * self.first_square(kind))
                / (total(&self.freedoms) + FIRST_FREEDOM);
            // The pooled size follows the largest pieces, and the mean logarithm the many small ones.
            let logs = kin.iter().map(|term| self.squared_sizes[term].ln());
            let typical = (pooled * (logs.sum::<f64>() / kin.len() as f64).exp()).sqrt();
            for term in kin {
                let square =
                    (squares[&term] + BORROWED * typical) / (self.freedoms[&term] + BORROWED);
                self.squared_sizes.insert(term, square);
            }
        }
    }

    /// Fits at the present sizes.
    fn solve(&mut self, pieces: &Pieces, sample: &Sample) -> Option<()> {
        let mut solver = Solver::with_ridge(Vec::from_iter(self.ridge(pieces)));
        let Estimate { coefficients, dispersion, .. } = &mut self.estimate;
        let effort = Effort::POLISH.for_residuals(sample.size());
        solver
            .solve(sample, &MaximumLikelihood, coefficients, *dispersion, effort)
            .is_solved()
            .then_some(())
    }

    /// Learns the sizes on the quadratic around the present fit, which takes one pass over the rows.
    fn learn(&mut self, pieces: &Pieces, sample: &Sample, is_widened: bool) -> Option<()> {
        let (centre, p) = (self.estimate.clone(), self.columns.len());
        let quadratic = Quadratic::at(sample, &centre, 0.0, Weighting::Working);
        let information = quadratic.curvature();
        for _ in 0..ROUNDS {
            let least =
                quadratic.with_ridge(&Vec::from_iter(self.ridge(pieces))).least(&self.columns);
            let inverse = Array2::from_shape_vec((p, p), least.factor.inverse()).ok()?;
            let spent = (&inverse * &information).sum_axis(Axis(1));
            let freedom = |(piece, own): (&Piece, Range<usize>)| {
                (piece.term, own.map(|k| spent[k]).sum::<f64>().max(0.0))
            };
            self.freedoms = self.placed(pieces).into_iter().map(freedom).collect();
            self.update_sizes(pieces, &least.coefficients);

            let moved = Estimate::new(least.coefficients, centre.dispersion);
            let squares = |at: &Estimate| sample.sum(at, None, |row| row.residual.powi(2));
            self.residual_freedom = (sample.occurrences() - spent.sum()).max(1.0);
            // The quadratic may have overshot, or left the family's range.
            self.pearson = (squares(&moved).min(squares(&centre)) + FIRST_NOISE_FREEDOM)
                / (self.residual_freedom + FIRST_NOISE_FREEDOM);
            self.covariance = inverse * self.excess;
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
        for piece in &pieces.all {
            let first = self.first_square(piece.kind);
            self.squared_sizes.entry(piece.term).or_insert(first);
        }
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
            piece
                .owner
                .into_iter()
                .for_each(|owner| places.entry(owner).or_default().extend(own.clone()));
        }
        let spread = |(owner, places): (usize, Vec<usize>)| {
            let columns = Vec::from_iter(places.iter().map(|&k| self.columns[k]));
            let beta = Vec::from_iter(places.iter().map(|&k| self.estimate.coefficients[k]));
            let part =
                Sample { offset: None, ..sample.with_columns(&columns) }.linear_predictor(&beta);
            (owner, variance(sample, &part).sqrt())
        };
        let mut spreads: Vec<_> = places.into_iter().map(spread).collect();
        spreads.sort_by(|a, b| b.1.total_cmp(&a.1));
        spreads
    }
}
