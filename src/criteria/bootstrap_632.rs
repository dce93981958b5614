//! The robust .632 bootstrap (Khan, Van Aelst and Zamar 2010, 18–20).

use super::cross_validation::trimmed_deviance;
use super::score::Parts;
use super::{Candidate, Criterion, Resampling, Score, Scorer, Study, mean};
use crate::base::error::{Result, ensure};
use crate::resampling::{InBag, Resamples, Trimming, check_draws, check_replicates};
use crate::{Estimator, Glm, Settings};

/// The chance that a row is in a resample of all n.
const IN_BAG: f64 = 0.632;

/// `632`: a blend of the trimmed deviance of the fit with that of the rows outside each resample.
/// Each model has its own fit, so no full model is needed.
#[derive(Debug, Clone)]
#[must_use]
pub struct Bootstrap632 {
    replicates: usize,
    resampling: Resampling,
    trim: f64,
}

impl Default for Bootstrap632 {
    fn default() -> Self {
        Bootstrap632 { replicates: 250, resampling: Resampling::Fast, trim: 0.1 }
    }
}

impl Bootstrap632 {
    /// Sets the number of resamples, 250 by default.
    pub fn replicates(self, replicates: usize) -> Self {
        Bootstrap632 { replicates, ..self }
    }

    /// Sets how each resample is fitted.
    pub fn resampling(self, resampling: Resampling) -> Self {
        Bootstrap632 { resampling, ..self }
    }

    /// Sets the share of the largest losses left out, 0.1 by default.
    pub fn trim(self, trim: f64) -> Self {
        Bootstrap632 { trim, ..self }
    }
}

impl Criterion for Bootstrap632 {
    fn name(&self) -> &str {
        "632"
    }

    fn check(&self, _: &Glm, _: &dyn Estimator) -> Result<()> {
        Trimming::new(self.trim)?;
        check_replicates(self.replicates)
    }

    fn check_size(&self, rows: usize) -> Result<()> {
        check_draws(rows, rows, self.replicates)
    }

    fn needs_full_fit(&self) -> bool {
        false
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let n = study.sample().row_count();
        let trimming = Trimming::new(self.trim)?;
        let resamples =
            Resamples::draw(&(0..n).collect::<Vec<_>>(), 1, n, self.replicates, study.seed())?;
        Ok(Box::new(Prepared {
            options: self,
            in_bag: InBag::new(&resamples, n),
            resamples,
            trimming,
        }))
    }
}

struct Prepared<'a> {
    options: &'a Bootstrap632,
    resamples: Resamples,
    in_bag: InBag,
    trimming: Trimming,
}

impl Scorer for Prepared<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let sample = candidate.sample();
        let study = candidate.study();
        let estimator = candidate.estimator();
        let n = sample.y.len();
        ensure!(
            sample.x.width() as f64 <= IN_BAG * n as f64,
            Model,
            "a resample has fewer distinct rows than coefficients"
        );
        let fit = candidate.own_fit()?;
        let work = &mut *candidate.workspace;
        let dispersion = study.full_fit().unwrap_or(&fit).dispersion;
        let failed = work.replicates.estimate(
            &mut work.solver,
            &sample,
            estimator,
            &fit,
            &self.resamples,
            self.options.resampling,
        );
        let apparent = trimmed_deviance(
            &sample,
            self.trimming,
            dispersion,
            &sample.linear_predictor(&fit.coefficients),
            0..n,
        );
        let outside = |replicate: usize| {
            let coefficients: Vec<f64> = fit
                .coefficients
                .iter()
                .zip(&work.replicates.moves)
                .map(|(fitted, moves)| fitted + moves[replicate])
                .collect();
            let rows = (0..n).filter(|&row| !self.in_bag.holds(replicate, row));
            let loss = trimmed_deviance(
                &sample,
                self.trimming,
                dispersion,
                &sample.linear_predictor(&coefficients),
                rows,
            );
            // A resample of a handful of rows may hold them all.
            IN_BAG * if loss.is_nan() { apparent } else { loss }
        };
        let replicates: Vec<f64> = (0..self.options.replicates)
            .take_while(|_| !sample.is_cancelled())
            .map(outside)
            .collect();
        let parts = Parts {
            fit: Some((1.0 - IN_BAG) * apparent),
            penalty: None,
            prediction: Some(mean(&replicates)),
        };
        Ok(Score { failed, unit: study.unit(), ..Score::of(parts) }.with_replicates(&replicates))
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("replicates", self.options.replicates);
        settings.set("resampling", self.options.resampling.name());
        settings.set("trim", self.options.trim);
    }
}
