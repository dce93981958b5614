//! The exemption of rows whose cells were imputed.

use super::flag::Flag;
use crate::data::Design;
use crate::engine::{EDGE, Mixture, Sample, TestedRows};

/// No row goes for a value that was filled in: not if that value is the remote one, and not as a stray if
/// any imputation explains its response. The mixture must be of the design's own columns.
pub fn for_a_filled_cell(
    design: &Design,
    all_rows: TestedRows,
    mixture: &Mixture,
    flags: &mut Vec<Flag>,
) {
    let Some(imputations) = design.imputations() else { return };
    let origin = |flag: &Flag| design.rows.origins[flag.row];
    flags.retain(|flag| {
        !flag.column.is_some_and(|j| imputations.has_filled(origin(flag), design.sources_of(j)))
    });

    let is_in_doubt =
        |flag: &&Flag| flag.column.is_none() && imputations.is_incomplete(origin(flag));
    let rows: Vec<usize> = flags.iter().filter(is_in_doubt).map(|flag| flag.row).collect();
    let strays = design.with_counted_rows(&rows);
    let precisions: Vec<f64> =
        rows.iter().map(|&row| all_rows.precision(row) / mixture.scale).collect();
    let mut is_explained = vec![false; design.row_count()];
    for imputation in (0..imputations.count).filter(|_| !rows.is_empty()) {
        let completed = strays.completion(imputation);
        let sample =
            Sample::new(all_rows.sample.glm, &completed, all_rows.sample.x.picked(), None, 0);
        let residuals = TestedRows { sample, precisions: Some(&precisions), ..all_rows }
            .roots(&mixture.error_model.glm, &mixture.estimate);
        for (&row, residual) in rows.iter().zip(residuals) {
            is_explained[row] |= residual * mixture.residuals[row].signum() <= EDGE;
        }
    }
    flags.retain(|flag| !is_explained[flag.row]);
}
