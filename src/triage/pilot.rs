//! A pilot model that extreme values cannot choose.

use std::sync::Arc;

use rayon::prelude::*;

use super::remoteness::SCALE_ROWS;
use super::skew::SkewScale;
use crate::base::error::Result;
use crate::base::order::spaced_rows;
use crate::engine::Sample;
use crate::subsets::pilot_terms;
use crate::Design;

/// A value beyond this score is replaced.
const EXTREME: f64 = 3.5;
/// A column within this many of its median gaps of its centre has none, and need not be sorted.
const ORDINARY: f64 = 5.0;

fn without_extreme_values(design: &Design) -> Design {
    let pool = spaced_rows(design.row_count(), design.rows.counts.as_deref(), SCALE_ROWS);
    let mut tamed = design.clone();
    Arc::make_mut(&mut tamed.rows).x.par_iter_mut().for_each(|column| {
        if column.iter().all(|value| value.abs() < ORDINARY) {
            return;
        }
        let Some(scale) = SkewScale::of(pool.iter().map(|&row| column[row])) else { return };
        for value in column.iter_mut().filter(|value| scale.score(**value).abs() > EXTREME) {
            *value = scale.middle;
        }
    });
    tamed
}

pub fn terms(design: &Design, whole: &Sample) -> Result<Vec<usize>> {
    let design = &without_extreme_values(design);
    let whole = Sample { x: design.x(&[]), vast_rows: &[], ..*whole };
    pilot_terms(design, &whole, &[])
}
