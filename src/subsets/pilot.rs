//! A small model that stands in for the one with every term, where that is out of reach.
//!
//! Terms are added one at a time by the score statistics of a rough fit, so that stray responses
//! cannot choose them. While many real terms are missing, each seems to gain little beside the
//! scale that the others inflate. So the path goes on at a loss for a while, and is then cut back
//! to where it was best.

use robglm_families::{Dispersion, Support};

use super::cost::coefficient_cost;
use super::fits::{coefficients_on, with_term};
use super::gains::ScoreTests;
use crate::base::{Result, Warning};
use crate::data::Design;
use crate::engine::{Sample, off_spike};
use crate::glm::Glm;

/// With more free terms than this, the fit of all is slow, and too loose to show a stray.
const MOST_TERMS: usize = 64;
/// With this mean count in a cell, deviances have their χ² distribution (Cochran 1954).
const COUNTS_PER_CELL: f64 = 5.0;
/// The path ends where a coefficient has only this many rows.
const ROWS_PER_COEFFICIENT: f64 = 3.0;
/// It also ends after so many terms, as each takes a pass over every column.
const MOST_STEPS: usize = 200;
/// It is given up when it has lost the cost of this many coefficients since it was best.
const PATIENCE: f64 = 1.5;
/// Clipped scores show about this share of a term's gain.
const EFFICIENCY: f64 = 0.8;

/// A table of counts needs no spare rows, as the family gives each cell its variance.
fn has_few_rows(design: &Design, glm: &Glm) -> bool {
    let (columns, rows) = (design.columns_of(&design.all_terms()).len() as f64, design.size());
    let is_table = || {
        let sample = Sample::new(glm, design, &[], None, 0);
        let counts = match glm.family().support() {
            Support::Proportion => sample.observations(),
            _ => sample.total(sample.y),
        };
        glm.family().dispersion() == Dispersion::Known
            && columns <= rows
            && counts >= COUNTS_PER_CELL * rows
    };
    2.0 * columns > rows.max(design.occurrences().iter().sum()) && !is_table()
}

/// Whether the model with every term is too large to be started from, when these terms are kept.
pub fn is_wide(design: &Design, glm: &Glm, kept: &[usize]) -> bool {
    has_many_terms(design, kept) || has_few_rows(design, glm)
}

pub fn has_many_terms(design: &Design, kept: &[usize]) -> bool {
    design.layout.terms.len() - kept.len() > MOST_TERMS
}

pub fn few_rows_warning(design: &Design, glm: &Glm) -> Option<Warning> {
    let message = "there are fewer than two rows for each candidate coefficient, so outliers are sought with a small model, and only strong effects can be found";
    has_few_rows(design, glm).then(|| Warning::new("few_rows", message))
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
