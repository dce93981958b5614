//! The length of the shortest code for the data (Qian and Künsch 1996, 2.12 and 2.13).

use super::penalised::{huber_of, on_huber_loss, total_loss};
use super::{Candidate, Criterion, Score, Scorer, Study, require_linear};
use crate::error::Result;
use crate::estimators::Huber;
use crate::linalg::{Cholesky, weighted_sums};
use crate::numeric::chi_squared_quantile;
use crate::x_weights::qian_kunsch::least_favourable_slope;
use crate::{Estimator, Glm, XWeights};

/// The paper's 1 − δ, in the middle of its range. The score hardly depends on it.
const CONFIDENCE: f64 = 0.99;

/// `sc`: Huber's loss plus the cost of coding the coefficients. It depends on the units of the
/// data, and [`invariant`](Self::invariant) does not.
#[derive(Debug, Clone, Copy, Default)]
pub struct StochasticComplexity {
    invariant: bool,
}

impl StochasticComplexity {
    /// `sc-invariant`: the form that no shift or change of units moves.
    pub fn invariant() -> Self {
        StochasticComplexity { invariant: true }
    }

    fn score(&self, candidate: &mut Candidate, huber: &Huber) -> Result<Score> {
        let (fit, sample, study) = (candidate.fit()?, candidate.sample(), candidate.study());
        let (n, p, scale) = (sample.size(), sample.x.width(), study.unit().sqrt());
        let columns: Vec<_> =
            candidate.columns.iter().map(|&j| &study.full.design.layout.coefficients[j]).collect();
        let square = |row: usize| sample.x_weight(row).powi(2);
        let ((gram, sums), total) =
            (weighted_sums(sample.x, square), (0..sample.y.len()).map(square).sum::<f64>());
        // Centring leaves the determinant as it is, and scaling does not.
        let volume = 0.5 * Cholesky::of(&gram, p).log_determinant()
            + columns.iter().map(|column| column.scale.ln()).sum::<f64>();
        let mut estimates: Vec<f64> = fit
            .coefficients
            .iter()
            .zip(&columns)
            .map(|(estimate, column)| estimate / column.scale)
            .collect();
        let shift: f64 =
            estimates.iter().zip(&columns).map(|(estimate, column)| estimate * column.centre).sum();
        estimates.iter_mut().take(1).for_each(|intercept| *intercept -= shift);
        let digits: f64 = if self.invariant {
            let reach = 2.0 * chi_squared_quantile(n - 1.0, CONFIDENCE).sqrt() * n.powf(-0.75);
            let centre = |j: usize| if sample.intercept { sums[j] / total } else { 0.0 };
            let spread =
                |j: usize| columns[j].scale * (gram[j * p + j] / total - centre(j).powi(2)).sqrt();
            (usize::from(sample.intercept)..p)
                .map(|j| (estimates[j].abs() / scale + reach / spread(j)).ln())
                .sum()
        } else {
            estimates.iter().map(|estimate| ((estimate.abs() + n.powf(-0.25)) / scale).ln()).sum()
        };
        let loss = total_loss(huber, study, &sample, &sample.linear_predictor(&fit.coefficients));
        Ok(Score::penalised(
            loss,
            0.5 * p as f64 * least_favourable_slope(huber.corner).ln() + volume + digits,
        ))
    }
}

on_huber_loss!(
    StochasticComplexity,
    |sc| if sc.invariant { "sc-invariant" } else { "sc" },
    StochasticComplexity::score
);
