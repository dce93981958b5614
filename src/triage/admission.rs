//! Remote rows may confirm the fit of the others, but not overturn it.
//!
//! A remote row bends a fit towards itself, so its own residual tells nothing. The rows are judged
//! in groups, by the rise that admitting them causes in the deviance of the rows that are not
//! remote. A group goes or stays as a whole, so that one outcome is never taken from a region.

use std::collections::BTreeMap;

use super::remoteness::{Remoteness, SCALE_ROWS};
use crate::base::order::{quantile, sorted, spaced_rows};
use crate::engine::Sample;
use crate::subsets::{Start, SubsetFit, Subsets};

/// Rows nearer than this are the core, which is trusted.
pub const CORE: f64 = 2.8;
/// Rows beyond this are judged after the nearer ones.
const WILD: f64 = 4.5;
/// The deviance that the core may lose, which is a move of about two standard errors. Wild rows
/// are more often wrong, and are allowed less.
const HARM: f64 = 5.0;
const HARM_BY_WILD: f64 = 3.0;
/// Each group costs a fit. Further ones are judged together.
const MOST_GROUPS: usize = 24;
/// The edge of the core is at this quantile of a column, and at its complement.
const EDGE: f64 = 0.02;
/// The deviance by which the edge must beat the centre, and the most that one row can add to it.
const TREND_EVIDENCE: f64 = 6.0;
const LOUDEST_VOTE: f64 = 3.0;
/// So many refused rows in a column take with them those within this of the nearest.
const FEWEST_IN_CLUSTER: usize = 4;
const NEIGHBOURING: f64 = 0.6;
/// A core with less deviance than this is separated, and has no fit to defend.
const SEPARATED: f64 = 0.1;

/// The remote rows by tier and column, the nearer first.
fn groups(remoteness: &[Remoteness], remote: &[usize]) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<(bool, usize), Vec<usize>> = BTreeMap::new();
    for &row in remote {
        let Remoteness { distance, column } = remoteness[row];
        groups.entry((distance > WILD, column)).or_default().push(row);
    }
    let farthest =
        |rows: &[usize]| rows.iter().map(|&row| remoteness[row].distance).fold(0.0, f64::max);
    let mut groups: Vec<Vec<usize>> = groups.into_values().collect();
    groups.sort_by(|a, b| farthest(a).total_cmp(&farthest(b)));
    if groups.len() > MOST_GROUPS {
        let rest = groups.split_off(MOST_GROUPS - 1).concat();
        groups.push(rest);
    }
    groups
}

/// Whether remote rows respond more like rows at the edge of the core than like rows at its centre,
/// or than the straight line says.
///
/// A mistyped value says nothing about its row. A true one in a long tail does, even where the
/// effect levels off, and then the form of the term is at fault and not the rows.
fn continues_the_trend(core: &Subsets, fit: &SubsetFit, whole: &Sample, group: &[usize]) -> bool {
    let sample = core.sample.with_columns(&fit.columns);
    let pool = spaced_rows(sample.row_count(), sample.counts, SCALE_ROWS);
    let mut at_edge: Vec<f64> = group.iter().map(|&row| sample.offset_of(row)).collect();
    let mut at_centre = at_edge.clone();
    let mut straight = at_edge.clone();
    for (j, coefficient) in fit.estimate.coefficients.iter().enumerate() {
        let column = sample.x.column(j);
        let values = sorted(pool.iter().map(|&row| column[row]));
        let [lowest, low, middle, high, highest] =
            [0.0, EDGE, 0.5, 1.0 - EDGE, 1.0].map(|share| quantile(&values, share));
        for (k, value) in group.iter().map(|&row| column[row]).enumerate() {
            straight[k] += coefficient * value;
            let is_outside = value < lowest || value > highest;
            at_edge[k] += coefficient * if is_outside { value.clamp(low, high) } else { value };
            at_centre[k] += coefficient * if is_outside { middle } else { value };
        }
    }
    let deviance = |row: usize, eta: f64| {
        sample.glm.deviance(sample.y[row], sample.trials_of(row), core.dispersion, eta)
            / sample.glm.deviance_scale(core.dispersion)
    };
    // Each row's say is bounded, so that one stray among them cannot decide.
    let votes_against = |rival: &[f64]| -> f64 {
        let lead = |k: usize| deviance(group[k], rival[k]) - deviance(group[k], at_edge[k]);
        (0..group.len())
            .map(|k| whole.count(group[k]) * lead(k).clamp(-LOUDEST_VOTE, LOUDEST_VOTE))
            .sum()
    };
    votes_against(&at_centre) > TREND_EVIDENCE && votes_against(&straight) > 0.0
}

/// The refused rows, with those that are nearly as far out in the same columns. The edge of a
/// cluster is harmless alone, but it is no sounder than the rest.
pub fn with_neighbours(mut refused: Vec<usize>, remoteness: &[Remoteness]) -> Vec<usize> {
    let mut by_column: BTreeMap<usize, Vec<f64>> = BTreeMap::new();
    for &row in &refused {
        by_column.entry(remoteness[row].column).or_default().push(remoteness[row].distance);
    }
    by_column.retain(|_, distances| distances.len() >= FEWEST_IN_CLUSTER);
    let nearest: BTreeMap<usize, f64> = by_column
        .into_iter()
        .map(|(column, distances)| (column, distances.into_iter().fold(f64::INFINITY, f64::min)))
        .collect();
    let is_neighbour = |found: &Remoteness| {
        nearest.get(&found.column).is_some_and(|nearest| found.distance > nearest - NEIGHBOURING)
    };
    refused.extend((0..remoteness.len()).filter(|&row| is_neighbour(&remoteness[row])));
    refused
}

/// The remote rows that are refused, and the coefficients with the others admitted.
/// `core` has each core row at its weight, and the others at none.
pub fn refused(
    whole: &Sample,
    core: &Subsets,
    terms: &[usize],
    start: Start,
    remoteness: &[Remoteness],
    remote: &[usize],
) -> (Vec<usize>, Option<Vec<f64>>) {
    let Some(own) = core.fit_anew(terms, Some(start)) else { return (Vec::new(), None) };
    if whole.is_binary() && own.deviance < SEPARATED {
        return (Vec::new(), None);
    }
    // A core that is separated only for want of the remote rows is no standard to hold them to.
    if whole.is_binary() && separated(&core, &own).is_some() {
        let together = Subsets { sample: *whole, ..*core };
        if together.fit_anew(terms, None).is_some_and(|fit| separated(&together, &fit).is_none()) {
            return (Vec::new(), None);
        }
    }
    let harmless_fit = |admitted: &[usize], limit: f64| {
        let mut counts = core.sample.counts_times(|_| 1.0);
        for &row in admitted {
            counts[row] = whole.count(row);
        }
        let together = Subsets { sample: core.sample.with_counts(&counts), ..*core };
        together
            .fit_anew(terms, None)
            .filter(|fit| {
                let deviance = core.sample.with_columns(&fit.columns).total_deviance(&fit.estimate);
                deviance / core.sample.glm.deviance_scale(core.dispersion) - own.deviance < limit
            })
            .map(|fit| fit.estimate.coefficients)
    };
    if let Some(together) = harmless_fit(remote, HARM_BY_WILD) {
        return (Vec::new(), Some(together));
    }
    let mut together = None;
    let mut admitted = Vec::new();
    let mut refused = Vec::new();

    for group in groups(remoteness, remote) {
        let limit = if remoteness[group[0]].distance > WILD { HARM_BY_WILD } else { HARM };
        if let Some(fit) = harmless_fit(&[&admitted[..], &group].concat(), limit) {
            together = Some(fit);
            admitted.extend(group);
        } else if !continues_the_trend(core, &own, whole, &group) {
            refused.extend(group);
        }
    }
    (refused, together)
}

fn separated(subsets: &Subsets, fit: &SubsetFit) -> Option<Vec<usize>> {
    let sample = subsets.sample.with_columns(&fit.columns);
    crate::engine::separated_rows(&sample, &crate::engine::MaximumLikelihood, &fit.estimate)
}
