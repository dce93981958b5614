//! Some rows of a sample, copied together so that passes over them are quick.

use super::Sample;
use crate::kernels::{Matrix, WIDEST};

/// The distinct rows of one resample, copied together.
#[derive(Default)]
pub struct Gathered {
    rows: Vec<u32>,
    counts: Vec<f64>,
    x: Matrix,
    /// The response, trials, offset and x-weights.
    others: [Vec<f64>; 4],
}

impl Gathered {
    /// `drawn` is in order, with repeats.
    pub fn sample<'a>(&'a mut self, whole: &Sample<'a>, drawn: &[u32]) -> Sample<'a> {
        let room = drawn.len() + WIDEST;
        self.rows.clear();
        self.rows.reserve(room);
        self.counts.clear();
        self.counts.reserve(room);
        for repeats in drawn.chunk_by(u32::eq) {
            self.rows.push(repeats[0]);
            self.counts.push(repeats.len() as f64);
        }
        // Rows that count for nothing fill the last vector, which spares the kernels their tails.
        self.rows.resize(self.rows.len().next_multiple_of(WIDEST), drawn[0]);
        self.counts.resize(self.rows.len(), 0.0);
        let rows = &self.rows;
        let gather = |source: &[f64], target: &'a mut Vec<f64>| -> &'a [f64] {
            target.clear();
            target.reserve(room);
            target.extend(rows.iter().map(|&row| source[row as usize]));
            target
        };
        self.x.gather(whole.x, rows.iter().map(|&row| row as usize), room);
        let [y, trials, offset, x_weights] = &mut self.others;
        Sample {
            x: self.x.view(),
            y: gather(whole.y, y),
            trials: whole.trials.map(|source| gather(source, trials)),
            offset: whole.offset.map(|source| gather(source, offset)),
            x_weights: whole.x_weights.map(|source| gather(source, x_weights)),
            counts: Some(&self.counts),
            multipliers: None,
            vast_rows: &[],
            known: None,
            ..*whole
        }
    }
}
