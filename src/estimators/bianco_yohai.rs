//! Logistic regression with a bounded deviance (Bianco and Yohai 1996; Croux and Haesbroeck 2003).

use std::f64::consts::{PI, SQRT_2};

use argmin::core::{CostFunction, Executor, Gradient, State};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

use super::{CantoniRonchetti, Estimate, Estimator, RowTerms, Rows, Sample};
use crate::base::distributions::normal_cdf;
use crate::base::{Result, ensure};
use crate::engine::{Effort, Solver, Weighting};
use crate::glm::Glm;

/// Croux and Haesbroeck's constant: the half deviance beyond which ρ is no longer linear.
const CORNER: f64 = 0.5;
/// The descent need only reach the right basin, since Newton steps finish.
const DESCENT_STEPS: u64 = 100;
/// The same for the slope of the mean objective. Near zero, line searches fail on rounding.
const DESCENT_TOLERANCE: f64 = 1e-5;
/// Evaluations that a descent may take. A line search on a plateau would not end by itself.
const EVALUATIONS: usize = 2000;
/// Past steps that shape the next.
const MEMORY: usize = 10;

/// The Bianco-Yohai estimator, `by`, for a binary response with the logit link. A row's pull fades
/// the more surely it is misclassified.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct BiancoYohai {}

/// −log of the probability with these log odds.
fn log_loss(eta: f64) -> f64 {
    (-eta).max(0.0) + (-eta.abs()).exp().ln_1p()
}

fn psi(t: f64) -> f64 {
    (-t.max(CORNER).sqrt()).exp()
}

fn psi_slope(t: f64) -> f64 {
    if t > CORNER { -0.5 * psi(t) / t.sqrt() } else { 0.0 }
}

fn rho(t: f64) -> f64 {
    let level = psi(0.0) * (2.0 * (1.0 + CORNER.sqrt()) + CORNER);
    if t <= CORNER { t * psi(t) } else { level - 2.0 * psi(t) * (1.0 + t.sqrt()) }
}

/// ∫ψ(−log u) du from 0 to e⁻ᵗ, which makes the estimator consistent.
fn correction(t: f64) -> f64 {
    (-t).exp() * psi(t)
        - 0.25f64.exp() * PI.sqrt() * normal_cdf(-SQRT_2 * (0.5 + t.max(CORNER).sqrt()))
}

struct Objective<'a> {
    sample: &'a Sample<'a>,
    evaluations: std::cell::Cell<usize>,
}

impl CostFunction for Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, coefficients: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        if self.evaluations.replace(self.evaluations.get() + 1) > EVALUATIONS {
            return Err(argmin::core::Error::msg("too many evaluations"));
        }
        let total = self.sample.sum(&Estimate::new(coefficients.clone(), 1.0), None, |row| {
            let event = log_loss(row.eta);
            let other = log_loss(-row.eta);
            row.x_weight
                * (rho(if row.y == 1.0 { event } else { other })
                    + correction(event)
                    + correction(other))
        });
        Ok(total / self.sample.size())
    }
}

impl Gradient for Objective<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, coefficients: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        let normal = self.sample.normal_equations(
            &BiancoYohai {},
            &Estimate::new(coefficients.clone(), 1.0),
            Weighting::Working,
        );
        let size = self.sample.size();
        Ok(normal.gradient.iter().map(|score| -score / size).collect())
    }
}

fn descend(sample: &Sample, start: &[f64]) -> Option<Vec<f64>> {
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), MEMORY)
        .with_tolerance_grad(DESCENT_TOLERANCE)
        .ok()?;
    let run = Executor::new(Objective { sample, evaluations: 0.into() }, solver)
        .configure(|state| state.param(start.to_vec()).max_iters(DESCENT_STEPS));
    let best = run.ctrlc(false).run().ok()?.state().get_best_param().cloned();
    best.filter(|best| best.iter().all(|coefficient| coefficient.is_finite()))
}

impl Estimator for BiancoYohai {
    fn name(&self) -> &str {
        "by"
    }

    fn check(&self, glm: &Glm) -> Result<()> {
        ensure!(
            glm.is_logistic(),
            Model,
            "the estimator `by` needs the binomial family with the logit link; use `cr` or `ml`"
        );
        Ok(())
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row| {
            let event = log_loss(row.eta);
            let other = log_loss(-row.eta);
            let mean = (-event).exp();
            let complement = (-other).exp();
            let gap = row.y * complement - (1.0 - row.y) * mean;
            let variance = mean * complement;
            let pull = psi(event) * complement + psi(other) * mean;
            let pull_slope = variance * (psi(other) - psi(event)) + psi_slope(other) * mean * mean
                - psi_slope(event) * complement * complement;
            RowTerms::new(gap * pull, variance * pull)
                .with_curvature(variance * pull - gap * pull_slope)
                .with_robustness(psi(if row.y == 1.0 { event } else { other }) / psi(0.0))
        });
    }

    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        ensure!(
            sample.is_binary(),
            Model,
            "the estimator `by` needs one trial in each row; use `cr` for grouped data"
        );
        let start = sample.solve(&CantoniRonchetti::default())?.coefficients;
        let mut fit = Estimate::new(descend(sample, &start).unwrap_or(start), 1.0);
        fit.converged = Solver::default().refit(sample, self, &mut fit, Effort::POLISH).is_solved();
        Ok(fit)
    }
}
