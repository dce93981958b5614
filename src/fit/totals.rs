//! The totals of a fit's rows.

use robglm_families::Support;

use crate::engine::{Estimate, Sample};
use crate::model::Totals;

/// Biased totals must differ by this many standard deviations of the observed total.
const BEYOND_CHANCE: f64 = 2.0;

/// `None` where responses may be negative, and a ratio of totals means nothing. Trials are in
/// this unit.
pub fn of_rows(sample: &Sample, at: &Estimate, unit: f64) -> Option<Totals> {
    if sample.glm.family().support() == Support::Real {
        return None;
    }
    let means =
        sample.map_blocks(at, |block, means| means.extend_from_slice(&block.mean[..block.len]));
    let in_use = (0..means.len()).filter(|&row| sample.count_in_use(row) > 0.0);
    let mut totals = Totals { fitted: 0.0, observed: 0.0 };
    for row in in_use {
        let size = unit * sample.count(row) * sample.trials_of(row);
        totals.fitted += size * means[row];
        totals.observed += size * sample.y[row];
    }
    Some(totals)
}

/// Whether they differ by more than chance.
pub fn differ_beyond_chance(totals: Totals, sample: &Sample, at: &Estimate, unit: f64) -> bool {
    let gap = (totals.fitted - totals.observed).abs();
    let variance = || {
        let eta = sample.linear_predictor(&at.coefficients);
        let of_row = |row: usize| {
            let trials = sample.trials_of(row);
            sample.count(row)
                * trials
                * trials
                * sample.glm.family().variance(sample.glm.point(eta[row], trials, at.dispersion))
        };
        (0..eta.len()).filter(|&row| sample.count_in_use(row) > 0.0).map(of_row).sum::<f64>()
    };
    gap > BEYOND_CHANCE * unit * variance().sqrt()
}
