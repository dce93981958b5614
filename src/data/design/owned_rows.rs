//! Rows that are taken out of a large design, and the design that they make together.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::geometry::Geometry;
use super::weights::{CountKind, Weights};
use super::{Design, Missing, Observations};
use crate::data::table::Column;
use crate::kernels::Matrix;

/// 2⁶⁴ over the golden ratio, whose multiples spread most evenly.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

fn stirred(hash: u64, bits: u64) -> u64 {
    let product = u128::from(hash ^ bits) * u128::from(MULTIPLIER);
    product as u64 ^ (product >> 64) as u64
}

/// A number that is as good as drawn at random, and the same on every machine.
pub fn scrambled(bits: u64) -> u64 {
    (0..3).fold(bits, |hash, _| stirred(hash, MULTIPLIER))
}

fn of_text(text: &str) -> u64 {
    text.bytes().map(u64::from).fold(MULTIPLIER, stirred)
}

/// A hash of the cells of each of these rows, which are in order. It does not depend on where the row stands.
pub fn keys<'a>(columns: impl IntoIterator<Item = &'a Column>, rows: &[u32]) -> Vec<u64> {
    let mut keys = vec![MULTIPLIER; rows.len()];
    for column in columns {
        if column.words.is_empty() && keys.len() == column.values.len() {
            keys.iter_mut()
                .zip(&column.values)
                .for_each(|(key, value)| *key = stirred(*key, value.to_bits()));
        } else {
            let words: Vec<u64> = column.words.iter().map(|word| of_text(word)).collect();
            for (key, &row) in keys.iter_mut().zip(rows) {
                let word = column.word_index(row as usize).map(|index| words[index]);
                *key = stirred(*key, word.unwrap_or(column.values[row as usize].to_bits()));
            }
        }
        for (row, text) in column.spellings() {
            if let Ok(place) = rows.binary_search(&(row as u32)) {
                keys[place] = stirred(keys[place], of_text(text));
            }
        }
        for values in column.further_in(rows) {
            keys.iter_mut()
                .zip(values)
                .for_each(|(key, value)| *key = stirred(*key, value.to_bits()));
        }
    }
    keys.into_iter().map(scrambled).collect()
}

/// One row of a design whose prior weights have been worked in.
#[derive(Clone, Serialize, Deserialize)]
pub struct OwnedRow {
    /// Its place in the whole table.
    pub origin: u32,
    /// The hash of its cells.
    pub key: u64,
    x: Vec<f64>,
    y: f64,
    trials: Option<f64>,
    offset: Option<f64>,
    count: f64,
    prior_weight: Option<f64>,
    reliability: Option<f64>,
}

impl Design {
    /// `first` is the place of this design's table in the whole one.
    pub(crate) fn owned_row(&self, row: usize, first: u32) -> OwnedRow {
        let Observations { x, y, trials, offset, weights, origins, keys, .. } = &*self.rows;
        OwnedRow {
            origin: first + origins[row],
            key: keys[row],
            x: x.view().row(row).collect(),
            y: y[row],
            trials: trials.as_ref().map(|trials| trials[row]),
            offset: offset.as_ref().map(|offset| offset[row]),
            count: weights.count(row),
            prior_weight: weights.prior.as_ref().map(|prior| prior.1[row]),
            reliability: weights.reliabilities.as_ref().map(|all| all[row]),
        }
    }

    /// A design like this one of other rows, each of which occurs so many times as often as it did.
    pub(crate) fn of_owned_rows(&self, counted: &[(&OwnedRow, f64)]) -> Design {
        let rows = || counted.iter().map(|pair| pair.0);
        let mut x = Matrix::with_height(counted.len());
        (0..self.rows.x.width()).for_each(|j| x.push(rows().map(|row| row.x[j]).collect()));
        x.code_dummies();
        let prior_role = self.rows.weights.prior.as_ref().map(|prior| prior.0);
        let weights = Weights {
            counts: Some(counted.iter().map(|(row, times)| times * row.count).collect()),
            kind: CountKind::Frequencies,
            prior: prior_role.zip(rows().map(|row| row.prior_weight).collect()),
            reliabilities: rows().map(|row| row.reliability).collect(),
        };
        let observations = Observations {
            groups: Vec::new(),
            geometry: Geometry::new(&x),
            x,
            y: rows().map(|row| row.y).collect(),
            trials: rows().map(|row| row.trials).collect(),
            offset: rows().map(|row| row.offset).collect(),
            weights,
            absorbed: Vec::new(),
            within: None,
            dependence: super::Dependence::default(),
            origins: rows().map(|row| row.origin).collect(),
            keys: rows().map(|row| row.key).collect(),
            missing: Missing::None,
        };
        Design { layout: self.layout.clone(), rows: Arc::new(observations) }
    }
}
