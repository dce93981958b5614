//! One model of a selection, and its fit.

use super::predictions::LossScratch;
use super::study::{FullFit, Study};
use crate::base::Result;
use crate::engine::{Effort, Ending, Estimate, Estimator, Sample, Solver};
use crate::estimators::replacement_for_runaway;
use crate::resampling::{FailedResamples, Replicates, Resamples, Resampling};

/// One thread's scratch, which spares each model its allocations.
#[derive(Default)]
pub(crate) struct Workspace {
    pub solver: Solver,
    pub replicates: Replicates,
    pub losses: LossScratch,
}

/// One model and one estimator, to be scored.
pub struct Candidate<'a> {
    pub(crate) study: &'a Study,
    /// An index into the study's estimators.
    pub(crate) estimator: usize,
    pub(crate) columns: &'a [usize],
    pub(crate) workspace: &'a mut Workspace,
    /// Whether every fit asked for has converged.
    pub(crate) converged: bool,
    /// Whether the model was fitted with a dispersion of its own.
    pub(crate) has_own_dispersion: bool,
}

impl<'a> Candidate<'a> {
    /// What all models share.
    pub fn study(&self) -> &'a Study {
        self.study
    }

    /// The estimator.
    pub fn estimator(&self) -> &'a dyn Estimator {
        &*self.study.estimators[self.estimator]
    }

    /// The data of this model. Its number of columns is the model's rank.
    pub fn sample(&self) -> Sample<'a> {
        // The threads are busy with other models.
        Sample { parallel: false, ..self.study.full.sample_of(self.columns) }
    }

    /// The model's fit at the full model's dispersion, starting from the full model.
    ///
    /// # Errors
    ///
    /// If no finite fit is found. A scorer passes that on, and the model is left out.
    pub fn fit(&mut self) -> Result<Estimate> {
        let Some(full) = self.study.fits.get(self.estimator) else { return self.own_fit() };
        let fit = if self.estimator().is_reweighting() {
            self.descend_from(full)
        } else {
            self.solve_near(full)?
        };
        Ok(self.noted(fit))
    }

    /// The fit that a linear model has alone, with its own scale. Other families keep the full
    /// model's dispersion, where there is a full model.
    ///
    /// # Errors
    ///
    /// As for [`fit`](Self::fit).
    pub fn own_fit(&mut self) -> Result<Estimate> {
        let has_full_fit = self.study.full_fit().is_some();
        if has_full_fit && !self.study.full.glm.is_linear() {
            return self.fit();
        }
        self.fit_alone()
    }

    /// The fit from nothing, with a dispersion of its own.
    pub(crate) fn fit_alone(&mut self) -> Result<Estimate> {
        self.has_own_dispersion = true;
        let fit = self.sample().fit_checked(self.estimator())?;
        Ok(self.noted(fit))
    }

    /// Leaves in the workspace the moves from `fit` to the estimate on each resample.
    pub(super) fn resample(
        &mut self,
        fit: &Estimate,
        resamples: &Resamples,
        method: Resampling,
    ) -> FailedResamples {
        let (sample, estimator) = (self.sample(), self.estimator());
        let Workspace { solver, replicates, .. } = self.workspace;
        replicates.estimate(solver, &sample, estimator, fit, resamples, method)
    }

    /// Among the reweighting estimators `mm` has many solutions. A start from nothing would lose the bulk
    /// of the data that the full fit has found.
    fn descend_from(&mut self, full: &FullFit) -> Estimate {
        if self.columns == self.study.full.columns {
            return full.estimate.clone();
        }
        let (fit, outcome) = self.solve_from_projection(full, Effort::FIT);
        Estimate { converged: outcome.is_solved(), ..fit }
    }

    /// For other estimators the full fit only saves steps, and a fresh start is the fallback.
    fn solve_near(&mut self, full: &FullFit) -> Result<Estimate> {
        let sample = self.sample();
        let warm_start_is_safe =
            full.can_project() && full.estimate.converged && sample.vast_rows.is_empty();
        if warm_start_is_safe {
            let (fit, outcome) = self.solve_from_projection(full, Effort::POLISH);
            if outcome == Ending::Converged {
                return Ok(fit);
            }
        }
        let estimator = self.estimator();
        sample.solve_afresh(&mut self.workspace.solver, estimator, Some(full.estimate.dispersion))
    }

    fn solve_from_projection(&mut self, full: &FullFit, effort: Effort) -> (Estimate, Ending) {
        let sample = self.sample();
        let estimator = self.estimator();
        let mut fit = Estimate::new(full.projected(self.columns), full.estimate.dispersion);
        let outcome = self.workspace.solver.refit(&sample, estimator, &mut fit, effort);
        (fit, outcome)
    }

    /// Replaces a fit that has run away, and records for the ranking whether it converged.
    fn noted(&mut self, fit: Estimate) -> Estimate {
        let fit = replacement_for_runaway(&self.sample(), self.estimator(), &fit).unwrap_or(fit);
        self.converged &= fit.converged && !fit.diverged;
        fit
    }
}
