//! What a pass asks of the rows, and what they reply.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::cells::{Order, Strata, as_share};
use super::sums::{Sizes, Summand, Sums};
use crate::base::{Cancellation, Result};
use crate::data::design::{OwnedRow, Partition, decoded, encoded};
use crate::engine::{Estimator, MaximumLikelihood, SLAB_ROWS, Sample};
use crate::glm::Glm;
use crate::triage::CandidateRule;

/// Slabs in flight at once, which bounds the memory of their replies.
const SLABS_AT_ONCE: usize = 32;

#[derive(Serialize, Deserialize)]
pub enum Question {
    /// The sizes, and the rows whose keys are below this.
    Draw(u64, Order),
    /// The first rows of each cell.
    Fill(Strata, Order),
    Candidates(CandidateRule),
    /// With the hashes of the rows set aside.
    Sums(Vec<Summand>, Arc<FxHashSet<u64>>),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Reply {
    /// With their keys in the draw.
    pub rows: Vec<(u64, OwnedRow)>,
    pub sizes: Sizes,
    pub sums: Vec<Sums>,
}

impl Reply {
    pub fn joined(mut self, other: Reply) -> Reply {
        self.rows.extend(other.rows);
        self.sizes.add(other.sizes);
        self.sums.resize_with(other.sums.len().max(self.sums.len()), Sums::default);
        self.sums.iter_mut().zip(&other.sums).for_each(|(total, part)| total.add(part));
        self
    }
}

/// The rows that answer, and their model.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub rows: Partition<'a>,
    pub glm: &'a Glm,
    pub estimator: &'a dyn Estimator,
    pub cancellation: &'a Cancellation,
}

impl Setting<'_> {
    fn fetch(&self, rows: &[usize], keys: &[u64]) -> Reply {
        let fetched = |&row: &usize| (keys[row], self.rows.design.owned_row(row, self.rows.first));
        Reply { rows: rows.par_iter().map(fetched).collect(), ..Reply::default() }
    }

    /// Folds what each slab of rows gives, in their order. A slab stays in the cache for all that is asked of it.
    fn over_slabs<T: Send, U>(
        &self,
        total: U,
        of_slab: impl Fn(Range<usize>, Sample) -> T + Sync,
        add: impl Fn(U, T) -> U,
    ) -> U {
        let Partition { design, row_count, .. } = self.rows;
        let whole = Sample::new(self.glm, design, design.rows.x.view().picked(), None, 0);
        let of_start = |&start: &usize| {
            let rows = start..row_count.min(start + SLAB_ROWS);
            of_slab(rows.clone(), whole.run_of(rows))
        };
        let starts = Vec::from_iter((0..row_count).step_by(SLAB_ROWS));
        let chunks = starts.chunks(SLABS_AT_ONCE).take_while(|_| !self.cancellation.is_cancelled());
        chunks
            .flat_map(|starts| starts.par_iter().map(of_start).collect::<Vec<T>>())
            .fold(total, add)
    }

    /// What the slabs list, in their order.
    fn list<T: Send>(&self, of_slab: impl Fn(Range<usize>, Sample) -> Vec<T> + Sync) -> Vec<T> {
        self.over_slabs(Vec::new(), of_slab, |mut all, own| {
            all.extend(own);
            all
        })
    }

    /// 1 for each of these rows that is kept, unless all are.
    fn kept(&self, rows: Range<usize>, set_aside: &FxHashSet<u64>) -> Option<Vec<f64>> {
        let keys = self.rows.design.rows.keys[rows].iter();
        let kept = (!set_aside.is_empty())
            .then(|| Vec::from_iter(keys.map(|key| f64::from(!set_aside.contains(key)))));
        kept.filter(|kept| kept.contains(&0.0))
    }
}

impl Question {
    pub fn answer(&self, setting: Setting) -> Reply {
        match self {
            &Question::Draw(limit, order) => {
                let keys = order.keys(setting.rows);
                // Copies share their content, and may be any number. Other rows never give twice their share.
                let most = (2.0 * as_share(limit) * keys.len() as f64) as usize + 100;
                let rows =
                    Vec::from_iter((0..keys.len()).filter(|&row| keys[row] < limit).take(most));
                let sizes = setting.over_slabs(
                    Sizes::default(),
                    |_, slab| Sizes::of(&slab),
                    |mut all, own| {
                        all.add(own);
                        all
                    },
                );
                Reply { sizes, ..setting.fetch(&rows, &keys) }
            }
            Question::Fill(cells, order) => {
                let keys = order.keys(setting.rows);
                let members = |rows: Range<usize>, slab: Sample| {
                    let member =
                        |(cell, row): (_, usize)| (cell, keys[rows.start + row], rows.start + row);
                    Vec::from_iter(cells.members(&slab).into_iter().map(member))
                };
                setting.fetch(&Strata::first_rows(setting.list(members)), &keys)
            }
            Question::Candidates(filter) => {
                let candidates = |rows: Range<usize>, slab: Sample| {
                    Vec::from_iter(filter.candidates(&slab).into_iter().map(|row| rows.start + row))
                };
                setting.fetch(&setting.list(candidates), &setting.rows.design.rows.keys)
            }
            Question::Sums(summands, set_aside) => {
                let sums = |rows: Range<usize>, slab: Sample| {
                    let kept = setting.kept(rows, set_aside);
                    let sum =
                        |summand: &Summand| summand.sum(slab, kept.as_deref(), setting.estimator);
                    Reply { sums: summands.iter().map(sum).collect(), ..Reply::default() }
                };
                setting.over_slabs(Reply::default(), sums, Reply::joined)
            }
        }
    }
}

/// The reply of a partition in another process, whose prior weights are not yet worked in.
pub fn answer(
    rows: Partition,
    glm: &Glm,
    robust: &dyn Estimator,
    question: &[u8],
) -> Result<Vec<u8>> {
    let (weight_unit, is_classical, question): (f64, bool, Question) = decoded(question)?;
    let estimator = if is_classical { &MaximumLikelihood } else { robust };
    let (design, glm) = &rows.design.prepared_in(Some(weight_unit), glm)?;
    let (rows, cancellation) = (Partition { design, ..rows }, &Cancellation::new());
    Ok(encoded(&question.answer(Setting { rows, glm, estimator, cancellation })))
}
