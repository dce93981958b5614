//! Ridge penalties on blocks of coefficients, with sizes that are learned from the marginal likelihood.
//!
//! A block's coefficients are drawn from a normal with the precision S/s², for its penalty S and its size s.
//! MacKay's (1992) update sets s² to β′Sβ over the degrees of freedom that the fit spends on the block.
//! One block says little of its own size, so each borrows from the others of its kind.

mod parts;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use ndarray::Array2;

use crate::engine::{Effort, Ending, Estimate, MaximumLikelihood, Objective, Solver};
use crate::subsets::{Least, Quadratic};

pub use parts::OrthogonalParts;

/// Updates on one quadratic. More would let the sizes of useless blocks sink further, and predict no better.
pub const UPDATES: usize = 3;
/// The degrees of freedom that a block borrows from its kind.
const BORROWED: f64 = 0.5;
/// A kind's first size counts as this many degrees of freedom, with a quarter of its square.
const FIRST_FREEDOM: f64 = 0.1;

pub struct RidgeBlock {
    /// Of the coefficients that its penalty reaches, among those of the fit.
    pub places: Vec<usize>,
    /// So many of those are its own, and come first.
    pub width: usize,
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
    /// The degrees of freedom that each block takes.
    pub freedoms: Vec<f64>,
}

impl Ridge {
    /// R for `size` coefficients, whole and by rows.
    pub fn matrix(&self, size: usize) -> Vec<f64> {
        let mut ridge = vec![0.0; size * size];
        for RidgeBlock { places, penalty, square, .. } in &self.blocks {
            for ((i, j), entry) in penalty.indexed_iter() {
                ridge[places[i] * size + places[j]] += self.excess / square * entry;
            }
        }
        ridge
    }

    /// Minimises the quadratic at the present sizes, and updates them from that minimum.
    pub fn update(&mut self, quadratic: &Quadratic) -> RidgeStep {
        let p = quadratic.columns.len();
        let Least { coefficients, factor, .. } = quadratic.least_with_ridge(self.matrix(p));
        let inverse = factor.inverse();
        // A block's β′Sβ, and its width less the trace of (H + R)⁻¹ times its part of R.
        let evidence = |RidgeBlock { places, width, penalty, square, .. }: &RidgeBlock| {
            let sum = |of: &dyn Fn(usize, usize) -> f64| {
                penalty
                    .indexed_iter()
                    .map(|((i, j), entry)| entry * of(places[i], places[j]))
                    .sum::<f64>()
            };
            let width = places[..*width].iter().filter(|&&k| factor.identifies(k)).count() as f64;
            let freedom = width - self.excess / square * sum(&|i, j| inverse[i * p + j]);
            (sum(&|i, j| coefficients[i] * coefficients[j]), freedom.max(0.0))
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
        RidgeStep { coefficients, freedoms: evidence.into_iter().map(|found| found.1).collect() }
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
