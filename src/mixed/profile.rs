//! The interval of a standard deviation, from the profile of the likelihood.
//!
//! At each value that is tried, the other parameters follow it as the curvature at the fit forecasts. Newton's steps with
//! that same curvature then mend the forecast. With many groups none is needed.

use std::ops::Range;

use ndarray::{Array1, Array2};

use super::marginal::Marginal;
use crate::base::student::{LEVEL, half_width};
use crate::linalg::dot;

/// An end is found when the root of its fall in deviance is within this of the critical value. One more step is still taken.
const TOLERANCE: f64 = 0.06;
/// What a mode's error may do to a deviance.
const DEVIANCE_ERROR: f64 = 0.01;
const MOST_TRIALS: usize = 12;
/// The other parameters take so many steps at most, and stop when the next would gain less deviance than this.
const MOST_STEPS: usize = 8;
const SETTLED: f64 = 0.05;
/// A trial is at most this many times as far from the estimate as the last.
const GROWTH: f64 = 4.0;

pub struct Profile<'a> {
    pub marginal: &'a Marginal<'a>,
    pub parameters: &'a [f64],
    /// Of all the parameters.
    pub covariance: &'a Array2<f64>,
    /// The objective at the fit.
    pub top: f64,
}

impl Profile<'_> {
    /// The interval of the length of the parameters in these places, which are one row of Λ. An end is infinite if the
    /// likelihood never falls so far.
    pub fn interval(&self, places: Range<usize>) -> [f64; 2] {
        let Profile { marginal, parameters, covariance, top } = *self;
        let length = |parameters: &[f64]| {
            dot(&parameters[places.clone()], &parameters[places.clone()]).sqrt()
        };
        let (estimate, mut normal) = (length(parameters), Array1::zeros(parameters.len()));
        places.clone().for_each(|k| {
            normal[k] = if estimate > 0.0 {
                parameters[k] / estimate
            } else {
                f64::from(k + 1 == places.end)
            }
        });
        let following = covariance.dot(&normal);
        let variance = following.dot(&normal);
        // The determinant feels the error of every effect in the first order.
        let tolerance = (DEVIANCE_ERROR / marginal.structure.effect_count as f64).powi(2);
        let root_at = |value: f64| {
            let rate = if variance > 0.0 { (value - estimate) / variance } else { 0.0 };
            let mut moved = (&following * rate + Array1::from(parameters.to_vec())).to_vec();
            places.clone().for_each(|k| moved[k] = value * normal[k]);
            // The fall in deviance, a Newton step that keeps the length, and what that step should regain.
            let at = |moved: &[f64]| {
                let (mode, restriction) =
                    (marginal.mode_to(moved, tolerance)?, marginal.restriction(moved)?);
                let rows = marginal.row_slopes(&mode, moved, &marginal.rule);
                let fall = 2.0
                    * (top
                        - marginal.objective(&mode, moved, rows.averages.as_ref(), &restriction));
                let mut slopes =
                    Array1::from(marginal.gradient(&mode, moved, &rows, &restriction)?);
                let outward = places.clone().map(|k| slopes[k] * moved[k]).sum::<f64>()
                    / (value * value).max(f64::MIN_POSITIVE);
                places.clone().for_each(|k| {
                    slopes[k] = if value > 0.0 { slopes[k] - outward * moved[k] } else { 0.0 }
                });
                let step = covariance.dot(&slopes)
                    - &following * (following.dot(&slopes) / variance.max(f64::MIN_POSITIVE));
                Some((fall, step.dot(&slopes), step))
            };
            let ((mut fall, mut regained, mut step), mut share) = (at(&moved)?, 1.0);
            for _ in 0..MOST_STEPS {
                if regained * share < SETTLED {
                    break;
                }
                let mut next = (&step * share + Array1::from(moved.clone())).to_vec();
                let stretch = value / length(&next).max(f64::MIN_POSITIVE);
                next[places.clone()].iter_mut().for_each(|entry| *entry *= stretch);
                match at(&next).filter(|found| found.0 < fall) {
                    Some(found) => (moved, (fall, regained, step)) = (next, found),
                    None => share *= 0.3,
                }
            }
            Some((fall - (regained * share).min(SETTLED)).max(0.0).sqrt())
        };
        let (critical, unit) = (
            half_width(LEVEL, None),
            marginal.units[places.start - marginal.sample.column_count()],
        );
        let reach =
            critical * if variance > 0.0 { variance.sqrt().min(estimate + unit) } else { unit };
        [-1.0, 1.0].map(|side| {
            let most = if side < 0.0 { estimate } else { f64::INFINITY };
            // Among many groups the profile is nearly a quadratic in the logarithm.
            let first = if reach < 0.5 * estimate {
                estimate * (side * reach / estimate).exp_m1().abs()
            } else {
                reach
            };
            // The distances within the interval and beyond it, and the last trial with its root.
            let (mut within, mut beyond, mut last, mut distance) =
                (0.0, f64::INFINITY, (0.0, 0.0), first.min(most));
            for _ in 0..MOST_TRIALS {
                let root = root_at(estimate + side * distance).unwrap_or(GROWTH * critical);
                *(if root < critical { &mut within } else { &mut beyond }) = distance;
                let secant = distance + (critical - root) * (distance - last.0) / (root - last.1);
                last = (distance, root);
                distance = match (within..=beyond).contains(&secant) {
                    true => secant,
                    false => within.midpoint(beyond),
                }
                .min(GROWTH * distance)
                .min(most);
                if (root - critical).abs() < TOLERANCE || within == most {
                    return estimate + side * distance;
                }
            }
            estimate + side * if beyond.is_finite() { distance } else { most }
        })
    }
}
