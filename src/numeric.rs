//! Order statistics, root finding and seeding.

use argmin::core::{CostFunction, Executor, State};
use argmin::solver::brent::BrentRoot;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use statrs::distribution::{ChiSquared, ContinuousCDF};

/// Makes the median absolute deviation estimate the standard deviation of a normal.
pub const MAD_TO_SD: f64 = 1.482_602_218_505_602;
/// Brent's method needs a dozen. This many would bisect any bracket to rounding.
const MAX_ROOT_STEPS: u64 = 200;
/// The kept set seldom changes more than a few times, but it may cycle.
const REWEIGHTING_ROUNDS: usize = 50;

/// The median, reordering `values`. NaN if there are none.
pub fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let (count, middle) = (values.len(), values.len() / 2);
    let (lower, &mut upper, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    if count % 2 == 1 {
        upper
    } else {
        0.5 * (upper + lower.iter().copied().fold(f64::NEG_INFINITY, f64::max))
    }
}

/// The median with each value repeated by its count.
pub fn counted_median(values: impl Iterator<Item = f64>, counts: Option<&[f64]>) -> f64 {
    let Some(counts) = counts else { return median(&mut values.collect::<Vec<_>>()) };
    let mut pairs: Vec<(f64, f64)> =
        values.zip(counts.iter().copied()).filter(|pair| pair.1 > 0.0).collect();
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = 0.5 * pairs.iter().map(|pair| pair.1).sum::<f64>();
    for (i, &(value, count)) in pairs.iter().enumerate() {
        left -= count;
        if left <= 0.0 {
            return pairs
                .get(i + 1)
                .filter(|_| left == 0.0)
                .map_or(value, |next| 0.5 * (value + next.0));
        }
    }
    f64::NAN
}

/// The normalised median absolute deviation about the median.
pub fn mad(values: &[f64]) -> f64 {
    let mut values = values.to_vec();
    let centre = median(&mut values);
    values.iter_mut().for_each(|value| *value = (*value - centre).abs());
    MAD_TO_SD * median(&mut values)
}

/// The mean square of the residuals within a cut of its own root, and at least `least`.
pub fn reweighted_variance(
    residuals: &[f64],
    p: usize,
    (cut, kept_variance): (f64, f64),
    mut variance: f64,
    least: f64,
) -> f64 {
    for _ in 0..REWEIGHTING_ROUNDS {
        let kept = residuals.iter().map(|r| r * r).filter(|&square| square <= cut * cut * variance);
        let (count, total) =
            kept.fold((0, 0.0), |(count, total), square| (count + 1, total + square));
        let next = if count > p {
            (total / (count - p) as f64 / kept_variance).max(least)
        } else {
            variance
        };
        if std::mem::replace(&mut variance, next) == next {
            break;
        }
    }
    variance
}

/// About `wanted` values, evenly spaced.
pub fn spaced<T: Copy>(values: &[T], wanted: usize) -> Vec<T> {
    // An odd stride does not fall in step with rows that alternate.
    values.iter().step_by((values.len() / wanted) | 1).copied().collect()
}

/// Every row as often as its count or, if that is more than `wanted`, so many spread over them.
/// Counted rows give the same rows as repeated ones.
pub fn spaced_rows(rows: usize, counts: Option<&[f64]>, wanted: usize) -> Vec<usize> {
    let total = counts.map_or(rows as f64, |counts| counts.iter().sum());
    let whole = counts.is_none_or(|counts| counts.iter().all(|count| count.fract() == 0.0));
    let taken = if whole { wanted.min(total as usize) } else { wanted };
    // The golden ratio moves each place within its stretch, so no period in the rows can match.
    let places = (0..taken).map(|k| {
        (k as f64 + (0.5 + k as f64 * std::f64::consts::GOLDEN_RATIO).fract())
            * (total / taken as f64)
    });
    let Some(counts) = counts else {
        return places.map(|place| (place as usize).min(rows - 1)).collect();
    };
    let (mut row, mut passed) = (0, 0.0);
    let row_at = |place: f64| {
        while row + 1 < rows && passed + counts[row] <= place {
            (passed, row) = (passed + counts[row], row + 1);
        }
        row
    };
    places.map(row_at).collect()
}

/// The standard normal distribution function.
pub fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2)
}

pub fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
}

/// NaN for impossible arguments.
pub fn chi_squared_quantile(freedom: f64, probability: f64) -> f64 {
    ChiSquared::new(freedom).map_or(f64::NAN, |law| law.inverse_cdf(probability))
}

/// The indices of `values` from the smallest to the largest, ties in their own order.
pub fn order(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    order
}

struct Function<F>(std::cell::RefCell<F>);

impl<F: FnMut(f64) -> f64> CostFunction for Function<F> {
    type Param = f64;
    type Output = f64;
    fn cost(&self, &x: &f64) -> Result<f64, argmin::core::Error> {
        Ok(self.0.borrow_mut()(x))
    }
}

/// The zero of a falling function, sought outward from `start`. The nearer of the `bounds` if it
/// has none between them, and `None` if the function is not a number.
pub fn falling_root(
    mut f: impl FnMut(f64) -> f64,
    start: f64,
    bounds: (f64, f64),
    tolerance: f64,
) -> Option<f64> {
    let mut near = start.clamp(bounds.0, bounds.1);
    let mut near_value = f(near);
    let mut step = 0.1f64.copysign(near_value);
    let (far, far_value) = loop {
        let far = (near + step).clamp(bounds.0, bounds.1);
        if near_value.is_nan() || near.is_nan() {
            return None;
        } else if near_value == 0.0 || far == near {
            return Some(near);
        }
        let far_value = f(far);
        if far_value * step < 0.0 {
            break (far, far_value);
        }
        (near, near_value, step) = (far, far_value, 3.0 * step);
    };
    // The solver asks for both ends again, and each may cost a pass over the data.
    let remembering = |x: f64| {
        if x == near {
            near_value
        } else if x == far {
            far_value
        } else {
            f(x)
        }
    };
    let solver = BrentRoot::new(near.min(far), near.max(far), tolerance);
    let run = Executor::new(Function(remembering.into()), solver)
        .configure(|state| state.max_iters(MAX_ROOT_STEPS));
    run.ctrlc(false).run().ok()?.state().get_param().copied().filter(|root| root.is_finite())
}

/// The uses of randomness. Each has its own streams, so that one does not shift another.
#[derive(Clone, Copy)]
pub enum Purpose {
    Resample,
    Folds,
    Subsample,
    Stability,
}

/// The generator for one replicate. It is the same on every platform and thread.
pub fn generator(seed: u64, purpose: Purpose, replicate: usize) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream((purpose as u64) << 56 | replicate as u64);
    generator
}
