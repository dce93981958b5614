//! Whether the rows vary as their family says, wherever that matters to a standard error.
//!
//! By the model, a coefficient's variance is a sum Σa over the rows. By the sandwich it is Σa·r², with
//! r the Pearson residual. So the two are compared by Σa·u, where u = r² − (1 − h) − γr. The leverage
//! h and the skewness γ of the response take out what the model itself explains of r². This is White's
//! (1982) test of the information matrix, on its diagonal. Where a dispersion was estimated, the
//! variance of u is the observed one, as in Koenker (1981), so that heavy tails alone do not count.

use robglm_families::Dispersion;

use super::{Estimate, LEAST_FREEDOM, MaximumLikelihood, Row, Sample, Scores, Units};
use crate::base::distributions::normal_cdf;

/// The chance that the errors of a sound model are taken for too small. A needless sandwich costs
/// little, so this is generous.
const TOO_SMALL: f64 = 0.1;
/// The same for too large, which misleads less.
const TOO_LARGE: f64 = 0.001;
/// The chance that sound counts are called overdispersed.
const OVERDISPERSED: f64 = 0.005;
/// A smaller ratio of variances is not worth that name, however sure it is.
const MATERIAL: f64 = 1.1;

/// Where the rows differ in a by less than this share of its squares, both variances are the same but for rounding.
const BALANCED: f64 = 1e-9;

/// What the residuals say of the family's variance.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum VarianceCheck {
    /// They do not contradict it, or are too few to.
    #[default]
    Holds,
    /// They vary more, by this factor, than a family without a dispersion allows.
    Overdispersed(f64),
    /// Their spread differs in some other way that changes a standard error.
    Differs,
}

/// u, without the leverage.
fn excess(row: Row) -> f64 {
    let skewness = 2.0 * row.sd_growth / row.gain;
    let excess = row.residual * (row.residual - skewness) - 1.0;
    if excess.is_finite() { excess } else { 0.0 }
}

impl Sample<'_> {
    /// Checks the variance at a fit of the likelihood. A binary response can have no other.
    pub(crate) fn check_variance(&self, at: &Estimate) -> VarianceCheck {
        self.check_variance_by(at, || self.scores(&MaximumLikelihood, at, Units::OCCURRENCES))
    }

    /// The same with the scores of its occurrences.
    pub(crate) fn check_variance_by<'s>(
        &self,
        at: &Estimate,
        scores: impl FnOnce() -> Scores<'s>,
    ) -> VarianceCheck {
        if self.is_binary() || self.freedom() < LEAST_FREEDOM || self.is_exact(at.dispersion) {
            return VarianceCheck::Holds;
        }
        let scores = scores();
        let rows = Vec::from_iter((0..self.row_count()).filter(|&row| scores.times[row] > 0.0));
        let size = scores.total(|_| 1.0);
        let square =
            |row: usize| scores.score[row].powi(2) / scores.weight[row].max(f64::MIN_POSITIVE);
        let leverages = scores.leverages();
        let mut u = self.map_rows(at, excess);
        for &row in &rows {
            // A prior weight that multiplies the likelihood is not in the row's own residual.
            let precision = self.multipliers.map_or(1.0, |multipliers| multipliers[row]);
            u[row] += leverages[row] + square(row) * (1.0 - precision.recip());
        }

        let is_known = self.glm.family().dispersion() == Dispersion::Known;
        let mean = scores.total(|row| u[row]) / size;
        let variance =
            if is_known { 2.0 } else { scores.total(|row| (u[row] - mean).powi(2)) / size };
        let z = |influences: &[f64]| {
            let [mut sum, mut squares, mut products] = [0.0; 3];
            for &row in &rows {
                let (times, a) = (scores.times[row], scores.weight[row] * influences[row].powi(2));
                (sum, squares, products) =
                    (sum + times * a, squares + times * a * a, products + times * a * u[row]);
            }
            // An estimated scale has taken up the mean of u.
            let centre = if self.has_scale() { sum / size } else { 0.0 };
            let spread = squares - centre * sum;
            match spread > BALANCED * squares {
                true => (products - centre * mean * size) / (variance * spread).sqrt(),
                false => 0.0,
            }
        };
        let p = self.column_count();
        let of_coefficient = |k: usize| {
            // The intercept is taken at the mean row, so that the origins of the columns do not matter.
            let is_intercept = self.intercept && k == 0;
            let part = |j: usize| {
                if is_intercept { self.mean(&self.x.values(j)) } else { f64::from(j == k) }
            };
            z(&scores.influences(&Vec::from_iter((0..p).map(part))))
        };
        let overall = if is_known { mean * (size / variance).sqrt() } else { 0.0 };
        let ratio = scores.total(square) / self.freedom();
        let has_count_above_one = rows.iter().any(|&row| self.trials_of(row) * self.y[row] > 1.0);
        if normal_cdf(-overall) < OVERDISPERSED && ratio > MATERIAL && has_count_above_one {
            return VarianceCheck::Overdispersed(ratio);
        }
        let tests = (p + usize::from(is_known)) as f64;
        let differs =
            |z: f64| tests * normal_cdf(-z) < TOO_SMALL || tests * normal_cdf(z) < TOO_LARGE;
        match differs(overall) || (0..p).map(of_coefficient).any(differs) {
            true => VarianceCheck::Differs,
            false => VarianceCheck::Holds,
        }
    }
}
