//! What a fit is made from, as plain values, and how rows that are at hand give them.

use super::{Coefficient, totals};
use crate::base::{Result, Warning, ensure};
use crate::engine::{Estimate, Sample, Weighting};
use crate::model::Totals;
use crate::problem::{Checks, Failure, Inference, Problem};

/// The figures of a fit that need all its rows.
pub struct Summary {
    /// With its variance checked, and with Firth's estimator if that has replaced its own.
    pub problem: Problem,
    pub checks: Checks,
    pub inference: Inference,
    /// How the residuals contradict the model.
    pub misfits: Vec<Warning>,
    pub totals: Option<Totals>,
    pub robustness: Vec<f64>,
    pub is_exact: bool,
    /// The coefficients if no row were set aside, where the same passes have given them.
    pub with_all_rows: Option<Vec<Coefficient>>,
    pub from_sums: Option<FromSums>,
}

/// What a fit of rows in partitions must note while they can still be reached.
#[derive(Clone)]
pub struct FromSums {
    pub log_likelihood: Option<f64>,
    pub shape_information: Option<f64>,
    pub total_set_aside: Option<f64>,
}

impl Summary {
    /// Checks an estimate, and gives it its errors. Under triage, a separated or biased one gives way to Firth's.
    pub fn of_rows(problem: Problem, mut estimate: Estimate) -> Result<Self> {
        let checks = problem.check(&problem.sample(), &mut estimate);
        let remedied = problem.remedy(&checks).and_then(|(problem, estimate, checks)| {
            Summary::of_checked(problem, estimate, checks).ok()
        });
        remedied.map_or_else(|| Summary::of_checked(problem, estimate, checks), Ok)
    }

    fn of_checked(problem: Problem, mut estimate: Estimate, mut checks: Checks) -> Result<Self> {
        let problem = problem.with_variance_checked(&estimate);
        let coefficients = estimate.coefficients.clone();
        let eta = problem.sample().linear_predictor(&estimate.coefficients);
        let sample = Sample { known: Some((&coefficients, &eta)), ..problem.sample() };
        let possible =
            sample.map_rows(&estimate, |row| row.residual.is_finite() || row.x_weight == 0.0);
        ensure!(
            !possible.contains(&false),
            Model,
            "the fit ran to a mean that the {} family cannot have; check the data for extreme values, or try another link or estimator",
            sample.glm.family().name()
        );
        let pooled = problem.pooled()?;
        if pooled.as_ref().is_some_and(|pooled| !pooled.estimate.converged) {
            estimate.converged = false;
            checks.failure.get_or_insert(Failure::Unsolved);
        }
        let overdispersion = problem.overdispersion(&sample, &estimate);
        let inference = pooled.unwrap_or_else(|| problem.inference(&sample, estimate));
        let misfits =
            overdispersion.into_iter().chain(problem.excess_zeros(&inference.estimate)).collect();
        Ok(Summary::new(problem, checks, inference, misfits))
    }

    /// Adds the figures that any fit takes from its rows.
    pub(super) fn new(
        problem: Problem,
        checks: Checks,
        inference: Inference,
        misfits: Vec<Warning>,
    ) -> Self {
        let estimate = &inference.estimate;
        let eta = problem.sample().linear_predictor(&estimate.coefficients);
        let sample = Sample { known: Some((&estimate.coefficients, &eta)), ..problem.sample() };
        let mut robustness = sample.map_blocks(estimate, |block, weights| {
            sample.fill_terms(&*problem.estimator, block, Weighting::Working);
            weights.extend(
                block.robustness[..block.len]
                    .iter()
                    .map(|&weight| if weight.is_nan() { 0.0 } else { weight }),
            );
        });
        for aside in problem.triage().into_iter().flat_map(|found| &found.set_aside) {
            robustness[aside.index] = 0.0;
        }
        Summary {
            misfits,
            totals: totals::of_rows(&sample, estimate, problem.design().rows.weights.unit()),
            is_exact: sample.is_exact(estimate.dispersion),
            with_all_rows: None,
            from_sums: None,
            problem,
            checks,
            inference,
            robustness,
        }
    }
}
