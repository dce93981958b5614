//! Ridge penalties on blocks of coefficients, with sizes that are learned from the marginal likelihood.
//!
//! A block's coefficients are drawn from a normal with the precision S/s², for its penalty S and its size s.
//! MacKay's (1992) update sets s² to β′Sβ over the degrees of freedom that the fit spends on the block.
//! One block says little of its own size, so each borrows from the others of its kind.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::ops::Range;

use ndarray::{Array2, Axis};

use crate::engine::{Effort, Ending, Estimate, MaximumLikelihood, Objective, Solver};
use crate::linalg::symmetric;
use crate::subsets::{Least, Quadratic};

/// Updates on one quadratic. More would let the sizes of useless blocks sink further, and predict no better.
pub const UPDATES: usize = 3;
/// The degrees of freedom that a block borrows from its kind.
const BORROWED: f64 = 0.5;
/// A kind's first size counts as this many degrees of freedom, with a quarter of its square.
const FIRST_FREEDOM: f64 = 0.1;

pub struct RidgeBlock {
    /// Of its coefficients, among those of the fit.
    pub places: Range<usize>,
    pub penalty: Array2<f64>,
    /// Blocks of one kind are expected to be alike in size.
    pub kind: usize,
    /// The s² that is first tried for that kind.
    pub first_square: f64,
    /// Its own s² so far.
    pub square: f64,
}

/// The penalties of one fit.
pub struct Ridge {
    pub blocks: Vec<RidgeBlock>,
    /// How many times as much the score varies as the likelihood says.
    pub excess: f64,
}

/// The minimum of a quadratic under a ridge.
pub struct RidgeStep {
    pub coefficients: Vec<f64>,
    /// Of the curvature with the ridge in it.
    pub inverse: Array2<f64>,
    /// The degrees of freedom that each coefficient takes.
    pub freedoms: Vec<f64>,
}

impl RidgeStep {
    pub fn freedom_of(&self, block: &RidgeBlock) -> f64 {
        self.freedoms[block.places.clone()].iter().sum::<f64>().max(0.0)
    }
}

impl Ridge {
    /// R for `size` coefficients, whole and by rows.
    pub fn matrix(&self, size: usize) -> Vec<f64> {
        let mut ridge = vec![0.0; size * size];
        for RidgeBlock { places, penalty, square, .. } in &self.blocks {
            for ((i, j), entry) in penalty.indexed_iter() {
                ridge[(places.start + i) * size + places.start + j] = self.excess / square * entry;
            }
        }
        ridge
    }

    /// Minimises the quadratic at the present sizes, and updates them from that minimum.
    pub fn update(&mut self, quadratic: &Quadratic) -> RidgeStep {
        let p = quadratic.columns.len();
        let Least { coefficients, factor, .. } =
            quadratic.with_ridge(&self.matrix(p)).least(&quadratic.columns);
        let inverse = symmetric(&factor.inverse(), p);
        let freedoms = (&inverse * &quadratic.curvature()).sum_axis(Axis(1)).to_vec();
        let step = RidgeStep { coefficients, inverse, freedoms };

        let evidence = |block: &RidgeBlock| {
            let beta = ndarray::aview1(&step.coefficients[block.places.clone()]);
            (beta.dot(&block.penalty.dot(&beta)), step.freedom_of(block))
        };
        let evidence = Vec::from_iter(self.blocks.iter().map(evidence));
        for kind in BTreeSet::from_iter(self.blocks.iter().map(|block| block.kind)) {
            let mut kin = Vec::from_iter(
                self.blocks.iter_mut().zip(&evidence).filter(|own| own.0.kind == kind),
            );
            let squares: f64 = kin.iter().map(|(_, (square, _))| square).sum();
            let freedom: f64 = kin.iter().map(|(_, (_, freedom))| freedom).sum();
            let pooled = (squares + 0.25 * FIRST_FREEDOM * kin[0].0.first_square)
                / (freedom + FIRST_FREEDOM);
            // The pooled size follows the largest blocks, and the mean logarithm the many small ones.
            let logs: f64 = kin.iter().map(|(block, _)| block.square.ln()).sum();
            let typical = (pooled * (logs / kin.len() as f64).exp()).sqrt();
            for (block, (square, freedom)) in &mut kin {
                block.square = (square + BORROWED * typical) / (freedom + BORROWED);
            }
        }
        step
    }

    /// Moves an estimate for some columns to the penalised minimum of an objective.
    pub fn solve(
        &self,
        objective: &dyn Objective,
        columns: &[usize],
        estimate: &mut Estimate,
        effort: Effort,
    ) -> Ending {
        let mut solver = Solver::with_ridge(self.matrix(columns.len()));
        let Estimate { coefficients, dispersion, .. } = estimate;
        match objective.rows() {
            Some(rows) => solver.solve(
                &rows.with_columns(columns),
                &MaximumLikelihood,
                coefficients,
                *dispersion,
                effort,
            ),
            None => solver.minimise(objective, columns, coefficients, *dispersion, effort),
        }
    }
}
