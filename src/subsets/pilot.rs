//! A small model that stands in for the one with every term, where that is out of reach.
//!
//! Terms are added one at a time by the score statistics of a rough fit, so that stray responses
//! cannot choose them. While many real terms are missing, each seems to gain little beside the
//! scale that the others inflate. So the path goes on at a loss for a while, and is then cut back
//! to where it was best.

use super::cost::coefficient_cost;
use super::fits::{coefficients_on, with_term};
use super::gains::ScoreTests;
use crate::base::error::Result;
use crate::engine::{Sample, off_spike};
use crate::{Design, Warning};

/// With more free terms than this, the fit of all is slow, and too loose to show a stray.
const MOST_TERMS: usize = 64;
/// The path ends where a coefficient has only this many rows.
const ROWS_PER_COEFFICIENT: f64 = 3.0;
/// It also ends after so many terms, as each takes a pass over every column.
const MOST_STEPS: usize = 200;
/// It is given up when it has lost the cost of this many coefficients since it was best.
const PATIENCE: f64 = 1.5;
/// Clipped scores show about this share of a term's gain.
const EFFICIENCY: f64 = 0.8;

fn has_few_rows(design: &Design) -> bool {
    2.0 * design.columns_of(&design.all_terms()).len() as f64 > design.size()
}

/// Whether the model with every term is too large to be started from, when these terms are kept.
pub fn is_wide(design: &Design, kept: &[usize]) -> bool {
    has_many_terms(design, kept) || has_few_rows(design)
}

pub fn has_many_terms(design: &Design, kept: &[usize]) -> bool {
    design.layout.terms.len() - kept.len() > MOST_TERMS
}

pub fn few_rows_warning(design: &Design) -> Option<Warning> {
    let message = "there are fewer than two rows to a coefficient on offer, so they are judged by a small model, and only strong effects can be found";
    has_few_rows(design).then(|| Warning::new("few_rows", message))
}

/// The `kept` terms and those that the path adds to them. The sample's own columns play no part.
pub fn pilot_terms(design: &Design, sample: &Sample, kept: &[usize]) -> Result<Vec<usize>> {
    let cost = EFFICIENCY
        * coefficient_cost(sample.observations(), design.layout.terms.len() - kept.len());
    let room = (sample.size() / ROWS_PER_COEFFICIENT) as usize;
    let informative = off_spike(sample);
    let mut terms = kept.to_vec();
    let mut columns = design.identified_columns(&terms);
    let mut start = sample.with_columns(&columns).starting_coefficients()?;
    let mut best = terms.clone();
    let mut lost = 0.0;
    for _ in 0..MOST_STEPS {
        let sample = sample.with_columns(&columns);
        let (fit, clipped) = sample.rough_fit(start, &informative);
        // Gains are in units of the scores' own variance, whatever the family says it should be.
        let squares = sample.sum(&fit, None, |row| clipped.square(row.residual));
        let variance = squares / sample.freedom();
        let variance = if sample.has_scale() { variance } else { variance.max(1.0) };

        let width = |term: usize| design.layout.terms[term].columns.len();
        let has_room = |term: &usize| !terms.contains(term) && columns.len() + width(*term) <= room;
        let candidates: Vec<usize> = design.all_terms().into_iter().filter(has_room).collect();
        let tests = ScoreTests::at(&sample, &clipped, &fit);
        let gains = tests.net_gains(design, &candidates, cost * variance);
        let Some(&(term, net_gain)) = gains.first() else { break };
        lost = (lost - net_gain / variance).max(0.0);
        if lost > PATIENCE * cost || sample.is_exact(fit.dispersion) || sample.is_cancelled() {
            break;
        }
        terms = with_term(&terms, term);
        if lost == 0.0 {
            best.clone_from(&terms);
        }
        let more_columns = design.identified_columns(&terms);
        start = coefficients_on(&more_columns, (&columns, &fit.coefficients));
        columns = more_columns;
    }
    Ok(best)
}
