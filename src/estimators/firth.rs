//! Firth's penalised likelihood (Firth 1993).

use ndarray::Array2;
use robglm_families::Dispersion;

use super::{Estimate, Estimator, MaximumLikelihood, RowTerms, Rows, Sample};
use crate::base::Result;
use crate::engine::{Effort, Ending, Solver};
use crate::kernels::{Columns, transposed_product};
use crate::linalg::{Cholesky, inverse_forms, weighted_factor, weighted_gram};

/// The change in any leverage, and in the logarithm of the dispersion, at which the fit has settled.
const SETTLED: f64 = 1e-8;
/// The same where only the penalised deviance is wanted, which is level at the fit.
const NEARLY_SETTLED: f64 = 1e-4;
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

/// The factor of the information in the columns `x`, and the leverage of one occurrence of each row.
fn leverages(x: Columns, sample: &Sample, at: &Estimate) -> (Cholesky, Vec<f64>) {
    let mut weights = sample.map_rows(at, |row| row.gain * row.gain);
    for row in (0..weights.len()).filter(|&row| sample.count_in_use(row) == 0.0) {
        weights[row] = 0.0;
    }
    let factor = weighted_factor(x, |row| sample.count(row) * weights[row]);
    let forms = inverse_forms(x, None, &factor);
    let leverage = |(form, weight): (&f64, f64)| if weight > 0.0 { form * weight } else { 0.0 };
    (factor, forms.iter().zip(weights).map(leverage).collect())
}

/// Solves the equation and renews the leverages in turn. They are those of the columns `x`, which span
/// the sample's. `dispersion` gives that of each round.
fn settle(
    x: Columns,
    sample: &Sample,
    mut fit: Estimate,
    tolerance: f64,
    dispersion: impl Fn(&Estimate) -> f64,
) -> Estimate {
    let counts = sample.counts_times(|row| sample.x_weight(row));
    let mut solver = Solver::default();
    let mut last = Vec::new();
    let mut outcome = Ending::Exhausted;
    for _ in 0..ROUNDS {
        if outcome == Ending::Impossible || sample.is_cancelled() {
            break;
        }
        let before = fit.dispersion;
        fit.dispersion = dispersion(&fit);
        let raised = Vec::from_iter(leverages(x, sample, &fit).1.iter().map(|h| 1.0 + h));
        let changes = raised.iter().zip(&last).map(|(now, then): (&f64, &f64)| (now - then).abs());
        let change = changes.fold((fit.dispersion / before).ln().abs(), f64::max);
        if change < tolerance && !last.is_empty() {
            return Estimate::ended(fit.coefficients, fit.dispersion, outcome);
        }
        let weighted = Sample { x_weights: Some(&raised), ..sample.with_counts(&counts) };
        outcome = solver.refit(&weighted, &AtLeverages, &mut fit, Effort::FIT);
        // The penalty leaves no walk to infinity, but a short way can look like one.
        outcome = if outcome == Ending::Diverged { Ending::Converged } else { outcome };
        last = raised;
    }
    Estimate { converged: false, ..fit }
}

impl Firth {
    /// The fit of a sample under the penalty of a model with the columns `x`, which holds the sample's
    /// own, at the dispersion of the start. The penalised deviance comes with it.
    pub(crate) fn within(x: Columns, sample: &Sample, start: &Estimate) -> Option<(Estimate, f64)> {
        let fit = match sample.column_count() {
            0 => start.clone(),
            _ => settle(x, sample, start.clone(), NEARLY_SETTLED, |fit| fit.dispersion),
        };
        let (information, _) = leverages(x, sample, &fit);
        let deviance = sample.total_deviance(&fit) / sample.glm.deviance_scale(fit.dispersion)
            - information.log_determinant();
        let is_sound = fit.converged && information.has_full_rank() && deviance.is_finite();
        is_sound.then_some((fit, deviance))
    }

    /// What the penalty of a model with the columns `x` adds to the log likelihood.
    pub(crate) fn penalty(x: Columns, sample: &Sample, at: &Estimate) -> f64 {
        0.5 * leverages(x, sample, at).0.log_determinant()
    }

    /// The slope of that in the sample's coefficients.
    pub(crate) fn penalty_score(x: Columns, sample: &Sample, at: &Estimate) -> Vec<f64> {
        let (_, leverages) = leverages(x, sample, at);
        let growths = sample.map_rows(at, |row| row.gain_growth);
        let score =
            |row: usize| if leverages[row] > 0.0 { leverages[row] * growths[row] } else { 0.0 };
        transposed_product(sample.x, &sample.counts_times(score))
    }

    /// What the penalty adds to the variance of the scores: half an event for each coefficient, where the
    /// rows are as rare as that. Separated rows have no residuals to show it.
    pub(crate) fn penalty_information(sample: &Sample, at: &Estimate) -> Array2<f64> {
        let (_, leverages) = leverages(sample.x, sample, at);
        let rows =
            sample.map_rows(at, |row| [row.gain, row.gain_growth].map(|value| value * value));
        let weight = |row: usize| match sample.count_in_use(row) {
            0.0 => 0.0,
            count => count * rows[row][0].min(2.0 * leverages[row] * rows[row][1]),
        };
        weighted_gram(sample.x, weight)
    }
}

impl Estimator for Firth {
    fn name(&self) -> &str {
        "firth"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        MaximumLikelihood.terms(rows);
    }

    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        let start = Estimate::new(sample.starting_coefficients()?, 1.0);
        let (low, high) = sample.dispersion_bounds();
        let dispersion = |fit: &Estimate| match sample.glm.family().dispersion() {
            Dispersion::Known => fit.dispersion,
            _ => self.dispersion(sample, fit).clamp(low, high),
        };
        let fit = settle(sample.x, sample, start.clone(), SETTLED, dispersion);
        // The penalty shrinks with the dispersion, so separated counts can take both to zero.
        let has_collapsed =
            sample.glm.family().support().is_discrete() && sample.is_exact(fit.dispersion);
        Ok(if has_collapsed { settle(sample.x, sample, start, SETTLED, |_| 1.0) } else { fit })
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
