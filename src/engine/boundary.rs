//! Maxima on the edge of the means that a family allows.
//!
//! Some links reach that edge at a finite η, as the logarithm reaches a probability of 1. Plain steps
//! then stall at the first row that touches it. Moving the responses that lie on the edge inwards by ε
//! adds ε·log(distance) to their likelihoods. That is the barrier of an interior-point method, and the
//! solutions for a falling ε lead to the maximum.

use robglm_families::Support;

use super::objective::RowSums;
use super::{Effort, Ending, Estimate, Estimator, Sample, Solver};

/// Each ε in turn, as a share of a typical response. The last leaves eight digits in the matrix.
const BARRIERS: [f64; 4] = [1e-2, 1e-4, 1e-6, 1e-8];
/// A mean within this share of a typical response is on the edge. A barrier leaves it within √ε.
const TOUCHING: f64 = 1e-4;

/// The ends of a family's responses that its link can reach.
#[derive(Clone, Copy)]
pub struct Boundary {
    lowest: Option<f64>,
    highest: Option<f64>,
    /// The size of a typical response.
    unit: f64,
}

impl Boundary {
    /// `None` if the link reaches no end that a response can lie on.
    pub fn of(sample: &Sample) -> Option<Self> {
        let support = sample.glm.family().support();
        let is_reached = |mean: f64| sample.glm.link().link(mean).is_finite();
        if sample.glm.has_no_edge() || !(support.is_discrete() || support == Support::NonNegative) {
            return None;
        }
        let lowest = is_reached(0.0).then_some(f64::from(support == Support::PositiveCounts));
        let highest = (support.is_at_most_one() && is_reached(1.0)).then_some(1.0);
        lowest.or(highest)?;
        let unit = if support.is_discrete() { 1.0 } else { sample.mean(sample.y) };
        Some(Boundary { lowest, highest, unit })
    }

    /// The way from a response into the support, or zero if it is not on the boundary.
    fn inwards(self, y: f64) -> f64 {
        self.unit * (f64::from(Some(y) == self.lowest) - f64::from(Some(y) == self.highest))
    }

    pub fn holds(self, y: f64) -> bool {
        self.inwards(y) != 0.0
    }

    /// The responses that give a barrier of this strength.
    fn moved_responses(self, sample: &Sample, barrier: f64) -> Vec<f64> {
        sample.y.iter().map(|&y| y + barrier * self.inwards(y)).collect()
    }

    /// The rows in use whose means have reached it.
    pub fn rows_touching(self, sample: &Sample, at: &Estimate) -> Vec<usize> {
        let touches = sample.map_rows(at, |row| {
            self.holds(row.y) && (row.y - row.mean).abs() < TOUCHING * self.unit
        });
        (0..touches.len()).filter(|&row| touches[row] && sample.count_in_use(row) > 0.0).collect()
    }
}

impl Sample<'_> {
    /// The link's pole, if the family has means on both sides of it.
    pub(crate) fn pole(&self) -> Option<f64> {
        self.glm.link().pole().filter(|_| self.glm.family().support() == Support::Real)
    }

    /// Whether some row in use has the pole between its linear predictors at two sets of coefficients.
    pub(crate) fn crosses_pole(&self, from: &[f64], to: &[f64]) -> bool {
        self.pole().is_some_and(|pole| {
            let (from, to) = (self.linear_predictor(from), self.linear_predictor(to));
            let crosses = |row: usize| (from[row] > pole) != (to[row] > pole);
            (0..from.len()).any(|row| crosses(row) && self.count_in_use(row) > 0.0)
        })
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
        let ending = self.minimise(&rows, columns, coefficients, dispersion, effort);
        let is_blocked = |boundary: &Boundary| {
            let at = Estimate::new(coefficients.to_vec(), dispersion);
            ending != Ending::Impossible && !boundary.rows_touching(sample, &at).is_empty()
        };
        let Some(boundary) = Boundary::of(sample).filter(is_blocked) else { return ending };
        coefficients.copy_from_slice(&self.start);
        let mut ending = Ending::Converged;
        for barrier in BARRIERS {
            let sample = Sample { y: &boundary.moved_responses(sample, barrier), ..*sample };
            let (moved, effort) = (RowSums { sample, estimator }, effort.behind_barrier(barrier));
            let stage = self.minimise(&moved, columns, coefficients, dispersion, effort);
            // A later stage starts too far along a walk to infinity to see it.
            ending = if ending == Ending::Diverged { ending } else { stage };
        }
        ending
    }
}
