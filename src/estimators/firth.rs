//! Firth's penalised likelihood (Firth 1993).

use ndarray::Array2;
use robglm_families::Dispersion;

use super::{Estimate, Estimator, MaximumLikelihood, RowTerms, Rows, Sample};
use crate::base::error::Result;
use crate::engine::{Effort, Outcome, Solver};
use crate::linalg::{inverse_forms, weighted_factor};

/// The change in any leverage, and in the logarithm of the dispersion, at which the fit has settled.
const SETTLED: f64 = 1e-8;
/// Each round gains about a digit, unless rows are nearly as few as coefficients.
const ROUNDS: usize = 500;

/// `firth`: the likelihood times Jeffreys' prior, the root of the information's determinant. Its
/// estimates are finite under separation, and less biased in small samples. It resists no outliers.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Firth {}

/// The equation at fixed leverages h, to which the penalty adds h·`gain_growth` for each row. The rows
/// come with the x-weights 1 + h, which multiply whatever is given here.
#[derive(Debug)]
struct AtLeverages;

impl Estimator for AtLeverages {
    fn name(&self) -> &str {
        "firth"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row| {
            let score = row.residual * row.gain + (row.x_weight - 1.0) * row.gain_growth;
            RowTerms::new(score / row.x_weight, row.gain * row.gain)
        });
    }
}

/// 1 plus the leverage of one occurrence of each row.
fn raised_leverages(sample: &Sample, at: &Estimate) -> Vec<f64> {
    let weights = sample.map_rows(at, |row| row.gain * row.gain);
    let factor = weighted_factor(sample.x, |row| sample.count(row) * weights[row]);
    let forms = inverse_forms(sample.x, None, &factor);
    forms.iter().zip(weights).map(|(form, weight)| 1.0 + form * weight).collect()
}

impl Estimator for Firth {
    fn name(&self) -> &str {
        "firth"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        MaximumLikelihood.terms(rows);
    }

    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        let mut fit = Estimate::new(sample.starting_coefficients()?, 1.0);
        let (low, high) = sample.dispersion_bounds();
        let has_dispersion = sample.glm.family().dispersion() != Dispersion::Known;
        let mut solver = Solver::default();
        let mut last = Vec::new();
        let mut outcome = Outcome::Exhausted;
        for _ in 0..ROUNDS {
            if outcome == Outcome::Impossible || sample.is_cancelled() {
                break;
            }
            let before = fit.dispersion;
            if has_dispersion {
                fit.dispersion = self.dispersion(sample, &fit).clamp(low, high);
            }
            let raised = raised_leverages(sample, &fit);
            let changes =
                raised.iter().zip(&last).map(|(now, then): (&f64, &f64)| (now - then).abs());
            let change = changes.fold((fit.dispersion / before).ln().abs(), f64::max);
            if change < SETTLED && !last.is_empty() {
                return Ok(Estimate::ended(fit.coefficients, fit.dispersion, outcome));
            }
            let weighted = Sample { x_weights: Some(&raised), ..*sample };
            outcome = solver.solve(
                &weighted,
                &AtLeverages,
                &mut fit.coefficients,
                fit.dispersion,
                Effort::FIT,
            );
            // The penalty leaves no walk to infinity, but a short way can look like one.
            outcome = if outcome == Outcome::Diverged { Outcome::Converged } else { outcome };
            last = raised;
        }
        Ok(Estimate { converged: false, ..fit })
    }

    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        MaximumLikelihood.dispersion(sample, at)
    }

    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        MaximumLikelihood.covariance(sample, at)
    }

    fn is_sum_over_rows(&self) -> bool {
        false
    }
}
