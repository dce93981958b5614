//! Covariances of the form A⁻¹BA⁻¹.

use ndarray::Array2;

use super::{Estimate, Estimator, NormalEquations, Sample, Units, Weighting, WorkingTerms};
use crate::linalg::{outer, sandwich, weighted_gram};

impl Sample<'_> {
    /// The covariance of an estimator's coefficients, from the observed curvature and scores. It holds
    /// even if the family is wrong. This is the default of [`Estimator::covariance`].
    pub fn sandwich<E: Estimator + ?Sized>(&self, estimator: &E, at: &Estimate) -> Array2<f64> {
        sandwich(
            &self.normal_equations(estimator, at, Weighting::Damped(0.0)).matrix(),
            &self.score_squares(estimator, at, Units::OCCURRENCES),
        )
    }
}

impl NormalEquations {
    /// The variance of scores whose squares and whose sum these are.
    pub fn about_its_mean(&self, size: f64) -> Array2<f64> {
        self.matrix() - outer(&self.gradient, &self.gradient) / size
    }
}

impl Sample<'_> {
    /// The sum over the units of the square of each one's total score.
    pub(crate) fn score_squares<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        at: &Estimate,
        units: Units,
    ) -> Array2<f64> {
        let WorkingTerms { score, weight } = self.working_terms(estimator, at);
        match units.sums(|row| self.count_in_use(row) > 0.0) {
            Some(sums) => units.as_variance(sums.of_squares(self.x, &score), self.x, &weight),
            None => {
                let totals = self.unit_totals(&score, units);
                weighted_gram(self.x, |row| score[row] * totals[row])
            }
        }
    }

    /// The expected squares of scores that are clipped at a corner, and their expected sum.
    pub(crate) fn clipped_spread(&self, at: &Estimate, corner: f64) -> NormalEquations {
        self.cross_products(at, Some(corner), |_, row| {
            let gain = row.x_weight * row.gain;
            (row.moments.psi_squared * gain * gain, row.moments.psi * gain)
        })
    }

    /// The slope of the scores that errors rest on. For the likelihood it is the expected one, as in R,
    /// unless a shape's observed information goes with it. A robust score's expected slope holds only
    /// if the family does.
    pub(crate) fn bread(&self, estimator: &dyn Estimator, at: &Estimate) -> Weighting {
        let is_likelihood = estimator.is_maximum_likelihood() || !estimator.is_sum_over_rows();
        let is_expected = is_likelihood && !self.leans_on_shape(at);
        if is_expected { Weighting::Working } else { Weighting::Damped(0.0) }
    }

    /// For each row, the total of `values` over its unit, as it enters a sum of squares.
    pub(super) fn unit_totals(&self, values: &[f64], units: Units) -> Vec<f64> {
        match units.sums(|row| self.count_in_use(row) > 0.0) {
            Some(sums) => sums.for_each_row(values),
            None if units.are_sampled => values.to_vec(),
            None => (0..values.len())
                .map(|row| values[row] / self.occurrences_of(row).max(f64::MIN_POSITIVE))
                .collect(),
        }
    }
}
