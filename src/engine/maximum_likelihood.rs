//! The classical estimator.

use ndarray::Array2;

use super::likelihood::DIFFERENCE_STEP;
use super::shape_step::ShapeScore;
use super::{Estimate, Estimator, RowTerms, Rows, Sample};
use crate::base::distributions::WIDEST_CORNER;
use crate::linalg::{inverse_information, sandwich};

/// One Newton step in the logarithm of a shape is taken if it is shorter than this. A longer way is
/// left to a root finder.
const NEWTON_REACH: f64 = 0.3;
/// The relative rounding of a log likelihood. Chasing less, the rounds would never end.
const LIKELIHOOD_ROUNDING: f64 = 1e-13;

/// Maximum likelihood, `ml`: least squares for a linear model. One bad row can move it anywhere.
#[derive(Debug, Clone, Copy, Default)]
pub struct MaximumLikelihood;

impl Estimator for MaximumLikelihood {
    fn name(&self) -> &str {
        "ml"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row| {
            let score = row.residual * row.gain;
            let weight = row.gain * row.gain;
            RowTerms::new(score, weight)
                .with_curvature(weight + score * (row.sd_growth - row.gain_growth))
        });
    }

    /// Pearson's statistic over n − p for a scale, as in R, and the likeliest value for a shape.
    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        if sample.has_scale() {
            let unscaled = Estimate { dispersion: 1.0, ..at.clone() };
            let freedom = sample.freedom();
            return if freedom > 0.0 {
                sample.sum(&unscaled, None, |row| row.residual * row.residual) / freedom
            } else {
                0.0
            };
        }
        let eta = sample.linear_predictor(&at.coefficients);
        let likelihood = |shape: f64| sample.log_likelihood(&eta, shape);
        let values = ShapeScore::shapes(at.dispersion, DIFFERENCE_STEP).map(likelihood);
        let (score, [below, here, above]) = (ShapeScore::of(values, DIFFERENCE_STEP), values);
        let rounding = LIKELIHOOD_ROUNDING * here.abs();
        if 2.0 * here - above - below > 10.0 * rounding && score.step().abs() < NEWTON_REACH {
            // The difference is noisy in its last digits, which must not pass for a change.
            let is_noise = (above - below).abs() < 0.1 * rounding;
            return if is_noise { at.dispersion } else { at.dispersion * score.step().exp() };
        }
        let found = sample.likeliest_dispersion(at, &eta);
        let is_flat = (likelihood(found) - here).abs() < rounding;
        if is_flat { at.dispersion } else { found }
    }

    fn is_maximum_likelihood(&self) -> bool {
        true
    }

    /// Least squares is Huber's loss with its corner out of reach.
    fn huber_loss_corner(&self) -> Option<f64> {
        Some(WIDEST_CORNER)
    }

    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        let information = sample.normal_equations(self, at, sample.bread(self, at)).matrix();
        if sample.x_weights.is_none() {
            return inverse_information(&information, |inverse| inverse);
        }
        let filling =
            sample.cross_products(at, None, |_, row| ((row.x_weight * row.gain).powi(2), 0.0));
        sandwich(&information, &filling.matrix())
    }
}
