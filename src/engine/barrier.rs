//! Maxima on the edge of the means that a family allows.
//!
//! Plain steps stall at the first row that touches that edge. Moving the responses that lie on the edge inwards by ε
//! adds ε·log(distance) to their likelihoods. That is the barrier of an interior-point method, and the
//! solutions for a falling ε lead to the maximum.

use super::boundary::Boundary;
use super::objective::RowSums;
use super::{Effort, Ending, Estimate, Estimator, Sample, Solver};

/// Each ε in turn, as a share of a typical response. The last leaves eight digits in the matrix.
const BARRIERS: [f64; 4] = [1e-2, 1e-4, 1e-6, 1e-8];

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
        let start = coefficients.to_vec();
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
        coefficients.copy_from_slice(&start);
        let mut ending = Ending::Converged;
        let stages = BARRIERS
            .iter()
            .position(|&barrier| effort.overlooks(barrier))
            .map_or(BARRIERS.len(), |last| last + 1);
        for (stage, &barrier) in BARRIERS[..stages].iter().enumerate() {
            let sample = Sample { y: &boundary.moved_responses(sample, barrier), ..*sample };
            let effort = effort.behind_barrier(barrier, stage == 0, stage + 1 == stages);
            let stage = self.minimise(
                &RowSums { sample, estimator },
                columns,
                coefficients,
                dispersion,
                effort,
            );
            // A later stage starts too far along a walk to infinity to see it.
            ending = if ending == Ending::Diverged { ending } else { stage };
        }
        ending
    }
}
