//! The likelihood of a sample.

use rayon::prelude::*;
use robglm_families::Support;

use super::passes::SLAB_ROWS;
use super::{Estimate, Sample};
use crate::base::order::spaced_rows;

/// Rows among which a scale is first sought.
const PILOT_ROWS: usize = 5000;
/// The step in the logarithm of a dispersion, for the slope of the likelihood. Smaller loses to rounding.
pub const DIFFERENCE_STEP: f64 = 1e-4;

impl Sample<'_> {
    pub(crate) fn log_likelihood(&self, eta: &[f64], dispersion: f64) -> f64 {
        if self.is_cancelled() {
            return f64::NAN;
        }
        let of_slab = |first: usize| -> f64 {
            let rows = (first..eta.len().min(first + SLAB_ROWS))
                .filter(|&row| self.count_in_use(row) > 0.0);
            let rows =
                rows.map(|row| [self.count(row), self.y[row], self.trials_of(row), eta[row]]);
            self.glm.log_likelihood(rows, dispersion)
        };
        match self.parallel && eta.len() > SLAB_ROWS {
            true => (0..eta.len())
                .into_par_iter()
                .step_by(SLAB_ROWS)
                .map(of_slab)
                .collect::<Vec<_>>()
                .iter()
                .sum(),
            false => (0..eta.len()).step_by(SLAB_ROWS).map(of_slab).sum(),
        }
    }

    /// The log likelihood of a fit at its likeliest scale. On the whole or the positive line that is
    /// the mean deviance, as in R. Elsewhere the two are far apart, and it is sought.
    pub(crate) fn greatest_log_likelihood(&self, fit: &Estimate) -> f64 {
        let eta = self.linear_predictor(&fit.coefficients);
        let dispersion = match self.glm.family().support() {
            _ if !self.has_scale() => fit.dispersion,
            Support::Real | Support::Positive => {
                let size = self.freedom() + self.column_count() as f64 + self.on_groups.freedom;
                (self.total_deviance(fit) / size).max(self.dispersion_bounds().0)
            }
            _ => {
                // Among many rows, a few thousand find the peak, and one Newton step on all of them refines it.
                if eta.len() <= PILOT_ROWS {
                    return self.log_likelihood(&eta, self.likeliest_dispersion(fit, &eta));
                }
                let mut counts = vec![0.0; eta.len()];
                spaced_rows(eta.len(), self.counts, PILOT_ROWS)
                    .into_iter()
                    .for_each(|row| counts[row] += 1.0);
                let near = self.with_counts(&counts).likeliest_dispersion(fit, &eta);
                let [below, here, above] =
                    [-0.01f64, 0.0, 0.01].map(|step| self.log_likelihood(&eta, near * step.exp()));
                let step = 0.005 * (above - below) / (2.0 * here - above - below);
                near * if step.abs() < 1.0 { step.exp() } else { 1.0 }
            }
        };
        self.log_likelihood(&eta, dispersion)
    }

    pub(crate) fn likeliest_dispersion(&self, at: &Estimate, eta: &[f64]) -> f64 {
        self.solve_dispersion(at, |at| {
            let [below, above] = [-DIFFERENCE_STEP, DIFFERENCE_STEP]
                .map(|step| self.log_likelihood(eta, at.dispersion * step.exp()));
            above - below
        })
    }
}
