//! The part that some columns have in a fit's linear predictor.

use super::Fit;
use crate::base::student::{LEVEL, half_width};
use crate::engine::Sample;
use crate::kernels::transposed_product;

/// It is centred, since the intercept holds its level.
pub struct PartialPredictor<'a> {
    fit: &'a Fit,
    /// The places of its columns among the fit's, each with its mean.
    means: Vec<(usize, f64)>,
    /// In each row of the design.
    pub values: Vec<f64>,
}

impl Fit {
    pub(crate) fn part_in(&self, is_own: impl Fn(usize) -> bool) -> PartialPredictor<'_> {
        let sample = Sample { offset: None, ..self.problem.sample() };
        let counts = Vec::from_iter((0..sample.row_count()).map(|row| sample.count_in_use(row)));
        let size: f64 = counts.iter().sum();
        let means = transposed_product(sample.x, &counts).into_iter().map(|total| total / size);
        let means =
            Vec::from_iter(means.enumerate().filter(|found| is_own(self.problem.columns[found.0])));
        let mut own = vec![0.0; sample.column_count()];
        means.iter().for_each(|&(k, _)| own[k] = self.estimate.coefficients[k]);
        let level: f64 = means.iter().map(|&(k, mean)| own[k] * mean).sum();
        let values = sample.linear_predictor(&own).into_iter().map(|value| value - level).collect();
        PartialPredictor { fit: self, means, values }
    }
}

impl PartialPredictor<'_> {
    /// The usual confidence interval in one row, if the fit has errors.
    pub fn interval(&self, row: usize) -> Option<[f64; 2]> {
        let Fit { problem, covariance, .. } = self.fit;
        let x = problem.design().x(&problem.columns);
        let away = Vec::from_iter(self.means.iter().map(|&(k, mean)| (k, x.value(row, k) - mean)));
        let products = away
            .iter()
            .flat_map(|&(i, a)| away.iter().map(move |&(j, b)| a * b * covariance[[i, j]]));
        let reach =
            half_width(LEVEL, self.fit.coefficients.iter().find_map(|c| c.degrees_of_freedom))
                * products.sum::<f64>().abs().sqrt();
        (reach.is_finite() && self.fit.converged())
            .then(|| [self.values[row] - reach, self.values[row] + reach])
    }
}
