//! Gross responses: those beyond a wide break, among the responses themselves or among their residuals.
//!
//! These are Pearson's residuals in the family that is fitted, since they say how hard a row pulls on
//! the fit. No wider family or long tail makes them smaller.

use super::breaks::{Break, MOST_OF_THE_REST, Tail, WIDE, gross_rows};
use super::skew::SkewScale;
use crate::base::order::{mad_about_zero, tallied_quantile, tally};
use crate::engine::{EDGE, Estimate, LEAST_FREEDOM, Mixture, Sample, TestedRows, off_spike};

/// In an exact fit, the rows on it are within so many scales, and the others some 1e12 away.
const ON_AN_EXACT_FIT: f64 = 100.0;
/// A group lies beyond a wide break if all but this share of it does.
const NEAR_END: f64 = 0.1;

/// The rows whose responses are gross before any model. A proportion has none.
pub fn extreme_responses(rows: &TestedRows) -> Vec<usize> {
    let sample = &rows.sample;
    let is_bounded = sample.glm.family().support().is_at_most_one();
    let scale = (!is_bounded).then(|| SkewScale::of(&tally(sample.y, sample.counts))).flatten();
    let (counts, test) = (sample.counts_without(&[]), (Break::Gap, 0.25 * rows.alarm_rate));
    let of_side = |side| scale.map(|scale| gross_rows((sample.y, &counts), &scale, side, test));
    [-1.0, 1.0].into_iter().filter_map(of_side).flatten().collect()
}

/// One count is added to the variance, or a single rare event would be gross.
pub fn pearson_residuals(rows: &TestedRows, at: &Estimate) -> Vec<f64> {
    let sample = &rows.sample;
    let is_discrete = sample.glm.family().support().is_discrete();
    let gaps = sample.map_rows(at, |row| (row.y - row.mean, row.residual));
    let padded = |(row, (gap, residual)): (usize, (f64, f64))| {
        let step = if is_discrete { sample.trials_of(row).recip() } else { 0.0 };
        let padded = gap / (gap / residual).hypot(step) * rows.precision(row).sqrt();
        if padded.is_finite() { padded } else { 0.0 }
    };
    gaps.into_iter().enumerate().map(padded).collect()
}

/// The size within which the bulk of some such residuals lie.
pub fn edge_of_bulk(sample: &Sample, pearson: &[f64], counts: &[f64]) -> f64 {
    let spread = mad_about_zero(pearson.iter().copied(), Some(counts));
    EDGE * if sample.glm.family().support().is_discrete() { spread.max(1.0) } else { spread }
}

pub struct Residuals {
    /// The Pearson residual of every row, in no particular unit.
    pearson: Vec<f64>,
    /// The counts of the rows that are tested, without those on a spike or on an exact fit.
    counts: Vec<f64>,
    /// The edge of the bulk, in the same unit.
    edge: f64,
    /// Whether most rows fit exactly, and the others are enough to be judged by each other.
    pub are_exceptions: bool,
}

impl Residuals {
    pub fn of(rows: &TestedRows, mixture: &Mixture) -> Self {
        let sample = &rows.sample;
        let is_own_shape = !mixture.error_model.is_wider;
        let dispersion = if is_own_shape { mixture.estimate.dispersion } else { 1.0 };
        let pearson = pearson_residuals(rows, &Estimate { dispersion, ..mixture.estimate.clone() });

        let mut counts = off_spike(sample);
        let is_exception = |row: usize| mixture.residuals[row].abs() > ON_AN_EXACT_FIT;
        let exceptions =
            Vec::from_iter((0..counts.len()).map(|row| counts[row] * f64::from(is_exception(row))));
        let are_exceptions =
            sample.is_exact(mixture.scale) && exceptions.iter().sum::<f64>() >= LEAST_FREEDOM;
        if are_exceptions {
            counts = exceptions;
        }
        let edge = edge_of_bulk(sample, &pearson, &counts);
        Residuals { pearson, counts, edge, are_exceptions }
    }

    /// The rows beyond a wide gap, if the mixture too has them outside its bulk.
    pub fn gross_rows(&self, mixture: &Mixture, alarm_rate: f64) -> Vec<usize> {
        let most = MOST_OF_THE_REST * self.counts.iter().sum::<f64>();
        let mut rows = Vec::new();
        for side in [-1.0, 1.0] {
            let distances = Vec::from_iter(self.pearson.iter().map(|r| side * r));
            let is_wide = |row: usize| self.counts[row] > 0.0 && distances[row] > WIDE * self.edge;
            let tail = (0..distances.len())
                .any(is_wide)
                .then(|| Tail::new(&distances, &self.counts, self.edge, most));
            let Some(least) = tail.and_then(|tail| tail.gross_from(Break::Gap, 0.25 * alarm_rate))
            else {
                continue;
            };
            let is_gross = |&row: &usize| {
                is_wide(row) && distances[row] >= least && side * mixture.residuals[row] > EDGE
            };
            rows.extend((0..distances.len()).filter(is_gross));
        }
        rows
    }

    /// Whether some strays on one side lie, as a group, twice as far out as any row that is kept.
    pub fn are_wide(&self, group: &[usize], side: f64, is_kept: impl Fn(usize) -> bool) -> bool {
        let kept = (0..self.counts.len()).filter(|&row| self.counts[row] > 0.0 && is_kept(row));
        let last_ordinary = kept.map(|row| side * self.pearson[row]).fold(self.edge, f64::max);
        let distances = Vec::from_iter(group.iter().map(|&row| side * self.pearson[row]));
        tallied_quantile(&tally(&distances, None), NEAR_END) > WIDE * last_ordinary
    }
}
