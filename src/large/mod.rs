//! Very many rows, in a few passes. Each pass is a sum, so the rows may lie anywhere.
//!
//! 1. Draw a `sample` that holds rare levels, rare events and far values. That takes two passes.
//! 2. Learn triage's rule from it, fetch the rows that the rule suspects, and try them.
//! 3. Solve any model by Newton's steps on the `sums` of the rows kept. Several `fits` share their passes.

mod cells;
mod fits;
mod questions;
mod sample;
mod sums;

use std::collections::HashSet;
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::progress::Passes;
use crate::data::design::{LooseRow, Partition};
use crate::engine::Sample;
use crate::triage::{Rule, TriageOptions, Verdict};
use crate::{Cancellation, Design, Estimator, Glm};
pub use fits::{Solved, View, Viewed};
pub use questions::answer;
use questions::{Question, Reply, Setting};
use sample::Drawn;
pub use sums::{Sizes, Sums};

/// The sums of more columns than this cost more than a search that never needs them all.
const MOST_COLUMNS_IN_MEMORY: usize = 300;

/// Whether a design is to be worked on in this way.
pub fn suits(design: &Design) -> bool {
    let is_large_in_memory = design.rows.keys.is_some()
        && design.has_plain_likelihood()
        && design.layout.columns.len() <= MOST_COLUMNS_IN_MEMORY;
    is_large_in_memory || design.layout.elsewhere.is_some()
}

/// All the rows of a design, in memory or in partitions.
pub struct Source {
    pub design: Design,
    pub glm: Glm,
    pub estimator: Arc<dyn Estimator>,
    pub passes: Arc<Passes>,
    pub cancellation: Cancellation,
}

impl Source {
    fn row_count(&self) -> usize {
        let elsewhere = self.design.layout.elsewhere.as_ref();
        elsewhere.map_or(self.design.row_count(), |elsewhere| elsewhere.row_count)
    }

    /// One pass.
    fn ask(&self, question: Question) -> Result<Reply> {
        let Source { design, glm, estimator, passes, cancellation } = self;
        let replies = if let Some(elsewhere) = &design.layout.elsewhere {
            elsewhere.ask(&(
                design.layout.weight_unit,
                estimator.is_maximum_likelihood(),
                question,
            ))?
        } else {
            passes.begin()?;
            let rows = Partition { design, row_count: design.row_count(), first: 0 };
            vec![question.answer(Setting { rows, glm, estimator: &**estimator, cancellation })]
        };
        cancellation.check()?;
        Ok(replies.into_iter().fold(Reply::default(), Reply::joined))
    }

    fn sample_of<'a>(&'a self, design: &'a Design) -> Sample<'a> {
        let sample = Sample::new(&self.glm, design, design.rows.x.view().picked(), None, 0);
        Sample { cancellation: Some(&self.cancellation), ..sample }
    }

    /// The verdict on all rows, and those of them that it sets aside, in its order.
    fn triage(&self, drawn: &Drawn, options: &TriageOptions) -> Result<(Verdict, Vec<LooseRow>)> {
        let sample = &self.design.of_loose_rows(&Vec::from_iter(drawn.as_a_sample()));
        let rule = Rule::learn(sample, &self.sample_of(sample), options, drawn.sizes.occurrences)?;
        let suspects = match rule.suspicion.clone() {
            Some(suspicion) => self.ask(Question::Suspects(suspicion))?.rows,
            None => return Ok((rule.verdict, Vec::new())),
        };
        if suspects.is_empty() {
            let Verdict { terms, wider, .. } = rule.verdict;
            return Ok((Verdict { terms, wider, ..Verdict::default() }, Vec::new()));
        }
        let suspected: HashSet<u32> = suspects.iter().map(|found| found.1.origin).collect();
        let others = drawn.as_a_sample().filter(|row| !suspected.contains(&row.0.origin));
        let rows =
            Vec::from_iter(suspects.iter().map(|found| (&found.1, drawn.share)).chain(others));
        let design = &self.design.of_loose_rows(&rows);
        let verdict =
            rule.try_suspects(design, &self.sample_of(design), suspects.len(), options)?;
        let set_aside = verdict.set_aside.iter().map(|aside| rows[aside.index].0.clone()).collect();
        Ok((verdict, set_aside))
    }
}

/// Very many rows, with what has been learned of them.
pub struct Large {
    source: Source,
    /// The rows set aside, and then the sample, in which each row counts for all that it stands for.
    pub stand_in: Design,
    /// The sample's rows that are kept, each as one observation.
    pub sample: Design,
    /// The places in the table of the rows set aside, in order.
    set_aside: Arc<Vec<u32>>,
    pub all: Sizes,
    pub kept: Sizes,
}

impl Large {
    /// Steps 1 and 2. The verdict's rows are those of the stand-in.
    pub fn survey(
        source: Source,
        triage: Option<&TriageOptions>,
    ) -> Result<(Self, Option<Verdict>)> {
        let drawn = Drawn::from(&source)?;
        let (mut verdict, lost) = triage
            .map(|options| source.triage(&drawn, &options.for_a_sample()))
            .transpose()?
            .unzip();
        let lost = lost.unwrap_or_default();
        for (index, aside) in
            verdict.iter_mut().flat_map(|verdict| &mut verdict.set_aside).enumerate()
        {
            aside.index = index;
        }
        let mut set_aside = Vec::from_iter(lost.iter().map(|row| row.origin));
        set_aside.sort_unstable();
        let is_kept = |row: &(&LooseRow, f64)| set_aside.binary_search(&row.0.origin).is_err();
        let design_of = |rows: &[(&LooseRow, f64)]| source.design.of_loose_rows(rows);
        let sizes_of = |rows: &[(&LooseRow, f64)]| Sizes::of(&source.sample_of(&design_of(rows)));

        let mut rows = Vec::from_iter(lost.iter().map(|row| (row, 1.0)));
        let kept = drawn.sizes.without(sizes_of(&rows));
        let standing = Vec::from_iter(drawn.standing_for_all().filter(is_kept));
        let correction = kept.occurrences / sizes_of(&standing).occurrences;
        rows.extend(standing.into_iter().map(|(row, times)| (row, times * correction)));
        let (stand_in, sample) =
            (design_of(&rows), design_of(&Vec::from_iter(drawn.as_a_sample().filter(is_kept))));
        Ok((
            Large {
                source,
                stand_in,
                sample,
                set_aside: Arc::new(set_aside),
                all: drawn.sizes,
                kept,
            },
            verdict,
        ))
    }

    pub fn is_in_memory(&self) -> bool {
        self.source.design.layout.elsewhere.is_none()
    }
}
