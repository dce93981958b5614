//! How far out a value lies in its column, once the column's skewness is taken out.
//!
//! The column is matched to Tukey's g distribution, a shifted lognormal, at three quantiles. A long
//! tail then scores like a normal's, and a value typed 100 times too large still stands out.

use crate::base::order::{commonest, counted_median, tallied_quantiles};
use crate::engine::EDGE;

/// The share of the rows beyond each outer quantile, which may all be damaged, and the standard
/// normal's quantile there.
const OUTER: (f64, f64) = (0.2, 0.841_621);
/// A column with fewer values is as good as a factor, and nothing in it is far out.
const FEWEST_VALUES: usize = 5;

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct SkewScale {
    pub middle: f64,
    pub spread: f64,
    /// Tukey's g, which is negative if the long tail is the lower one.
    skew: f64,
    /// A value that many rows share, such as a zero cost. It says nothing about the spread.
    pub common: Option<f64>,
}

impl SkewScale {
    /// From a column's distinct values in order, with their counts.
    pub fn of(tally: &[(f64, f64)]) -> Option<Self> {
        (tally.len() >= FEWEST_VALUES).then(|| Self::of_several(tally))
    }

    /// The same of a column with too few values for that, of which one may still be gross beside two others.
    pub fn of_coarse(tally: &[(f64, f64)]) -> Option<Self> {
        (3..FEWEST_VALUES).contains(&tally.len()).then(|| Self::of_several(tally))
    }

    fn of_several(tally: &[(f64, f64)]) -> Self {
        // Rounded values are spread over the step between them, or the quantiles could coincide.
        // A step counts by the rows of its rarer end, so that rare gross values do not set it.
        let steps = tally.windows(2).map(|pair| pair[1].0 - pair[0].0);
        let rows = Vec::from_iter(tally.windows(2).map(|pair| pair[0].1.min(pair[1].1)));
        let grain = 0.5 * counted_median(steps, Some(&rows));
        let mut others = tally.to_vec();
        let common = commonest(tally).map(|place| others.remove(place).0);

        // Values beyond the edge stretch the quantiles, so each round leaves them out of the next.
        let mut usual = &others[..];
        loop {
            let scale = Self::matching(usual, grain, common);
            let low = usual.partition_point(|pair| scale.score(pair.0) < -EDGE);
            let high = usual.partition_point(|pair| scale.score(pair.0) <= EDGE);
            if high - low == usual.len() || high - low < FEWEST_VALUES {
                return scale;
            }
            usual = &usual[low..high];
        }
    }

    fn matching(tally: &[(f64, f64)], grain: f64, common: Option<f64>) -> Self {
        let (share, z) = OUTER;
        let [low, middle, high] = tallied_quantiles(tally, [share, 0.5, 1.0 - share]);
        let (above, below) = (high - middle + grain, middle - low + grain);
        let seen = (above / below).ln() / z;
        // Skewness within a standard error of none is noise, and would excuse a damaged side.
        let noise = 2.0 / tally.iter().map(|pair| pair.1).sum::<f64>().sqrt();
        let skew = (seen.abs() - noise).max(0.0).copysign(seen);
        let half_range = if skew == 0.0 { z } else { (skew * z).sinh() / skew };
        SkewScale { middle, spread: 0.5 * (above + below) / half_range, skew, common }
    }

    pub fn is_skewed(&self) -> bool {
        self.skew != 0.0
    }

    pub fn spreads(&self, value: f64) -> f64 {
        (value - self.middle) / self.spread
    }

    /// How many spreads a value lies out on one side. The common value does not.
    pub fn distance(&self, value: f64, side: f64) -> f64 {
        if Some(value) == self.common { 0.0 } else { side * self.spreads(value) }
    }

    /// The value with a long tail drawn in. It rises with the value.
    pub fn unskewed(&self, value: f64) -> f64 {
        let spreads = self.spreads(value);
        if spreads * self.skew > 0.0 { (self.skew * spreads).ln_1p() / self.skew } else { spreads }
    }

    /// About standard normal for sound values.
    pub fn score(&self, value: f64) -> f64 {
        if Some(value) == self.common { 0.0 } else { self.unskewed(value) }
    }
}
