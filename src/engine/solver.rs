//! Safeguarded Newton steps on an estimating equation, without allocation.
//!
//! The equation is the gradient of an objective that may have no closed form, so steps are judged
//! by its slope along them. Their matrix blends the observed curvature with a cautious weight that
//! is always positive, and leans on the curvature as steps succeed.

use super::{Normal, Sample, Weighting};
use crate::Estimator;
use crate::linalg::{Cholesky, dot, quadratic_form};
use crate::model::Block;

/// A step may overshoot until the slope is this share of its start, reversed. At 1 it would gain
/// nothing, and could cycle.
const OVERSHOOT: f64 = 0.7;
/// A step that keeps less of the curvature along it has jumped to a plateau, where the slope is
/// small for no good reason.
const COLLAPSE: f64 = 0.02;
/// The factor by which the damping falls after a good step and rises after a bad one.
const DAMPING_FACTOR: f64 = 8.0;
/// Where the damping starts again after a bad Newton step.
const RESTART_DAMPING: f64 = 1.0 / 64.0;
/// Bounds on how far a failed step is cut back.
const CUTS: (f64, f64) = (0.1, 0.5);
/// The square of the relative rounding of a linear predictor. No step can do better.
const ROUNDING: f64 = 1e-29;
/// Steps that stay above this share of the whole way are a walk to infinity.
const STILL_WALKING: f64 = 0.02;
/// Such a walk takes at least this many passes to flatten out.
const WALKING_PASSES: usize = 8;

/// How hard to try.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The squared length of the last step, in standard errors. That step is still taken.
    tolerance: f64,
    passes: usize,
    damping: f64,
}

impl Effort {
    /// From a rough start.
    pub const FIT: Effort = Effort { tolerance: 1e-11, passes: 500, damping: 1.0 };
    /// From a start close by.
    pub const POLISH: Effort = Effort { damping: RESTART_DAMPING, ..Effort::FIT };
    /// From a rough start, to get a close one.
    pub const ROUGH: Effort = Effort { tolerance: 1e-2, passes: 40, damping: 1.0 };
    /// From a close start with very many rows. There the last step gains as many digits again.
    pub const NEWTON: Effort = Effort { tolerance: 1e-6, passes: 40, damping: 0.0 };
    /// On a resample, from the fit to all rows.
    pub const REFIT: Effort = Effort { tolerance: 1e-5, passes: 60, damping: 0.25 };
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outcome {
    Converged,
    /// Solved in the directions that the rows identify. The others stayed at the start.
    Unidentified,
    /// The equation holds only because the coefficients are running off.
    Diverged,
    Exhausted,
    /// The start gives a mean that the family cannot have.
    Impossible,
}

impl Outcome {
    pub fn is_solved(self) -> bool {
        !matches!(self, Outcome::Exhausted | Outcome::Impossible)
    }
}

pub struct Solver {
    pub block: Box<Block>,
    here: Normal,
    there: Normal,
    factor: Cholesky,
    start: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
}

impl Default for Solver {
    fn default() -> Self {
        let (here, there, factor, start, step, trial) = Default::default();
        Solver { block: Block::new(), here, there, factor, start, step, trial }
    }
}

impl Solver {
    /// Evaluates at the trial point. False if the model is impossible there.
    fn evaluate<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        dispersion: f64,
        weighting: Weighting,
    ) -> bool {
        sample.accumulate(&self.trial, dispersion, &mut self.block, &mut self.there, |_, block| {
            sample.glm.terms(estimator, block, weighting)
        });
        self.there.is_finite()
    }

    fn aim(&mut self, from: &[f64], length: f64) {
        self.trial.clear();
        self.trial.extend(from.iter().zip(&self.step).map(|(from, step)| from + length * step));
    }

    /// Makes the trial point the current one, and solves for the step from it.
    fn adopt(&mut self) {
        std::mem::swap(&mut self.here, &mut self.there);
        self.factor.refactor(&self.here.gram, self.trial.len());
        self.here.gradient.clone_into(&mut self.step);
        self.factor.solve(&mut self.step);
    }

    /// One step with the working weights. Nothing moves if the model is impossible at the start.
    pub fn scoring_step(
        &mut self,
        sample: &Sample,
        estimator: &dyn Estimator,
        coefficients: &mut [f64],
        dispersion: f64,
    ) -> Outcome {
        coefficients.clone_into(&mut self.trial);
        if !self.evaluate(sample, estimator, dispersion, Weighting::Working) {
            return Outcome::Impossible;
        }
        self.adopt();
        coefficients
            .iter_mut()
            .zip(&self.step)
            .for_each(|(coefficient, step)| *coefficient += step);
        if self.factor.has_full_rank() { Outcome::Converged } else { Outcome::Unidentified }
    }

    /// Solves the estimator's equation at a fixed dispersion, starting from `coefficients`.
    pub fn solve<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        coefficients: &mut [f64],
        dispersion: f64,
        effort: Effort,
    ) -> Outcome {
        let (p, mut damping) = (coefficients.len(), effort.damping);
        coefficients.clone_into(&mut self.start);
        // A length of zero evaluates afresh where we stand.
        let (mut length, mut decrement) = (0.0, 0.0);
        self.step.clear();
        self.step.resize(p, 0.0);
        for pass in 0..effort.passes {
            self.aim(coefficients, length);
            let possible = self.evaluate(sample, estimator, dispersion, Weighting::Damped(damping));
            if length == 0.0 && !possible {
                return Outcome::Impossible;
            }
            let slope = dot(&self.there.gradient, &self.step);
            let flattened = quadratic_form(&self.there.gram, &self.step) < COLLAPSE * decrement
                && slope < OVERSHOOT * decrement;
            if length > 0.0 && !(possible && slope > -OVERSHOOT * decrement && !flattened) {
                let secant = if possible { decrement / (decrement - slope) } else { 0.0 };
                length *= secant.clamp(CUTS.0, CUTS.1);
                damping = (damping * DAMPING_FACTOR).clamp(RESTART_DAMPING, 1.0);
                continue;
            }
            coefficients.copy_from_slice(&self.trial);
            self.adopt();
            if self.factor.is_indefinite() && damping < 1.0 {
                (length, damping) = (0.0, (damping * DAMPING_FACTOR).clamp(RESTART_DAMPING, 1.0));
                self.step.fill(0.0);
                continue;
            }
            decrement = dot(&self.here.gradient, &self.step);
            let size: f64 = (0..p)
                .map(|j| self.here.gram[j * p + j].abs() * coefficients[j] * coefficients[j])
                .sum();
            if decrement <= effort.tolerance + ROUNDING * size {
                if self.is_walking(coefficients, pass) {
                    return Outcome::Diverged;
                }
                self.aim(coefficients, 1.0);
                if sample.glm.has_no_edge()
                    || effort.tolerance > Effort::NEWTON.tolerance
                    || self.evaluate(sample, estimator, dispersion, Weighting::Working)
                {
                    coefficients.copy_from_slice(&self.trial);
                }
                return if self.factor.has_full_rank() {
                    Outcome::Converged
                } else {
                    Outcome::Unidentified
                };
            }
            if length == 1.0 || pass == 0 {
                damping /= DAMPING_FACTOR;
            }
            length = 1.0;
        }
        Outcome::Exhausted
    }

    fn is_walking(&self, coefficients: &[f64], passes: usize) -> bool {
        let way = coefficients
            .iter()
            .zip(&self.start)
            .map(|(now, then)| (now - then).abs())
            .fold(0.0, f64::max);
        passes >= WALKING_PASSES && self.step.iter().any(|step| step.abs() > STILL_WALKING * way)
    }
}
