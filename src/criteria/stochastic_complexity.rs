//! The length of the shortest code for the data (Qian and Künsch 1996, 2.12 and 2.13).

use super::{Candidate, Criterion, Score, Scorer, Study, huber_loss};
use crate::base::distributions::chi_squared_quantile;
use crate::base::{Result, Settings, ensure};
use crate::engine::Estimator;
use crate::estimators::Huber;
use crate::glm::Glm;
use crate::linalg::{Cholesky, weighted_sums};
use crate::x_weights::XWeights;
use crate::x_weights::qian_kunsch::least_favourable_slope;

/// The paper's δ, in the middle of the range that it gives.
const DELTA: f64 = 0.01;

/// `sc`: Huber's loss plus the cost of coding the coefficients. It depends on the units of the
/// data, and [`invariant`](Self::invariant) does not.
#[derive(Debug, Clone, Copy, Default)]
pub struct StochasticComplexity {
    invariant: bool,
    delta: Option<f64>,
}

impl StochasticComplexity {
    /// `sc-invariant`: the form that no shift or change of units moves.
    pub fn invariant() -> Self {
        StochasticComplexity { invariant: true, delta: None }
    }

    /// Sets δ of the invariant form, which is 0.01 by default. A smaller one makes a weak term cost more.
    #[must_use]
    pub fn delta(self, delta: f64) -> Self {
        StochasticComplexity { delta: Some(delta), ..self }
    }
}

impl Scorer for StochasticComplexity {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let corner = huber_loss::corner(self.name(), candidate.estimator())?;
        let fit = candidate.fit()?;
        let sample = candidate.sample();
        let study = candidate.study();
        let n = sample.size();
        let p = sample.x.width();
        let scale = study.unit().sqrt();
        let columns: Vec<_> =
            candidate.columns.iter().map(|&j| &study.full.design().layout.columns[j]).collect();
        let square = |row: usize| sample.x_weight(row).powi(2);
        let (gram, sums) = weighted_sums(sample.x, square);
        let total = (0..sample.y.len()).map(square).sum::<f64>();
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
        for intercept in estimates.iter_mut().take(1) {
            *intercept -= shift;
        }
        let digits: f64 = if self.invariant {
            let reach = 2.0
                * chi_squared_quantile(n - 1.0, 1.0 - self.delta.unwrap_or(DELTA)).sqrt()
                * n.powf(-0.75);
            let centre = |j: usize| if sample.intercept { sums[j] / total } else { 0.0 };
            let spread =
                |j: usize| columns[j].scale * (gram[j * p + j] / total - centre(j).powi(2)).sqrt();
            (usize::from(sample.intercept)..p)
                .map(|j| (estimates[j].abs() / scale + reach / spread(j)).ln())
                .sum()
        } else {
            estimates.iter().map(|estimate| ((estimate.abs() + n.powf(-0.25)) / scale).ln()).sum()
        };
        let loss = huber_loss::total(corner, study, &sample.linear_predictor(&fit.coefficients));
        Ok(Score::penalised(
            loss,
            0.5 * p as f64 * least_favourable_slope(corner).ln() + volume + digits,
        ))
    }

    fn settings(&self, settings: &mut Settings) {
        if let Some(delta) = self.delta {
            settings.set("sc_delta", delta);
        }
    }
}

impl Criterion for StochasticComplexity {
    fn name(&self) -> &str {
        if self.invariant { "sc-invariant" } else { "sc" }
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        Some(Huber::default().into())
    }

    fn default_x_weights(&self, estimator: &dyn Estimator) -> XWeights {
        huber_loss::x_weights(estimator)
    }

    fn check(&self, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
        ensure!(
            self.delta.is_none_or(|delta| (1e-12..=0.5).contains(&delta)),
            Option,
            "δ must be from 1e-12 to 0.5"
        );
        huber_loss::check(self.name(), glm, estimator)
    }

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(*self))
    }
}
