//! Telling the user which predictors of a fit have a nonlinear effect.

use super::far::{Variable, variables};
use super::misspecification::{ExtendedModel, NonlinearTerm};
use crate::base::order::spaced_rows;
use crate::base::text::quoted_list;
use crate::base::{Advice, Warning};
use crate::data::Design;
use crate::engine::{Estimate, Sample};

/// Rows that are tested. A nonlinearity that needs more to show does no harm.
const TESTED_ROWS: usize = 20_000;

/// The sample has the columns of these terms, and x-weights that say how much each row counts in the fit.
pub fn curvature_warning(
    design: &Design,
    terms: &[usize],
    sample: &Sample,
    estimate: &Estimate,
) -> Option<Warning> {
    let weights = sample.counts_times(|row| sample.x_weight(row));
    let columns = sample.x.picked();
    if design.row_count() > TESTED_ROWS {
        let fewer = design.with_rows(&spaced_rows(weights.len(), Some(&weights), TESTED_ROWS));
        let sample = Sample::new(sample.glm, &fewer, columns, None, sample.seed);
        return curvature_warning(&fewer, terms, &sample, estimate);
    }
    if !estimate.converged || sample.is_exact(estimate.dispersion) {
        return None;
    }
    let counts: Vec<f64> = (design.occurrences().iter().enumerate())
        .map(|(row, count)| count * sample.x_weight(row))
        .collect();
    let variables = variables(design, terms, Some(&counts));
    // A variable that is in the model in several columns has been given a curve already.
    let is_straight = |x: &&Variable| {
        let forms = terms
            .iter()
            .map(|&term| &design.layout.terms[term])
            .filter(|term| term.sources == x.sources);
        x.sources.len() == 1 && forms.map(|term| term.columns.len()).sum::<usize>() == 1
    };
    let kept = Sample { x_weights: None, ..sample.with_counts(&weights) };
    let extended = ExtendedModel::find(
        &kept,
        &counts,
        design.clusters(),
        estimate,
        NonlinearTerm::curves(variables.iter().filter(is_straight)),
    );
    let worst = extended.nonlinear.first()?.variables()[0];
    let mut names: Vec<&str> = Vec::new();
    for term in &extended.nonlinear {
        let name = design.layout.columns[term.variables()[0].column].name.as_str();
        names.extend((!names.contains(&name)).then_some(name));
    }
    let is_positive =
        worst.values.iter().all(|&x| design.layout.columns[worst.column].in_user_units(x) > 0.0);
    let logarithm = if is_positive { format!("log({}) or ", names[0]) } else { String::new() };
    let remedy = if is_positive { "a logarithm or a spline" } else { "a spline" };
    let message = format!(
        "curvature: the effect of {} is not a straight line, so rows at its ends may look like outliers; try {remedy}, as in {logarithm}ns({}, 4)",
        quoted_list(&names),
        names[0]
    );
    Some(match design.has_random_effects() {
        true => Warning::new("curvature", message),
        false => Warning::new("curvature", message + ", or let a selection choose with")
            .advising([Advice::value("forms", true)]),
    })
}
