//! A small model from which triage can start when the one with every term is out of reach.
//!
//! Terms are added by their score statistics under Huber's weights, so that stray responses cannot
//! choose them. Some column is extreme in every row by chance, so rows cannot be set aside for that.
//! Instead each extreme value is replaced by its column's centre while the terms are chosen.

use std::sync::Arc;

use rayon::prelude::*;

use super::remoteness::SCALE_ROWS;
use super::skew::SkewScale;
use crate::base::error::Result;
use crate::base::order::spaced_rows;
use crate::engine::{RoughFit, Sample};
use crate::subsets::{Subsets, coefficient_cost, with_term};
use crate::{Design, Warning};

/// With more terms than this, the fit of all is slow, and too loose to show a stray.
const MOST_TERMS: usize = 64;
/// A value beyond this score is replaced.
const EXTREME: f64 = 3.5;
/// A column within this many of its median gaps of its centre has none, and need not be sorted.
const ORDINARY: f64 = 5.0;
/// The pilot has at most one coefficient to this many rows, and at most this many in all.
const ROWS_PER_COEFFICIENT: f64 = 5.0;
const MOST_COEFFICIENTS: f64 = 200.0;
/// Under Huber's weights a gain is about this share of what it would be without.
const PAYING: f64 = 0.8;
/// Terms that are added in a row without paying for themselves, since two may only pay together.
const PATIENCE: usize = 3;

/// Whether the model with every term is too large for its rows to be started from.
pub fn is_wide(design: &Design) -> bool {
    has_many_terms(design) || has_few_rows(design)
}

pub fn has_many_terms(design: &Design) -> bool {
    design.layout.terms.len() > MOST_TERMS
}

fn has_few_rows(design: &Design) -> bool {
    2.0 * design.columns_of(&design.all_terms()).len() as f64 > design.size()
}

pub fn few_rows_warning(design: &Design) -> Option<Warning> {
    let message = "there are fewer than two rows to a coefficient on offer, so triage judges them by a small model, and only strong effects can be found";
    has_few_rows(design).then(|| Warning::new("few_rows", message))
}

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
    let cost = coefficient_cost(whole.observations(), design.layout.terms.len());
    let room = (whole.size() / ROWS_PER_COEFFICIENT).min(MOST_COEFFICIENTS) as usize;
    let mut terms: Vec<usize> = Vec::new();
    // The path up to its last good term. Pruning by Wald tests would not do: in a strong logistic
    // model they understate every term, and can drop them all.
    let mut worthwhile = Vec::new();
    let mut unpaid = 0;
    loop {
        let columns = design.identified_columns(&terms);
        let sample = whole.with_columns(&columns);
        let rough = RoughFit::new(&sample, sample.starting_coefficients()?);
        // Gains are in units of the residuals' variance, whatever the family says it should be.
        let cost = if sample.is_binary() { cost } else { cost * rough.scale * rough.scale };
        let subsets = Subsets { design, sample: whole.with_counts(&rough.counts), dispersion: 1.0 };
        let Some(fit) = subsets.fit(&terms, Some((&columns, &rough.coefficients))) else {
            return Ok(worthwhile);
        };

        let has_room =
            |term: &usize| !terms.contains(term) && columns.len() + subsets.width(*term) <= room;
        let candidates: Vec<usize> = design.all_terms().into_iter().filter(has_room).collect();
        let gains = subsets.net_gains(&fit, &candidates, cost);
        let Some(&(term, net_gain)) = gains.first() else { return Ok(worthwhile) };
        unpaid = if net_gain > 0.0 { 0 } else { unpaid + 1 };
        if unpaid > PATIENCE {
            return Ok(worthwhile);
        }
        terms = with_term(&terms, term);
        if net_gain + cost > PAYING * cost {
            worthwhile.clone_from(&terms);
        }
    }
}
