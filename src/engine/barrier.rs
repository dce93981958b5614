//! Maxima on the edge of the means that a family allows.
//!
//! Plain steps stall at the first row that touches that edge. So ε·log(distance) is added to the objective for each row
//! near it. That is the barrier of an interior-point method, and the solutions for a falling ε lead to the maximum.

use super::boundary::Boundary;
use super::objective::{Objective, Parameters, RowSums};
use super::{Effort, Ending, Estimate, Estimator, NormalEquations, Sample, Solver, Weighting};
use crate::kernels::Block;

/// Each ε in turn. The last leaves eight digits in the matrix.
const BARRIERS: [f64; 4] = [1e-2, 1e-4, 1e-6, 1e-8];
/// A barrier fades out where a mean is this share of a typical response away from the edge.
const REACH: f64 = 0.1;

/// An estimator's equation with a barrier.
struct Barred<'a, E: ?Sized> {
    rows: RowSums<'a, E>,
    strength: f64,
    /// Each edge's linear predictor, and how far from it the barrier fades out.
    edges: &'a [(f64, f64)],
}

impl<E: Estimator + ?Sized> Objective for Barred<'_, E> {
    fn equations(
        &self,
        at: Parameters,
        weighting: Weighting,
        scratch: &mut Block,
        sums: &mut NormalEquations,
    ) {
        let sample = self.rows.sample.with_columns(at.columns);
        let fill = |_, block: &mut Block| {
            sample.fill_terms(self.rows.estimator, block, weighting);
            for (i, &(edge, reach)) in
                (0..block.len).flat_map(|i| self.edges.iter().map(move |edge| (i, edge)))
            {
                let (distance, multiplier) = (block.eta[i] - edge, block.multiplier[i]);
                let (share, strength) = ((distance / reach).abs(), self.strength * multiplier);
                if multiplier > 0.0 && share < 1.0 {
                    block.score[i] += strength * (1.0 - share).powi(2) / distance;
                    block.weight[i] += strength * (1.0 - share * share) / (distance * distance);
                }
            }
        };
        sample.accumulate(at.coefficients, at.dispersion, scratch, sums, fill);
    }

    fn deviance(&self, at: Parameters) -> f64 {
        self.rows.deviance(at)
    }

    fn observations(&self) -> f64 {
        self.rows.observations()
    }

    fn rows(&self) -> Option<Sample<'_>> {
        self.rows.rows()
    }
}

impl Solver {
    /// Moves an estimate's coefficients to the solution at its own dispersion.
    pub fn refit<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        fit: &mut Estimate,
        effort: Effort,
    ) -> Ending {
        self.solve(sample, estimator, &mut fit.coefficients, fit.dispersion, effort)
    }

    /// Solves an estimator's equation at a fixed dispersion, starting from `coefficients`. If that ends
    /// against the edge of the family's means, it starts again behind a barrier.
    pub fn solve<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        coefficients: &mut [f64],
        dispersion: f64,
        effort: Effort,
    ) -> Ending {
        let (rows, columns) = (RowSums { sample: *sample, estimator }, sample.x.picked());
        let Some(boundary) = Boundary::of(sample) else {
            return self.minimise(&rows, columns, coefficients, dispersion, effort);
        };
        let ending =
            self.minimise(&rows, columns, coefficients, dispersion, effort.until_blocked());
        let is_touching = |coefficients: &[f64]| {
            !boundary
                .rows_touching(sample, &Estimate::new(coefficients.to_vec(), dispersion))
                .is_empty()
        };
        if ending == Ending::Impossible
            || !(ending == Ending::Exhausted || is_touching(coefficients))
        {
            return ending;
        }
        coefficients.copy_from_slice(&self.start);
        let mut ending = Ending::Converged;
        let stages = BARRIERS
            .iter()
            .position(|&barrier| effort.overlooks(barrier))
            .map_or(BARRIERS.len(), |last| last + 1);
        let typical = sample.mean(sample.y);
        let edges = &boundary.edges_within(sample, REACH * typical.min(boundary.unit));
        for (stage, &barrier) in BARRIERS[..stages].iter().enumerate() {
            // Rare events say little in each row, so the barrier must be weaker too.
            let strength = barrier * (typical / boundary.unit).min(1.0);
            let barred = Barred { rows: RowSums { sample: *sample, estimator }, strength, edges };
            let effort = effort.behind_barrier(strength, stage + 1 == stages);
            ending = self.minimise(&barred, columns, coefficients, dispersion, effort);
        }
        // A stage moves too little to tell a walk to infinity by its own way.
        match ending {
            _ if ending.is_solved() && self.is_walking_from(&vec![0.0; coefficients.len()]) => {
                Ending::Diverged
            }
            Ending::Diverged => Ending::Converged,
            other => other,
        }
    }
}
