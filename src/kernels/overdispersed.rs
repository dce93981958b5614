//! A log link with the variance aμ + bμ², which serves the negative binomial, gamma and quasi-Poisson.

use super::{Block, dispatch, exponentiate};

/// Beyond this linear predictor the square of a mean could overflow or vanish.
const WIDEST_PREDICTOR: f64 = 100.0;

/// Returns false, having done nothing, if a mean is too extreme for it.
pub fn standardise_quadratic_log(block: &mut Block, linear: f64, quadratic: f64) -> bool {
    let len = block.len;
    if !block.eta[..len].iter().fold(true, |all, eta| all & (eta.abs() < WIDEST_PREDICTOR)) {
        return false;
    }
    let padded = block.padded();
    block.mean[..len].copy_from_slice(&block.eta[..len]);
    block.mean[len..padded].fill(0.0);
    exponentiate(&mut block.mean[..padded]);
    dispatch!(|_| for i in 0..len {
        let mean = block.mean[i];
        let variance_per_mean = linear + quadratic * mean;
        let per_sd = (mean * variance_per_mean).sqrt().recip();
        let sd_growth = 0.5 + 0.5 * quadratic * mean / variance_per_mean;
        block.complement[i] = 1.0 - mean;
        block.residual[i] = (block.y[i] - mean) * per_sd;
        block.gain[i] = mean * per_sd;
        block.sd_growth[i] = sd_growth;
        block.gain_growth[i] = 1.0 - sd_growth;
    });
    true
}
