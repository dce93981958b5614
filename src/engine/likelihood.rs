//! The likelihood of a sample.

use robglm_families::Support;

use super::{Estimate, Sample};

/// The step in the logarithm of a dispersion, for the slope of the likelihood. Smaller loses to rounding.
pub const DIFFERENCE_STEP: f64 = 1e-4;

impl Sample<'_> {
    pub(super) fn log_density(&self, row: usize, eta: f64, dispersion: f64) -> f64 {
        let at = self.glm.point(eta, self.trials_of(row), dispersion);
        self.glm.family().log_density(self.y[row], at)
    }

    pub(crate) fn log_likelihood(&self, eta: &[f64], dispersion: f64) -> f64 {
        if self.is_cancelled() {
            return f64::NAN;
        }
        (0..eta.len())
            .filter(|&row| self.count_in_use(row) > 0.0)
            .map(|row| self.count(row) * self.log_density(row, eta[row], dispersion))
            .sum()
    }

    /// The log likelihood of a fit at its likeliest scale. On the whole or the positive line that is
    /// the mean deviance, as in R. Elsewhere the two are far apart, and it is sought.
    pub(crate) fn greatest_log_likelihood(&self, fit: &Estimate) -> f64 {
        let eta = self.linear_predictor(&fit.coefficients);
        let dispersion = match self.glm.family().support() {
            _ if !self.has_scale() => fit.dispersion,
            Support::Real | Support::Positive => {
                let size = self.freedom() + self.column_count() as f64;
                (self.total_deviance(fit) / size).max(self.dispersion_bounds().0)
            }
            _ => self.likeliest_dispersion(fit, &eta),
        };
        self.log_likelihood(&eta, dispersion)
    }

    pub(super) fn likeliest_dispersion(&self, at: &Estimate, eta: &[f64]) -> f64 {
        self.solve_dispersion(at, |at| {
            let [below, above] = [-DIFFERENCE_STEP, DIFFERENCE_STEP]
                .map(|step| self.log_likelihood(eta, at.dispersion * step.exp()));
            above - below
        })
    }
}
