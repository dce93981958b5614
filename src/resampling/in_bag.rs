//! Which rows each resample holds.

use super::Resamples;

/// For each row, the resamples that hold it, as bits.
pub struct InBag {
    bits: Vec<u64>,
    words: usize,
}

impl InBag {
    pub fn new(resamples: &Resamples, rows: usize) -> Self {
        let words = resamples.each.len().div_ceil(64);
        let mut drawn = Vec::new();
        let mut bits = vec![0; rows * words];
        for (replicate, resample) in resamples.each.iter().enumerate() {
            resample.list(&mut drawn);
            for &row in drawn.iter() {
                bits[row as usize * words + replicate / 64] |= 1 << (replicate % 64);
            }
        }
        InBag { bits, words }
    }

    pub fn holds(&self, replicate: usize, row: usize) -> bool {
        self.bits[row * self.words + replicate / 64] >> (replicate % 64) & 1 == 1
    }

    /// Zeroes a row's errors under the resamples that hold it.
    pub fn erase(&self, row: usize, errors: &mut [f64]) {
        for (errors, &word) in
            errors.chunks_mut(64).zip(&self.bits[row * self.words..][..self.words])
        {
            for (bit, error) in errors.iter_mut().enumerate() {
                *error = if word >> bit & 1 == 1 { 0.0 } else { *error };
            }
        }
    }
}
