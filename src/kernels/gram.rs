//! Products of a block of design rows with vectors and with itself.

use std::array::from_fn;

use pulp::Simd;

use super::dispatch;
use super::lanes::{Lanes, lanes, splat, vectors};
use crate::linalg::Columns;

/// Columns a side of a register tile.
const TILE: usize = 4;

/// Adds X β to `eta`.
pub fn add_linear_predictor(x: Columns, coefficients: &[f64], eta: &mut [f64]) {
    dispatch!(|simd| predict(simd, x, coefficients, eta))
}

#[inline(always)]
fn predict<S: Simd>(simd: S, x: Columns, coefficients: &[f64], eta: &mut [f64]) {
    let (eta, eta_tail) = S::as_mut_simd_f64s(eta);
    let mut tail = lanes(simd, simd.partial_load_f64s(eta_tail));
    for (j, &coefficient) in coefficients.iter().enumerate() {
        let (coefficient, (column, column_tail)) = (splat(simd, coefficient), S::as_simd_f64s(x.column(j)));
        for (eta, &value) in eta.iter_mut().zip(column) {
            *eta = lanes(simd, value).mul_add(coefficient, lanes(simd, *eta)).raw;
        }
        if !column_tail.is_empty() {
            tail = lanes(simd, simd.partial_load_f64s(column_tail)).mul_add(coefficient, tail);
        }
    }
    simd.partial_store_f64s(eta_tail, tail.raw);
}

/// Adds X′ diag(`weight`) X to the upper triangle of the row-major `gram`, and X′ `score` to
/// `gradient`. `weight` and `score` are padded with finite values.
pub fn accumulate_gram(x: Columns, weight: &[f64], score: &[f64], gram: &mut [f64], gradient: &mut [f64]) {
    dispatch!(|simd| accumulate(simd, x, weight, score, gram, gradient))
}

/// A tile's columns as whole vectors and a zero-filled last one. Past the edge of the matrix the
/// last column repeats, which is cheaper than a kernel for each width.
struct Strip<'a, S: Simd> {
    whole: [&'a [S::f64s]; TILE],
    tail: [Lanes<S>; TILE],
}

impl<'a, S: Simd> Strip<'a, S> {
    #[inline(always)]
    fn new(simd: S, x: Columns<'a>, first: usize, whole_vectors: usize) -> Self {
        let mut strip = Strip { whole: [&[]; TILE], tail: [splat(simd, 0.0); TILE] };
        for i in 0..TILE {
            let (whole, tail) = S::as_simd_f64s(x.column((first + i).min(x.width() - 1)));
            strip.whole[i] = &whole[..whole_vectors];
            if !tail.is_empty() {
                strip.tail[i] = lanes(simd, simd.partial_load_f64s(tail));
            }
        }
        strip
    }

    #[inline(always)]
    fn at(&self, simd: S, index: usize) -> [Lanes<S>; TILE] {
        let [a, b, c, d] = self.whole;
        [lanes(simd, a[index]), lanes(simd, b[index]), lanes(simd, c[index]), lanes(simd, d[index])]
    }
}

#[inline(always)]
fn add_multiple<S: Simd>(sums: &mut [Lanes<S>; TILE], factor: Lanes<S>, values: [Lanes<S>; TILE]) {
    for i in 0..TILE {
        sums[i] = factor.mul_add(values[i], sums[i]);
    }
}

#[inline(always)]
fn accumulate<S: Simd>(simd: S, x: Columns, weight: &[f64], score: &[f64], gram: &mut [f64], gradient: &mut [f64]) {
    let (p, whole) = (x.width(), x.height() / S::F64_LANES);
    let ragged = whole * S::F64_LANES < x.height();
    let (weight, score) = (vectors(simd, weight), vectors(simd, score));
    let zero = splat(simd, 0.0);
    for top in (0..p).step_by(TILE) {
        let left = Strip::new(simd, x, top, whole);
        let mut sums = [zero; TILE];
        for (v, &score) in score[..whole].iter().enumerate() {
            add_multiple(&mut sums, lanes(simd, score), left.at(simd, v));
        }
        if ragged {
            add_multiple(&mut sums, lanes(simd, score[whole]), left.tail);
        }
        for (total, sum) in gradient[top..].iter_mut().zip(sums) {
            *total += sum.sum();
        }

        for side in (top..p).step_by(TILE) {
            let right = Strip::new(simd, x, side, whole);
            let mut tile: [[Lanes<S>; TILE]; TILE] = from_fn(|_| [zero; TILE]);
            for (v, &weight) in weight[..whole].iter().enumerate() {
                let (a, b) = (left.at(simd, v), right.at(simd, v));
                for i in 0..TILE {
                    add_multiple(&mut tile[i], a[i] * lanes(simd, weight), b);
                }
            }
            if ragged {
                for (sums, a) in tile.iter_mut().zip(left.tail) {
                    add_multiple(sums, a * lanes(simd, weight[whole]), right.tail);
                }
            }
            for (i, sums) in tile.into_iter().enumerate() {
                for (j, sum) in sums.into_iter().enumerate() {
                    if top + i <= side + j && side + j < p {
                        gram[(top + i) * p + side + j] += sum.sum();
                    }
                }
            }
        }
    }
}
