//! Sums and normal equations over resampled rows. Rows are stored one after the other, each
//! padded to `stride` values, a multiple of [`WIDEST`].

use pulp::Simd;

use super::lanes::{Lanes, lanes, splat, vectors, vectors_mut};
use super::{Buffer, WIDEST, dispatch, empty_buffer, reset};

/// A pivot this small beside its diagonal entry is rounding: the resample lacks that direction.
const UNIDENTIFIED: f64 = 1e-10;

/// Adds the `drawn` rows to `total`, which is one stride long.
pub fn add_drawn_rows(rows: &[f64], drawn: &[u8], total: &mut [f64]) {
    dispatch!(|simd| {
        let (rows, total) = (vectors(simd, rows), vectors_mut(simd, total));
        let stride = total.len();
        let (groups, rest) = drawn.as_chunks::<4>();
        for (v, total) in total.iter_mut().enumerate() {
            // Four sums, or each addition would wait for the last.
            let mut sums = [splat(simd, 0.0); 4];
            for group in groups {
                for (sum, &row) in sums.iter_mut().zip(group) {
                    *sum = *sum + lanes(simd, rows[usize::from(row) * stride + v]);
                }
            }
            for &row in rest {
                sums[0] = sums[0] + lanes(simd, rows[usize::from(row) * stride + v]);
            }
            *total = ((sums[0] + sums[1]) + (sums[2] + sums[3]) + lanes(simd, *total)).raw;
        }
    })
}

/// The least-squares problems of [`WIDEST`] resamples, solved side by side in the lanes.
pub struct ResampledSystems {
    unknowns: usize,
    /// Upper triangles with the right side as a last column; the resample varies fastest.
    entries: Buffer,
    diagonal: Buffer,
    solution: Buffer,
}

impl Default for ResampledSystems {
    fn default() -> Self {
        Self { unknowns: 0, entries: empty_buffer(), diagonal: empty_buffer(), solution: empty_buffer() }
    }
}

impl ResampledSystems {
    pub fn resize(&mut self, unknowns: usize) {
        self.unknowns = unknowns;
        reset(&mut self.entries, unknowns * (unknowns + 1) * WIDEST);
        reset(&mut self.diagonal, unknowns * WIDEST);
        reset(&mut self.solution, unknowns * WIDEST);
    }

    /// Sets problem `slot` from the `drawn` rows, each holding its predictors and then its response.
    pub fn set(&mut self, slot: usize, rows: &[f64], stride: usize, drawn: &[u32]) {
        dispatch!(|simd| self.cross_products(simd, slot, rows, stride, drawn))
    }

    #[inline(always)]
    fn cross_products<S: Simd>(&mut self, simd: S, slot: usize, rows: &[f64], stride: usize, drawn: &[u32]) {
        let (p, width) = (self.unknowns, S::F64_LANES);
        for top in (0..p).step_by(WIDEST) {
            for side in (top..=p).step_by(width) {
                let mut tile = [splat(simd, 0.0); WIDEST];
                for &row in drawn {
                    let row = &rows[row as usize * stride..][..stride];
                    let right = lanes(simd, vectors(simd, &row[side..side + width])[0]);
                    for (sum, &left) in tile.iter_mut().zip(&row[top..top + WIDEST]) {
                        *sum = splat(simd, left).mul_add(right, *sum);
                    }
                }
                let mut sums = [[0.0; WIDEST]; WIDEST];
                for (sums, sum) in sums.iter_mut().zip(tile) {
                    sum.store(sums, 0);
                }
                for (i, sums) in (top..p).zip(&sums) {
                    let entries = &mut self.entries[(i * (p + 1) + side) * WIDEST..(i + 1) * (p + 1) * WIDEST];
                    for (entry, &sum) in entries.chunks_exact_mut(WIDEST).zip(&sums[..width]) {
                        entry[slot] = sum;
                    }
                }
            }
        }
    }

    /// Solves every problem, leaving at zero what it does not identify. Returns the solutions by
    /// unknown, and for each problem whether it identified everything.
    pub fn solve(&mut self) -> (&[f64], [bool; WIDEST]) {
        let mut missing = [0.0; WIDEST];
        dispatch!(|simd| self.eliminate(simd, &mut missing));
        (&self.solution, missing.map(|count| count == 0.0))
    }

    #[inline(always)]
    fn eliminate<S: Simd>(&mut self, simd: S, missing: &mut [f64; WIDEST]) {
        let (p, per_entry) = (self.unknowns, WIDEST / S::F64_LANES);
        let line = (p + 1) * per_entry;
        let (a, solution) = (vectors_mut(simd, &mut self.entries), vectors_mut(simd, &mut self.solution));
        let (diagonal, zero) = (vectors_mut(simd, &mut self.diagonal), splat(simd, 0.0));
        for v in 0..per_entry {
            let at = |column: usize| column * per_entry + v;
            for k in 0..p {
                diagonal[at(k)] = a[k * line + at(k)];
            }
            let mut dropped = zero;
            for k in 0..p {
                let (done, rest) = a.split_at_mut((k + 1) * line);
                let pivot_row = &done[k * line..];
                let (pivot, least) = (lanes(simd, pivot_row[at(k)]), lanes(simd, diagonal[at(k)]) * UNIDENTIFIED);
                let inverse = least.if_below(pivot, 1.0 / pivot, zero);
                dropped = least.if_below(pivot, dropped, dropped + 1.0);
                diagonal[at(k)] = inverse.raw;
                for (i, row) in (k + 1..p).zip(rest.chunks_exact_mut(line)) {
                    let factor = -lanes(simd, pivot_row[at(i)]) * inverse;
                    for (entry, &above) in row[at(i)..].iter_mut().zip(&pivot_row[at(i)..]).step_by(per_entry) {
                        *entry = factor.mul_add(lanes(simd, above), lanes(simd, *entry)).raw;
                    }
                }
            }
            for k in (0..p).rev() {
                let row = &a[k * line..][..line];
                let mut known: Lanes<S> = zero;
                for j in (k + 1..p).rev() {
                    known = lanes(simd, row[at(j)]).mul_add(lanes(simd, solution[at(j)]), known);
                }
                solution[at(k)] = ((lanes(simd, row[at(p)]) - known) * lanes(simd, diagonal[at(k)])).raw;
            }
            dropped.store(missing, v);
        }
    }
}
