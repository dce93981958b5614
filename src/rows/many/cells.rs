//! The kinds of row of which an even sample holds too few.
//!
//! A cell is a level of a term, the same with one of two outcomes, or a stretch of a column's tail. Each
//! row has a key that is as good as random, and the rows of a cell with the least keys join the sample.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::base::order::{common_value, sorted};
use crate::data::Design;
use crate::data::design::{ColumnPart, LevelReader, Partition, scrambled};
use crate::engine::Sample;

/// The rows that each cell gives, if it has so many.
pub const CELL_ROWS: usize = 32;
/// In a tail, so many cells lie between one distance from the middle and e times that. They are narrower
/// than any gap that triage heeds.
const CELLS_PER_FOLD: f64 = 5.0;

/// What a row's key in a draw comes from. It is never the row's place, which may change from pass to pass.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Order {
    /// Its cells.
    Content,
    /// Its cells, its partition, and how many copies of it come earlier there. This is for rows that repeat.
    Copy,
}

pub fn as_share(key: u64) -> f64 {
    key as f64 / u64::MAX as f64
}

impl Order {
    pub fn keys<'a>(self, rows: Partition<'a>) -> Cow<'a, [u64]> {
        let of_content = &rows.design.rows.keys[..rows.row_count];
        if self == Order::Content {
            return of_content.into();
        }
        let mut copies: FxHashMap<u64, u64> = FxHashMap::default();
        let of_copy = |&key: &u64| {
            let count = copies.entry(key).or_insert(rows.first.into());
            *count += 1;
            scrambled(key ^ scrambled(*count))
        };
        of_content.iter().map(of_copy).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stratum {
    /// A column, a side, and how far out.
    Tail(usize, bool, i32),
    /// A factor and its level.
    Level(usize, usize),
    /// The same, and whether the response has its commonest value.
    Outcome(usize, usize, bool),
}

#[derive(Clone, Serialize, Deserialize)]
struct Tails {
    column: usize,
    /// Beyond these the sample has fewer rows than a cell gives.
    ends: [f64; 2],
}

/// A term of factors, or the intercept with its one level.
#[derive(Clone, Serialize, Deserialize)]
struct LevelTerm {
    reader: LevelReader,
    /// For each level, whether the sample is short of each outcome.
    is_short: Vec<[bool; 2]>,
    is_rare: Vec<bool>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Strata {
    tails: Vec<Tails>,
    factors: Vec<LevelTerm>,
    /// A response that many rows share, such as no claim.
    common: Option<f64>,
}

impl Strata {
    /// Those in which an even sample is short of rows. It has all the columns of its design.
    pub fn short_in(design: &Design, sample: &Sample) -> Self {
        let layout = &design.layout;
        let is_level = |j: usize| layout.columns[j].parts.iter().all(ColumnPart::is_of_a_factor);
        let tails = |column: usize| {
            let values = sorted(sample.x.values(column).iter().copied());
            let depth = (CELL_ROWS - 1).min(values.len() / 2);
            Some(Tails { column, ends: [*values.get(depth)?, values[values.len() - 1 - depth]] })
        };
        let common = common_value(sample.y, None).or(sample
            .y
            .first()
            .copied()
            .filter(|&first| sample.y.iter().all(|&y| y == first)));
        let factor = |reader: LevelReader| {
            let mut counts = vec![[0; 2]; reader.level_count()];
            for (level, &y) in reader.levels(sample.x).into_iter().zip(sample.y) {
                counts[level][usize::from(Some(y) == common)] += 1;
            }
            let is_short = counts.iter().map(|own| own.map(|count| count < CELL_ROWS)).collect();
            let is_rare = counts.iter().map(|[a, b]| a + b < CELL_ROWS).collect();
            LevelTerm { reader, is_short, is_rare }
        };
        let runs = layout
            .terms
            .iter()
            .filter_map(|term| LevelReader::of(layout, term))
            .chain([LevelReader::default()]);
        Strata {
            tails: (0..layout.columns.len()).filter(|&j| !is_level(j)).filter_map(tails).collect(),
            factors: runs.map(factor).collect(),
            common,
        }
    }

    /// Each cell of each of these rows.
    pub fn members(&self, rows: &Sample) -> Vec<(Stratum, usize)> {
        let mut members = Vec::new();
        for &Tails { column, ends: [low, high] } in &self.tails {
            let (middle, width) = (low.midpoint(high), if low < high { high - low } else { 1.0 });
            for (row, &value) in rows.x.values(column).iter().enumerate() {
                if (value < low) | (value > high) {
                    let folds = ((value - middle).abs() / width).ln();
                    members.push((
                        Stratum::Tail(
                            column,
                            value > high,
                            (CELLS_PER_FOLD * folds).round() as i32,
                        ),
                        row,
                    ));
                }
            }
        }
        for (k, factor) in self
            .factors
            .iter()
            .enumerate()
            .filter(|found| found.1.is_short.as_flattened().contains(&true))
        {
            for (row, level) in factor.reader.levels(rows.x).into_iter().enumerate() {
                let is_common = Some(rows.y[row]) == self.common;
                if factor.is_short[level][usize::from(is_common)] {
                    members.push((Stratum::Outcome(k, level, is_common), row));
                    members
                        .extend(factor.is_rare[level].then_some((Stratum::Level(k, level), row)));
                }
            }
        }
        members
    }

    /// From cells, keys and rows: the rows that each cell gives, and the next, whose key says how many it has.
    pub fn first_rows(mut members: Vec<(Stratum, u64, usize)>) -> Vec<usize> {
        members.sort_unstable();
        let cells = members.chunk_by(|a, b| a.0 == b.0);
        let mut rows = Vec::from_iter(
            cells.flat_map(|cell| cell.iter().take(CELL_ROWS + 1)).map(|member| member.2),
        );
        rows.sort_unstable();
        rows.dedup();
        rows
    }
}
