//! Noticing that a fit without triage has been distorted by a few remote rows.
//!
//! Triage costs many fits, so three cheaper signs must all show before it is asked.

use super::{TriageOptions, far_rows, triage, variables};
use crate::base::order::{mad_about_zero, median, spaced_rows};
use crate::base::text::{counted, list};
use crate::base::{Advice, Warning, limits};
use crate::data::Design;
use crate::engine::{Effort, Ending, Estimate, Estimator, Sample, Solver, Weighting};
use crate::linalg::{Cholesky, quadratic_form};

/// Among more rows than this, the long ones stand in for the far ones, which takes no sorting.
const ALL_ROWS_UP_TO: usize = 4000;
/// A row is long if its squared length is this many times the median, and this much more.
const LONG_FACTOR: f64 = 3.0;
const LONG_MARGIN: f64 = 50.0;
/// The squared move of the fit, in standard errors, that is worth a warning.
const LARGE_MOVE: f64 = 9.0;
/// A first step that is shorter than this ends no further away.
const NEGLIGIBLE: f64 = 0.01;

fn suspect_rows(design: &Design, terms: &[usize]) -> Vec<usize> {
    let n = design.row_count();
    if n <= ALL_ROWS_UP_TO {
        return far_rows(&variables(design, terms, design.rows.weights.counts.as_deref()));
    }
    let length = |row: usize| design.rows.geometry.squared_length(row);
    let usual = median(
        &mut spaced_rows(n, None, ALL_ROWS_UP_TO).into_iter().map(length).collect::<Vec<_>>(),
    );
    (0..n).filter(|&row| length(row) > LONG_FACTOR * usual + LONG_MARGIN).collect()
}

/// Among millions of sound rows a few are always long. A part of the others then shows, without a whole
/// pass, that they hardly pull on the fit.
fn are_negligible(
    design: &Design,
    sample: &Sample,
    estimator: &dyn Estimator,
    estimate: &Estimate,
    rows: &[usize],
) -> bool {
    if design.row_count() <= limits::FEW_ROWS {
        return false;
    }
    let equations =
        |sample: Sample| sample.normal_equations(estimator, estimate, Weighting::Working);
    let own = design.with_counted_rows(rows);
    let pull = equations(Sample::new(sample.glm, &own, sample.x.picked(), None, 0)).gradient;
    let counts = sample.counts_without(rows);
    // A part has less information than all, so the step comes out too long.
    let part = Cholesky::of(
        &equations(Sample { thinned: true, ..sample.with_counts(&counts) }).gram,
        pull.len(),
    );
    part.has_full_rank() && part.inverse_form(&pull) < NEGLIGIBLE
}

/// Whether the estimator's fit moves far when these rows are left out.
fn is_moved_by(
    sample: &Sample,
    estimator: &dyn Estimator,
    estimate: &Estimate,
    rows: &[usize],
) -> bool {
    let counts = sample.counts_without(rows);
    let rest = sample.with_counts(&counts);
    let mut moved = estimate.clone();
    let outcome = Solver::default().refit(&rest, estimator, &mut moved, Effort::ROUGH);
    let information = rest.normal_equations(estimator, &moved, Weighting::Working);
    let way: Vec<f64> =
        moved.coefficients.iter().zip(&estimate.coefficients).map(|(new, old)| new - old).collect();
    let squared_move = quadratic_form(&information.gram, &way);
    // Overdispersed rows move a fit far by its own standard errors, even if they are sound.
    let excess =
        || mad_about_zero(sample.map_rows(estimate, |row| row.residual), sample.counts).powi(2);
    outcome == Ending::Converged
        && squared_move > LARGE_MOVE
        && squared_move > LARGE_MOVE * excess()
}

pub fn bad_leverage(
    design: &Design,
    terms: &[usize],
    sample: &Sample,
    estimator: &dyn Estimator,
    estimate: &Estimate,
) -> Option<Warning> {
    let remote = if estimate.converged { suspect_rows(design, terms) } else { Vec::new() };
    if remote.is_empty()
        || are_negligible(design, sample, estimator, estimate, &remote)
        || !is_moved_by(sample, estimator, estimate, &remote)
    {
        return None;
    }
    let mut bad = triage(design, sample, &TriageOptions::new()).ok()?.set_aside;
    bad.retain(|aside| remote.binary_search(&aside.index).is_ok());
    let indices: Vec<usize> = bad.iter().map(|aside| aside.index).collect();
    if bad.is_empty() || !is_moved_by(sample, estimator, estimate, &indices) {
        return None;
    }
    let message = format!(
        "bad leverage: the fit is distorted by {} with extreme predictors and a response at odds with the other rows: {}; check them, or use",
        counted(bad.len(), "row"),
        list(bad.iter().map(|aside| aside.row))
    );
    Some(Warning::new("bad_leverage", message).advising([Advice::value("estimator", "triage")]))
}
