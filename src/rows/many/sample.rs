//! The sample: an even one, and the first rows of each cell that it is short of.
//!
//! A row is in it if its key is below the limit of the even sample, or of any of its cells. As a share of
//! all keys, the greatest of those limits is the row's chance of being drawn.

use super::RowPasses;
use super::cells::{CELL_ROWS, Order, Strata, Stratum};
use super::questions::Question;
use super::sums::Sizes;
use crate::base::Result;
use crate::data::design::OwnedRow;

/// About the rows of the even sample.
const SAMPLE_ROWS: f64 = 25_000.0;
/// If more than this share of them repeat another, a sample by content would come in clumps.
const FEW_REPEATS: f64 = 0.002;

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

fn as_share(key: u64) -> f64 {
    key as f64 / u64::MAX as f64
}

/// A sample by place shows how often rows repeat.
fn order_for(rows: &[OwnedRow], limit: u64) -> Order {
    let by_place = rows.iter().filter(|row| Order::Place.key(row.key, row.origin) < limit);
    let mut keys = Vec::from_iter(by_place.map(|row| row.key));
    keys.sort_unstable();
    let repeats = keys.windows(2).filter(|pair| pair[0] == pair[1]).count();
    if repeats as f64 > FEW_REPEATS * keys.len() as f64 { Order::Place } else { Order::Content }
}

impl Drawn {
    pub fn from(passes: &RowPasses) -> Result<Self> {
        let share = (SAMPLE_ROWS / passes.row_count() as f64).min(1.0);
        let limit = (share * u64::MAX as f64) as u64;
        let first = passes.ask(Question::Draw(limit))?;
        let order = order_for(&first.rows, limit);
        let mut even = first.rows;
        even.retain(|row| order.key(row.key, row.origin) < limit);
        let design_of = |rows: &[OwnedRow]| {
            passes.design().of_owned_rows(&Vec::from_iter(rows.iter().map(|found| (found, 1.0))))
        };
        let design = &design_of(&even);
        let cells = Strata::short_in(design, &passes.sample_of(design));
        even.extend(passes.ask(Question::Fill(cells.clone(), order))?.rows);

        let mut rows = even;
        rows.sort_unstable_by_key(|row| (order.key(row.key, row.origin), row.origin));
        rows.dedup_by_key(|row| row.origin);
        let mut members = cells.members(&passes.sample_of(&design_of(&rows)));
        members.sort_unstable();
        let mut chances = vec![[share; 2]; rows.len()];
        for cell in members.chunk_by(|a, b| a.0 == b.0) {
            let limit = cell
                .get(CELL_ROWS)
                .map_or(1.0, |next| as_share(order.key(rows[next.1].key, rows[next.1].origin)));
            let is_by_response = matches!(cell[0].0, Stratum::Outcome(..));
            for &(_, row) in cell {
                let chances = &mut chances[row];
                chances[0] = chances[0].max(limit);
                chances[1] = if is_by_response { chances[1] } else { chances[1].max(limit) };
            }
        }
        let member = |(row, [chance, chance_by_predictors]): (OwnedRow, [f64; 2])| {
            (as_share(order.key(row.key, row.origin)) < chance).then_some(Member {
                row,
                chance,
                chance_by_predictors,
            })
        };
        Ok(Drawn {
            members: rows.into_iter().zip(chances).filter_map(member).collect(),
            share,
            sizes: first.sizes,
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
