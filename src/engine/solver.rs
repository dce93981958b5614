//! Safeguarded Newton steps on an estimating equation Σ score·x = 0, without allocation.
//!
//! The equation is the gradient g of an objective that may have no closed form. So a step is judged
//! by the objective's slope along it, as in the curvature condition of a line search, and never by
//! the objective's value. Each pass over the rows does the following.
//!
//! 1. Evaluate g and a matrix H at the trial point. H blends the observed curvature with a cautious
//!    weight that is always positive. The damping is the cautious share, as in Levenberg-Marquardt.
//! 2. If the step went too far, shorten it, raise the damping and try again.
//! 3. Otherwise move there, and solve H·step = g. If H is indefinite, raise the damping and
//!    evaluate the same point again.
//! 4. Stop when the Newton decrement g′H⁻¹g is negligible. It is the squared length of the step in
//!    standard errors, and also the objective's slope at the start of the step.
//! 5. After a whole step has succeeded, lower the damping, so that the last steps are Newton's.
//!
//! If that ends against the edge of the family's means, it starts again behind a barrier (`boundary`).

use super::boundary::{BARRIERS, Boundary};
use super::{Estimate, Estimator, NormalEquations, Sample, Weighting};
use crate::kernels::Block;
use crate::linalg::{Cholesky, dot, quadratic_form};

/// A step may overshoot until the slope is this share of its start, reversed. At 1 it would gain
/// nothing, and could cycle.
const OVERSHOOT: f64 = 0.7;
/// A step that keeps less of the curvature along it has jumped to a plateau, where the slope is
/// small for no good reason.
const COLLAPSE: f64 = 0.02;
/// A step that keeps more than this share of its slope is still climbing, and is on no plateau.
const STILL_CLIMBING: f64 = 0.7;
/// The factor by which the damping falls after a good step and rises after a bad one.
const DAMPING_FACTOR: f64 = 8.0;
/// Where the damping starts again after a bad Newton step.
const RESTART_DAMPING: f64 = 1.0 / 64.0;
/// A failed step keeps at least this share of its length, or a wild slope would cut it to nothing.
const SHORTEST_CUT: f64 = 0.1;
/// It keeps at most this share, or backtracking could stall.
const LONGEST_CUT: f64 = 0.5;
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
    /// The most passes over the rows.
    passes: usize,
    /// The damping of the first step.
    damping: f64,
    /// Whether the last step is checked for leaving the family's range. A rough fit is only a start.
    checks_last_step: bool,
}

impl Effort {
    /// From a rough start.
    pub const FIT: Effort =
        Effort { tolerance: 1e-11, passes: 500, damping: 1.0, checks_last_step: true };
    /// From a start close by.
    pub const POLISH: Effort = Effort { damping: RESTART_DAMPING, ..Effort::FIT };
    /// From a rough start, to get a close one.
    pub const ROUGH: Effort =
        Effort { tolerance: 1e-2, passes: 40, damping: 1.0, checks_last_step: false };
    /// From any start, for residuals that are right to a tenth of a standard error.
    pub const LOOSE: Effort = Effort { checks_last_step: true, ..Effort::ROUGH };
    /// From a close start with very many rows. There the last step gains as many digits again.
    pub const NEWTON: Effort =
        Effort { tolerance: 1e-6, passes: 40, damping: 0.0, checks_last_step: true };
    /// From a start close by, for a deviance that is right to about 1e-5.
    pub const DEVIANCE: Effort =
        Effort { tolerance: 1e-3, passes: 60, damping: 0.0, checks_last_step: false };
    /// On a resample, from the fit to all rows.
    pub const REFIT: Effort =
        Effort { tolerance: 1e-5, passes: 60, damping: 0.25, checks_last_step: false };

    /// The same for residuals alone, among so many rows. A step that moves a row by a hundredth of its
    /// own error is the last, though with many rows that is many standard errors of a coefficient.
    pub fn for_residuals(self, size: f64) -> Effort {
        Effort { tolerance: self.tolerance.max(1e-4 * size), ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Converged,
    /// Solved in the directions that the rows identify. The others stayed at the start.
    Unidentified,
    /// The equation holds only because the coefficients are running off.
    Diverged,
    Exhausted,
    /// The start gives a mean that the family cannot have.
    Impossible,
}

impl Ending {
    /// Whether the equation holds, if only at infinity.
    pub fn is_solved(self) -> bool {
        !matches!(self, Ending::Exhausted | Ending::Impossible)
    }
}

impl Estimate {
    /// Where a solve ended.
    pub(crate) fn ended(coefficients: Vec<f64>, dispersion: f64, outcome: Ending) -> Self {
        Estimate {
            converged: outcome.is_solved(),
            diverged: matches!(outcome, Ending::Diverged | Ending::Unidentified),
            ..Estimate::new(coefficients, dispersion)
        }
    }
}

/// The solver's storage, which one thread reuses from fit to fit.
#[derive(Default)]
pub struct Solver {
    pub block: Box<Block>,
    /// g and H at the current coefficients.
    current: NormalEquations,
    /// The factor of the current H.
    factor: Cholesky,
    /// H⁻¹g at the current coefficients.
    step: Vec<f64>,
    /// g′H⁻¹g at the current coefficients.
    decrement: f64,
    trial: Vec<f64>,
    /// g and H at the trial coefficients.
    at_trial: NormalEquations,
    start: Vec<f64>,
    /// R, whole and by rows. Empty without a ridge.
    ridge: Vec<f64>,
    /// The passes over the rows so far, in all solves.
    pub passes: usize,
}

fn raised(damping: f64) -> f64 {
    (damping * DAMPING_FACTOR).clamp(RESTART_DAMPING, 1.0)
}

impl Solver {
    /// A solver that takes β′Rβ/2 off the objective.
    pub fn with_ridge(ridge: Vec<f64>) -> Self {
        Solver { ridge, ..Solver::default() }
    }

    /// Solves the estimator's equation at a fixed dispersion, starting from `coefficients`.
    pub fn solve<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        coefficients: &mut [f64],
        dispersion: f64,
        effort: Effort,
    ) -> Ending {
        let outcome = self.climb(sample, estimator, coefficients, dispersion, effort);
        let is_blocked = |boundary: &Boundary| {
            let at = Estimate::new(coefficients.to_vec(), dispersion);
            let has_rows = sample.sums_of_all.is_none();
            has_rows
                && outcome != Ending::Impossible
                && !boundary.rows_touching(sample, &at).is_empty()
        };
        let Some(boundary) = Boundary::of(sample).filter(is_blocked) else { return outcome };
        coefficients.copy_from_slice(&self.start);
        let mut outcome = Ending::Converged;
        for barrier in BARRIERS {
            let moved = Sample { y: &boundary.moved_responses(sample, barrier), ..*sample };
            // The barrier's own pull is about ε, and must not pass for no step.
            let tolerance = Effort::FIT.tolerance.min(barrier * effort.tolerance.sqrt());
            let effort = Effort { tolerance, ..Effort::FIT };
            let stage = self.climb(&moved, estimator, coefficients, dispersion, effort);
            // A later stage starts too far along a walk to infinity to see it.
            outcome = if outcome == Ending::Diverged { outcome } else { stage };
        }
        outcome
    }

    fn climb<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        coefficients: &mut [f64],
        dispersion: f64,
        effort: Effort,
    ) -> Ending {
        coefficients.clone_into(&mut self.start);
        self.step.clear();
        self.step.resize(coefficients.len(), 0.0);
        let mut damping = effort.damping;
        // The share of the step to try. At zero the current point is evaluated afresh.
        let mut length = 0.0;
        for pass in 0..effort.passes {
            self.place_trial(coefficients, length);
            let is_possible = !sample.crosses_pole(coefficients, &self.trial)
                && self.evaluate(sample, estimator, dispersion, Weighting::Damped(damping));
            let is_trial_step = length > 0.0;
            if !is_trial_step && !is_possible {
                return Ending::Impossible;
            }
            let is_acceptable = is_possible && !self.has_overshot() && !self.has_reached_plateau();
            if is_trial_step && !is_acceptable {
                length *= self.cut(is_possible);
                damping = raised(damping);
                continue;
            }

            coefficients.copy_from_slice(&self.trial);
            self.accept_trial();
            if self.factor.is_indefinite() && damping < 1.0 {
                self.step.fill(0.0);
                length = 0.0;
                damping = raised(damping);
                continue;
            }

            if self.has_converged(coefficients, effort) {
                if pass >= WALKING_PASSES && self.is_still_walking(coefficients) {
                    return Ending::Diverged;
                }
                self.take_last_step(sample, estimator, coefficients, dispersion, effort);
                return self.identification();
            }
            let was_whole_step = length == 1.0;
            if was_whole_step || pass == 0 {
                damping /= DAMPING_FACTOR;
            }
            length = 1.0;
        }
        Ending::Exhausted
    }

    /// One step with the working weights. Nothing moves if the model is impossible at the start.
    pub fn scoring_step(
        &mut self,
        sample: &Sample,
        estimator: &dyn Estimator,
        coefficients: &mut [f64],
        dispersion: f64,
    ) -> Ending {
        coefficients.clone_into(&mut self.trial);
        if !self.evaluate(sample, estimator, dispersion, Weighting::Working) {
            return Ending::Impossible;
        }
        self.accept_trial();
        self.place_trial(coefficients, 1.0);
        coefficients.copy_from_slice(&self.trial);
        self.identification()
    }

    /// Puts the trial point at `length` times the step from `coefficients`.
    fn place_trial(&mut self, coefficients: &[f64], length: f64) {
        let moved = coefficients.iter().zip(&self.step).map(|(from, step)| from + length * step);
        self.trial.clear();
        self.trial.extend(moved);
    }

    /// Sums g and H at the trial point. False if the family cannot have the means there.
    fn evaluate<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        dispersion: f64,
        weighting: Weighting,
    ) -> bool {
        self.passes += 1;
        let fill = |_, block: &mut Block| sample.fill_terms(estimator, block, weighting);
        match sample.sums_of_all {
            Some(sums) => self.at_trial = sums(&self.trial, weighting),
            None => sample.accumulate(
                &self.trial,
                dispersion,
                &mut self.block,
                &mut self.at_trial,
                fill,
            ),
        }
        self.at_trial.add_ridge(&self.ridge, &self.trial);
        self.at_trial.is_finite()
    }

    /// The objective's slope along the step, at the trial point. It is negative past the peak.
    fn trial_slope(&self) -> f64 {
        dot(&self.at_trial.gradient, &self.step)
    }

    fn has_overshot(&self) -> bool {
        let slope = self.trial_slope();
        slope.is_nan() || slope <= -OVERSHOOT * self.decrement
    }

    fn has_reached_plateau(&self) -> bool {
        let curvature = quadratic_form(&self.at_trial.gram, &self.step);
        curvature < COLLAPSE * self.decrement
            && self.trial_slope() < STILL_CLIMBING * self.decrement
    }

    /// The share of a failed step to keep: up to where the slope, taken as linear, is zero.
    fn cut(&self, is_possible: bool) -> f64 {
        if !is_possible {
            return SHORTEST_CUT;
        }
        let secant = self.decrement / (self.decrement - self.trial_slope());
        secant.clamp(SHORTEST_CUT, LONGEST_CUT)
    }

    /// Makes the trial point the current one, and solves for the step from it.
    fn accept_trial(&mut self) {
        std::mem::swap(&mut self.current, &mut self.at_trial);
        self.factor.refactor(&self.current.gram, self.trial.len());
        self.current.gradient.clone_into(&mut self.step);
        self.factor.solve(&mut self.step);
        self.decrement = dot(&self.current.gradient, &self.step);
    }

    /// Whether the next step is within the tolerance, or within the rounding of the coefficients.
    fn has_converged(&self, coefficients: &[f64], effort: Effort) -> bool {
        let p = coefficients.len();
        let square =
            |j: usize| self.current.gram[j * p + j].abs() * coefficients[j] * coefficients[j];
        let squared_size: f64 = (0..p).map(square).sum();
        self.decrement <= effort.tolerance + ROUNDING * squared_size
    }

    /// Whether a step that is tiny in standard errors is still long beside the way come so far.
    /// Under separation the errors grow without bound while the steps do not shrink.
    fn is_still_walking(&self, coefficients: &[f64]) -> bool {
        let moves = coefficients.iter().zip(&self.start).map(|(now, then)| (now - then).abs());
        let way = moves.fold(0.0, f64::max);
        self.step.iter().any(|step| step.abs() > STILL_WALKING * way)
    }

    /// Takes the last, tiny step, unless that carries a mean out of the family's range.
    fn take_last_step<E: Estimator + ?Sized>(
        &mut self,
        sample: &Sample,
        estimator: &E,
        coefficients: &mut [f64],
        dispersion: f64,
        effort: Effort,
    ) {
        self.place_trial(coefficients, 1.0);
        if effort.checks_last_step && !sample.glm.has_no_edge() {
            let is_possible = self.evaluate(sample, estimator, dispersion, Weighting::Working);
            if !is_possible {
                return;
            }
        }
        coefficients.copy_from_slice(&self.trial);
    }

    fn identification(&self) -> Ending {
        if self.factor.has_full_rank() { Ending::Converged } else { Ending::Unidentified }
    }
}
