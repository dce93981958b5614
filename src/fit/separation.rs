//! Telling when coefficients are infinite, and which terms are to blame.

use robglm_families::Support;

use super::Problem;
use crate::Warning;
use crate::engine::{Estimate, Sample, Weighting};
use crate::linalg::{Cholesky, weighted_sums};
use crate::text::quoted_list;

/// The solver stops on a separated row only when its expected count is below this.
const SETTLED: f64 = 1e-6;
/// Beside very large counts, rounding stops it much sooner.
const SETTLED_BY_ROUNDING: f64 = 1e-2;
/// If the settled rows together expect more events than this, they are rare and not impossible.
const EXPECTED_AMONG_SETTLED: f64 = 0.1;
/// The share of a column's square below which the unsettled rows do not identify it.
const UNIDENTIFIED: f64 = 1e-11;
/// Blame takes a fit or two for each term, which is too slow beyond this many.
const TERMS_EXAMINED: usize = 60;

/// The rows whose means have reached the edge of their range, if the other rows leave some
/// coefficient free. That coefficient then runs off to infinity.
pub(crate) fn separated_rows(
    sample: &Sample,
    estimator: &dyn crate::Estimator,
    at: &Estimate,
) -> Option<Vec<usize>> {
    let (support, p) = (sample.glm.family().support(), sample.x.width());
    if !matches!(support, Support::Counts | Support::Proportion) {
        return None;
    }
    let mut expected = sample.map_rows(at, |row| {
        if support == Support::Counts { row.mean } else { row.mean.min(1.0 - row.mean) }
    });
    // Under a scale, the events that carry the information are of that size.
    let unit = sample.glm.deviance_scale(at.dispersion);
    expected
        .iter_mut()
        .enumerate()
        .for_each(|(row, mean)| *mean *= sample.trials_of(row) * sample.count(row).max(1.0) / unit);
    if !expected.iter().any(|&mean| mean < SETTLED_BY_ROUNDING) {
        return None;
    }
    let stalled =
        !Cholesky::of(&sample.normal(estimator, at, Weighting::Working).gram, p).has_full_rank();
    let edge = if stalled { SETTLED_BY_ROUNDING } else { SETTLED };
    let settled: Vec<usize> = (0..expected.len()).filter(|&row| expected[row] < edge).collect();
    if settled.is_empty()
        || (!stalled
            && settled.iter().map(|&row| expected[row]).sum::<f64>() > EXPECTED_AMONG_SETTLED)
    {
        return None;
    }
    let (gram, _) = weighted_sums(sample.x, |row| {
        f64::from(expected[row] >= edge && sample.count_in_use(row) > 0.0)
    });
    (!Cholesky::with_tolerance(&gram, p, UNIDENTIFIED).has_full_rank()).then_some(settled)
}

/// The terms that separate alone or, if none does, a set that does and has no term to spare.
fn culprits(problem: &Problem) -> Vec<usize> {
    let separates = |terms: Vec<usize>| {
        let smaller = problem.with_terms(terms);
        smaller
            .fit()
            .is_ok_and(|fit| separated_rows(&smaller.sample(), &*smaller.estimator, &fit).is_some())
    };
    if problem.design.layout.intercept && separates(Vec::new()) {
        return Vec::new();
    } else if problem.terms.len() > TERMS_EXAMINED {
        return problem.terms.clone();
    }
    let alone: Vec<usize> =
        problem.terms.iter().copied().filter(|&term| separates(vec![term])).collect();
    if !alone.is_empty() {
        return alone;
    }
    problem.terms.iter().rev().fold(problem.terms.clone(), |needed, term| {
        let without: Vec<usize> = needed.iter().copied().filter(|other| other != term).collect();
        if separates(without.clone()) { without } else { needed }
    })
}

pub(crate) fn warning(problem: &Problem, sample: &Sample, at: &Estimate) -> Option<Warning> {
    let settled = separated_rows(sample, &*problem.estimator, at)?;
    let gaps = sample.map_rows(at, |row| (row.y - row.mean).abs());
    let outliers = settled.iter().filter(|&&row| gaps[row] > SETTLED_BY_ROUNDING).count();
    let names = problem.design.term_names(&culprits(problem));
    let cause = match names.len() {
        0 => "the response (almost) never varies".to_owned(),
        1 => format!("{} predicts some responses perfectly", quoted_list(&names)),
        _ => format!("{} predict some responses perfectly", quoted_list(&names)),
    };
    let exception = if outliers > 0 {
        format!(
            ", apart from {} that the estimator gives no weight",
            crate::text::counted(outliers, "row")
        )
    } else {
        String::new()
    };
    Some(Warning::new(
        "separation",
        format!(
            "separation: {cause}{exception}, so some coefficients are infinite and their printed values and errors mean nothing"
        ),
    ))
}
