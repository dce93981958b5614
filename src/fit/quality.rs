//! Figures for how well a model fits and predicts.

use robglm_families::{Dispersion, Support};

use super::Fit;
use crate::Warning;
use crate::engine::{Estimate, Row, Sample};
use crate::error::{Result, ensure};
use crate::estimators::{HUBER_CORNER, Mm};
use crate::numeric::{mad, spaced_rows};
use crate::resampling::{Trimming, folds};
use crate::text::significant;

/// The MAD of n standard normals passes 1 + this/√n about once in a thousand.
const OVERDISPERSED: f64 = 3.5;
/// A tenth of the rows as outliers raises the clipped squares by less than this factor.
const OUTLIERS_ALONE: f64 = 1.2;
/// Rows whose residuals give the MAD.
const SPREAD_ROWS: usize = 100_000;

/// If counts vary more than their family allows: the σ of the bootstrap criteria, and a warning.
pub(crate) fn overdispersion(sample: &Sample, at: &Estimate) -> Option<(f64, Warning)> {
    let family = sample.glm.family();
    let remedy = match family.support() {
        _ if family.dispersion() != Dispersion::Known => return None,
        Support::Counts => "negative-binomial or quasi-poisson",
        Support::Proportion if !sample.is_binary() => "quasi-binomial",
        _ => return None,
    };
    let residuals = sample.map_rows(at, |row| row.residual);
    let rows = spaced_rows(residuals.len(), sample.counts, SPREAD_ROWS);
    let spread = mad(&rows.iter().map(|&row| residuals[row]).collect::<Vec<_>>());
    let noise = OVERDISPERSED / (rows.len() as f64).sqrt();
    let is_wide = spread > 1.0 + noise && spread.is_finite();
    // Where most counts are zero the MAD collapses, and only the clipped squares tell.
    let clipped = || {
        let excess = |row: Row| {
            row.residual.abs().min(HUBER_CORNER).powi(2)
                - (OUTLIERS_ALONE + noise) * row.moments.psi_squared
        };
        sample.sum(at, Some(HUBER_CORNER), excess) > 0.0
    };
    let extent = match is_wide {
        true => format!("spread {} times as widely as", significant(spread, 3)),
        false if clipped() => "are large far more often than".to_owned(),
        false => return None,
    };
    let message = format!(
        "overdispersion: the residuals {extent} the {} family allows, so standard errors are too small; consider {remedy}",
        family.name()
    );
    Some((if is_wide { spread } else { 1.0 }, Warning::new("overdispersion", message)))
}

impl Fit {
    /// For `mm` with an intercept: 1 − (σ²/(n − p))/(σ₀²/(n − 1)), with σ the S-scale of this model
    /// and σ₀ that of the intercept alone (Salibian-Barrera and Van Aelst 2008, section 6).
    pub fn robust_adjusted_r_squared(&self) -> Option<f64> {
        self.problem.estimator.as_a::<Mm>().filter(|_| self.design().layout.intercept)?;
        let null = self.problem.with_terms(Vec::new());
        let baseline =
            null.fit().ok().filter(|fit| !null.sample().is_exact(fit.dispersion))?.dispersion;
        let (n, p) = (self.design().size(), self.problem.columns.len() as f64);
        (n > p).then(|| 1.0 - (self.dispersion() / (n - p)) / (baseline / (n - 1.0)))
    }

    /// The trimmed mean squared error of prediction. The model is fitted afresh without each of
    /// `fold_count` random folds, and the largest `trim` of each fold's squared errors is left out.
    pub fn trimmed_mse(&self, fold_count: usize, trim: f64) -> Result<f64> {
        let mut problem = self.problem.clone();
        problem.repeat_rows()?;
        let (sample, trimming) = (problem.sample(), Trimming::new(trim)?);
        let n = sample.y.len();
        ensure!(
            (2..=n).contains(&fold_count),
            Option,
            "the folds must be from 2 to the {n} rows, not {fold_count}"
        );
        let mut total = 0.0;
        for fold in folds(n, fold_count, problem.seed, 0) {
            let counts = sample.counts_without(&fold);
            let fit = sample.with_counts(&counts).fit_checked(&*problem.estimator)?;
            let errors = sample.map_rows(&fit, |row| (row.y - row.mean).powi(2));
            total +=
                trimming.mean(&mut [fold.iter().map(|&row| errors[row]).collect(), Vec::new()]);
        }
        Ok(total / fold_count as f64)
    }
}
