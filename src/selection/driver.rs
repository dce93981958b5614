//! Scoring batches of models in parallel, once each.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::study::{Candidate, Study, Workspace};
use crate::criteria::{Score, Scorer};
use crate::error::{Error, ErrorKind, Result, ensure, error};
use crate::limits;

/// Scores that agree in all but these last bits differ by rounding, and are a tie.
const NOISY_BITS: u32 = 16;
/// Under an exact fit, differences below this share of the scale's floor are rounding too.
const EXACT_NOISE: f64 = 1e-3;
/// Models scored between checks of the memory that their replicates take.
const CHUNK: usize = 4096;

/// How far a selection has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Models scored so far in this selection.
    pub scored: usize,
    /// Models that the search has asked for so far. It may ask for more.
    pub requested: usize,
    /// The resample of a stability run, from 1. It is 0 on the data itself.
    pub resample: usize,
}

pub type Hook = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// One model under one estimator.
pub struct Entry {
    pub terms: Vec<usize>,
    pub estimator: usize,
    pub rank: usize,
    pub score: Score,
    /// The score without its rounding noise.
    pub level: f64,
    pub converged: bool,
}

pub struct Driver<'a> {
    study: &'a Study,
    scorer: &'a dyn Scorer,
    hook: Option<&'a Hook>,
    resample: usize,
    exact: bool,
    workspaces: Mutex<Vec<Workspace>>,
    /// Each model's best level over the estimators.
    levels: HashMap<Vec<usize>, f64>,
    pub entries: Vec<Entry>,
    /// The models that could not be scored, and why the first could not.
    pub failures: (usize, Option<Error>),
}

impl<'a> Driver<'a> {
    pub fn new(
        study: &'a Study,
        scorer: &'a dyn Scorer,
        hook: Option<&'a Hook>,
        resample: usize,
    ) -> Self {
        let exact = study.full_fit().is_some_and(|fit| study.sample().is_exact(fit.dispersion));
        let (workspaces, levels, entries, failures) = Default::default();
        Driver { study, scorer, hook, resample, exact, workspaces, levels, entries, failures }
    }

    fn level(&self, score: &Score) -> f64 {
        let value = if self.exact {
            (score.value / (EXACT_NOISE * score.unit)).round() * (EXACT_NOISE * score.unit)
        } else {
            score.value
        };
        f64::from_bits((value.to_bits() + (1 << (NOISY_BITS - 1))) >> NOISY_BITS << NOISY_BITS)
            + 0.0
    }

    fn entry(&self, terms: &[usize], estimator: usize) -> Result<Entry> {
        let workspaces = || self.workspaces.lock().unwrap_or_else(PoisonError::into_inner);
        let (spare, columns) =
            (workspaces().pop(), self.study.full.design.identified_columns(terms));
        let mut workspace = spare.unwrap_or_default();
        let mut candidate = Candidate {
            study: self.study,
            estimator,
            columns: &columns,
            workspace: &mut workspace,
            converged: true,
        };
        let (score, converged) = (self.scorer.score(&mut candidate), candidate.converged);
        workspaces().push(workspace);
        let score = score?;
        ensure!(score.value.is_finite(), Model, "its score is not finite");
        Ok(Entry {
            terms: terms.to_vec(),
            estimator,
            rank: columns.len(),
            level: self.level(&score),
            score,
            converged,
        })
    }

    fn report(&self, scored: usize) -> Result<()> {
        let progress = Progress { scored, requested: self.levels.len(), resample: self.resample };
        ensure!(
            self.hook.is_none_or(|hook| hook(progress).is_continue()),
            Cancelled,
            "the selection was cancelled"
        );
        Ok(())
    }

    /// The level of each model, infinite if it cannot be scored.
    pub fn score(&mut self, models: &[Vec<usize>]) -> Result<Vec<f64>> {
        let scored = AtomicUsize::new(self.levels.len());
        let new: Vec<&Vec<usize>> = models
            .iter()
            .filter(|&model| {
                !self.levels.contains_key(model)
                    && self.levels.insert(model.clone(), f64::INFINITY).is_none()
            })
            .collect();
        ensure!(
            self.levels.len() <= limits::MODELS,
            Limit,
            "the search has passed the limit of {} models; use `--search stepwise` or `--max-terms`",
            limits::MODELS
        );
        self.report(scored.load(Ordering::Relaxed))?;
        let estimators = self.study.estimators.len();
        let mut rest = &new[..];
        while !rest.is_empty() {
            let kept = self.entries.first().map(|entry| entry.score.deviations.len());
            ensure!(
                kept.unwrap_or(0) * self.levels.len() * estimators <= limits::KEPT_REPLICATES,
                Limit,
                "models times replicates would pass the limit of {}; use fewer replicates or another search",
                limits::KEPT_REPLICATES
            );
            // The first few show how much each model keeps.
            let (chunk, later) = rest.split_at(rest.len().min(if kept.is_some() {
                CHUNK
            } else {
                2 * rayon::current_num_threads()
            }));
            let one = |model: &&Vec<usize>| {
                let entries = (0..estimators).map(|estimator| match self.entry(model, estimator) {
                    Err(error) if error.kind() != ErrorKind::Model => Err(error),
                    outcome => Ok(outcome),
                });
                let entries: Vec<Result<Entry>> = entries.collect::<Result<_>>()?;
                self.report(scored.fetch_add(1, Ordering::Relaxed) + 1).map(|()| entries)
            };
            let outcomes: Vec<Vec<Result<Entry>>> =
                chunk.par_iter().with_max_len(1).map(one).collect::<Result<_>>()?;
            outcomes.into_iter().flatten().for_each(|outcome| self.record(outcome));
            rest = later;
        }
        Ok(models.iter().map(|model| self.levels[model]).collect())
    }

    fn record(&mut self, outcome: Result<Entry>) {
        match outcome {
            Ok(entry) => {
                if let Some(level) = self.levels.get_mut(&entry.terms) {
                    *level = level.min(entry.level);
                }
                self.entries.push(entry);
            }
            Err(error) => {
                self.failures = (self.failures.0 + 1, self.failures.1.take().or(Some(error)))
            }
        }
    }

    /// The entries within the limit on size, best first. Ties go to the smaller model.
    pub fn ranking(&mut self, max_terms: usize) -> Result<Vec<Entry>> {
        let mut entries = std::mem::take(&mut self.entries);
        entries.retain(|entry| entry.terms.len() <= max_terms);
        entries.sort_by(|a, b| {
            a.level.total_cmp(&b.level).then_with(|| {
                (a.rank, a.terms.len(), &a.terms, a.estimator).cmp(&(
                    b.rank,
                    b.terms.len(),
                    &b.terms,
                    b.estimator,
                ))
            })
        });
        let cause = self.failures.1.as_ref().map_or_else(
            || "the search asked for none that is allowed".to_owned(),
            Error::to_string,
        );
        if entries.is_empty() {
            Err(error!(Model, "no model could be scored: {cause}"))
        } else {
            Ok(entries)
        }
    }
}
