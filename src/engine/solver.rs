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
//! Where the link reaches the edge of the family's range, no step goes all the way there.
//!
//! A caller that cannot evaluate at will, as when several fits share each pass, calls `advance` itself.

use ndarray::Array2;

use super::boundary::Boundary;
use super::objective::{Objective, Parameters, RowSums};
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
/// A step that went as far as the edge of the family's range allows keeps this share.
const CUT_AT_THE_EDGE: f64 = 0.7;
/// The square of the relative rounding of a linear predictor. No step can do better.
const ROUNDING: f64 = 1e-29;
/// Steps that stay above this share of the whole way are a walk to infinity.
const STILL_WALKING: f64 = 0.02;
/// Such a walk takes at least this many passes to flatten out.
const WALKING_PASSES: usize = 8;
/// If the edge of the family's range cuts more steps short than this, the solution probably lies on it.
const MOST_BLOCKED_STEPS: usize = 2;

/// How hard to try.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// The squared length of the last step, in standard errors. That step is still taken.
    tolerance: f64,
    /// The most passes over the rows.
    passes: usize,
    /// The damping of the first step.
    damping: f64,
    /// Whether the last step is checked for leaving the family's range. A rough fit is only a start.
    checks_last_step: bool,
    /// Whether to give up once the edge of that range has cut several steps short.
    stops_if_blocked: bool,
}

impl Effort {
    /// From a rough start.
    pub const FIT: Effort = Effort {
        tolerance: 1e-11,
        passes: 500,
        damping: 1.0,
        checks_last_step: true,
        stops_if_blocked: false,
    };
    /// From a start close by.
    pub const POLISH: Effort = Effort { damping: RESTART_DAMPING, ..Effort::FIT };
    /// From a rough start, to get a close one.
    pub const ROUGH: Effort = Effort {
        tolerance: 1e-2,
        passes: 40,
        damping: 1.0,
        checks_last_step: false,
        ..Effort::FIT
    };
    /// From any start, for residuals that are right to a tenth of a standard error.
    pub const LOOSE: Effort = Effort { checks_last_step: true, ..Effort::ROUGH };
    /// From a close start with very many rows. There the last step gains as many digits again.
    pub const NEWTON: Effort = Effort { tolerance: 1e-6, passes: 40, damping: 0.0, ..Effort::FIT };
    /// From a start close by, for a deviance that is right to about 1e-5.
    pub const DEVIANCE: Effort = Effort {
        tolerance: 1e-3,
        passes: 60,
        damping: 0.0,
        checks_last_step: false,
        ..Effort::FIT
    };
    /// From a start close by, where a pass is costly and its gradient has only some of its digits.
    pub const MARGINAL: Effort = Effort { tolerance: 1e-5, ..Effort::DEVIANCE };
    /// On a resample, from the fit to all rows.
    pub const REFIT: Effort = Effort {
        tolerance: 1e-5,
        passes: 60,
        damping: 0.25,
        checks_last_step: false,
        ..Effort::FIT
    };

    pub(super) fn until_blocked(self) -> Effort {
        Effort { stops_if_blocked: true, ..self }
    }

    /// Whether a barrier of this strength moves a solution by less than matters.
    pub(super) fn overlooks(self, barrier: f64) -> bool {
        barrier <= self.tolerance.powi(2)
    }

    /// For a barrier of this strength. Its own pull is about as large, and must not pass for no step.
    pub(super) fn behind_barrier(self, strength: f64, is_last: bool) -> Effort {
        let share = if is_last { self.tolerance.sqrt().min(1.0) } else { 1.0 };
        Effort { tolerance: share * strength, ..Effort::POLISH }
    }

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

/// The point at which the solver needs g and H next.
#[derive(Clone, Copy)]
pub struct Trial<'a> {
    /// The coefficients from which it is a step.
    pub from: &'a [f64],
    pub coefficients: &'a [f64],
    pub weighting: Weighting,
}

/// The solver's state. One thread reuses its storage from fit to fit.
#[derive(Default)]
pub struct Solver {
    pub block: Box<Block>,
    effort: Effort,
    pub(super) start: Vec<f64>,
    pub coefficients: Vec<f64>,
    /// g and H at those coefficients.
    current: NormalEquations,
    /// The factor of the current H.
    factor: Cholesky,
    /// H⁻¹g at the current coefficients.
    step: Vec<f64>,
    /// g′H⁻¹g at the current coefficients.
    decrement: f64,
    damping: f64,
    /// The share of the step that is being tried. At zero the current point is evaluated afresh.
    length: f64,
    /// The share of it that stays within the family's range, as far as that is known.
    room: f64,
    /// How many steps the edge of that range has cut short.
    blocked_steps: usize,
    trial: Vec<f64>,
    /// g and H at the trial coefficients.
    at_trial: NormalEquations,
    /// Whether the trial is the last step, of which it is only asked whether it is possible.
    is_last_step: bool,
    /// R, whole and by rows. Empty without a ridge.
    ridge: Vec<f64>,
    /// The passes over the rows in this solve.
    pass: usize,
    /// The passes in all solves so far.
    pub passes: usize,
}

fn raised(damping: f64) -> f64 {
    (damping * DAMPING_FACTOR).clamp(RESTART_DAMPING, 1.0)
}

impl Solver {
    /// A solver that adds β′Rβ to the deviance.
    pub fn with_ridge(ridge: Vec<f64>) -> Self {
        Solver { ridge, ..Solver::default() }
    }

    /// Minimises an objective in some columns at a fixed dispersion, starting from `coefficients`.
    pub fn minimise<O: Objective + ?Sized>(
        &mut self,
        objective: &O,
        columns: &[usize],
        coefficients: &mut [f64],
        dispersion: f64,
        mut effort: Effort,
    ) -> Ending {
        let rows = objective.rows().map(|rows| rows.with_columns(columns));
        effort.checks_last_step &= rows.is_some_and(|rows| !rows.glm.has_no_edge());
        let evaluate = |trial: Trial, block: &mut Block, sums: &mut NormalEquations| {
            let at = Parameters { columns, coefficients: trial.coefficients, dispersion };
            objective.equations(at, trial.weighting, block, sums);
            !rows.is_some_and(|rows| rows.crosses_pole(trial.from, trial.coefficients))
        };
        self.begin(coefficients, effort);
        let bounded = rows.and_then(|rows| Some((rows, Boundary::of(&rows)?)));
        loop {
            if let Some((rows, boundary)) =
                bounded.filter(|_| self.length == 1.0 && !self.is_last_step)
            {
                self.room = boundary.room(&rows, &self.coefficients, &self.step);
                self.blocked_steps += usize::from(self.room < 1.0);
                self.place_trial(self.room);
            }
            let is_blocked = effort.stops_if_blocked && self.blocked_steps > MOST_BLOCKED_STEPS;
            let ending = if is_blocked { Some(Ending::Exhausted) } else { self.advance(evaluate) };
            if let Some(ending) = ending {
                coefficients.copy_from_slice(&self.coefficients);
                return ending;
            }
        }
    }

    /// One step with the working weights. Nothing moves if the model is impossible at the start.
    pub fn scoring_step(
        &mut self,
        sample: &Sample,
        estimator: &dyn Estimator,
        coefficients: &mut [f64],
        dispersion: f64,
    ) -> Ending {
        self.begin(coefficients, Effort::FIT);
        let at = Parameters { columns: sample.x.picked(), coefficients, dispersion };
        let rows = RowSums { sample: *sample, estimator };
        rows.equations(at, Weighting::Working, &mut self.block, &mut self.at_trial);
        if !self.at_trial.is_finite() {
            return Ending::Impossible;
        }
        self.accept_trial();
        self.place_trial(1.0);
        coefficients.copy_from_slice(&self.trial);
        self.identification()
    }

    pub fn begin(&mut self, start: &[f64], effort: Effort) {
        start.clone_into(&mut self.start);
        start.clone_into(&mut self.coefficients);
        self.step.clear();
        self.step.resize(start.len(), 0.0);
        (self.effort, self.damping, self.pass, self.is_last_step) =
            (effort, effort.damping, 0, false);
        (self.room, self.blocked_steps) = (1.0, 0);
        self.place_trial(0.0);
    }

    pub fn trial(&self) -> Trial<'_> {
        Trial { from: &self.coefficients, coefficients: &self.trial, weighting: self.weighting() }
    }

    /// H where the last solve ended, unless that was damped.
    pub fn undamped_curvature(&self) -> Option<Array2<f64>> {
        (self.damping == 0.0 && self.pass > 0).then(|| self.current.matrix())
    }

    fn weighting(&self) -> Weighting {
        if self.is_last_step { Weighting::Working } else { Weighting::Damped(self.damping) }
    }

    /// One pass. `evaluate` sums g and H at the trial point, and says whether a step may go there.
    pub fn advance(
        &mut self,
        evaluate: impl FnOnce(Trial, &mut Block, &mut NormalEquations) -> bool,
    ) -> Option<Ending> {
        let trial = Trial {
            from: &self.coefficients,
            coefficients: &self.trial,
            weighting: self.weighting(),
        };
        let is_allowed = evaluate(trial, &mut self.block, &mut self.at_trial);
        self.at_trial.add_ridge(&self.ridge, &self.trial);
        let is_possible = is_allowed && self.at_trial.is_finite();
        let ending = match self.is_last_step {
            true => Some(self.finish(is_possible)),
            false => self.judge_trial(is_possible),
        };
        self.pass += 1;
        self.passes += 1;
        ending
            .or((self.pass >= self.effort.passes && !self.is_last_step)
                .then_some(Ending::Exhausted))
    }

    /// Steps 2 to 5. Unless the solve ends, this places the next trial.
    fn judge_trial(&mut self, is_possible: bool) -> Option<Ending> {
        let is_trial_step = self.length > 0.0;
        if !is_trial_step && !is_possible {
            return Some(Ending::Impossible);
        }
        let is_acceptable = is_possible && !self.has_overshot() && !self.has_reached_plateau();
        if is_trial_step && !is_acceptable {
            self.damping = raised(self.damping);
            self.place_trial(self.length * self.cut(is_possible));
            return None;
        }

        self.accept_trial();
        if self.factor.is_indefinite() && self.damping < 1.0 {
            self.step.fill(0.0);
            self.damping = raised(self.damping);
            self.place_trial(0.0);
            return None;
        }

        if self.has_converged() {
            if self.pass >= WALKING_PASSES && self.is_walking_from(&self.start) {
                return Some(Ending::Diverged);
            }
            self.place_trial(1.0);
            self.is_last_step = true;
            return (!self.effort.checks_last_step).then(|| self.finish(true));
        }
        let was_whole_step = self.length == self.room;
        if was_whole_step || self.pass == 0 {
            self.damping /= DAMPING_FACTOR;
        }
        self.place_trial(1.0);
        None
    }

    /// Puts the trial point at `length` times the step from the current coefficients.
    fn place_trial(&mut self, length: f64) {
        let moved =
            self.coefficients.iter().zip(&self.step).map(|(from, step)| from + length * step);
        self.trial.clear();
        self.trial.extend(moved);
        self.length = length;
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
        // Near the edge the slope turns only in the last stretch.
        if self.room < 1.0 && self.length == self.room {
            return CUT_AT_THE_EDGE;
        }
        let secant = self.decrement / (self.decrement - self.trial_slope());
        secant.clamp(SHORTEST_CUT, LONGEST_CUT)
    }

    /// Makes the trial point the current one, and solves for the step from it.
    fn accept_trial(&mut self) {
        self.coefficients.copy_from_slice(&self.trial);
        std::mem::swap(&mut self.current, &mut self.at_trial);
        self.factor.refactor(&self.current.gram, self.trial.len());
        self.current.gradient.clone_into(&mut self.step);
        self.factor.solve(&mut self.step);
        self.decrement = dot(&self.current.gradient, &self.step);
    }

    /// Whether the next step is within the tolerance, or within the rounding of the coefficients.
    fn has_converged(&self) -> bool {
        let (coefficients, p) = (&self.coefficients, self.coefficients.len());
        let square =
            |j: usize| self.current.gram[j * p + j].abs() * coefficients[j] * coefficients[j];
        let squared_size: f64 = (0..p).map(square).sum();
        self.decrement <= self.effort.tolerance + ROUNDING * squared_size
    }

    /// Whether a step that is tiny in standard errors is still long beside the way come so far.
    /// Under separation the errors grow without bound while the steps do not shrink.
    pub(super) fn is_walking_from(&self, start: &[f64]) -> bool {
        let moves = self.coefficients.iter().zip(start).map(|(now, then)| (now - then).abs());
        let way = moves.fold(0.0, f64::max);
        self.step.iter().any(|step| step.abs() > STILL_WALKING * way)
    }

    /// Takes the last, tiny step, unless that carries a mean out of the family's range.
    fn finish(&mut self, is_possible: bool) -> Ending {
        if is_possible {
            self.coefficients.copy_from_slice(&self.trial);
        }
        self.identification()
    }

    fn identification(&self) -> Ending {
        if self.factor.has_full_rank() { Ending::Converged } else { Ending::Unidentified }
    }
}
