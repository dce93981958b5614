//! The interval of a standard deviation, from the profile of the likelihood.
//!
//! At each value that is tried, the other parameters follow it as the curvature at the fit forecasts. Newton's steps with
//! that same curvature then mend the forecast. With many groups none is needed.

use ndarray::{Array1, Array2, ArrayView1};

use super::marginal::Marginal;
use super::structure::Block;
use crate::base::student::{LEVEL, half_width};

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

/// A combination of a term's effects, and so of the rows of its Λ. The length of that is its standard deviation.
pub struct Combination {
    /// For each column of Λ that it has entries in, the multiple of every parameter.
    entries: Vec<Vec<(usize, f64)>>,
}

impl Combination {
    /// `first` is the place of Λ among all the parameters.
    pub fn new(block: &Block, first: usize, multiples: ArrayView1<f64>) -> Self {
        let of_column = |column: usize| {
            let rows = (column..block.width()).filter(|&row| multiples[row] != 0.0);
            Vec::from_iter(
                rows.map(|row| (first + block.entries_in(row).start + column, multiples[row])),
            )
        };
        Combination {
            entries: (0..block.width()).map(of_column).filter(|own| !own.is_empty()).collect(),
        }
    }

    fn at(&self, parameters: &[f64]) -> Array1<f64> {
        self.entries
            .iter()
            .map(|own| own.iter().map(|&(k, multiple)| multiple * parameters[k]).sum())
            .collect()
    }

    fn length(&self, parameters: &[f64]) -> f64 {
        self.at(parameters).pow2().sum().sqrt()
    }

    /// Moves the parameters by as little as gives it this value.
    fn set(&self, parameters: &mut [f64], value: &Array1<f64>) {
        for (own, change) in self.entries.iter().zip(value - self.at(parameters)) {
            let squares: f64 = own.iter().map(|entry| entry.1 * entry.1).sum();
            own.iter().for_each(|&(k, multiple)| parameters[k] += change * multiple / squares);
        }
    }

    /// The slopes in so many parameters of its product with a direction.
    fn slopes(&self, direction: &Array1<f64>, count: usize) -> Array1<f64> {
        let mut slopes = Array1::zeros(count);
        for (own, share) in self.entries.iter().zip(direction) {
            own.iter().for_each(|&(k, multiple)| slopes[k] = share * multiple);
        }
        slopes
    }
}

pub struct Profile<'a> {
    pub marginal: &'a Marginal<'a>,
    pub parameters: &'a [f64],
    /// Of all the parameters.
    pub covariance: &'a Array2<f64>,
    /// The objective at the fit.
    pub top: f64,
}

impl Profile<'_> {
    /// The interval of a combination's standard deviation. An end is infinite if the likelihood never falls so far.
    pub fn interval(&self, own: &Combination) -> [f64; 2] {
        let Profile { marginal, parameters, covariance, top } = *self;
        let (estimate, width) = (own.length(parameters), own.entries.len());
        let direction = match estimate > 0.0 {
            true => own.at(parameters) / estimate,
            false => (1..=width).map(|column| f64::from(column == width)).collect(),
        };
        let normal = own.slopes(&direction, parameters.len());
        let following = covariance.dot(&normal);
        let variance = following.dot(&normal);
        // The determinant feels the error of every effect in the first order.
        let tolerance = (DEVIANCE_ERROR / marginal.structure.effect_count as f64).powi(2);
        let root_at = |value: f64| {
            let rate = if variance > 0.0 { (value - estimate) / variance } else { 0.0 };
            let mut moved = (&following * rate + Array1::from(parameters.to_vec())).to_vec();
            own.set(&mut moved, &(&direction * value));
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
                if value > 0.0 {
                    let outward = own.slopes(&own.at(moved), moved.len());
                    slopes -= &(&outward * (slopes.dot(&outward) / outward.dot(&outward)));
                } else {
                    own.set(slopes.as_slice_mut()?, &Array1::zeros(width));
                }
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
                let stretched = own.at(&next) * (value / own.length(&next).max(f64::MIN_POSITIVE));
                own.set(&mut next, &stretched);
                match at(&next).filter(|found| found.0 < fall) {
                    Some(found) => (moved, (fall, regained, step)) = (next, found),
                    None => share *= 0.3,
                }
            }
            Some((fall - (regained * share).min(SETTLED)).max(0.0).sqrt())
        };
        let (critical, unit) = (
            half_width(LEVEL, None),
            own.entries[0]
                .iter()
                .map(|&(k, multiple)| {
                    multiple.abs() * marginal.units[k - marginal.sample.column_count()]
                })
                .sum::<f64>(),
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
