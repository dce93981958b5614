//! A pilot model that far values cannot choose.

use std::sync::Arc;

use super::far::variables;
use crate::base::Result;
use crate::data::Design;
use crate::engine::Sample;
use crate::subsets::pilot_terms;

pub fn terms(design: &Design, whole: &Sample) -> Result<Vec<usize>> {
    let mut without_far_values = design.clone();
    for variable in variables(design, &design.all_terms(), whole.counts) {
        for &row in variable.groups.iter().flat_map(|group| &group.rows) {
            Arc::make_mut(&mut without_far_values.rows).x.stored_mut(variable.column)[row] =
                variable.scale.middle;
        }
    }
    pilot_terms(
        &without_far_values,
        &Sample { x: without_far_values.x(&[]), vast_rows: &[], ..*whole },
        &[],
    )
}
