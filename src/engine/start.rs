//! A fit from nothing: a robust start, then coefficients and dispersion in turn.

use robglm_families::{Dispersion, Support};

use super::{Effort, Estimate, Outcome, Sample, Solver};
use crate::Estimator;
use crate::error::{Result, ensure, error};
use crate::linalg::{Cholesky, weighted_sums};
use crate::numeric::{MAD_TO_SD, counted_median, falling_root, median, spaced_rows};

/// Rows that fix the start, which need only be roughly right.
const STARTING_ROWS: usize = 4000;
/// With this many rows, and this many to a coefficient, a sixteenth of them gives a close start.
const PILOT_ROWS: (usize, usize) = (50_000, 2000);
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
/// Plain rounds settle most dispersions. The rest creep, and are left to a root finder.
const PLAIN_ROUNDS: usize = 12;

impl Sample<'_> {
    /// Whether the dispersion is a factor of the variance that the data can estimate.
    pub(crate) fn has_scale(&self) -> bool {
        self.glm.family().dispersion() == Dispersion::Scale
    }

    pub(crate) fn is_binary(&self) -> bool {
        self.glm.family().support() == Support::Proportion
            && self.trials.is_none_or(|trials| trials.iter().all(|&trials| trials == 1.0))
            && self.y.iter().all(|&y| y == 0.0 || y == 1.0)
    }

    /// The least and greatest dispersion. A scale at the least marks an exact fit.
    pub(crate) fn dispersion_bounds(&self) -> (f64, f64) {
        match self.glm.family().dispersion() {
            Dispersion::Scale if self.glm.family().support() == Support::Real => {
                let size = |row: usize| {
                    self.y[row].abs().max(if self.glm.is_linear() {
                        self.offset_of(row).abs()
                    } else {
                        0.0
                    })
                };
                let mut sizes: Vec<f64> = spaced_rows(self.y.len(), self.counts, STARTING_ROWS)
                    .into_iter()
                    .map(size)
                    .filter(|&size| size > 0.0)
                    .collect();
                let typical = if sizes.is_empty() { 1.0 } else { median(&mut sizes) };
                ((EXACT * typical).powi(2).max(DISPERSIONS.0), DISPERSIONS.1)
            }
            Dispersion::Scale if self.glm.family().support() == Support::Positive => {
                (EXACT_RELATIVE.powi(2), SHAPES.1)
            }
            Dispersion::Scale => (EXACT_RELATIVE.powi(2), DISPERSIONS.1),
            Dispersion::Shape => SHAPES,
            _ => (1.0, 1.0),
        }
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
        let ((low, high), mut trial) = (self.dispersion_bounds(), at.clone());
        let at_log = |log: f64| {
            trial.dispersion = log.exp();
            excess(&trial)
        };
        falling_root(at_log, at.dispersion.ln(), (low.ln(), high.ln()), 0.01 * SETTLED)
            .map_or(f64::NAN, f64::exp)
    }

    /// Coefficients that put every linear predictor near that of the median response, which no
    /// few rows can move.
    fn starting_coefficients(&self) -> Result<Vec<f64>> {
        let (family, link) = (self.glm.family(), self.glm.link());
        let target = |row: usize| {
            link.link(family.starting_mean(self.y[row], self.trials_of(row))) - self.offset_of(row)
        };
        let mut targets: Vec<f64> = spaced_rows(self.y.len(), self.counts, STARTING_ROWS)
            .into_iter()
            .map(target)
            .filter(|eta| eta.is_finite())
            .collect();
        ensure!(
            !targets.is_empty(),
            Model,
            "the {} link cannot give a mean near any response; choose another link",
            link.name()
        );
        let level = if self.is_binary() { link.link(0.5) } else { median(&mut targets) };
        let mut coefficients = vec![0.0; self.x.width()];
        if self.intercept {
            coefficients[0] = level;
            return Ok(coefficients);
        }
        let (gram, mut projection) = weighted_sums(self.x, |row| self.count(row));
        Cholesky::of(&gram, projection.len()).solve(&mut projection);
        projection.iter_mut().for_each(|coefficient| *coefficient *= level);
        Ok(projection)
    }

    /// A rough scale, from the median absolute residual.
    fn starting_dispersion(&self, coefficients: &[f64]) -> f64 {
        if !self.has_scale() || self.is_binary() {
            return 1.0;
        }
        let residuals =
            self.map_rows(&Estimate::new(coefficients.to_vec(), 1.0), |row| row.residual.abs());
        let spread = match MAD_TO_SD * counted_median(residuals.iter().copied(), self.counts) {
            0.0 => self.total(&residuals) / self.size(),
            spread => spread,
        };
        let (low, high) = self.dispersion_bounds();
        if spread.is_nan() { 1.0 } else { (spread * spread).clamp(low, high) }
    }

    /// Solves for the coefficients from a robust start, at the given dispersion or a rough one.
    pub(crate) fn solve_afresh<E: Estimator + ?Sized>(
        &self,
        solver: &mut Solver,
        estimator: &E,
        dispersion: Option<f64>,
    ) -> Result<Estimate> {
        let start = self.starting_coefficients()?;
        let mut estimate = Estimate::new(
            start.clone(),
            dispersion.unwrap_or_else(|| self.starting_dispersion(&start)),
        );
        let mut run = |sample: &Sample, at: &mut Estimate, effort| {
            solver.solve(sample, estimator, &mut at.coefficients, at.dispersion, effort)
        };
        if !self.remote.is_empty() {
            // A remote row shortens every step so much that the start would pass for a solution.
            let counts = self.counts_without(self.remote);
            if run(&self.with_counts(&counts), &mut estimate, Effort::FIT).is_solved()
                && run(self, &mut estimate, Effort::FIT) == Outcome::Converged
            {
                return Ok(estimate);
            }
            estimate.coefficients.clone_from(&start);
        }
        if self.y.len() >= PILOT_ROWS.0.max(PILOT_ROWS.1 * start.len()) && self.remote.is_empty() {
            if run(&Sample { thinned: true, ..*self }, &mut estimate, Effort::ROUGH)
                == Outcome::Converged
                && run(self, &mut estimate, Effort::NEWTON) == Outcome::Converged
            {
                return Ok(estimate);
            }
            estimate.coefficients = start;
        }
        match run(self, &mut estimate, Effort::FIT) {
            Outcome::Impossible => {
                let (family, link) = (self.glm.family().name(), self.glm.link().name());
                Err(error!(
                    Model,
                    "no start gives every row a mean that the {family} family can have under the {link} link; add an intercept, check the offset, or use the family's usual link"
                ))
            }
            outcome => Ok(Estimate {
                converged: outcome.is_solved(),
                diverged: matches!(outcome, Outcome::Diverged | Outcome::Unidentified),
                ..estimate
            }),
        }
    }

    /// Solves an estimator's equation from a robust start, in turn with its equation for the
    /// dispersion if the family has one. This is the default of [`Estimator::fit`].
    pub fn solve<E: Estimator + ?Sized>(&self, estimator: &E) -> Result<Estimate> {
        let mut solver = Solver::default();
        let mut estimate = self.solve_afresh(&mut solver, estimator, None)?;
        if self.glm.family().dispersion() == Dispersion::Known {
            return Ok(estimate);
        }
        let (low, high) = self.dispersion_bounds();
        // Moves to a dispersion, and returns how far the next would be from it, as a logarithm.
        let mut round = |estimate: &mut Estimate, dispersion: f64| {
            if dispersion != estimate.dispersion {
                estimate.dispersion = dispersion;
                estimate.converged = solver
                    .solve(self, estimator, &mut estimate.coefficients, dispersion, Effort::POLISH)
                    .is_solved();
            }
            (estimator.dispersion(self, estimate).clamp(low, high) / dispersion).ln()
        };
        let mut next = estimate.dispersion;
        for _ in 0..PLAIN_ROUNDS {
            let change = round(&mut estimate, next);
            if change.abs() < SETTLED || change.is_nan() {
                return Ok(Estimate {
                    converged: estimate.converged
                        && !change.is_nan()
                        && next < high * (1.0 - SETTLED),
                    ..estimate
                });
            }
            next = (next * change.exp()).clamp(low, high);
        }
        let root = falling_root(
            |log| round(&mut estimate, log.exp()),
            next.ln(),
            (low.ln(), high.ln()),
            SETTLED,
        );
        let change = root.map_or(f64::NAN, |log| round(&mut estimate, log.exp()));
        Ok(Estimate {
            converged: estimate.converged
                && change.abs() < SETTLED.sqrt()
                && estimate.dispersion < high * (1.0 - SETTLED),
            ..estimate
        })
    }
}
