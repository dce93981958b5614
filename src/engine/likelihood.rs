//! The likelihood of a sample.

use robglm_families::{Point, Support};

use super::Sample;

impl Sample<'_> {
    /// A row's log density, which is −∞ at a mean that the family cannot have. A quasi family that
    /// has none gets the extended quasi-likelihood (Nelder and Pregibon 1987).
    pub(crate) fn working_log_density(&self, row: usize, eta: f64, dispersion: f64) -> f64 {
        let family = self.glm.family();
        let y = self.y[row];
        let trials = self.trials_of(row);
        let at = self.glm.point(eta, trials, dispersion);
        if !family.support().admits(at) {
            return f64::NEG_INFINITY;
        }
        let mut density = family.log_density(y, at);
        if density.is_nan() && family.is_quasi() {
            let near_y = Point::new(family.starting_mean(y, trials))
                .with_trials(trials)
                .with_dispersion(dispersion);
            let deviance =
                self.glm.deviance(y, trials, dispersion, eta) / self.glm.deviance_scale(dispersion);
            density = -0.5 * (deviance + (std::f64::consts::TAU * family.variance(near_y)).ln())
                - if family.support() == Support::Proportion { trials.ln() } else { 0.0 };
        }
        if density.is_nan() { f64::NEG_INFINITY } else { density }
    }

    pub(crate) fn log_likelihood(&self, eta: &[f64], dispersion: f64) -> f64 {
        if self.is_cancelled() {
            return f64::NAN;
        }
        let density = |row: usize| {
            self.glm
                .family()
                .log_density(self.y[row], self.glm.point(eta[row], self.trials_of(row), dispersion))
        };
        (0..eta.len())
            .filter(|&row| self.count_in_use(row) > 0.0)
            .map(|row| self.count(row) * density(row))
            .sum()
    }
}
