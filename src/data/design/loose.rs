//! Rows that are taken out of a large design, and the design that they make together.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::survey::Survey;
use super::{Design, Layout, Observations};
use crate::base::Result;
use crate::data::formula::frame::Frame;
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

/// A hash of each row's cells in these columns. It does not depend on where the row stands.
pub fn keys(frame: &Frame, names: BTreeSet<&str>) -> Result<Vec<u64>> {
    let mut keys = vec![MULTIPLIER; frame.rows.len()];
    for name in names {
        let column = frame.table.column(name)?;
        if column.words.is_empty() && keys.len() == column.values.len() {
            keys.iter_mut()
                .zip(&column.values)
                .for_each(|(key, value)| *key = stirred(*key, value.to_bits()));
            continue;
        }
        let of_word = |word: &String| word.bytes().map(u64::from).fold(MULTIPLIER, stirred);
        let words: Vec<u64> = column.words.iter().map(of_word).collect();
        for (key, &row) in keys.iter_mut().zip(&frame.rows) {
            let word = column.word_index(row as usize).map(|index| words[index]);
            *key = stirred(*key, word.unwrap_or(column.values[row as usize].to_bits()));
        }
    }
    Ok(keys.into_iter().map(scrambled).collect())
}

/// One row of a design whose prior weights have been worked in.
#[derive(Clone, Serialize, Deserialize)]
pub struct LooseRow {
    /// Its place in the whole table.
    pub origin: u32,
    x: Vec<f64>,
    y: f64,
    /// Its trials, offset, count, multiplier and exposure.
    others: [Option<f64>; 5],
}

impl Observations {
    fn of_columns(columns: Vec<Vec<f64>>, y: Vec<f64>) -> Self {
        let mut x = Matrix::with_height(y.len());
        columns.into_iter().for_each(|column| x.push(column));
        x.code_dummies();
        Observations {
            survey: Survey::new(&x),
            origins: (0..y.len() as u32).collect(),
            x,
            y,
            trials: None,
            offset: None,
            counts: None,
            precisions: None,
            multipliers: None,
            exposures: None,
            clusters: None,
            keys: None,
            imputations: None,
            unstacked: None,
        }
    }
}

impl Design {
    /// `first` is the place of this design's table in the whole one.
    pub(crate) fn loose_row(&self, row: usize, first: u32) -> LooseRow {
        let Observations { x, y, trials, offset, counts, multipliers, exposures, origins, .. } =
            &*self.rows;
        LooseRow {
            origin: first + origins[row],
            x: x.view().row(row).collect(),
            y: y[row],
            others: [trials, offset, counts, multipliers, exposures]
                .map(|values| Some(values.as_ref()?[row])),
        }
    }

    /// A design like this one of other rows, each of which occurs so many times as often as it did.
    pub(crate) fn of_loose_rows(&self, rows: &[(&LooseRow, f64)]) -> Design {
        let column = |j: usize| rows.iter().map(|row| row.0.x[j]).collect();
        let other = |k: usize| rows.iter().map(|row| row.0.others[k]).collect();
        let y = rows.iter().map(|row| row.0.y).collect();
        self.with_observations(Observations {
            trials: other(0),
            offset: other(1),
            counts: Some(
                rows.iter().map(|(row, times)| times * row.others[2].unwrap_or(1.0)).collect(),
            ),
            multipliers: other(3),
            exposures: other(4),
            origins: rows.iter().map(|row| row.0.origin).collect(),
            ..Observations::of_columns((0..self.rows.x.width()).map(column).collect(), y)
        })
    }

    /// A design with these terms of rows that are made up, and that all occur equally often.
    pub(crate) fn of_made_up_rows(&self, columns: Vec<Vec<f64>>, y: Vec<f64>, size: f64) -> Design {
        let counts = Some(vec![size / y.len() as f64; y.len()]);
        let mut rows = Observations { counts, ..Observations::of_columns(columns, y) };
        rows.survey.vast_rows.clear();
        self.with_observations(rows)
    }

    fn with_observations(&self, rows: Observations) -> Design {
        let layout =
            Layout { elsewhere: None, are_rows_counted: true, ..Layout::clone(&self.layout) };
        Design { layout: Arc::new(layout), rows: Arc::new(rows) }
    }
}
