//! The weight functions of Qian and Künsch (1996, section 3): min(1, b/distance).

use super::{XWeights, leverages};
use crate::base::Warning;
use crate::base::distributions::{HUBER_CORNER, PsiMoments, normal_density};
use crate::engine::{Estimator, Sample};
use crate::linalg::{Cholesky, inverse_forms, weighted_factor, weighted_sums};

/// Multiples of the mean leverage above which a row is set aside.
const HIGH_LEVERAGE: f64 = 1.5;
/// The recursion is linear, and may have no fixed point at all.
const ROUNDS: usize = 500;
/// The relative change of every weight at which it has converged.
const SETTLED: f64 = 1e-9;
/// Without a fixed point some weights shrink for ever, until their powers underflow.
const VANISHED: f64 = 1e-60;

fn bounded(forms: Vec<f64>, bound: f64) -> Vec<f64> {
    forms
        .into_iter()
        .map(|form| if form > bound * bound { bound / form.sqrt() } else { 1.0 })
        .collect()
}

/// Equation 3.7.
pub fn by_leverage(sample: &Sample) -> Vec<f64> {
    let leverages = leverages(sample);
    let p = sample.x.width();
    let ordinary = |row: usize| {
        if leverages[row] > HIGH_LEVERAGE * p as f64 / sample.size() {
            0.0
        } else {
            sample.count(row)
        }
    };
    let (gram, sums) = weighted_sums(sample.x, ordinary);
    let kept: f64 = (0..leverages.len()).map(ordinary).sum();
    let centre: Vec<f64> = sums.iter().map(|sum| sum / kept).collect();
    let forms = inverse_forms(sample.x, Some(&centre), &Cholesky::of(&gram, p));
    let widest = (0..forms.len())
        .filter(|&row| ordinary(row) > 0.0)
        .map(|row| forms[row])
        .fold(0.0, f64::max);
    bounded(forms, if widest > 0.0 { widest.sqrt() } else { f64::INFINITY })
}

/// Equations 3.5 and 3.6, at the estimator's own corner if it has one.
pub fn self_standardised(
    sample: &Sample,
    kind: XWeights,
    estimator: &dyn Estimator,
    warnings: &mut Vec<Warning>,
) -> Vec<f64> {
    let own = estimator.huber_loss_corner().or(estimator.huber_corner());
    let c = own.filter(|_| !estimator.is_maximum_likelihood()).unwrap_or(HUBER_CORNER);
    let p = sample.x.width() as f64;
    let n = sample.size();
    let bound = if kind == XWeights::Normal { 1.2 * p } else { p };
    let least_favourable = least_favourable_slope(c);
    let information = |w: f64| {
        if kind == XWeights::Normal {
            w.powi(4) * PsiMoments::at_corner(c / w).square
        } else {
            w * w * least_favourable
        }
    };
    let mut weights = vec![1.0; sample.y.len()];
    for _ in (0..ROUNDS).take_while(|_| !sample.is_cancelled()) {
        let factor =
            weighted_factor(sample.x, |row| sample.count(row) * information(weights[row]) / n);
        let next = bounded(inverse_forms(sample.x, None, &factor), bound);
        if !factor.has_full_rank() || next.iter().any(|&weight| weight < VANISHED) {
            break;
        } else if next.iter().zip(&weights).all(|(next, last)| (next - last).abs() < SETTLED * last)
        {
            return next;
        }
        weights = next;
    }
    let message = format!(
        "the `{}` x-weights did not converge, so those of `leverage` are used",
        kind.name()
    );
    warnings.push(Warning::new("not_converged", message));
    by_leverage(sample)
}

/// Eψ′ under Huber's least favourable distribution.
pub fn least_favourable_slope(c: f64) -> f64 {
    let inside = PsiMoments::at_corner(c).slope;
    inside / (inside + 2.0 * normal_density(c) / c)
}
