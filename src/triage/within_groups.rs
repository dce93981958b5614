//! Values of a predictor that are gross within their groups, though other groups may have such values.
//!
//! Where each group has an effect, only the differences within groups bear on a slope. So a typing error can overturn
//! that slope and yet lie in the middle of its column.

use rayon::prelude::*;

use super::TriageOptions;
use super::breaks::{Break, MOST_OF_A_COLUMN, NEAREST, Tail, WIDE};
use super::far::plainest_columns;
use super::flag::Flag;
use super::leverage_test::LARGEST_EVIDENCE;
use crate::base::Result;
use crate::base::order::{common_value, counted_median, sorted};
use crate::data::Design;
use crate::engine::parameter_penalty;

/// A group's spread is the size within which this share of its deviations lie.
const USUAL_SHARE: f64 = 0.75;

/// The spreads of sound groups, even those of populations, seldom differ by this factor from one to the next.
const ANOTHER_UNIT: f64 = 20.0;

/// A smaller share of a value may be left of it by rounding alone.
const ROUNDING: f64 = 1e-12;

/// The rows in the order of their levels of one factor.
struct ByLevel<'a> {
    codes: &'a [u32],
    order: Vec<u32>,
}

impl ByLevel<'_> {
    fn groups(&self) -> impl Iterator<Item = &[u32]> {
        self.order.chunk_by(|&a, &b| self.codes[a as usize] == self.codes[b as usize])
    }
}

/// The groups that a design's absorbed factors make of its rows.
pub struct GroupedRows<'a> {
    design: &'a Design,
    /// The one with the most levels first.
    factors: Vec<ByLevel<'a>>,
    counts: Vec<f64>,
}

/// The size within which most of some deviations lie. It is never the largest of three or more, which may be gross. Among five
/// or more the next may be gross too, and counts as no more than wide of the third.
fn spread(sizes: &mut [(f64, f64)]) -> f64 {
    sizes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let total: f64 = sizes.iter().map(|own| own.1).sum();
    let holding = |mut rows: f64| {
        let is_reached = |own: &&(f64, f64)| {
            rows -= own.1;
            rows <= 0.0
        };
        sizes.iter().find(is_reached).map_or(0.0, |own| own.0)
    };
    let most = holding((USUAL_SHARE * total).min(total - 1.0));
    if total < 5.0 { most } else { most.min(WIDE * holding(total - 2.0)) }
}

/// The largest of the groups' spreads, without a few that are so much larger than the rest as to be in another unit.
fn largest_usual(spreads: &[f64]) -> f64 {
    let spreads = sorted(spreads.iter().copied());
    let few = (MOST_OF_A_COLUMN * spreads.len() as f64).ceil() as usize;
    let outer = &spreads[(spreads.len() - few).saturating_sub(1)..];
    outer
        .windows(2)
        .find(|pair| pair[1] > ANOTHER_UNIT * pair[0])
        .map_or(f64::INFINITY, |pair| pair[0])
}

impl<'a> GroupedRows<'a> {
    pub fn of(design: &'a Design) -> Self {
        let by_level = |codes: &'a Vec<u32>| {
            let mut order = Vec::from_iter(0..codes.len() as u32);
            order.sort_by_key(|&row| codes[row as usize]);
            ByLevel { codes, order }
        };
        let mut factors = Vec::from_iter(design.rows.absorbed.iter().map(by_level));
        factors.sort_by_cached_key(|own| std::cmp::Reverse(own.groups().count()));
        GroupedRows { design, factors, counts: design.occurrences() }
    }

    /// What is left of some values once the medians of each factor's levels are taken out, as in Tukey's median polish.
    pub fn deviations(&self, values: &[f64]) -> Vec<f64> {
        self.polished(values, &self.counts)
    }

    fn polished(&self, values: &[f64], counts: &[f64]) -> Vec<f64> {
        let (mut left, mut own) = (values.to_vec(), Vec::new());
        let again = self.factors.first().filter(|_| self.factors.len() > 1);
        for rows in self.factors.iter().chain(again).flat_map(ByLevel::groups) {
            let rows = rows.iter().map(|&row| row as usize);
            own.clear();
            own.extend(rows.clone().map(|row| counts[row]));
            let middle = counted_median(rows.clone().map(|row| left[row]), Some(&own));
            rows.for_each(|row| {
                left[row] = if counts[row] > 0.0 { left[row] - middle } else { 0.0 }
            });
        }
        left
    }

    /// Each deviation over the spread of its own groups, or over that of all rows that deviate if that is larger. A value that
    /// many rows share, such as a zero cost, has no part in any of that.
    fn scores(&self, values: &[f64]) -> Vec<f64> {
        let common = common_value(values, Some(&self.counts));
        let counts = Vec::from_iter(
            values
                .iter()
                .zip(&self.counts)
                .map(|(&x, &count)| if Some(x) == common { 0.0 } else { count }),
        );
        let deviations = self.polished(values, &counts);
        let size = |row: usize| (deviations[row].abs(), counts[row]);
        let deviates = |&row: &usize| size(row).0 > ROUNDING * values[row].abs().max(1.0);
        let mut sizes = Vec::from_iter((0..values.len()).filter(deviates).map(size));
        let of_all = spread(&mut sizes);
        if of_all == 0.0 {
            return vec![0.0; values.len()];
        }
        let mut spreads = vec![of_all; values.len()];
        for factor in &self.factors {
            let of_group = |rows: &[u32]| {
                sizes.clear();
                sizes.extend(rows.iter().map(|&row| size(row as usize)).filter(|own| own.1 > 0.0));
                spread(&mut sizes).max(of_all)
            };
            let of_groups = Vec::from_iter(factor.groups().map(of_group));
            let largest = largest_usual(&of_groups);
            for (rows, own) in factor.groups().zip(of_groups) {
                rows.iter().for_each(|&row| {
                    spreads[row as usize] = spreads[row as usize].max(own.min(largest))
                });
            }
        }
        deviations.iter().zip(spreads).map(|(deviation, spread)| deviation / spread).collect()
    }

    /// The rows that lie beyond a wide break in the scores of a column, which a sound side has with the chance `alarm`.
    fn gross_values(&self, column: usize, alarm: f64) -> Vec<Flag> {
        let scores = self.scores(self.design.rows.x.column(column));
        let most = MOST_OF_A_COLUMN * self.counts.iter().sum::<f64>();
        let least = [-1.0, 1.0].map(|side| {
            let distances = Vec::from_iter(scores.iter().map(|score| side * score));
            distances.iter().any(|&own| own > WIDE * NEAREST).then_some(())?;
            Tail::new(&distances, &self.counts, NEAREST, most).gross_from(Break::GapOrHump, alarm)
        });
        let is_gross = |&row: &usize| {
            least[usize::from(scores[row] > 0.0)].is_some_and(|least| scores[row].abs() >= least)
        };
        (0..scores.len())
            .filter(is_gross)
            .map(|row| Flag::gross(row, Some(column), scores[row]))
            .collect()
    }

    /// The gross values of each predictor, unless their responses together bear them out. From a fit without some rows, `support`
    /// tells by how much deviance each row's response favours its own values over those that are usual in its groups.
    pub fn wrong_values(
        &self,
        options: &TriageOptions,
        support: impl FnOnce(&[usize]) -> Result<Vec<f64>>,
    ) -> Result<Vec<Flag>> {
        let design = self.design;
        let columns = plainest_columns(design, &design.all_terms());
        let alarm = options.alarm_rate / (2 * columns.len()).max(1) as f64;
        let mut gross: Vec<Vec<Flag>> =
            columns.par_iter().map(|own| self.gross_values(own.1, alarm)).collect();
        for flags in &mut gross {
            flags.retain(|flag| !options.trusts_row(design.rows.origins[flag.row]));
        }
        let rows = Vec::from_iter(gross.iter().flatten().map(|flag| flag.row));
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let support = support(&rows)?;
        let of_column = |flags: Vec<Flag>| {
            let own = flags.iter().map(|flag| {
                self.counts[flag.row] * support[flag.row].clamp(f32::MIN.into(), LARGEST_EVIDENCE)
            });
            let evidence = parameter_penalty(options.alarm_rate) - own.sum::<f64>();
            flags
                .into_iter()
                .filter(move |_| evidence > 0.0)
                .map(move |flag| Flag { evidence, ..flag })
        };
        Ok(gross.into_iter().flat_map(of_column).collect())
    }
}
