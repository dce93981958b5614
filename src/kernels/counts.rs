//! The chance of a zero among negative binomial counts, which is exp(−H). With the mean m and the shape a = 1/θ,
//! H = log(1 + am)/a. Slices are padded to a multiple of [`WIDEST`](super::WIDEST).

use pulp::Simd;

use super::dispatch;
use super::lanes::{Lanes, count, load};

/// Below this H, 1 − exp(−H) is taken from its series.
const SERIES_BELOW: f64 = 0.1;
/// Beyond this H there is no zero, as far as rounding can tell.
const CERTAIN: f64 = 100.0;
/// Of (1 − exp(−H))/H.
const SERIES: [f64; 10] = {
    let mut terms = [1.0; 10];
    let mut i = 1;
    while i < 10 {
        terms[i] = -terms[i - 1] / (i + 1) as f64;
        i += 1;
    }
    terms
};

/// log(1 + am), and H.
#[inline(always)]
fn hazard<S: Simd>(mean: Lanes<S>, shape: f64) -> (Lanes<S>, Lanes<S>) {
    if shape == 0.0 {
        return (mean.constant(0.0), mean);
    }
    let x = mean * shape;
    let spread = x.if_below(x.constant(1.0), x.at_most(1.0).ln_1p(), (x + 1.0).ln());
    (spread, spread * shape.recip())
}

#[inline(always)]
fn chance_seen<S: Simd>(hazard: Lanes<S>) -> Lanes<S> {
    let (small, zero) = (hazard.at_most(SERIES_BELOW), (hazard.at_most(CERTAIN) * -1.0).exp());
    hazard.if_below(
        hazard.constant(SERIES_BELOW),
        small * small.polynomial(SERIES),
        hazard.constant(1.0) - zero,
    )
}

/// Writes the chance that each count is above zero.
pub fn chances_seen(means: &[f64], shape: f64, chances: &mut [f64]) {
    dispatch!(|simd| for v in 0..count(simd, means.len()) {
        chance_seen(hazard(load(simd, means, v), shape).1).store(chances, v);
    })
}

/// Replaces each η by the part of its count's log density that has η in it.
pub fn count_kernels(y: &[f64], shape: f64, is_truncated: bool, values: &mut [f64]) {
    dispatch!(|simd| for v in 0..count(simd, values.len()) {
        let eta = load(simd, values, v);
        let (spread, hazard) = hazard(eta.exp(), shape);
        let kernel = load(simd, y, v) * (eta - spread) - hazard;
        let kernel = if is_truncated { kernel - chance_seen(hazard).ln() } else { kernel };
        kernel.store(values, v);
    })
}
