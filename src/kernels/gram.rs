//! Products of a block of design rows with vectors and with itself.

use pulp::Simd;

use super::lanes::{Lanes, lanes, splat, vectors};
use super::{Columns, dispatch};

/// The sides of a tile of sums. With its operands it just fills the 16 registers of AVX2.
const DOWN: usize = 3;
const ACROSS: usize = 4;

/// A few columns as whole vectors and a zero-filled last one. Past the edge of the matrix the last
/// column repeats, which is cheaper than a kernel for each width.
struct Strip<'a, S: Simd, const N: usize> {
    whole: [&'a [S::f64s]; N],
    tail: [Lanes<S>; N],
}

impl<'a, S: Simd, const N: usize> Strip<'a, S, N> {
    #[inline(always)]
    fn new(simd: S, x: Columns<'a>, first: usize, whole_vectors: usize) -> Self {
        let mut strip = Strip { whole: [&[]; N], tail: [splat(simd, 0.0); N] };
        for i in 0..N {
            let (whole, tail) = S::as_simd_f64s(x.column((first + i).min(x.width() - 1)));
            strip.whole[i] = &whole[..whole_vectors];
            if !tail.is_empty() {
                strip.tail[i] = lanes(simd, simd.partial_load_f64s(tail));
            }
        }
        strip
    }

    #[inline(always)]
    fn at(&self, simd: S, index: usize) -> [Lanes<S>; N] {
        let mut values = self.tail;
        for (value, column) in values.iter_mut().zip(self.whole) {
            *value = lanes(simd, column[index]);
        }
        values
    }
}

/// Adds X β to `eta`.
pub fn add_linear_predictor(x: Columns, coefficients: &[f64], eta: &mut [f64]) {
    dispatch!(|simd| predict(simd, x, coefficients, eta))
}

#[inline(always)]
fn predict<S: Simd>(simd: S, x: Columns, coefficients: &[f64], eta: &mut [f64]) {
    let (eta, eta_tail) = S::as_mut_simd_f64s(eta);
    for (index, group) in coefficients.chunks(ACROSS).enumerate() {
        let (strip, mut factors) = (
            Strip::<S, ACROSS>::new(simd, x, index * ACROSS, eta.len()),
            [splat(simd, 0.0); ACROSS],
        );
        for (factor, &coefficient) in factors.iter_mut().zip(group) {
            *factor = splat(simd, coefficient);
        }
        for (v, eta) in eta.iter_mut().enumerate() {
            *eta = add_products(lanes(simd, *eta), factors, strip.at(simd, v)).raw;
        }
        if !eta_tail.is_empty() {
            let sum =
                add_products(lanes(simd, simd.partial_load_f64s(eta_tail)), factors, strip.tail);
            simd.partial_store_f64s(eta_tail, sum.raw);
        }
    }
}

#[inline(always)]
fn add_products<S: Simd>(
    mut sum: Lanes<S>,
    a: [Lanes<S>; ACROSS],
    b: [Lanes<S>; ACROSS],
) -> Lanes<S> {
    for i in 0..ACROSS {
        sum = a[i].mul_add(b[i], sum);
    }
    sum
}

/// Adds X′ diag(`weight`) X to the upper triangle of the row-major `gram`, and X′ `score` to
/// `gradient`. `weight` and `score` are padded with finite values.
pub fn accumulate_gram(
    x: Columns,
    weight: &[f64],
    score: &[f64],
    gram: &mut [f64],
    gradient: &mut [f64],
) {
    dispatch!(|simd| accumulate(simd, x, weight, score, gram, gradient))
}

#[inline(always)]
fn add_multiple<S: Simd, const N: usize>(
    sums: &mut [Lanes<S>; N],
    factor: Lanes<S>,
    values: [Lanes<S>; N],
) {
    for i in 0..N {
        sums[i] = factor.mul_add(values[i], sums[i]);
    }
}

#[inline(always)]
fn add_outer<S: Simd>(
    tile: &mut [[Lanes<S>; DOWN]; ACROSS],
    mut left: [Lanes<S>; DOWN],
    weight: Lanes<S>,
    right: [Lanes<S>; ACROSS],
) {
    for value in &mut left {
        *value = *value * weight;
    }
    for j in 0..ACROSS {
        add_multiple(&mut tile[j], right[j], left);
    }
}

#[inline(always)]
fn accumulate<S: Simd>(
    simd: S,
    x: Columns,
    weight: &[f64],
    score: &[f64],
    gram: &mut [f64],
    gradient: &mut [f64],
) {
    let p = x.width();
    let whole = x.height() / S::F64_LANES;
    let ragged = whole * S::F64_LANES < x.height();
    let weight = vectors(simd, weight);
    let score = vectors(simd, score);
    let zero = splat(simd, 0.0);
    for first in (0..p).step_by(ACROSS) {
        let (right, mut sums) = (Strip::<S, ACROSS>::new(simd, x, first, whole), [zero; ACROSS]);
        for (v, &score) in score[..whole].iter().enumerate() {
            add_multiple(&mut sums, lanes(simd, score), right.at(simd, v));
        }
        if ragged {
            add_multiple(&mut sums, lanes(simd, score[whole]), right.tail);
        }
        for (total, sum) in gradient[first..].iter_mut().zip(sums) {
            *total += sum.sum();
        }
    }
    for top in (0..p).step_by(DOWN) {
        let left = Strip::new(simd, x, top, whole);
        for side in (top..p).step_by(ACROSS) {
            let right = Strip::new(simd, x, side, whole);
            let mut tile = [[zero; DOWN]; ACROSS];
            for (v, &weight) in weight[..whole].iter().enumerate() {
                add_outer(&mut tile, left.at(simd, v), lanes(simd, weight), right.at(simd, v));
            }
            if ragged {
                add_outer(&mut tile, left.tail, lanes(simd, weight[whole]), right.tail);
            }
            for (j, sums) in tile.into_iter().enumerate() {
                for (i, sum) in sums.into_iter().enumerate() {
                    if top + i <= side + j && side + j < p {
                        gram[(top + i) * p + side + j] += sum.sum();
                    }
                }
            }
        }
    }
}

/// Σ a·b over two columns.
pub fn inner_product(a: &[f64], b: &[f64]) -> f64 {
    const LANES: usize = 4 * super::WIDEST;
    let (a_whole, a_rest) = a.as_chunks::<LANES>();
    let (b_whole, b_rest) = b.as_chunks::<LANES>();
    let sums = dispatch!(|_| {
        let mut sums = [0.0; LANES];
        for (a, b) in a_whole.iter().zip(b_whole) {
            for k in 0..LANES {
                sums[k] += a[k] * b[k];
            }
        }
        sums
    });
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
