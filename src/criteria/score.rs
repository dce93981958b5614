//! The score of one model, and its Monte Carlo error.

use super::mean;
use crate::resampling::FailedResamples;

/// What a score is the sum of, as far as its criterion has these parts.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Parts {
    pub fit: Option<f64>,
    pub penalty: Option<f64>,
    pub prediction: Option<f64>,
}

impl Parts {
    pub fn sum(self) -> f64 {
        [self.fit, self.penalty, self.prediction].into_iter().flatten().sum()
    }
}

/// The score of one model.
#[derive(Debug, Clone)]
pub struct Score {
    pub(crate) value: f64,
    pub(crate) parts: Parts,
    /// What the deviations are multiples of, and what counts as small in an exact fit.
    pub(crate) unit: f64,
    /// The deviation of each replicate from their mean. Single precision halves the largest store of a search.
    pub(crate) deviations: Vec<f32>,
    pub(crate) failed: FailedResamples,
}

impl Score {
    /// A score without Monte Carlo error.
    pub fn new(value: f64) -> Self {
        Score {
            value,
            parts: Parts::default(),
            unit: 1.0,
            deviations: Vec::new(),
            failed: FailedResamples::default(),
        }
    }

    /// A measure of fit plus a penalty, each of which is reported.
    pub fn penalised(fit: f64, penalty: f64) -> Self {
        Score::of(Parts { fit: Some(fit), penalty: Some(penalty), prediction: None })
    }

    pub(crate) fn of(parts: Parts) -> Self {
        Score { parts, ..Score::new(parts.sum()) }
    }

    /// Gives the independent replicates whose mean is the random part of the score. Every model must
    /// have the same ones in the same order; the errors of gaps then come from their differences.
    pub fn with_replicates(self, replicates: &[f64]) -> Self {
        let mean = mean(replicates);
        let unit = if self.unit == 1.0 && mean.is_normal() { mean.abs() } else { self.unit };
        Score {
            deviations: replicates.iter().map(|value| ((value - mean) / unit) as f32).collect(),
            unit,
            ..self
        }
    }

    /// The Monte Carlo standard error of the gap to another score.
    pub(crate) fn gap_error(&self, other: &Score) -> f64 {
        let count = self.deviations.len() as f64;
        let ratio = other.unit / self.unit;
        let squares: f64 = self
            .deviations
            .iter()
            .zip(&other.deviations)
            .map(|(&a, &b)| (f64::from(a) - ratio * f64::from(b)).powi(2))
            .sum();
        let error = self.unit * (squares / (count * (count - 1.0))).sqrt();
        if count < 2.0 {
            0.0
        } else if error.is_finite() {
            error
        } else {
            self.value.abs()
        }
    }
}
