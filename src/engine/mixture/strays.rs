//! The density of a stray response: one that has nothing to do with its row's predictors.
//!
//! It is a wide Cauchy copy of the responses' own spread, on a scale that suits their support. Its
//! total is below 1, so that on sound data the likeliest share of strays is none.

use std::f64::consts::PI;

use robglm_families::Support;

use crate::base::distributions::normal_density;
use crate::base::order::{mad, median, quantile, sorted, spaced_rows};
use crate::engine::Sample;

/// Responses that fix the centre and the spread.
const MARGIN_ROWS: usize = 4000;
/// The Cauchy's scale in MADs of the responses. A narrow one would compete with the model.
const WIDTH: f64 = 3.0;
/// The total of the density.
const DISCOUNT: f64 = 0.5;
/// The same for binary data, where a stray looks like any unlucky row and must be far surer.
const BINARY_DISCOUNT: f64 = 0.1;
/// The shares of the rows above which any value, or zero, is a feature of the data.
const SPIKE_SHARE: f64 = 0.27;
const ZERO_SHARE: f64 = 0.05;
/// Zeros that are further than this share of the median from every other response may be a code.
const NEAR_ZERO: f64 = 0.25;
/// Fewer rows may be the end of a long tail.
const FEWEST_DETACHED: usize = 3;
/// Their least spread, as a share of the range of the others, since a code has none.
const DETACHED_SPREAD: f64 = 0.05;
/// The standard deviation of the root of a Poisson count. Sparse counts have a MAD of zero.
const ROOT_COUNT_SPREAD: f64 = 0.5;

struct Cauchy {
    centre: f64,
    scale: f64,
    /// The centre and spread of any detached responses.
    detached: Option<(f64, f64)>,
}

impl Cauchy {
    /// Of the transformed responses.
    fn around(sample: &Sample, transform: impl Fn(f64) -> f64, least_spread: f64) -> Self {
        let rows = spaced_rows(sample.row_count(), sample.counts, MARGIN_ROWS);
        let mut values: Vec<f64> = rows
            .into_iter()
            .map(|row| transform(sample.y[row]))
            .filter(|value| value.is_finite())
            .collect();
        if values.is_empty() {
            values.push(0.0);
        }
        let centre = median(&mut values);
        let mean_gap =
            values.iter().map(|value| (value - centre).abs()).sum::<f64>() / values.len() as f64;
        let spread =
            [mad(&values).max(least_spread), mean_gap].into_iter().find(|&spread| spread > 0.0);
        Cauchy {
            centre,
            scale: WIDTH * spread.unwrap_or(1.0),
            detached: detached(&values).filter(|clump| clump.1 > 0.0),
        }
    }

    fn log_density(&self, value: f64) -> f64 {
        let z = (value - self.centre) / self.scale;
        let wide = -(PI * self.scale).ln() - 2.0 * z.hypot(1.0).ln();
        self.detached.map_or(wide, |(centre, spread)| {
            wide.max((normal_density((value - centre) / spread) / spread).ln())
        })
    }
}

/// The responses above a gap that is wider than the range of all the others, as a normal. Codes
/// such as 99 for "unknown" lie there, and a long-tailed family would stretch to reach them.
fn detached(values: &[f64]) -> Option<(f64, f64)> {
    let values = sorted(values.iter().copied());
    let n = values.len();
    // One or two values have no range to set a gap against.
    let second = values.partition_point(|&value| value == values[0]);
    let third = values.partition_point(|&value| value <= values[second.min(n - 1)]);
    let is_gap = |&k: &usize| k > third && values[k] - values[k - 1] > values[k - 1] - values[0];
    let first = (n - n / 4..n.saturating_sub(FEWEST_DETACHED - 1)).find(is_gap)?;
    let clump = &values[first..];
    Some((quantile(clump, 0.5), mad(clump).max(DETACHED_SPREAD * (values[first - 1] - values[0]))))
}

/// The logarithm of the stray density at each row's response. It is −∞ where a response
/// cannot be a stray.
pub fn stray_log_densities(sample: &Sample) -> Vec<f64> {
    let mut densities = spread_densities(sample);
    let spike = spike(sample);
    for (density, _) in densities.iter_mut().zip(sample.y).filter(|&(_, &y)| Some(y) == spike) {
        *density = f64::NEG_INFINITY;
    }
    densities
}

/// A response that is too common to be damage: one that a quarter of the rows share, or a mass at
/// zero from which the other responses rise without a gap.
fn spike(sample: &Sample) -> Option<f64> {
    if sample.glm.family().support().is_at_most_one() {
        return None;
    }
    let values = sorted(
        spaced_rows(sample.row_count(), sample.counts, MARGIN_ROWS)
            .into_iter()
            .map(|row| sample.y[row]),
    );
    let share = |run: &[f64]| run.len() as f64 / values.len() as f64;
    let (zeros, others) = values.split_at(values.partition_point(|&y| y <= 0.0));
    let rises_from_zero = values[0] == 0.0
        && others.first().is_some_and(|&least| least <= NEAR_ZERO * quantile(others, 0.5));
    if rises_from_zero && share(zeros) > ZERO_SHARE {
        return Some(0.0);
    }
    let is_counts = sample.glm.family().support().is_discrete();
    values.chunk_by(f64::eq).find(|run| !is_counts && share(run) > SPIKE_SHARE).map(|run| run[0])
}

fn spread_densities(sample: &Sample) -> Vec<f64> {
    let each = |density: &dyn Fn(f64) -> f64| {
        sample.y.iter().map(|&y| DISCOUNT.ln() + density(y)).collect()
    };
    match sample.glm.family().support() {
        Support::Proportion => {
            let events = sample.total(sample.y) / sample.size();
            let density = |(row, &y): (usize, &f64)| match sample.trials_of(row) {
                1.0 if y == 1.0 => BINARY_DISCOUNT * events,
                1.0 if y == 0.0 => BINARY_DISCOUNT * (1.0 - events),
                1.0 => DISCOUNT,
                trials => DISCOUNT / (trials + 1.0),
            };
            sample.y.iter().enumerate().map(density).map(f64::ln).collect()
        }
        Support::Counts | Support::PositiveCounts => {
            let root = |y: f64| (y + 0.375).sqrt();
            let cauchy = Cauchy::around(sample, root, ROOT_COUNT_SPREAD);
            let above_zero = 0.5 + (cauchy.centre / cauchy.scale).atan() / PI;
            // A count y stands for the roots from √y to √(y + 1).
            each(&|y| {
                cauchy.log_density(root(y)) - (above_zero * (y.sqrt() + (y + 1.0).sqrt())).ln()
            })
        }
        Support::UnitInterval => {
            let log_odds = |y: f64| (y / (1.0 - y)).ln();
            let cauchy = Cauchy::around(sample, log_odds, 0.0);
            each(&|y| cauchy.log_density(log_odds(y)) - (y * (1.0 - y)).ln())
        }
        Support::Positive | Support::NonNegative => {
            let cauchy = Cauchy::around(sample, f64::ln, 0.0);
            each(&|y| if y > 0.0 { cauchy.log_density(y.ln()) - y.ln() } else { f64::NEG_INFINITY })
        }
        _ => {
            let cauchy = Cauchy::around(sample, |y| y, 0.0);
            each(&|y| cauchy.log_density(y))
        }
    }
}
