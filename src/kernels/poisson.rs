//! Poisson with the log link.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use pulp::Simd;

use super::lanes::{Lanes, count, lanes, load, vectors_mut};
use super::{Block, LOWEST_LOG_MEAN, dispatch};

/// Beyond this corner the series of [`by_series`] cancels.
pub const POISSON_MAX_CORNER: f64 = 2.0;
/// From this mean on, the lower corner is past 20, where the expansions are good to 1e-13.
const SERIES_FROM: f64 = 32.0;
/// Below this mean, 1 − exp(−μ) cancels and its series is used.
const TINY_MEAN: f64 = 1e-4;
/// Enough for [`POISSON_MAX_CORNER`]; the usual corner stops after about 32.
const MAX_TERMS: usize = 80;
const NEGLIGIBLE_TERM: f64 = 1e-14;

const RECIPROCALS: [f64; MAX_TERMS + 8] = {
    let mut table = [0.0; MAX_TERMS + 8];
    let mut i = 1;
    while i < table.len() {
        table[i] = 1.0 / i as f64;
        i += 1;
    }
    table
};

/// Fills the means and the standardised rows of `block`.
pub fn standardise_poisson_log(block: &mut Block) {
    dispatch!(|simd| for v in 0..count(simd, block.len) {
        let sd = (load(simd, &block.eta, v).at_least(LOWEST_LOG_MEAN) * 0.5).exp();
        let mean = sd * sd;
        mean.store(&mut block.mean, v);
        ((load(simd, &block.y, v) - mean) / sd).store(&mut block.residual, v);
        sd.store(&mut block.gain, v);
        sd.constant(0.5).store(&mut block.sd_growth, v);
        sd.constant(0.5).store(&mut block.gain_growth, v);
    })
}

/// Turns linear predictors into the unit deviances of the count `y`.
pub fn poisson_log_deviances(y: f64, eta: &mut [f64]) {
    // In t = η − log y the deviance is 2y(eᵗ − 1 − t), which cancels less than the usual form.
    let (shift, factor) = if y > 0.0 { (y.ln(), 2.0 * y) } else { (0.0, 2.0) };
    dispatch!(|simd| for eta in vectors_mut(simd, eta) {
        let t = lanes(simd, *eta) - shift;
        *eta = t.exp().mul_add(t.constant(factor), (t + 1.0) * (-2.0 * y)).raw;
    })
}

/// The logarithms of the small counts. That of zero is only ever multiplied by zero.
static LOGARITHMS: LazyLock<[f64; 256]> =
    LazyLock::new(|| std::array::from_fn(|y| (y.max(1) as f64).ln()));

/// The unit deviance of a small whole count, which needs no logarithm.
#[inline]
pub fn small_count_deviance(y: f64, eta: f64, mean: f64) -> Option<f64> {
    let count = y as u8;
    (f64::from(count) == y).then(|| 2.0 * (y * (LOGARITHMS[usize::from(count)] - eta) + mean - y))
}

/// The distribution function and the probability at one count.
#[derive(Clone, Copy)]
struct Corner<S: Simd> {
    cdf: Lanes<S>,
    pmf: Lanes<S>,
}

/// Fills the Huber moments of a standardised block, at a cost that does not grow with the mean.
pub fn poisson_log_moments(block: &mut Block, c: f64) {
    dispatch!(|simd| for v in 0..count(simd, block.len) {
        let mean = load(simd, &block.mean, v);
        let sd = load(simd, &block.gain, v);
        let counts = [(mean - sd * c).floor(), (mean + sd * c).floor()];
        let [low, high] = corners(mean, counts);

        let inside = high.cdf - low.cdf;
        let first = sd * (low.pmf - high.pmf);
        let second =
            inside - (counts[1] - mean + 1.0) * high.pmf + (counts[0] - mean + 1.0) * low.pmf;
        let tiny = mean.constant(TINY_MEAN.min(c * c).min(1.0));
        let second = mean.if_below(tiny, mean * high.pmf, second);
        let above =
            mean.if_below(tiny, mean * mean.polynomial([1.0, -0.5, 1.0 / 6.0]), 1.0 - high.cdf);

        let psi_residual = sd * (low.pmf + high.pmf) * c + second;
        ((above - low.cdf) * c + first).store(&mut block.psi, v);
        ((above + low.cdf) * (c * c) + second).store(&mut block.psi_squared, v);
        psi_residual.store(&mut block.psi_residual, v);
        (sd * (psi_residual - inside) - first * 0.5).store(&mut block.psi_slope, v);
    })
}

#[inline(always)]
fn corners<S: Simd>(mean: Lanes<S>, counts: [Lanes<S>; 2]) -> [Corner<S>; 2] {
    let limit = mean.constant(SERIES_FROM);
    let zero = mean.constant(0.0);
    let last = mean.if_below(limit, counts[1], mean.constant(-1.0)).largest();
    let mut found = [Corner { cdf: zero, pmf: zero }; 2];
    if last >= 0.0 {
        let mut here = Corner { cdf: zero, pmf: (-mean).exp() };
        for k in 0..=last as usize {
            here.cdf = here.cdf + here.pmf;
            let at = mean.constant(k as f64);
            for (corner, count) in found.iter_mut().zip(counts) {
                corner.cdf = count.if_below(at, corner.cdf, here.cdf);
                corner.pmf = count.if_below(at, corner.pmf, here.pmf);
            }
            here.pmf = here.pmf * (mean * RECIPROCALS[k + 1]);
        }
    }
    if mean.largest() >= SERIES_FROM {
        for (corner, count) in found.iter_mut().zip(counts) {
            let large = by_series(mean.at_least(SERIES_FROM), mean.if_below(limit, limit, count));
            corner.cdf = mean.if_below(limit, corner.cdf, large.cdf);
            corner.pmf = mean.if_below(limit, corner.pmf, large.pmf);
        }
    }
    found
}

/// Starts from the mean k, where Stirling and Ramanujan give both values, and moves to the true
/// mean k(1 + v). The probability changes by the factor g(v) = (1 + v)ᵏ e⁻ᵏᵛ, whose Taylor terms
/// follow from (1 + v) g′ = −k v g, and the distribution function by minus its integral.
#[inline(always)]
fn by_series<S: Simd>(mean: Lanes<S>, k: Lanes<S>) -> Corner<S> {
    const STIRLING: [f64; 7] = [
        1.0,
        -1.0 / 12.0,
        1.0 / 288.0,
        139.0 / 51_840.0,
        -571.0 / 2_488_320.0,
        -163_879.0 / 209_018_880.0,
        5_246_819.0 / 75_246_796_800.0,
    ];
    const RAMANUJAN: [f64; 7] = [
        2.0 / 3.0,
        -4.0 / 135.0,
        8.0 / 2835.0,
        16.0 / 8505.0,
        -8992.0 / 12_629_925.0,
        -334_144.0 / 492_567_075.0,
        698_752.0 / 1_477_701_225.0,
    ];
    let reciprocal = 1.0 / k;
    let gap = mean - k;
    let v = gap * reciprocal;
    let q = gap * v;
    let mut previous = k.constant(1.0);
    let mut term = k.constant(0.0);
    let mut factor = previous;
    let mut average = previous;
    for first in (1..MAX_TERMS).step_by(4) {
        for j in first..first + 4 {
            let share = RECIPROCALS[j + 1];
            (previous, term) = (term, (v * (share - 1.0)).mul_add(term, q * -share * previous));
            factor = factor + term;
            average = term.mul_add(k.constant(RECIPROCALS[j + 2]), average);
        }
        if (term.abs() + previous.abs()).largest() < NEGLIGIBLE_TERM {
            break;
        }
    }
    let peak = reciprocal.polynomial(STIRLING) * (reciprocal * (1.0 / TAU)).sqrt();
    Corner {
        cdf: peak * (reciprocal.polynomial(RAMANUJAN) - gap * average) + 0.5,
        pmf: peak * factor,
    }
}
