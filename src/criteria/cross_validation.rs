//! Fast robust cross-validation (Khan, Van Aelst and Zamar 2010, 14–17).

use super::{Candidate, Criterion, Resampling, Score, Scorer, Study, mean};
use crate::base::{Advice, Result, Settings, ensure, limits};
use crate::engine::{Ending, Estimate, Estimator};
use crate::glm::Glm;
use crate::resampling::{FailedResamples, Trimming, folds, refit};

/// More steps than this are a refit.
const MOST_STEPS: usize = 100;

/// `cv`: the trimmed mean of the unit deviances of rows held out. Each model has its own fit, so no
/// full model is needed.
#[derive(Debug, Clone)]
#[must_use]
pub struct CrossValidation {
    /// `None` leaves out one row at a time.
    folds: Option<usize>,
    repeats: usize,
    steps: usize,
    resampling: Resampling,
    trim: f64,
}

impl Default for CrossValidation {
    fn default() -> Self {
        CrossValidation {
            folds: Some(5),
            repeats: 50,
            steps: 2,
            resampling: Resampling::Fast,
            trim: 0.1,
        }
    }
}

impl CrossValidation {
    /// Sets the folds, 5 by default. As many as the rows, or more, leave out one row at a time.
    pub fn folds(self, folds: usize) -> Self {
        CrossValidation { folds: Some(folds), ..self }
    }

    /// Leaves out one row at a time.
    pub fn leave_one_out(self) -> Self {
        CrossValidation { folds: None, ..self }
    }

    /// Sets the random splits, 50 by default.
    pub fn repeats(self, repeats: usize) -> Self {
        CrossValidation { repeats, ..self }
    }

    /// Sets the reweighting steps, 2 by default, that follow the fit with the weights of all rows.
    pub fn steps(self, steps: usize) -> Self {
        CrossValidation { steps, ..self }
    }

    /// Refits each fold instead of taking steps.
    pub fn resampling(self, resampling: Resampling) -> Self {
        CrossValidation { resampling, ..self }
    }

    /// Sets the share of the largest losses left out, 0.1 by default.
    pub fn trim(self, trim: f64) -> Self {
        CrossValidation { trim, ..self }
    }
}

impl Criterion for CrossValidation {
    fn name(&self) -> &str {
        "cv"
    }

    fn check(&self, _: &Glm, _: &dyn Estimator) -> Result<()> {
        ensure!(
            self.folds.is_none_or(|folds| folds >= 2),
            Option,
            "cross-validation needs at least 2 folds"
        );
        ensure!(
            (1..=limits::REPLICATES).contains(&self.repeats),
            Option,
            "the repeats must be from 1 to {}",
            limits::REPLICATES
        );
        ensure!(
            self.steps <= MOST_STEPS,
            Option,
            [Advice::value("resampling", "refit")],
            "the steps must be at most {MOST_STEPS}; to iterate to convergence, use"
        );
        Trimming::new(self.trim).map(drop)
    }

    fn check_size(&self, rows: usize) -> Result<()> {
        check_folds(self.folds.unwrap_or(rows).min(rows))
    }

    fn needs_full_fit(&self) -> bool {
        false
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let n = study.sample().row_count();
        let fold_count = self.folds.unwrap_or(n).min(n);
        ensure!(n >= 2, Data, "cross-validation needs at least 2 rows");
        check_folds(fold_count)?;
        let repeats = if fold_count == n { 1 } else { self.repeats };
        Ok(Box::new(Prepared {
            options: CrossValidation { repeats, ..self.clone() },
            fold_count,
            trimming: Trimming::new(self.trim)?,
        }))
    }
}

pub(super) fn check_folds(folds: usize) -> Result<()> {
    let most = limits::LEAVE_ONE_OUT_ROWS;
    ensure!(
        folds <= most,
        Limit,
        [Advice::option("folds")],
        "{folds} folds are more than the limit of {most}; use the criterion `cv` with fewer"
    );
    Ok(())
}

struct Prepared {
    options: CrossValidation,
    fold_count: usize,
    trimming: Trimming,
}

impl Candidate<'_> {
    /// The linear predictor of each row from the estimate without its fold. `steps` are used by the
    /// fast method, and where a refit diverges.
    pub(super) fn held_out(
        &mut self,
        fit: &Estimate,
        folds: &[Vec<usize>],
        method: Resampling,
        steps: usize,
        failed: &mut FailedResamples,
    ) -> Vec<f64> {
        let sample = self.sample();
        let estimator = self.estimator();
        let solver = &mut self.workspace.solver;
        let mut counts = vec![1.0; sample.y.len()];
        let mut eta = vec![0.0; sample.y.len()];
        let mut coefficients = Vec::new();
        for fold in folds.iter().take_while(|_| !sample.is_cancelled()) {
            for &row in fold.iter() {
                counts[row] = 0.0;
            }
            let rest = sample.with_counts(&counts);
            let is_refitted = method != Resampling::Fast
                && refit(solver, &rest, estimator, fit, method, &mut coefficients);
            if !is_refitted {
                fit.coefficients.clone_into(&mut coefficients);
                let outcome = (0..=steps)
                    .map(|_| {
                        solver.scoring_step(&rest, estimator, &mut coefficients, fit.dispersion)
                    })
                    .last();
                failed.unidentified += usize::from(outcome == Some(Ending::Unidentified));
                failed.diverged +=
                    usize::from(method != Resampling::Fast || outcome == Some(Ending::Impossible));
                if outcome == Some(Ending::Impossible) {
                    fit.coefficients.clone_into(&mut coefficients);
                }
            }
            for &row in fold {
                eta[row] = sample.linear_predictor_of(row, &coefficients);
                counts[row] = 1.0;
            }
        }
        eta
    }
}

impl Scorer for Prepared {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let sample = candidate.sample();
        let study = candidate.study();
        let options = &self.options;
        let n = sample.y.len();
        ensure!(
            sample.x.width() <= n - n.div_ceil(self.fold_count),
            Model,
            "a fold leaves fewer rows than coefficients"
        );
        let fit = candidate.own_fit()?;
        let mut failed = FailedResamples::default();
        let dispersion = study.full_fit().unwrap_or(&fit).dispersion;
        let repeat = |repeat: usize| {
            let eta = candidate.held_out(
                &fit,
                &folds(n, self.fold_count, study.seed(), repeat),
                options.resampling,
                options.steps,
                &mut failed,
            );
            self.trimming.deviance(&sample, dispersion, &eta)
        };
        let repeats: Vec<f64> =
            (0..options.repeats).take_while(|_| !sample.is_cancelled()).map(repeat).collect();
        Ok(Score { failed, unit: study.unit(), ..Score::new(mean(&repeats)) }
            .with_replicates(&repeats))
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("folds", self.fold_count);
        settings.set("repeats", self.options.repeats);
        settings.set("resampling", self.options.resampling.name());
        settings.set("steps", self.options.steps);
        settings.set("trim", self.options.trim);
    }
}
