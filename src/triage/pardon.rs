//! Rows that stay, whatever the charge against them.

use std::collections::HashMap;

use robglm_families::Support;

use super::{Charge, TriageOptions};
use crate::Design;
use crate::base::order::median;
use crate::engine::{Account, EDGE, Sample, Suspects};
use crate::x_weights::protection::each_level;

pub fn grant(
    design: &Design,
    whole: &Sample,
    account: &Account,
    options: &TriageOptions,
    charges: &mut Vec<Charge>,
) {
    let is_trusted =
        |row: usize| options.rows.binary_search(&(design.rows.origins[row] as usize + 1)).is_ok();
    let trusts_response = options.trusts_any(&design.layout.response_sources);
    charges
        .retain(|charge| !is_trusted(charge.row) && (charge.column.is_some() || !trusts_response));
    if let Some(clusters) = &design.rows.clusters {
        for_sharing_an_effect(clusters, &account.residuals, charges);
    }
    if !charges.is_empty() {
        for_a_level(design, whole, charges);
    }
}

/// No row goes for a value that was filled in: not if that value is the remote one, and not as a stray if
/// any imputation explains its response. The account must be of the design's own columns.
pub fn for_a_filled_cell(
    design: &Design,
    everyone: Suspects,
    account: &Account,
    charges: &mut Vec<Charge>,
) {
    let Some(imputations) = &design.rows.imputations else { return };
    let origin = |charge: &Charge| design.rows.origins[charge.row];
    charges.retain(|charge| {
        !charge.column.is_some_and(|j| imputations.has_filled(origin(charge), design.sources_of(j)))
    });

    let is_in_doubt =
        |charge: &&Charge| charge.column.is_none() && imputations.is_incomplete(origin(charge));
    let rows: Vec<usize> = charges.iter().filter(is_in_doubt).map(|charge| charge.row).collect();
    let strays = design.with_counted_rows(&rows);
    let precisions: Vec<f64> =
        rows.iter().map(|&row| everyone.precision(row) / account.scale).collect();
    let mut is_explained = vec![false; design.row_count()];
    for imputation in (0..imputations.count).filter(|_| !rows.is_empty()) {
        let completed = strays.completion(imputation);
        let sample =
            Sample::new(everyone.sample.glm, &completed, everyone.sample.x.picked(), None, 0);
        let residuals = Suspects { sample, precisions: Some(&precisions), ..everyone }
            .roots(&account.law, &account.estimate);
        for (&row, residual) in rows.iter().zip(residuals) {
            is_explained[row] |= residual * account.residuals[row].signum() <= EDGE;
        }
    }
    charges.retain(|charge| !is_explained[charge.row]);
}

/// A stray that agrees with the other rows of its cluster shows an effect that they share.
fn for_sharing_an_effect(clusters: &[u32], residuals: &[f64], charges: &mut Vec<Charge>) {
    let mut members: HashMap<u32, Vec<f64>> = HashMap::new();
    for (&cluster, &residual) in clusters.iter().zip(residuals) {
        members.entry(cluster).or_default().push(residual);
    }
    let shared = |(cluster, mut residuals): (u32, Vec<f64>)| match residuals.len() {
        1 => (cluster, 0.0),
        // Of two rows the lesser speaks, or a stray would be half of its own defence.
        2 => {
            (cluster, 0.0_f64.clamp(residuals[0].min(residuals[1]), residuals[0].max(residuals[1])))
        }
        _ => (cluster, median(&mut residuals)),
    };
    let effects: HashMap<u32, f64> = members.into_iter().map(shared).collect();
    let disagrees = |row: usize| (residuals[row] - effects[&clusters[row]]).abs() > EDGE;
    charges.retain(|charge| charge.column.is_some() || disagrees(charge.row));
}

/// Without all of its rows a level would have no estimate, and without all of its events or all of
/// its failures an infinite one. Events larger than any that is kept do not come back.
fn for_a_level(design: &Design, whole: &Sample, charges: &mut Vec<Charge>) {
    let (y, is_binary) = (whole.y, whole.is_binary());
    let mut is_kept = vec![true; y.len()];
    charges.iter().for_each(|charge| is_kept[charge.row] = false);
    let has_events = whole.glm.family().support() != Support::Real;
    let largest = (0..y.len()).filter(|&row| is_kept[row]).map(|row| y[row]).fold(0.0, f64::max);
    let kinds: [&dyn Fn(usize) -> bool; 3] = [
        &|_| true,
        &|row| has_events && y[row] > 0.0 && (y[row] <= largest || largest == 0.0),
        &|row| is_binary && y[row] == 0.0,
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
    charges.retain(|charge| !is_kept[charge.row]);
}
