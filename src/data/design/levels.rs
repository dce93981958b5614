//! The level that each row has in a term of factors, read back from the term's columns.

use serde::{Deserialize, Serialize};

use super::{ColumnPart, Layout, Term};
use crate::kernels::{Columns, add_linear_predictor};

/// The columns are summed with weights under which each level has a sum of its own.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LevelReader {
    pub columns: Vec<usize>,
    weights: Vec<f64>,
    /// Under contrasts, the sums in their order, each with its level. A sum of dummies is itself the level.
    sums: Vec<(f64, usize)>,
}

impl LevelReader {
    /// `None` if the term has a number in it. In a product of factors, a level is a combination of theirs.
    pub fn of(layout: &Layout, term: &Term) -> Option<Self> {
        let (columns, own) =
            (Vec::from_iter(term.columns.clone()), &layout.columns[term.columns.clone()]);
        own[0].parts.iter().all(ColumnPart::is_of_a_factor).then_some(())?;
        let numbers = (1..=columns.len()).map(|k| k as f64);
        if !term.has_contrasts(layout) {
            return Some(LevelReader { columns, weights: numbers.collect(), sums: Vec::new() });
        }
        let weights = Vec::from_iter(numbers.map(|k| (k * k).sin()));
        let levels = own[0]
            .parts
            .iter()
            .map(|part| layout.levels_of(&part.variable))
            .collect::<Option<Vec<_>>>()?;
        let sum_in = |cell: usize| {
            let product = |parts: &[ColumnPart]| {
                let of_part =
                    |(product, rest): (f64, usize), (part, levels): (&ColumnPart, &&[String])| {
                        (product * part.at_level(&levels[rest % levels.len()]), rest / levels.len())
                    };
                parts.iter().zip(&levels).fold((1.0, cell), of_part).0
            };
            (
                own.iter()
                    .zip(&weights)
                    .map(|(column, weight)| weight * product(&column.parts))
                    .sum::<f64>(),
                cell,
            )
        };
        let mut sums =
            Vec::from_iter((0..levels.iter().map(|levels| levels.len()).product()).map(sum_in));
        sums.sort_by(|a, b| a.0.total_cmp(&b.0));
        Some(LevelReader { columns, weights, sums })
    }

    pub fn level_count(&self) -> usize {
        self.sums.len().max(self.columns.len() + 1)
    }

    /// From a view in which its columns can be picked. The levels count from 0.
    pub fn levels(&self, x: Columns) -> Vec<usize> {
        let mut sums = vec![0.0; x.height()];
        add_linear_predictor(x.picking(&self.columns), &self.weights, &mut sums);
        let limits = Vec::from_iter(self.sums.windows(2).map(|pair| pair[0].0.midpoint(pair[1].0)));
        let level = |sum: f64| {
            self.sums
                .get(limits.partition_point(|&limit| limit < sum))
                .map_or(sum as usize, |found| found.1)
        };
        sums.into_iter().map(level).collect()
    }
}
