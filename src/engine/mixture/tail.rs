//! Telling damage from a long tail that the family lacks.
//!
//! The mixture calls every row beyond the family's reach a stray. A few such rows are fairly set
//! aside either way. When there are many, damage stands apart from the sound rows, while skewed
//! data or a spike at one value leave a tail that runs on from them without a break.

use crate::engine::Sample;

/// Up to this share of the rows, strays need no gap below them.
pub const FEW: f64 = 0.04;
/// So many rows are always few, since no gap could show among them.
const FEW_ROWS: f64 = 8.0;
/// A gap is clear if it is this many times as wide as the tail below it would make it.
const CLEAR_GAP: f64 = 8.0;
/// The rows below a gap that show that tail: at least so many, and this share.
const FEWEST_BELOW: f64 = 10.0;
const SHARE_BELOW: f64 = 0.03;

/// The logarithms of a tail thin out from its start, and their mean is about one of their standard
/// deviations beyond it. Strays that are this many beyond it form a hump of their own.
const HUMP: f64 = 2.0;

/// Whether the strays gather well above `start`, the largest size among the other rows.
fn is_hump(sample: &Sample, strays: &[usize], sizes: &[f64], start: f64) -> bool {
    let count: f64 = strays.iter().map(|&row| sample.count(row)).sum();
    let moment = |power: i32| {
        let part = |&row: &usize| sample.count(row) * (sizes[row] / start).ln().powi(power);
        strays.iter().map(part).sum::<f64>() / count
    };
    moment(1) > HUMP * (moment(2) - moment(1).powi(2)).max(0.0).sqrt()
}

/// How many of the first `strays` of `rows` are damage. The rows are in falling order of `sizes`.
///
/// In a Pareto tail the spacing of neighbouring logarithms, times the number of rows above it, has
/// the same exponential distribution everywhere (Rényi). So one spacing can be set against the rest.
pub fn damaged(sample: &Sample, rows: &[usize], sizes: &[f64], strays: usize) -> usize {
    let above: Vec<f64> = rows
        .iter()
        .scan(0.0, |total, &row| {
            *total += sample.count(row);
            Some(*total)
        })
        .collect();
    let few = above.partition_point(|&count| count <= (FEW * sample.size()).max(FEW_ROWS));
    if strays <= few
        || is_hump(sample, &rows[..strays], sizes, rows.get(strays).map_or(0.0, |&row| sizes[row]))
    {
        return strays;
    }
    let mut spacings: Vec<f64> = (1..rows.len())
        .map(|k| above[k - 1] * (sizes[rows[k - 1]] / sizes[rows[k]]).ln())
        .collect();
    spacings.retain(|spacing| !spacing.is_nan());
    let is_clear = |&k: &usize| {
        let end = above
            .partition_point(|&count| {
                count <= above[k] + FEWEST_BELOW.max(SHARE_BELOW * sample.size())
            })
            .max(k + 2)
            .min(spacings.len());
        let below = spacings.get(k + 1..end).unwrap_or_default();
        let usual = below.iter().sum::<f64>() / (above[end] - above[k + 1]);
        spacings[k].is_infinite() || spacings[k] > CLEAR_GAP * usual
    };
    let detached = (0..strays.min(spacings.len())).rev().find(is_clear).map_or(0, |k| k + 1);
    if strays - detached <= few { strays } else { detached.max(few) }
}
