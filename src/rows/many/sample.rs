//! The sample: an even one, and the first rows of each cell that it is short of.
//!
//! A row is in it if its key is below the limit of the even sample, or of any of its cells. As a share of
//! all keys, the greatest of those limits is the row's chance of being drawn.

use rustc_hash::FxHashSet;

use super::RowPasses;
use super::cells::{CELL_ROWS, Order, Strata, Stratum, as_share};
use super::questions::Question;
use super::sums::Sizes;
use crate::base::Result;
use crate::data::design::OwnedRow;

/// Up to this share of them may be copies of another.
const FEW_COPIES: f64 = 0.02;

struct Member {
    row: OwnedRow,
    chance: f64,
    /// What its chance would be if no cell went by the response.
    chance_by_predictors: f64,
}

pub struct Drawn {
    /// In the order of their keys.
    members: Vec<Member>,
    /// The even sample's share of all rows.
    pub share: f64,
    /// Of all rows.
    pub sizes: Sizes,
}

/// Whether a sample by content has come in clumps: it has many copies, or it has missed or met a large group of them.
fn is_clumped(rows: &[(u64, OwnedRow)], wanted: f64) -> bool {
    let different = FxHashSet::from_iter(rows.iter().map(|row| row.0)).len();
    (rows.len() - different) as f64 > FEW_COPIES * rows.len() as f64
        || (rows.len() as f64 - wanted).abs() > 4.0 * wanted.sqrt()
}

impl Drawn {
    pub fn from(passes: &RowPasses) -> Result<Self> {
        let wanted = passes.sample_rows as f64;
        let share = (wanted / passes.row_count() as f64).min(1.0);
        let limit = (share * u64::MAX as f64) as u64;
        let mut order = Order::Content;
        let mut even = passes.ask(Question::Draw(limit, order))?;
        if is_clumped(&even.rows, wanted) {
            order = Order::Copy;
            even = passes.ask(Question::Draw(limit, order))?;
        }
        let design_of = |rows: &[(u64, OwnedRow)]| {
            passes.design().of_owned_rows(&Vec::from_iter(rows.iter().map(|found| (&found.1, 1.0))))
        };
        let mut rows = even.rows;
        let design = &design_of(&rows);
        let cells = Strata::short_in(design, &passes.sample_of(design));
        rows.extend(
            passes
                .ask(Question::Fill(cells.clone(), order))?
                .rows
                .into_iter()
                .filter(|row| row.0 >= limit),
        );
        rows.sort_by_key(|row| row.0);

        let mut members = cells.members(&passes.sample_of(&design_of(&rows)));
        members.sort_unstable();
        let mut chances = vec![[share; 2]; rows.len()];
        for cell in members.chunk_by(|a, b| a.0 == b.0) {
            let limit = cell.get(CELL_ROWS).map_or(1.0, |next| as_share(rows[next.1].0));
            let is_by_response = matches!(cell[0].0, Stratum::Outcome(..));
            for &(_, row) in cell {
                let chances = &mut chances[row];
                chances[0] = chances[0].max(limit);
                chances[1] = if is_by_response { chances[1] } else { chances[1].max(limit) };
            }
        }
        let member = |((key, row), [chance, chance_by_predictors]): ((u64, OwnedRow), [f64; 2])| {
            (as_share(key) < chance).then_some(Member { row, chance, chance_by_predictors })
        };
        Ok(Drawn {
            members: rows.into_iter().zip(chances).filter_map(member).collect(),
            share,
            sizes: even.sizes,
        })
    }

    /// A row that was drawn for its predictors is one sound observation of the model. One that was drawn for
    /// its response counts for less.
    pub fn as_a_sample(&self) -> impl Iterator<Item = (&OwnedRow, f64)> {
        self.members.iter().map(|member| (&member.row, member.chance_by_predictors / member.chance))
    }

    /// Each with the number of rows that it stands for.
    pub fn standing_for_all(&self) -> impl Iterator<Item = (&OwnedRow, f64)> {
        self.members.iter().map(|member| (&member.row, member.chance.recip()))
    }
}
