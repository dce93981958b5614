//! Binomial with the logit link.

use super::lanes::{count, lanes, load, vectors_mut};
use super::{Block, LOWEST_LOG_MEAN, dispatch};

/// Fills the means and the standardised rows of `block`.
pub fn standardise_binomial_logit(block: &mut Block) {
    dispatch!(|simd| for v in 0..count(simd, block.len) {
        let eta = load(simd, &block.eta, v);
        let y = load(simd, &block.y, v);
        let zero = eta.constant(0.0);
        let root_odds = ((-eta.abs()).at_least(LOWEST_LOG_MEAN) * 0.5).exp();
        let large = 1.0 / root_odds.mul_add(root_odds, eta.constant(1.0));
        let small = root_odds * root_odds * large;
        let mean = eta.if_below(zero, small, large);
        let complement = eta.if_below(zero, large, small);
        let trials = load(simd, &block.trials, v);
        let gain = root_odds * large * trials.sqrt();
        let growth = (complement - mean) * 0.5;
        mean.store(&mut block.mean, v);
        complement.store(&mut block.complement, v);
        ((y * complement - (1.0 - y) * mean) * trials / gain).store(&mut block.residual, v);
        gain.store(&mut block.gain, v);
        growth.store(&mut block.sd_growth, v);
        growth.store(&mut block.gain_growth, v);
    })
}

/// Fills the Huber moments of a standardised block whose rows have one trial each.
pub fn bernoulli_logit_moments(block: &mut Block, c: f64) {
    dispatch!(|simd| for v in 0..count(simd, block.len) {
        let mean = load(simd, &block.mean, v);
        let complement = load(simd, &block.complement, v);
        let sd = load(simd, &block.gain, v);
        let per_sd = 1.0 / sd;
        let corner = sd.constant(c);
        let zero = sd.constant(0.0);
        let up = (complement * per_sd).at_most(c);
        let down = (mean * per_sd).at_most(c);
        let rise = mean * up;
        let fall = complement * down;
        let unclipped = up.if_below(corner, rise, zero) + down.if_below(corner, fall, zero);
        (rise - fall).store(&mut block.psi, v);
        (rise * up + fall * down).store(&mut block.psi_squared, v);
        (sd * (up + down)).store(&mut block.psi_residual, v);
        (sd * sd * (up + down) - unclipped * 0.5).store(&mut block.psi_slope, v);
    })
}

/// Turns linear predictors, moved by `shift`, into the unit deviances of the proportion `y`.
pub fn binomial_logit_deviances(y: f64, trials: f64, shift: f64, eta: &mut [f64]) {
    let entropy = if y > 0.0 && y < 1.0 { -y * y.ln() - (1.0 - y) * (-y).ln_1p() } else { 0.0 };
    dispatch!(|simd| for eta in vectors_mut(simd, eta) {
        let t = lanes(simd, *eta) + shift;
        let linear = t.if_below(t.constant(0.0), t * -y, t * (1.0 - y));
        *eta = (((-t.abs()).exp().ln_1p() + linear - entropy) * (2.0 * trials)).raw;
    })
}
