//! Scoring the models that a search asks for.
//!
//! A search hands over a batch of models and gets their scores back. The driver scores those that
//! are new in parallel, under every estimator, and remembers them. Outcomes are recorded in the
//! order of the batch, so the ranking does not depend on the threads. A model that cannot be fitted
//! scores infinity, and the search goes on.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::plan::too_many_replicates;
use crate::base::progress::{Hook, Progress};
use crate::base::text::counted;
use crate::base::{Advice, Error, ErrorKind, Result, Warning, ensure, error, limits};
use crate::criteria::{Candidate, Score, Scorer, Study, Workspace};
use crate::search::Rules;

/// Scores that agree in all but these last bits differ by rounding, and are a tie.
const NOISY_BITS: u32 = 16;
/// Under an exact fit, differences below this share of the scale's floor are rounding too.
const EXACT_NOISE: f64 = 1e-3;
/// Models scored between checks of the memory that their replicates take.
const CHUNK: usize = 4096;

/// One model under one estimator.
pub struct Entry {
    pub terms: Vec<usize>,
    /// An index into the study's estimators.
    pub estimator: usize,
    pub rank: usize,
    pub score: Score,
    /// The score without its rounding noise. Models are compared by this.
    pub rounded: f64,
    pub converged: bool,
    pub has_own_dispersion: bool,
}

impl Entry {
    /// Ties go to the smaller model, and then to the earlier terms and estimator.
    fn compare(&self, other: &Entry) -> std::cmp::Ordering {
        self.rounded
            .total_cmp(&other.rounded)
            .then(self.rank.cmp(&other.rank))
            .then(self.terms.len().cmp(&other.terms.len()))
            .then_with(|| self.terms.cmp(&other.terms))
            .then(self.estimator.cmp(&other.estimator))
    }
}

pub struct Driver<'a> {
    study: &'a Study,
    scorer: &'a dyn Scorer,
    hook: Option<&'a Hook>,
    resample: usize,
    is_exact_fit: bool,
    spare_workspaces: Mutex<Vec<Workspace>>,
    /// Each model that was asked for, with its best rounded score over the estimators.
    known: HashMap<Vec<usize>, f64>,
    entries: Vec<Entry>,
    /// How many models could not be scored.
    skipped: usize,
    first_failure: Option<Error>,
}

impl<'a> Driver<'a> {
    pub fn new(
        study: &'a Study,
        scorer: &'a dyn Scorer,
        hook: Option<&'a Hook>,
        resample: usize,
    ) -> Self {
        Driver {
            study,
            scorer,
            hook,
            resample,
            is_exact_fit: study
                .full_fit()
                .is_some_and(|fit| study.sample().is_exact(fit.dispersion)),
            spare_workspaces: Mutex::default(),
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
                let outcomes = self.score_by_each_estimator(model)?;
                self.report(done.fetch_add(1, Ordering::Relaxed) + 1)?;
                Ok(outcomes)
            };
            let outcomes: Vec<Vec<Result<Entry>>> =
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
        let kept = first.score.deviations.len() * self.known.len() * self.study.estimators.len();
        if kept <= limits::KEPT_REPLICATES { Ok(CHUNK) } else { Err(too_many_replicates()) }
    }

    /// The inner errors are the model's own. The outer one ends the selection.
    fn score_by_each_estimator(&self, terms: &[usize]) -> Result<Vec<Result<Entry>>> {
        let outcome = |estimator: usize| match self.score_one(terms, estimator) {
            Err(error) if error.kind() != ErrorKind::Model => Err(error),
            outcome => Ok(outcome),
        };
        (0..self.study.estimators.len()).map(outcome).collect()
    }

    fn score_one(&self, terms: &[usize], estimator: usize) -> Result<Entry> {
        let spares = || self.spare_workspaces.lock().unwrap_or_else(PoisonError::into_inner);
        let mut workspace = spares().pop().unwrap_or_default();
        let columns = self.study.full.design.identified_columns(terms);
        let mut candidate = Candidate {
            study: self.study,
            estimator,
            terms,
            columns: &columns,
            workspace: &mut workspace,
            converged: true,
            has_own_dispersion: false,
        };
        let outcome = self.scorer.score(&mut candidate);
        let Candidate { converged, has_own_dispersion, .. } = candidate;
        spares().push(workspace);

        let score = outcome?;
        ensure!(score.value.is_finite(), Model, "its score is not finite");
        let rounded = self.without_noise(&score);
        Ok(Entry {
            terms: terms.to_vec(),
            estimator,
            rank: columns.len(),
            score,
            rounded,
            converged,
            has_own_dispersion,
        })
    }

    fn without_noise(&self, score: &Score) -> f64 {
        let has_own_grain = score.grain > 0.0 || !self.is_exact_fit;
        let grain = if has_own_grain { score.grain } else { EXACT_NOISE * score.unit };
        let value = if grain > 0.0 { (score.value / grain).round() * grain } else { score.value };
        let half_up = value.to_bits() + (1 << (NOISY_BITS - 1));
        // Adding zero turns −0 into 0.
        f64::from_bits(half_up >> NOISY_BITS << NOISY_BITS) + 0.0
    }

    /// Tells the hook, and stops if it or the caller's switch says so.
    fn report(&self, scored: usize) -> Result<()> {
        let progress = Progress {
            scored,
            requested: self.known.len(),
            resample: self.resample,
            ..Progress::default()
        };
        let goes_on = self.hook.is_none_or(|hook| hook(progress).is_continue());
        ensure!(goes_on, Cancelled, "the selection was cancelled");
        self.study.full.cancellation.check()
    }

    fn record(&mut self, outcome: Result<Entry>) {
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
    pub fn ranking(&self, rules: &Rules) -> Result<Vec<&Entry>> {
        let is_allowed = |entry: &&Entry| rules.allows(&entry.terms);
        let mut entries: Vec<&Entry> = self.entries.iter().filter(is_allowed).collect();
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
    pub fn into_ranking(mut self, rules: &Rules) -> Result<Vec<Entry>> {
        self.ranking(rules)?;
        self.entries.retain(|entry| rules.allows(&entry.terms));
        self.entries.sort_by(Entry::compare);
        Ok(self.entries)
    }
}
