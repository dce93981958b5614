//! Wide breaks in a tail, beyond which values are gross.
//!
//! Let d be a value's distance from the middle. In an unbroken tail the logarithms of d above any one
//! value are about exponential, with a mean that is the tail's index (Hill 1975). That index is
//! estimated by the mean excess of the m values further in. The mean excess of the k values further out,
//! over the index, is referred to the F distribution on 2k and 2m degrees of freedom. The estimate is a
//! little low for a Pareto tail and high for a lighter one, so the test's level is only approximate.
//!
//! A break is where that ratio is too large. It is wide where
//! the values beyond it are twice as far out as the last one before it.

use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use super::skew::SkewScale;
use crate::base::order::tally;

/// Beyond a wide break, values are so many times as far out as the last ordinary one.
pub const WIDE: f64 = 2.0;
/// The least F of a break, of a wide gap and of a wide hump. Among many rows a smaller one is
/// significant, but only marks a heap or a tail that grows heavier.
const LEAST_RATIO: [f64; 3] = [1.5, 3.0, 4.0];
/// The index is estimated from at least so many rows.
const FEWEST_INNER: f64 = 10.0;
/// The steps of an even scale differ by less than this share, as those of thirds do when they are rounded.
const SAME_STEP: f64 = 0.05;
/// A last ordinary value counts as at least so many spreads from the middle.
pub const NEAREST: f64 = 2.0;
/// More than this share of a column is a second population.
pub const MOST_OF_A_COLUMN: f64 = 0.1;
/// The same of the rows that do not have a common value, or of residuals.
pub const MOST_OF_THE_REST: f64 = 0.3;

/// What may part gross values from the others.
#[derive(Clone, Copy, PartialEq)]
pub enum Break {
    /// For responses and residuals.
    Gap,
    /// For predictors, where values near the middle that are mistyped leave no gap, but a second hump.
    GapOrHump,
}

impl Break {
    /// A gap by this factor needs no test. A tail without a variance has a factor of 5 once in 25, and one of 4
    /// once in 16. A predictor may have such a tail, but no standard error would hold for such responses.
    fn vast(self) -> f64 {
        match self {
            Break::Gap => 4.0,
            Break::GapOrHump => 5.0,
        }
    }
}

/// The values on one side of a middle.
pub struct Tail {
    /// The distinct distances, from the largest.
    distances: Vec<f64>,
    /// For each, the number of rows further out and the sum of their logarithms. The totals come last.
    outer: Vec<[f64; 2]>,
    /// The least distance that a last ordinary value counts as.
    nearest: f64,
    /// The most rows that may be gross.
    most: f64,
}

impl Tail {
    /// From each row's distance, which is not above zero on the other side.
    pub fn new(distances: &[f64], counts: &[f64], nearest: f64, most: f64) -> Self {
        let own = Vec::from_iter(
            distances.iter().zip(counts).map(|(&d, &n)| if d > 0.0 { n } else { 0.0 }),
        );
        let mut tail =
            Tail { distances: Vec::new(), outer: vec![[0.0; 2]], nearest, most: most.max(1.0) };
        for (distance, count) in tally(distances, Some(&own)).into_iter().rev() {
            let [rows, logs] = tail.outer[tail.distances.len()];
            tail.outer.push([rows + count, logs + count * distance.ln()]);
            tail.distances.push(distance);
        }
        tail
    }

    /// The number of rows from one distance up to another, and their mean logarithm.
    fn between(&self, first: usize, end: usize) -> (f64, f64) {
        let [rows, logs] = [0, 1].map(|k| self.outer[end][k] - self.outer[first][k]);
        (rows, logs / rows)
    }

    fn last_ordinary(&self, place: usize) -> f64 {
        self.distances.get(place).map_or(self.nearest, |distance| distance.max(self.nearest))
    }

    /// The number of distances that are wide of the one at this place.
    fn wide_of(&self, place: usize) -> usize {
        self.distances.partition_point(|&distance| distance > WIDE * self.last_ordinary(place))
    }

    /// Whether the values from this place inwards are a few evenly spaced ones, as on a scale from 1 to 5, and many rows have the
    /// last. No tail falls from so many rows to none and then goes on. A heap counts for no more rows than the next value has.
    fn ends_a_scale(&self, place: usize) -> bool {
        let inner = &self.distances[place..];
        let step = |k: usize| inner[k] - inner.get(k + 1).unwrap_or(&0.0);
        (1.0..FEWEST_INNER).contains(&(inner.len() as f64))
            && (1..inner.len()).all(|k| (step(k) / step(0) - 1.0).abs() < SAME_STEP)
            && (place..self.distances.len())
                .take(2)
                .all(|k| self.between(k, k + 1).0 >= FEWEST_INNER)
    }

    /// The p-value of a break before `place`, among the distances from `first`, if its F is large enough.
    fn p_value(&self, first: usize, place: usize, least_ratio: f64) -> Option<f64> {
        let (beyond, mean_log) = self.between(first, place);
        let size = self.outer[self.distances.len()][0];
        let wanted = self.outer[place][0] + (2.0 * beyond).max(size.sqrt()).max(FEWEST_INNER);
        let end = self
            .outer
            .partition_point(|outer| outer[0] < wanted)
            .min(self.distances.len().checked_sub(1)?);
        let (inner, inner_log) = (end > place).then(|| self.between(place, end))?;
        let ratio =
            (mean_log - self.last_ordinary(place).ln()) / (inner_log - self.distances[end].ln());
        let distribution = FisherSnedecor::new(2.0 * beyond.max(1.0), 2.0 * inner).ok()?;
        (ratio >= least_ratio).then(|| distribution.sf(ratio.min(f64::MAX.sqrt())))
    }

    /// The same of a wide break. Each place is tried, so it is divided by a share, and all shares add up to 1.
    fn wide_p_value(&self, first: usize, place: usize, kind: Break) -> Option<f64> {
        let (beyond, wide) = (self.between(first, place).0, self.wide_of(place).max(first));
        let is_hump = kind == Break::GapOrHump && 2.0 * self.between(first, wide).0 >= beyond;
        (wide == place || is_hump).then_some(())?;
        let p = self.p_value(first, place, LEAST_RATIO[if wide == place { 1 } else { 2 }])?;
        Some(p * beyond.max(1.0) * (beyond + 1.0))
    }

    /// Whether the values from this distance outwards lie beyond a break, wide or not.
    pub fn breaks_before(&self, distance: f64, alarm: f64) -> bool {
        let place = self.distances.partition_point(|&other| other >= distance);
        self.p_value(0, place, LEAST_RATIO[0]).is_some_and(|p| p < alarm)
    }

    /// The least distance that is gross, if any is. A sound tail has one with about the chance `alarm`.
    pub fn gross_from(&self, kind: Break, alarm: f64) -> Option<f64> {
        let last = self.outer.partition_point(|outer| outer[0] <= self.most) - 1;
        let is_vast = |&place: &usize| {
            let factor = if self.ends_a_scale(place) { WIDE } else { kind.vast() };
            self.distances[place - 1] >= factor * self.last_ordinary(place)
        };
        let mut gross = (1..=last).rev().find(is_vast).unwrap_or(0);
        // The clearest break is taken, and the values before it may have another. Each gross value
        // makes that likelier, so the level rises as in Benjamini and Hochberg's (1995) procedure.
        loop {
            let tested = |place: usize| Some((self.wide_p_value(gross, place, kind)?, place));
            let clearest =
                (gross + 1..=last).rev().filter_map(tested).min_by(|a, b| a.0.total_cmp(&b.0));
            match clearest.filter(|found| found.0 < alarm * (1.0 + self.outer[gross][0])) {
                Some((_, place)) => gross = self.wide_of(place),
                None => return gross.checked_sub(1).map(|place| self.distances[place]),
            }
        }
    }
}

/// The rows of a column that are gross on one side. Each row stands for its `count`.
pub fn gross_rows(
    (values, counts): (&[f64], &[f64]),
    scale: &SkewScale,
    side: f64,
    (kind, alarm): (Break, f64),
) -> Vec<usize> {
    let is_common = |value: f64| Some(value) == scale.common;
    let distance = |value: f64| scale.distance(value, side);
    let nearest = scale.common.map_or(NEAREST, |common| NEAREST.max(side * scale.spreads(common)));
    if values.iter().all(|&value| distance(value) <= WIDE * nearest) {
        return Vec::new();
    }
    let distances = Vec::from_iter(values.iter().map(|&value| distance(value)));
    let rest: f64 =
        values.iter().zip(counts).filter(|row| !is_common(*row.0)).map(|row| row.1).sum();
    let most = (MOST_OF_A_COLUMN * counts.iter().sum::<f64>()).min(MOST_OF_THE_REST * rest);
    let least = Tail::new(&distances, counts, nearest, most).gross_from(kind, alarm);
    let is_gross =
        |&row: &usize| counts[row] > 0.0 && least.is_some_and(|least| distances[row] >= least);
    (0..values.len()).filter(is_gross).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn gross_from(distances: &[f64], kind: Break) -> Option<f64> {
        let size = distances.len();
        Tail::new(distances, &vec![1.0; size], 0.0, 0.1 * size as f64).gross_from(kind, 0.05)
    }

    #[test]
    fn a_sound_tail_has_a_break_about_as_seldom_as_the_alarm_rate() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut alarms = |quantile: fn(f64) -> f64| {
            let mut draw = || Vec::from_iter((0..300).map(|_| quantile(random.random())));
            (0..1000).filter(|_| gross_from(&draw(), Break::GapOrHump).is_some()).count()
        };
        let [exponential, pareto] = [alarms(|u| -u.ln()), alarms(|u| u.powf(-1.0 / 3.0))];
        assert!(exponential <= 50 && pareto <= 100, "{exponential} {pareto}");
    }

    #[test]
    fn a_vast_value_does_not_hide_a_gross_one() {
        let distances = Vec::from_iter((1..=100).map(f64::from).chain([450.0, 1e9]));
        assert_eq!(gross_from(&distances, Break::Gap), Some(450.0));
    }

    #[test]
    fn a_second_hump_is_gross_from_twice_the_last_ordinary_value() {
        let ordinary = (1..=2000).map(|k| f64::from(k) / 2000.0);
        let distances = Vec::from_iter(ordinary.chain((1..=60).map(|k| 1.0 + 0.45 * f64::from(k))));
        assert_eq!(gross_from(&distances, Break::Gap), None);
        assert_eq!(gross_from(&distances, Break::GapOrHump), Some(1.0 + 0.45 * 3.0));
    }
}
