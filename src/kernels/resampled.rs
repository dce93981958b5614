//! Sums and normal equations over resampled rows.

use pulp::Simd;

use super::lanes::{Lanes, lanes, splat, vectors, vectors_mut};
use super::{Buffer, WIDEST, dispatch};

/// A pivot this small beside its diagonal entry is rounding: the resample lacks that direction.
const UNIDENTIFIED: f64 = 1e-10;
/// The rows of a tile of cross products, and its most vectors across. More would spill
/// out of AVX2's registers.
const DOWN: usize = 6;
const ACROSS: usize = 2;

/// A few values of each of the rows that a byte can name.
pub type Panel = [[f64; WIDEST]; 256];

/// Adds the `drawn` rows to `total`.
pub fn add_drawn_rows(rows: &Panel, drawn: &[u8], total: &mut [f64; WIDEST]) {
    dispatch!(|simd| {
        // Four sums, or each addition would wait for the last.
        let mut sums = [[0.0; WIDEST]; 4];
        let (groups, rest) = drawn.as_chunks::<4>();
        for group in groups {
            for (sum, &row) in sums.iter_mut().zip(group) {
                add(simd, sum, &rows[usize::from(row)]);
            }
        }
        for &row in rest {
            add(simd, &mut sums[0], &rows[usize::from(row)]);
        }
        for sum in &sums {
            add(simd, total, sum);
        }
    })
}

#[inline(always)]
fn add<S: Simd>(simd: S, total: &mut [f64; WIDEST], values: &[f64; WIDEST]) {
    for (total, &value) in vectors_mut(simd, total).iter_mut().zip(vectors(simd, values)) {
        *total = simd.add_f64s(*total, value);
    }
}

/// Sums over the rows of the products of the values from `top` with those from `side`.
#[inline(always)]
fn tile<S: Simd, const N: usize>(
    simd: S,
    rows: &[f64],
    stride: usize,
    top: usize,
    side: usize,
) -> [[f64; ACROSS * WIDEST]; DOWN] {
    let mut tile = [[splat(simd, 0.0); N]; DOWN];
    for row in rows.chunks_exact(stride) {
        let right = vectors(simd, &row[side..side + N * S::F64_LANES]);
        for (sums, &left) in tile.iter_mut().zip(&row[top..top + DOWN]) {
            for k in 0..N {
                sums[k] = splat(simd, left).mul_add(lanes(simd, right[k]), sums[k]);
            }
        }
    }
    let mut sums = [[0.0; ACROSS * WIDEST]; DOWN];
    for (sums, vectors) in sums.iter_mut().zip(tile) {
        for (k, vector) in vectors.into_iter().enumerate() {
            vector.store(sums, k);
        }
    }
    sums
}

/// The least-squares problems of [`WIDEST`] resamples, solved side by side in the lanes.
#[derive(Default)]
pub struct ResampledSystems {
    unknowns: usize,
    /// For each vector of resamples, an upper triangle with the right side as a last column.
    entries: Buffer,
    /// For one vector of resamples: the diagonal, then its inverses, then the solution.
    column: Buffer,
    /// The distinct rows of one resample, times the roots of their counts. They fit the nearest cache.
    gathered: Buffer,
    solution: Buffer,
}

impl ResampledSystems {
    /// The values from one row to the next in what [`set`](Self::set) is given.
    pub fn stride(unknowns: usize) -> usize {
        (unknowns + 1).max(unknowns.next_multiple_of(DOWN)).next_multiple_of(WIDEST)
    }

    pub fn resize(&mut self, unknowns: usize) {
        self.unknowns = unknowns;
        self.entries.reset(unknowns * (unknowns + 1) * WIDEST);
        self.column.reset(unknowns * WIDEST);
        self.solution.reset(unknowns * WIDEST);
    }

    /// Sets problem `slot` from the `drawn` rows, each holding its predictors and then its response.
    pub fn set(&mut self, slot: usize, rows: &[f64], drawn: &[u32]) {
        if self.unknowns > 0 {
            dispatch!(|simd| self.cross_products(simd, slot, rows, drawn))
        }
    }

    #[inline(always)]
    fn cross_products<S: Simd>(&mut self, simd: S, slot: usize, rows: &[f64], drawn: &[u32]) {
        let p = self.unknowns;
        let width = S::F64_LANES;
        let stride = Self::stride(self.unknowns);
        if self.gathered.0.len() < drawn.len() * stride {
            self.gathered.reset(drawn.len() * stride);
        }
        let mut filled = 0;
        for repeats in drawn.chunk_by(u32::eq) {
            let root = (repeats.len() as f64).sqrt();
            let row = &rows[repeats[0] as usize * stride..][..stride];
            for (entry, &value) in
                vectors_mut(simd, &mut self.gathered.0[filled..]).iter_mut().zip(vectors(simd, row))
            {
                *entry = (lanes(simd, value) * root).raw;
            }
            filled += stride;
        }
        let entries = &mut self.entries.0[slot / width * p * (p + 1) * width + slot % width..];
        for top in (0..p).step_by(DOWN) {
            for side in (top - top % width..=p).step_by(ACROSS * width) {
                let sums = match (p + 1 - side).div_ceil(width) {
                    1 => tile::<S, 1>(simd, &self.gathered.0[..filled], stride, top, side),
                    _ => tile::<S, ACROSS>(simd, &self.gathered.0[..filled], stride, top, side),
                };
                for (i, sums) in (top..p).zip(&sums) {
                    let line = &mut entries[(i * (p + 1) + side) * width..];
                    for (j, &sum) in sums[..(p + 1 - side).min(ACROSS * width)].iter().enumerate() {
                        line[j * width] = sum;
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
        (&self.solution.0, missing.map(|count| count == 0.0))
    }

    #[inline(always)]
    fn eliminate<S: Simd>(&mut self, simd: S, missing: &mut [f64; WIDEST]) {
        let p = self.unknowns;
        let groups = WIDEST / S::F64_LANES;
        let zero = splat(simd, 0.0);
        let column = &mut vectors_mut(simd, &mut self.column.0)[..p];
        let solution = vectors_mut(simd, &mut self.solution.0);
        for (group, a) in vectors_mut(simd, &mut self.entries.0)
            .chunks_exact_mut((p * (p + 1)).max(1))
            .enumerate()
        {
            for k in 0..p {
                column[k] = a[k * (p + 2)];
            }
            let mut dropped = zero;
            for k in 0..p {
                let (done, rest) = a.split_at_mut((k + 1) * (p + 1));
                let pivot_row = &done[k * (p + 1)..];
                let pivot = lanes(simd, pivot_row[k]);
                let least = lanes(simd, column[k]) * UNIDENTIFIED;
                let inverse = least.if_below(pivot, 1.0 / pivot, zero);
                dropped = least.if_below(pivot, dropped, dropped + 1.0);
                column[k] = inverse.raw;
                for (i, row) in (k + 1..p).zip(rest.chunks_exact_mut(p + 1)) {
                    let factor = -lanes(simd, pivot_row[i]) * inverse;
                    for (entry, &above) in row[i..].iter_mut().zip(&pivot_row[i..]) {
                        *entry = factor.mul_add(lanes(simd, above), lanes(simd, *entry)).raw;
                    }
                }
            }
            for (k, row) in a.chunks_exact(p + 1).enumerate().rev() {
                let mut known: Lanes<S> = zero;
                for (&entry, &solved) in row[k + 1..p].iter().zip(&column[k + 1..]).rev() {
                    known = lanes(simd, entry).mul_add(lanes(simd, solved), known);
                }
                column[k] = ((lanes(simd, row[p]) - known) * lanes(simd, column[k])).raw;
                solution[k * groups + group] = column[k];
            }
            dropped.store(missing, group);
        }
    }
}
