//! The robust final prediction error (Maronna, Martin and Yohai 2006, section 5.12).

use super::{Candidate, Criterion, Score, Scorer, Study, require_linear};
use crate::base::{Result, error};
use crate::engine::{BoundedLoss, Estimator};
use crate::glm::Glm;

/// `rfpe`: (Σρ + p·mean ψ²/mean ψ′)/n for `mm`, at the full model's scale.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rfpe;

fn loss_of(estimator: &dyn Estimator) -> Result<&dyn BoundedLoss> {
    estimator.bounded_loss().ok_or_else(|| error!(Model, "the criterion `rfpe` needs the estimator `mm`; with `{}`, use a resampling criterion such as bootstrap or cv", estimator.name()))
}

fn score(candidate: &mut Candidate) -> Result<Score> {
    let bounded = loss_of(candidate.estimator())?;
    let fit = candidate.fit()?;
    let sample = candidate.sample();
    let mut loss = 0.0;
    let mut square = 0.0;
    let mut slope = 0.0;
    for (weight, [rho, psi, psi_slope]) in
        sample.map_rows(&fit, |row| (row.x_weight, bounded.derivatives(row.residual)))
    {
        loss += weight * rho;
        square += (weight * psi).powi(2);
        slope += weight * psi_slope;
    }
    // Only a model that fits almost no row has no positive slope, and its loss already tells.
    let penalty = if slope > 0.0 { sample.x.width() as f64 * square / slope } else { 0.0 };
    Ok(Score::penalised(loss / sample.size(), penalty / sample.size()))
}

impl Criterion for Rfpe {
    fn name(&self) -> &str {
        "rfpe"
    }

    fn check(&self, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
        require_linear(self.name(), glm).and(loss_of(estimator).map(drop))
    }

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(score))
    }
}
