//! Figures for how well a model fits and predicts.

use super::Fit;
use crate::base::{Result, ensure};
use crate::resampling::{Trimming, folds};

impl Fit {
    /// For `mm` with an intercept: 1 − (σ²/(n − p))/(σ₀²/(n − 1)), with σ the S-scale of this model
    /// and σ₀ that of the intercept alone (Salibian-Barrera and Van Aelst 2008, section 6).
    pub fn robust_adjusted_r_squared(&self) -> Option<f64> {
        self.problem.estimator.bounded_loss().filter(|_| self.problem.design().layout.intercept)?;
        let null = self.problem.with_terms(Vec::new());
        let baseline =
            null.fit().ok().filter(|fit| !null.sample().is_exact(fit.dispersion))?.dispersion;
        let n = self.problem.design().size();
        let p = self.problem.columns.len() as f64;
        (n > p).then(|| 1.0 - (self.dispersion() / (n - p)) / (baseline / (n - 1.0)))
    }

    /// The trimmed mean squared error of prediction. The model is fitted afresh without each of
    /// `fold_count` random folds, and the largest `trim` of each fold's squared errors is left out.
    pub fn trimmed_mse(&self, fold_count: usize, trim: f64) -> Result<f64> {
        self.check_unimputed("the trimmed mean squared error")?;
        let mut problem = self.problem.clone();
        problem.repeat_rows()?;
        let sample = problem.sample();
        let trimming = Trimming::new(trim)?;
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
