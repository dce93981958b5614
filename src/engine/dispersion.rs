//! The dispersion: its bounds, and solving for it in turn with the coefficients.

use std::ops::Range;

use robglm_families::{Dispersion, Point, Support};

use super::{Effort, Ending, Estimate, Estimator, Sample, Solver};
use crate::base::order::{median, spaced_rows};
use crate::base::roots::falling_root;
use crate::base::{Result, ensure};
use crate::glm::WIDEST_IN_INTERVAL;

/// Residuals below this share of a typical response are rounding, and the fit is exact.
const EXACT: f64 = 1e-12;
/// The same for a scale that is relative to the mean. Moments lose their digits below it.
const EXACT_RELATIVE: f64 = 1e-8;
/// Bounds on a shape such as 1/θ, which may be truly zero. Past the upper, which a gamma's scale
/// shares, nearly all the mass is at zero and a robust equation is solved by any value.
const SHAPES: (f64, f64) = (1e-8, 1e4);
/// Around the squares of the smallest and largest responses, and well inside the range of f64.
const DISPERSIONS: (f64, f64) = (1e-240, 1e220);
/// The change in the logarithm of the dispersion at which it has settled.
const SETTLED: f64 = 1e-9;
/// So many rounds settle most dispersions. The rest are left to a root finder.
const PLAIN_ROUNDS: usize = 12;
/// Where the coefficients follow the dispersion, a round covers only a share of the way that is left. Two rounds
/// show that share, if their changes are within this range, and the next step is then longer by at most this factor.
const SECANT_CHANGES: Range<f64> = 1e-6..1.0;
const MOST_LENGTHENING: f64 = 10.0;
/// Responses whose median is the typical one.
const TYPICAL_ROWS: usize = 4000;

impl Sample<'_> {
    /// Whether the dispersion is a factor of the variance that the data can estimate.
    pub(crate) fn has_scale(&self) -> bool {
        self.glm.family().dispersion() == Dispersion::Scale
    }

    /// The least and greatest dispersion. A scale at the least marks an exact fit.
    pub(crate) fn dispersion_bounds(&self) -> (f64, f64) {
        match self.glm.family().dispersion() {
            Dispersion::Scale => self.scale_bounds(),
            Dispersion::Shape => SHAPES,
            _ => (1.0, 1.0),
        }
    }

    fn scale_bounds(&self) -> (f64, f64) {
        match self.glm.family().support() {
            Support::Real => {
                let offset = |row| if self.glm.is_linear() { self.offset_of(row) } else { 0.0 };
                let typical = self.typical(|row| self.y[row].abs().max(offset(row).abs()));
                ((EXACT * typical).powi(2).max(DISPERSIONS.0), DISPERSIONS.1)
            }
            Support::UnitInterval => (EXACT_RELATIVE.powi(2), WIDEST_IN_INTERVAL),
            Support::Positive | Support::NonNegative => {
                // The bounds are on the squared coefficient of variation, whatever units the dispersion has.
                let typical = self.typical(|row| self.y[row]);
                let unit = typical * typical / self.glm.family().variance(Point::new(typical));
                (unit * EXACT_RELATIVE.powi(2), unit * SHAPES.1)
            }
            _ => (EXACT_RELATIVE.powi(2), DISPERSIONS.1),
        }
    }

    /// The median of the rows' sizes that are above zero, or 1 if none is.
    fn typical(&self, size: impl Fn(usize) -> f64) -> f64 {
        let rows = spaced_rows(self.y.len(), self.counts, TYPICAL_ROWS);
        let mut sizes: Vec<f64> = rows.into_iter().map(size).filter(|&size| size > 0.0).collect();
        if sizes.is_empty() { 1.0 } else { median(&mut sizes) }
    }

    /// Whether a dispersion has run to its ceiling, where it means nothing.
    pub(crate) fn is_dispersion_vast(&self, dispersion: f64) -> bool {
        self.glm.family().dispersion() != Dispersion::Known
            && dispersion >= self.dispersion_bounds().1 * (1.0 - SETTLED)
    }

    pub(crate) fn is_exact(&self, dispersion: f64) -> bool {
        self.has_scale() && dispersion <= self.dispersion_bounds().0 * (1.0 + 1e-6)
    }

    /// The dispersion at which `excess`, which falls as it grows, is zero.
    pub(crate) fn solve_dispersion(
        &self,
        at: &Estimate,
        mut excess: impl FnMut(&Estimate) -> f64,
    ) -> f64 {
        let (low, high) = self.dispersion_bounds();
        let mut trial = at.clone();
        let at_log = |log: f64| {
            trial.dispersion = log.exp();
            excess(&trial)
        };
        falling_root(at_log, at.dispersion.ln(), (low.ln(), high.ln()), 0.01 * SETTLED)
            .map_or(f64::NAN, f64::exp)
    }

    /// Solves an estimator's equation from a start of the caller's own, at that start's dispersion.
    ///
    /// # Errors
    ///
    /// If the start has the wrong size, or gives a mean that the family cannot have.
    pub fn solve_from<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        start: &Estimate,
    ) -> Result<Estimate> {
        let mut fit = start.clone();
        ensure!(
            fit.coefficients.len() == self.column_count(),
            Model,
            "the start has {} coefficients for {} columns",
            fit.coefficients.len(),
            self.column_count()
        );
        let outcome = Solver::default().refit(self, estimator, &mut fit, Effort::FIT);
        ensure!(
            outcome != Ending::Impossible,
            Model,
            "the start gives a mean that the family cannot have"
        );
        Ok(Estimate::ended(fit.coefficients, fit.dispersion, outcome))
    }

    /// Solves an estimator's equation from a robust start, in turn with its equation for the
    /// dispersion if the family has one. This is the default of [`Estimator::fit`].
    ///
    /// # Errors
    ///
    /// If no start gives every row a mean that the family can have.
    pub fn solve<E: Estimator + ?Sized>(&self, estimator: &E) -> Result<Estimate> {
        let mut solver = Solver::default();
        let estimate = self.solve_afresh(&mut solver, estimator, None)?;
        if self.glm.family().dispersion() == Dispersion::Known {
            return Ok(estimate);
        }
        let bounds = self.dispersion_bounds();
        Ok(Alternation { sample: self, estimator, solver, estimate, bounds }.settle())
    }
}

/// The coefficients and the dispersion, each solved for with the other held fixed.
struct Alternation<'a, E: ?Sized> {
    sample: &'a Sample<'a>,
    estimator: &'a E,
    solver: Solver,
    estimate: Estimate,
    bounds: (f64, f64),
}

impl<E: Estimator + ?Sized> Alternation<'_, E> {
    /// Refits at a dispersion, and returns how far the next would be from it, as a logarithm.
    fn refit_at(&mut self, dispersion: f64) -> f64 {
        let Alternation { sample, estimator, solver, estimate, bounds } = self;
        if dispersion != estimate.dispersion {
            estimate.dispersion = dispersion;
            let outcome = solver.refit(sample, *estimator, estimate, Effort::POLISH);
            estimate.converged = outcome.is_solved();
            // A polish that starts far along a walk to infinity cannot see it, so the mark stays.
            estimate.diverged |= outcome == Ending::Diverged;
        }
        let next = estimator.dispersion(sample, estimate).clamp(bounds.0, bounds.1);
        (next / dispersion).ln()
    }

    fn settle(mut self) -> Estimate {
        let (low, high) = self.bounds;
        let mut next = self.estimate.dispersion;
        let (mut lengthening, mut last_change) = (1.0, f64::NAN);
        for _ in 0..PLAIN_ROUNDS {
            let change = self.refit_at(next);
            if change.abs() < SETTLED || change.is_nan() {
                return self.finish(!change.is_nan());
            }
            if [last_change, change].iter().all(|change| SECANT_CHANGES.contains(&change.abs())) {
                lengthening = (lengthening * last_change / (last_change - change))
                    .clamp(1.0, MOST_LENGTHENING);
            }
            last_change = change;
            next = (next * (lengthening * change).exp()).clamp(low, high);
        }
        let root =
            falling_root(|log| self.refit_at(log.exp()), next.ln(), (low.ln(), high.ln()), SETTLED);
        let change = root.map_or(f64::NAN, |log| self.refit_at(log.exp()));
        self.finish(change.abs() < SETTLED.sqrt())
    }

    fn finish(self, has_settled: bool) -> Estimate {
        let is_below_ceiling = !self.sample.is_dispersion_vast(self.estimate.dispersion);
        let converged = self.estimate.converged && has_settled && is_below_ceiling;
        Estimate { converged, ..self.estimate }
    }
}
