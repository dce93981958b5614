//! One row's predictions and losses under many estimates, with the estimates in the lanes.
//! Slices are padded to a multiple of twice [`WIDEST`](super::WIDEST).

use pulp::Simd;

use super::dispatch;
use super::lanes::{lanes, splat, vectors, vectors_mut};

/// Rows predicted together, so that each load of coefficients serves several.
pub const TILE_ROWS: usize = 4;

/// Writes the linear predictors of a few rows, one after the other, under every estimate.
/// `x` holds the rows' values by column, and `coefficients` the estimates by column.
pub fn predict_tile(
    x: &[[f64; TILE_ROWS]],
    offsets: [f64; TILE_ROWS],
    coefficients: &[f64],
    eta: &mut [f64],
) {
    dispatch!(|simd| predict(simd, x, offsets, coefficients, eta))
}

#[inline(always)]
fn predict<S: Simd>(
    simd: S,
    x: &[[f64; TILE_ROWS]],
    offsets: [f64; TILE_ROWS],
    coefficients: &[f64],
    eta: &mut [f64],
) {
    let coefficients = vectors(simd, coefficients);
    let eta = vectors_mut(simd, eta);
    let width = eta.len() / TILE_ROWS;
    for v in (0..width).step_by(2) {
        let mut sums = [[splat(simd, 0.0); 2]; TILE_ROWS];
        for (sum, offset) in sums.iter_mut().zip(offsets) {
            *sum = [splat(simd, offset); 2];
        }
        for (j, values) in x.iter().enumerate() {
            let pair = &coefficients[j * width + v..][..2];
            for (sum, &value) in sums.iter_mut().zip(values) {
                for k in 0..2 {
                    sum[k] = splat(simd, value).mul_add(lanes(simd, pair[k]), sum[k]);
                }
            }
        }
        for (row, sum) in sums.into_iter().enumerate() {
            eta[row * width + v..][..2].copy_from_slice(&[sum[0].raw, sum[1].raw]);
        }
    }
}

/// Replaces each value by its exponential.
pub fn exponentiate(values: &mut [f64]) {
    dispatch!(|simd| for value in vectors_mut(simd, values) {
        *value = lanes(simd, *value).exp().raw;
    })
}

/// Replaces each mean by its squared distance from `y`.
pub fn squared_gaps(y: f64, means: &mut [f64]) {
    dispatch!(|simd| for mean in vectors_mut(simd, means) {
        let gap = y - lanes(simd, *mean);
        *mean = (gap * gap).raw;
    })
}

/// How a squared standardised error q is bounded.
#[derive(Clone, Copy)]
pub enum Ceiling {
    /// min(q, this).
    Flat(f64),
    /// The bisquare that equals q near zero and levels off where q reaches this.
    Bisquare(f64),
}

/// Adds `weight` × the bounded value of `error` × `precision` to each total. NaN, from a mean
/// outside the family's range, counts as the bound.
pub fn add_capped(
    errors: &[f64],
    precision: f64,
    ceiling: Ceiling,
    weight: f64,
    totals: &mut [f64],
) {
    let (Ceiling::Flat(limit) | Ceiling::Bisquare(limit)) = ceiling;
    let bisquare = [0.0, 1.0, -1.0 / limit, 1.0 / (3.0 * limit * limit)];
    dispatch!(|simd| for (total, &error) in
        vectors_mut(simd, totals).iter_mut().zip(vectors(simd, errors))
    {
        let q = lanes(simd, error) * precision;
        let limit = splat(simd, limit);
        let mut loss = q.if_below(limit, q, limit);
        if let Ceiling::Bisquare(_) = ceiling {
            loss = loss.polynomial(bisquare);
        }
        *total = loss.mul_add(splat(simd, weight), lanes(simd, *total)).raw;
    })
}

/// The least and the greatest value.
pub fn range(values: &[f64]) -> (f64, f64) {
    dispatch!(|simd| {
        let mut low = [splat(simd, f64::INFINITY); 2];
        let mut high = [splat(simd, f64::NEG_INFINITY); 2];
        for pair in vectors(simd, values).as_chunks::<2>().0 {
            for k in 0..2 {
                low[k].raw = simd.min_f64s(low[k].raw, pair[k]);
                high[k].raw = simd.max_f64s(high[k].raw, pair[k]);
            }
        }
        (-(-low[0]).largest().max((-low[1]).largest()), high[0].largest().max(high[1].largest()))
    })
}

/// Replaces each value by the Chebyshev series at (value − `middle`)/`radius`.
pub fn chebyshev_series(series: &[f64], middle: f64, radius: f64, values: &mut [f64]) {
    dispatch!(|simd| {
        let (fours, rest) = vectors_mut(simd, values).as_chunks_mut::<4>();
        for group in fours {
            clenshaw(simd, series, middle, radius, group);
        }
        for pair in rest.as_chunks_mut::<2>().0 {
            clenshaw(simd, series, middle, radius, pair);
        }
    })
}

/// Several vectors at once, since each step waits for the last.
#[inline(always)]
fn clenshaw<S: Simd, const N: usize>(
    simd: S,
    series: &[f64],
    middle: f64,
    radius: f64,
    values: &mut [S::f64s; N],
) {
    let [mut doubled, mut near, mut far] = [[splat(simd, 0.0); N]; 3];
    for k in 0..N {
        doubled[k] = (lanes(simd, values[k]) - middle) * (2.0 / radius);
    }
    for &term in series[1..].iter().rev() {
        for k in 0..N {
            (near[k], far[k]) = (doubled[k].mul_add(near[k], term - far[k]), near[k]);
        }
    }
    for k in 0..N {
        values[k] = (doubled[k] * 0.5).mul_add(near[k], series[0] - far[k]).raw;
    }
}
