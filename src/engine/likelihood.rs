//! The likelihood of a sample.

use super::Sample;

impl Sample<'_> {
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
