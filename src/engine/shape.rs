//! What the error of an estimated shape, such as 1/θ, adds to that of the coefficients.
//!
//! Where the link gives the response's own mean, the two are orthogonal and it adds nothing. In a
//! truncated family another shape moves every coefficient.

use ndarray::{Array1, Array2};

use super::shape_step::ShapeScore;
use super::{Estimate, Estimator, MaximumLikelihood, Sample, Units, Weighting};
use crate::kernels::transposed_product;
use crate::linalg::{dot, outer, partial_inverse};

/// The step in the logarithm of the shape, for a slope and a curvature that are right to six digits.
const DIFFERENCE_STEP: f64 = 1e-3;
/// A shape that is below this has run to its lower bound, and is not estimated.
pub const NO_SHAPE: f64 = 1e-7;

impl Sample<'_> {
    /// Whether the coefficients move with an estimated shape.
    pub(crate) fn leans_on_shape(&self, at: &Estimate) -> bool {
        self.glm.leans_on_shape() && at.dispersion > NO_SHAPE
    }

    /// Each row's score for the logarithm of the shape, and the information of all, at these means.
    fn shape_scores(&self, at: &Estimate) -> (Vec<f64>, f64) {
        let eta = self.linear_predictor(&at.coefficients);
        let mut densities = ShapeScore::shapes(at.dispersion, DIFFERENCE_STEP)
            .map(|shape| self.glm.log_densities(shape));
        let mut information = 0.0;
        let score = |row: usize| {
            let count = self.count_in_use(row);
            if count == 0.0 {
                return 0.0;
            }
            let values = densities
                .each_mut()
                .map(|density| density(self.y[row], self.trials_of(row), eta[row]));
            let own = ShapeScore::of(values, DIFFERENCE_STEP);
            information += count * own.information;
            count * own.slope
        };
        let scores = (0..eta.len()).map(score).collect();
        (scores, information)
    }

    /// The slope of an estimator's equation in the logarithm of the shape, and the inverse of its
    /// slope in the coefficients.
    fn slopes(&self, estimator: &dyn Estimator, at: &Estimate) -> (Array1<f64>, Array2<f64>) {
        let equations =
            |at: &Estimate| self.normal_equations(estimator, at, Weighting::Damped(0.0));
        let [below, above] = [-DIFFERENCE_STEP, DIFFERENCE_STEP].map(|step| {
            let moved = Estimate { dispersion: at.dispersion * step.exp(), ..at.clone() };
            Array1::from(equations(&moved).gradient)
        });
        ((above - below) / (2.0 * DIFFERENCE_STEP), partial_inverse(&equations(at).matrix()).0)
    }

    /// The information on the logarithm of the shape, less what coefficients that follow it take.
    pub(crate) fn shape_information(&self, at: &Estimate) -> f64 {
        let taken = self.leans_on_shape(at).then(|| {
            let (pull, inverse) = self.slopes(&MaximumLikelihood, at);
            pull.dot(&inverse.dot(&pull))
        });
        self.shape_scores(at).1 - taken.unwrap_or(0.0)
    }

    /// What the shape adds to the covariance of an estimator's coefficients: by the model, or with
    /// `units` by the scores of those.
    pub(crate) fn covariance_from_shape(
        &self,
        estimator: &dyn Estimator,
        at: &Estimate,
        units: Option<Units>,
    ) -> Array2<f64> {
        let (pull, inverse) = self.slopes(&MaximumLikelihood, at);
        let likeliest_drift = inverse.dot(&pull);
        let (scores, information) = self.shape_scores(at);
        // Less is known of the shape when the coefficients may follow it.
        let information = (information - pull.dot(&likeliest_drift)).max(0.0);
        let (pull, inverse) = self.slopes(estimator, at);
        let drift = inverse.dot(&pull).to_vec();
        let Some(units) = units else { return outer(&drift, &drift) / information };

        let terms = self.working_terms(&MaximumLikelihood, at);
        let following = self.x.times(&likeliest_drift.to_vec());
        let influence =
            |row: usize| (scores[row] + terms.score[row] * following[row]) / information;
        let influences: Vec<f64> = (0..scores.len()).map(influence).collect();
        let of_units = self.unit_totals(&influences, units);
        let terms = self.working_terms(estimator, at);
        let products: Vec<f64> = terms.score.iter().zip(&of_units).map(|(a, b)| a * b).collect();
        let shared = inverse.dot(&Array1::from(transposed_product(self.x, &products))).to_vec();
        outer(&drift, &drift) * dot(&influences, &of_units)
            + outer(&shared, &drift)
            + outer(&drift, &shared)
    }
}
