//! Bounded loss functions, and their tuning constants.

use std::fmt::Debug;

use crate::base::distributions::normal_density;
use crate::base::roots::falling_root;
use crate::engine::{RowTerms, Rows};
use crate::kernels::{WIDEST, dispatch};

/// Intervals of Simpson's rule on the rising part of ρ. They give the constants to ten digits.
const INTERVALS: usize = 200;
/// A normal has no mass worth counting beyond this.
const NORMAL_REACH: f64 = 9.0;
/// The logarithms between which a tuning constant is sought.
const LOG_CONSTANTS: (f64, f64) = (-3.0, 5.0);

/// A bounded loss for [`Mm`](super::Mm), of a residual u in units of the tuning constant.
///
/// It must be even, rise from 0 at u = 0 to 1 at |u| = 1, and have a weight that never rises with
/// |u|. It is only asked about |u| ≤ 1.
pub trait Rho: Debug + Send + Sync + 'static {
    /// The name recorded in the settings.
    fn name(&self) -> &str;
    /// ρ(u).
    fn rho(&self, u: f64) -> f64;
    /// ρ′(u)/u, or its limit at zero.
    fn weight(&self, u: f64) -> f64;
    /// ρ″(u).
    fn curvature(&self, u: f64) -> f64;
}

/// Tukey's bisquare, 1 − (1 − u²)³.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bisquare;

impl Rho for Bisquare {
    fn name(&self) -> &str {
        "bisquare"
    }
    #[inline(always)]
    fn rho(&self, u: f64) -> f64 {
        u * u * (3.0 + u * u * (u * u - 3.0))
    }
    #[inline(always)]
    fn weight(&self, u: f64) -> f64 {
        6.0 * (1.0 - u * u) * (1.0 - u * u)
    }
    #[inline(always)]
    fn curvature(&self, u: f64) -> f64 {
        6.0 * (1.0 - u * u) * (1.0 - 5.0 * u * u)
    }
}

#[inline(always)]
fn clipped(u: f64) -> f64 {
    if u.abs() < 1.0 { u.abs() } else { 1.0 }
}

/// The loops over rows, compiled once for each loss.
pub trait RhoRows: Rho {
    /// ρ, ρ′ and ρ″ of r/c, with the derivatives taken in r.
    fn at(&self, r: f64, c: f64) -> [f64; 3];
    /// The terms of Σρ(r/c), scaled to be those of least squares near zero.
    fn terms(&self, c: f64, rows: &mut Rows);
    /// Σρ(u) and Σρ′(u)u for u = `residuals` × `factor`.
    fn sums(&self, residuals: &[f64], counts: &[f64], factor: f64) -> (f64, f64);
    /// The weights and weighted residuals of a reweighting step.
    fn reweight(
        &self,
        residuals: &[f64],
        counts: &[f64],
        factor: f64,
        weights: &mut [f64],
        scores: &mut [f64],
    );
}

impl<R: Rho> RhoRows for R {
    fn at(&self, r: f64, c: f64) -> [f64; 3] {
        let u = r / c;
        if u.abs() < 1.0 {
            [self.rho(u), self.weight(u) * u / c, self.curvature(u) / (c * c)]
        } else {
            [1.0, 0.0, 0.0]
        }
    }

    fn terms(&self, c: f64, rows: &mut Rows) {
        let per_corner = c.recip();
        let unit = self.weight(0.0).recip();
        rows.fill(|row| {
            let u = clipped(row.residual * per_corner);
            let information = row.gain * row.gain;
            let (weight, curvature) = if u < 1.0 {
                (unit * self.weight(u), unit * self.curvature(u))
            } else {
                (0.0, 0.0)
            };
            RowTerms::new(weight * row.residual * row.gain, weight * information)
                .with_curvature(curvature * information)
                .with_robustness(weight)
        });
    }

    fn sums(&self, residuals: &[f64], counts: &[f64], factor: f64) -> (f64, f64) {
        let (losses, slopes) = dispatch!(|_| {
            // Sums captured from outside would stay in memory, and the loop would not be vectorised.
            let mut losses = [0.0; WIDEST];
            let mut slopes = [0.0; WIDEST];
            for (residuals, counts) in
                residuals.as_chunks::<WIDEST>().0.iter().zip(counts.as_chunks::<WIDEST>().0)
            {
                for k in 0..WIDEST {
                    let u = clipped(residuals[k] * factor);
                    losses[k] += counts[k] * self.rho(u);
                    slopes[k] += counts[k] * self.weight(u) * u * u;
                }
            }
            (losses, slopes)
        });
        (losses.iter().sum(), slopes.iter().sum())
    }

    fn reweight(
        &self,
        residuals: &[f64],
        counts: &[f64],
        factor: f64,
        weights: &mut [f64],
        scores: &mut [f64],
    ) {
        dispatch!(|_| for (((weight, score), residual), count) in
            weights.iter_mut().zip(scores).zip(residuals).zip(counts)
        {
            *weight = count * self.weight(clipped(residual * factor));
            *score = *weight * residual;
        })
    }
}

/// E f(z) over |z| < c, for an even f and a standard normal z.
fn inner_mean(c: f64, f: impl Fn(f64) -> f64) -> f64 {
    let step = c.min(NORMAL_REACH) / INTERVALS as f64;
    let weight = |k: usize| if k == 0 || k == INTERVALS { 1.0 } else { 2.0 * (1 + k % 2) as f64 };
    (0..=INTERVALS)
        .map(|k| weight(k) * f(k as f64 * step) * normal_density(k as f64 * step))
        .sum::<f64>()
        * step
        * 2.0
        / 3.0
}

fn constant(mut excess: impl FnMut(f64) -> f64) -> f64 {
    falling_root(|log| excess(log.exp()), 1.0, LOG_CONSTANTS, 1e-11).map_or(f64::NAN, f64::exp)
}

/// The constant at which the S-scale is consistent with this breakdown point.
pub fn for_breakdown(rho: &dyn RhoRows, breakdown: f64) -> f64 {
    constant(|c| 1.0 - inner_mean(c, |z| 1.0 - rho.at(z, c)[0]) - breakdown)
}

/// The constant at which the M-step has this efficiency at the normal.
pub fn for_efficiency(rho: &dyn RhoRows, efficiency: f64) -> f64 {
    constant(|c| {
        efficiency
            - inner_mean(c, |z| z * rho.at(z, c)[1]).powi(2)
                / inner_mean(c, |z| rho.at(z, c)[1].powi(2))
    })
}
