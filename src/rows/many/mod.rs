//! Very many rows, in a few passes. Each pass is a sum, so the rows may lie anywhere.
//!
//! 1. Draw a `sample` that holds rare levels, rare events and far values. That takes two passes.
//! 2. Learn triage's rule from it, fetch the rows that the rule doubts, and test them.
//! 3. Solve any model by Newton's steps on the `sums` of the rows kept. Several `fits` share their passes.

mod cells;
mod fits;
mod questions;
mod sample;
mod sums;

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Source;
use crate::base::progress::Passes;
use crate::base::{Cancellation, Result};
use crate::data::Design;
use crate::data::design::{OwnedRow, Partition};
use crate::engine::{Estimator, Sample};
use crate::glm::Glm;
use crate::triage::{Rule, TriageOptions, TriageResult};
use questions::{Question, Reply, Setting};
use sample::Drawn;

pub(crate) use fits::{Attempt, Located, Solved, Unsolved};
pub use questions::answer;
pub(crate) use sums::View;
pub use sums::{Sizes, Sums};

/// The sums of more columns than this cost more than a search that never needs them all.
const MOST_COLUMNS_IN_MEMORY: usize = 300;

/// About the rows of the even sample.
pub const SAMPLE_ROWS: usize = 25_000;

/// Whether rows in memory are worked on in this way, where they are more than a `few`. They must be independent, and each
/// must be there once.
pub fn suits(design: &Design, few: usize) -> bool {
    design.row_count() > few
        && design.has_plain_likelihood()
        && design.layout.columns.len() <= MOST_COLUMNS_IN_MEMORY
        && design.rows.origins.is_sorted_by(|a, b| a < b)
}

/// The way to sums over all the rows of a source.
pub struct RowPasses {
    pub source: Source,
    pub glm: Glm,
    pub estimator: Arc<dyn Estimator>,
    /// About the rows of the even sample.
    pub sample_rows: usize,
    pub counter: Arc<Passes>,
    pub cancellation: Cancellation,
}

impl RowPasses {
    fn design(&self) -> &Design {
        self.source.design()
    }

    fn row_count(&self) -> usize {
        match &self.source {
            Source::InMemory(design) => design.row_count(),
            Source::Partitioned(_, rows) => rows.row_count,
        }
    }

    /// One pass.
    fn ask(&self, question: Question) -> Result<Reply> {
        let RowPasses { source, glm, estimator, counter, cancellation, .. } = self;
        let replies = match source {
            Source::InMemory(design) => {
                counter.begin()?;
                let rows = Partition { design, row_count: design.row_count(), first: 0 };
                vec![question.answer(Setting { rows, glm, estimator: &**estimator, cancellation })]
            }
            Source::Partitioned(design, rows) => rows.ask(&(
                design.rows.weights.unit(),
                estimator.is_maximum_likelihood(),
                question,
            ))?,
        };
        cancellation.check()?;
        Ok(replies.into_iter().fold(Reply::default(), Reply::joined))
    }

    fn sample_of<'a>(&'a self, design: &'a Design) -> Sample<'a> {
        let sample = Sample::new(&self.glm, design, design.rows.x.view().picked(), None, 0);
        Sample { cancellation: Some(&self.cancellation), ..sample }
    }

    /// The result on all rows, and those of them that it sets aside, in its order.
    fn triage(
        &self,
        drawn: &Drawn,
        options: &TriageOptions,
    ) -> Result<(TriageResult, Vec<OwnedRow>)> {
        let sample = &self.design().of_owned_rows(&Vec::from_iter(drawn.as_a_sample()));
        let shares =
            drawn.as_a_sample().zip(drawn.standing_for_all()).map(|(one, all)| all.1 / one.1);
        let weights = Vec::from_iter(
            sample.occurrences().into_iter().zip(shares).map(|(count, times)| count * times),
        );
        let rule = Rule::learn(sample, &self.sample_of(sample), options, &weights)?;
        let candidates = match rule.filter.clone() {
            Some(filter) => self.ask(Question::Candidates(filter))?.rows,
            None => return Ok((rule.triage_result, Vec::new())),
        };
        if candidates.is_empty() {
            let TriageResult { terms, wider, .. } = rule.triage_result;
            return Ok((TriageResult { terms, wider, ..TriageResult::default() }, Vec::new()));
        }
        let is_candidate = FxHashSet::from_iter(candidates.iter().map(|found| found.1.key));
        let others = drawn.as_a_sample().filter(|row| !is_candidate.contains(&row.0.key));
        let rows =
            Vec::from_iter(candidates.iter().map(|found| (&found.1, drawn.share)).chain(others));
        let design = &self.design().of_owned_rows(&rows);
        let triage_result =
            rule.test_candidates(design, &self.sample_of(design), candidates.len(), options)?;
        let set_aside =
            triage_result.set_aside.iter().map(|aside| rows[aside.index].0.clone()).collect();
        Ok((triage_result, set_aside))
    }
}

/// Very many rows, with what has been learned of them.
pub struct ManyRows {
    passes: RowPasses,
    /// The rows set aside, and then the subsample, in which each row counts for all that it stands for.
    pub weighted: Design,
    /// For each of those rows, 0 if it is set aside and otherwise 1.
    pub is_kept: Arc<[f64]>,
    /// The subsample's rows that are kept, each as one observation.
    pub sample: Design,
    /// The hashes of the rows set aside. Triage treats copies alike, so a row is known by its content.
    set_aside: Arc<FxHashSet<u64>>,
    pub all: Sizes,
    pub kept: Sizes,
}

impl ManyRows {
    /// Steps 1 and 2. The result's indices are those of the weighted subsample.
    pub fn sample(
        passes: RowPasses,
        triage: Option<&TriageOptions>,
    ) -> Result<(Self, Option<TriageResult>)> {
        let drawn = Drawn::from(&passes)?;
        let (mut triage_result, lost) = triage
            .map(|options| passes.triage(&drawn, &options.for_a_sample()))
            .transpose()?
            .unzip();
        let lost = lost.unwrap_or_default();
        for (index, aside) in
            triage_result.iter_mut().flat_map(|found| &mut found.set_aside).enumerate()
        {
            aside.index = index;
        }
        let set_aside = FxHashSet::from_iter(lost.iter().map(|row| row.key));
        let is_kept = |row: &(&OwnedRow, f64)| !set_aside.contains(&row.0.key);
        let design_of = |rows: &[(&OwnedRow, f64)]| passes.design().of_owned_rows(rows);
        let sizes_of = |rows: &[(&OwnedRow, f64)]| Sizes::of(&passes.sample_of(&design_of(rows)));

        let mut rows = Vec::from_iter(lost.iter().map(|row| (row, 1.0)));
        let kept = drawn.sizes.without(sizes_of(&rows));
        let standing = Vec::from_iter(drawn.standing_for_all().filter(is_kept));
        let correction = kept.occurrences / sizes_of(&standing).occurrences;
        rows.extend(standing.into_iter().map(|(row, times)| (row, times * correction)));
        let many = ManyRows {
            weighted: design_of(&rows),
            is_kept: (0..rows.len()).map(|row| f64::from(row >= lost.len())).collect(),
            sample: design_of(&Vec::from_iter(drawn.as_a_sample().filter(is_kept))),
            set_aside: Arc::new(set_aside),
            all: drawn.sizes,
            kept,
            passes,
        };
        Ok((many, triage_result))
    }
}
