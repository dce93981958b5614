//! A rough fit that no few responses can carry away: the likelihood's equation with clipped residuals.

use super::{Effort, Estimate, Estimator, RowTerms, Rows, Sample, Solver};
use crate::base::distributions::HUBER_CORNER;
use crate::base::order::{common_value, mad_about_zero};

/// A fit whose scale has changed by less than this share is near enough for a start.
const SETTLED: f64 = 0.1;
/// A scale that still falls after so many rounds is that of an exact fit.
const ROUNDS: usize = 8;

/// Huber's ψ of the Pearson residual, without the correction that would make it unbiased.
#[derive(Debug, Clone, Copy)]
pub struct Clipped {
    corner: f64,
}

impl Estimator for Clipped {
    fn name(&self) -> &str {
        "clipped"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row| {
            let share = (self.corner / row.residual.abs()).min(1.0);
            RowTerms::new(share * row.residual * row.gain, share * row.gain * row.gain)
        });
    }
}

impl Clipped {
    pub fn square(self, residual: f64) -> f64 {
        residual.abs().min(self.corner).powi(2)
    }
}

/// The frequency weights, with zero for the rows on a spike: one response that many rows share, such
/// as no cost. A fit can close in on a spike without end, so scales are taken from the other rows.
pub fn off_spike(sample: &Sample) -> Vec<f64> {
    let spike = common_value(sample.y, sample.counts);
    sample.counts_times(|row| f64::from(Some(sample.y[row]) != spike))
}

impl Sample<'_> {
    /// The fit from these coefficients, and the clipping that it ended with. `informative` are the
    /// counts of the rows [off any spike](off_spike).
    pub(crate) fn rough_fit(&self, start: Vec<f64>, informative: &[f64]) -> (Estimate, Clipped) {
        let mut solver = Solver::default();
        let mut fit = Estimate::new(start, 1.0);
        let mut clipped = Clipped { corner: f64::INFINITY };
        let mut last_scale = f64::INFINITY;
        let least = if self.has_scale() { self.dispersion_bounds().0.sqrt() } else { 1.0 };
        let effort = Effort::ROUGH.for_residuals(self.size());
        for _ in 0..ROUNDS {
            let unscaled = Estimate { dispersion: 1.0, ..fit.clone() };
            let residuals = self.map_rows(&unscaled, |row| row.residual);
            let scale = mad_about_zero(residuals, Some(informative)).max(least);
            if (scale / last_scale - 1.0).abs() < SETTLED {
                break;
            }
            last_scale = scale;
            (fit.dispersion, clipped.corner) = match self.has_scale() {
                true => (scale * scale, HUBER_CORNER),
                false => (1.0, HUBER_CORNER * scale),
            };
            solver.refit(self, &clipped, &mut fit, effort);
        }
        (fit, clipped)
    }
}
