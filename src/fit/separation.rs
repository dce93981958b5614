//! Naming the terms that are to blame for infinite coefficients.

use super::Problem;
use crate::base::text::quoted_list;
use crate::engine::{Estimate, SETTLED_BY_ROUNDING, Sample, separated_rows};
use crate::{Advice, Warning};

/// Blame takes a fit or two for each term, which is too slow beyond this many.
const TERMS_EXAMINED: usize = 60;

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
            crate::base::text::counted(outliers, "row")
        )
    } else {
        String::new()
    };
    Some(Warning::new(
        "separation",
        format!(
            "separation: {cause}{exception}, so some coefficients are infinite and their printed values and errors mean nothing; for finite ones, fit this model with"
        ),
    ).advising([Advice::value("estimator", "firth")]))
}
