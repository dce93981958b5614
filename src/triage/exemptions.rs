//! Flagged rows that stay: those that the user trusts, and those without which a fit would lose more.

use std::collections::HashMap;

use robglm_families::Support;

use super::TriageOptions;
use super::flag::Flag;
use super::flagging::Flagged;
use super::responses::extreme_responses;
use crate::base::order::median;
use crate::data::Design;
use crate::engine::{EDGE, Sample, TestedRows};
use crate::x_weights::protection::each_level;

pub fn apply(design: &Design, whole: &Sample, options: &TriageOptions, flagged: &mut Flagged) {
    let (mixture, flags) =
        (flagged.flexible.as_ref().unwrap_or(&flagged.plain), &mut flagged.flags);
    let is_trusted = |row: usize| options.trusts_row(design.rows.origins[row]);
    let trusts_response = options.trusts_any(&design.layout.response_sources);
    flags.retain(|flag| !is_trusted(flag.row) && (flag.column.is_some() || !trusts_response));
    for clusters in &design.rows.dependence.ways {
        for_sharing_an_effect(clusters, &mixture.residuals, flags);
    }
    if !flags.is_empty() {
        for_a_level(design, whole, flags);
    }
}

/// With fewer than two cells to a coefficient, a few of them can take up any lack of fit, so a stray
/// cannot be told from a missing interaction. It goes only if its count is gross before any model.
pub fn for_a_small_table(rows: &TestedRows, flags: &mut Vec<Flag>) {
    if rows.sample.freedom() < rows.sample.column_count() as f64 {
        let extreme = extreme_responses(rows);
        flags.retain(|flag| flag.column.is_some() || extreme.contains(&flag.row));
    }
}

/// A stray that agrees with the other rows of its cluster shows an effect that they share.
fn for_sharing_an_effect(clusters: &[u32], residuals: &[f64], flags: &mut Vec<Flag>) {
    let mut members: HashMap<u32, Vec<f64>> = HashMap::new();
    for (&cluster, &residual) in clusters.iter().zip(residuals) {
        members.entry(cluster).or_default().push(residual);
    }
    let shared = |(cluster, mut residuals): (u32, Vec<f64>)| match residuals.len() {
        1 => (cluster, 0.0),
        // Of two rows the residual nearer zero is used, or a stray would be half of its own evidence.
        2 => {
            (cluster, 0.0_f64.clamp(residuals[0].min(residuals[1]), residuals[0].max(residuals[1])))
        }
        _ => (cluster, median(&mut residuals)),
    };
    let effects: HashMap<u32, f64> = members.into_iter().map(shared).collect();
    let disagrees = |row: usize| (residuals[row] - effects[&clusters[row]]).abs() > EDGE;
    flags.retain(|flag| flag.column.is_some() || disagrees(flag.row));
}

/// Without all of its rows a level would have no estimate, and without all of its events or all of
/// its failures an infinite one. Gross rows come back only for the first reason, and so do
/// events larger than any that is kept.
fn for_a_level(design: &Design, whole: &Sample, flags: &mut Vec<Flag>) {
    let (y, is_binary) = (whole.y, whole.is_binary());
    let mut is_kept = vec![true; y.len()];
    flags.iter().for_each(|flag| is_kept[flag.row] = false);
    let has_events = whole.glm.family().support() != Support::Real;
    // Damage falls at random, so far values that hold every event of the data are no damage.
    let keeps = |is_event: bool| (0..y.len()).any(|row| is_kept[row] && (y[row] > 0.0) == is_event);
    let is_one_outcome_left = has_events && !keeps(true) || is_binary && !keeps(false);
    let mut is_gross = vec![false; y.len()];
    for flag in flags.iter() {
        is_gross[flag.row] = flag.is_gross && !(is_one_outcome_left && flag.column.is_some());
    }
    let largest = (0..y.len()).filter(|&row| is_kept[row]).map(|row| y[row]).fold(0.0, f64::max);
    let kinds: [&dyn Fn(usize) -> bool; 3] = [
        &|_| true,
        &|row| {
            has_events && !is_gross[row] && y[row] > 0.0 && (y[row] <= largest || largest == 0.0)
        },
        &|row| is_binary && !is_gross[row] && y[row] == 0.0,
    ];
    let mut protect = |is_member: &dyn Fn(usize) -> bool| {
        for is_of_kind in kinds {
            let rows = || (0..y.len()).filter(|&row| is_member(row) && is_of_kind(row));
            if !rows().any(|row| is_kept[row]) {
                rows().for_each(|row| is_kept[row] = true);
            }
        }
    };
    protect(&|_| true);
    each_level(design, &design.all_terms(), protect);
    flags.retain(|flag| !is_kept[flag.row]);
}
