//! Scoring the models that a search asks for.
//!
//! A search hands over a batch of models and gets their scores back. The driver scores those that
//! are new in parallel, under every estimator, and remembers them. Outcomes are recorded in the
//! order of the batch, so the ranking does not depend on the threads. A model that cannot be fitted
//! scores infinity, and the search goes on.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::plan::too_many_replicates;
use super::scoring::{ModelScorer, ScoredModel};
use crate::base::progress::Progress;
use crate::base::text::counted;
use crate::base::{Advice, Error, Result, Warning, ensure, error, limits};
use crate::problem::FitOptions;
use crate::search::Rules;

/// Models scored between checks of the memory that their replicates take.
const CHUNK: usize = 4096;

pub struct Driver<'a> {
    scorer: &'a dyn ModelScorer,
    options: &'a FitOptions,
    resample: usize,
    /// Each model that was asked for, with its best rounded score over the estimators.
    known: HashMap<Vec<usize>, f64>,
    entries: Vec<ScoredModel>,
    /// How many models could not be scored.
    skipped: usize,
    first_failure: Option<Error>,
}

impl<'a> Driver<'a> {
    pub fn new(scorer: &'a dyn ModelScorer, options: &'a FitOptions, resample: usize) -> Self {
        Driver {
            scorer,
            options,
            resample,
            known: HashMap::new(),
            entries: Vec::new(),
            skipped: 0,
            first_failure: None,
        }
    }

    /// The rounded score of each model, infinite if it cannot be scored.
    pub fn score(&mut self, models: &[Vec<usize>]) -> Result<Vec<f64>> {
        let done = AtomicUsize::new(self.known.len());
        let new = self.register(models)?;
        self.report(done.load(Ordering::Relaxed))?;
        let mut waiting = &new[..];
        while !waiting.is_empty() {
            let (chunk, later) = waiting.split_at(self.chunk_size()?.min(waiting.len()));
            let score_and_report = |model: &&Vec<usize>| {
                let outcomes = self.scorer.score(model)?;
                self.report(done.fetch_add(1, Ordering::Relaxed) + 1)?;
                Ok(outcomes)
            };
            let outcomes: Vec<Vec<Result<ScoredModel>>> =
                chunk.par_iter().with_max_len(1).map(score_and_report).collect::<Result<_>>()?;
            for outcome in outcomes.into_iter().flatten() {
                self.record(outcome);
            }
            waiting = later;
        }
        Ok(models.iter().map(|model| self.known[model]).collect())
    }

    /// Marks the models as known, and returns those that were not.
    fn register<'m>(&mut self, models: &'m [Vec<usize>]) -> Result<Vec<&'m Vec<usize>>> {
        let mut new = Vec::new();
        for model in models {
            if !self.known.contains_key(model) {
                self.known.insert(model.clone(), f64::INFINITY);
                new.push(model);
            }
        }
        ensure!(
            self.known.len() <= limits::MODELS,
            Limit,
            [Advice::value("search", "stepwise"), Advice::option("max_terms")],
            "the search has passed the limit of {} models; use",
            limits::MODELS
        );
        Ok(new)
    }

    /// How many models to score next. The first few show how much memory each will keep.
    fn chunk_size(&self) -> Result<usize> {
        let Some(first) = self.entries.first() else { return Ok(2 * rayon::current_num_threads()) };
        let kept =
            first.score.deviations.len() * self.known.len() * self.options.estimators.len().max(1);
        if kept <= limits::KEPT_REPLICATES { Ok(CHUNK) } else { Err(too_many_replicates()) }
    }

    /// Tells the hook, and stops if it or the caller's switch says so.
    fn report(&self, scored: usize) -> Result<()> {
        let progress = Progress {
            scored,
            requested: self.known.len(),
            resample: self.resample,
            ..Progress::default()
        };
        let goes_on = self.options.hook.as_ref().is_none_or(|hook| hook(progress).is_continue());
        ensure!(goes_on, Cancelled, "the selection was cancelled");
        self.options.cancellation.check()
    }

    fn record(&mut self, outcome: Result<ScoredModel>) {
        match outcome {
            Ok(entry) => {
                if let Some(best) = self.known.get_mut(&entry.terms) {
                    *best = best.min(entry.rounded);
                }
                self.entries.push(entry);
            }
            Err(error) => {
                self.skipped += 1;
                self.first_failure.get_or_insert(error);
            }
        }
    }

    /// The entries so far that may be selected, best first.
    pub fn ranking(&self, rules: &Rules) -> Result<Vec<&ScoredModel>> {
        let is_allowed = |entry: &&ScoredModel| rules.allows(&entry.terms);
        let mut entries: Vec<&ScoredModel> = self.entries.iter().filter(is_allowed).collect();
        entries.sort_by(|a, b| a.compare(b));
        if entries.is_empty() {
            let cause = match &self.first_failure {
                Some(error) => error.to_string(),
                None => "the search asked for none that is allowed".to_owned(),
            };
            return Err(error!(Model, "no model could be scored: {cause}"));
        }
        Ok(entries)
    }

    /// The models scored so far, counted once for each estimator.
    pub fn scored(&self) -> usize {
        self.entries.len()
    }

    pub fn skipped_warning(&self) -> Option<Warning> {
        let cause = self.first_failure.as_ref()?;
        let models = counted(self.skipped, "model");
        Some(Warning::new(
            "models_skipped",
            format!("{models} could not be scored; the first because {cause}"),
        ))
    }

    /// The same without the driver.
    pub fn into_ranking(mut self, rules: &Rules) -> Result<Vec<ScoredModel>> {
        self.ranking(rules)?;
        self.entries.retain(|entry| rules.allows(&entry.terms));
        self.entries.sort_by(ScoredModel::compare);
        Ok(self.entries)
    }
}
