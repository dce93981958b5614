//! How far out a value lies in its column, once the column's skewness is taken out.
//!
//! The column is matched to Tukey's g distribution, a shifted lognormal, at three quantiles. A long
//! tail then scores like a normal's, and a value typed 100 times too large still stands out.

use crate::base::order::{quantile, sorted};

/// The outer quantiles are this and its complement, so a fifth of the rows may be damaged.
const TAIL: f64 = 0.2;
/// The standard normal's quantile there.
const NORMAL_QUANTILE: f64 = 0.841_621;
/// A value that this share of the rows have, such as a zero cost, says nothing about the spread.
const COMMON_SHARE: f64 = 0.25;
/// Skewness within this over √n of none is noise, and would excuse a damaged side.
const SKEW_NOISE: f64 = 2.0;
/// Values beyond this score are left out of the next round's quantiles, which they would stretch.
const TRIMMED_SCORE: f64 = 2.5;
const TRIMMING_ROUNDS: usize = 6;

#[derive(Clone, Copy)]
pub struct SkewScale {
    pub middle: f64,
    /// One over the spread, negative if the long tail is the lower one.
    per_spread: f64,
    /// Tukey's g.
    skew: f64,
    common: Option<f64>,
}

impl SkewScale {
    /// `None` for a column of one or two values, in which nothing is far out.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut values = sorted(values);
        let runs: Vec<&[f64]> = values.chunk_by(f64::eq).collect();
        if runs.len() < 3 {
            return None;
        }
        // Rounded values are spread over the step between them, or the quantiles could coincide.
        let steps = sorted(runs.windows(2).map(|pair| pair[1][0] - pair[0][0]));
        let grain = 0.5 * steps[(steps.len() - 1) / 2];
        let longest = runs.iter().max_by_key(|run| run.len())?;
        let common =
            (longest.len() as f64 > COMMON_SHARE * values.len() as f64).then_some(longest[0]);
        values.retain(|&value| Some(value) != common);

        let mut scale = Self::matching(&values, grain, common);
        for _ in 0..TRIMMING_ROUNDS {
            let usual: Vec<f64> = values
                .iter()
                .copied()
                .filter(|&value| scale.score(value).abs() < TRIMMED_SCORE)
                .collect();
            if usual.len() == values.len() || usual.is_empty() {
                break;
            }
            scale = Self::matching(&usual, grain, common);
        }
        Some(scale)
    }

    fn matching(sorted: &[f64], grain: f64, common: Option<f64>) -> Self {
        let middle = quantile(sorted, 0.5);
        let above = quantile(sorted, 1.0 - TAIL) - middle + grain;
        let below = middle - quantile(sorted, TAIL) + grain;
        let seen = (above / below).ln() / NORMAL_QUANTILE;
        let skew = (seen.abs() - SKEW_NOISE / (sorted.len() as f64).sqrt()).max(0.0);
        let half_range =
            if skew > 0.0 { (skew * NORMAL_QUANTILE).sinh() / skew } else { NORMAL_QUANTILE };
        SkewScale {
            middle,
            per_spread: (2.0 * half_range / (above + below)).copysign(seen),
            skew,
            common,
        }
    }

    /// About standard normal for sound values, and positive in the long tail.
    pub fn score(&self, value: f64) -> f64 {
        let spreads = (value - self.middle) * self.per_spread;
        if Some(value) == self.common {
            0.0
        } else if spreads > 0.0 && self.skew > 0.0 {
            (self.skew * spreads).ln_1p() / self.skew
        } else {
            spreads
        }
    }
}
