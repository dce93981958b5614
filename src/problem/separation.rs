//! Infinite coefficients, and the terms that are to blame for them.

use super::Problem;
use crate::base::text::{counted, quoted_list};
use crate::base::{Advice, Warning};
use crate::engine::{Estimate, SETTLED_BY_ROUNDING, Sample, separated_rows};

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
    if problem.design().layout.intercept && separates(Vec::new()) {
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

/// Some responses are predicted perfectly, so the likelihood is greatest at infinite coefficients.
#[derive(Clone)]
pub struct Separation {
    /// The terms that are to blame. There are none if the response hardly varies.
    terms: Vec<usize>,
    /// The rows on the wrong side, to which a robust estimator gives no weight.
    exceptions: usize,
}

impl Separation {
    pub fn of(problem: &Problem, sample: &Sample, at: &Estimate) -> Option<Self> {
        let settled = separated_rows(sample, &*problem.estimator, at)?;
        let gaps = sample.map_rows(at, |row| (row.y - row.mean).abs());
        let is_exception =
            |&&row: &&usize| gaps[row] > SETTLED_BY_ROUNDING && sample.count_in_use(row) > 0.0;
        let exceptions = settled.iter().filter(is_exception).count();
        Some(Separation { terms: culprits(problem), exceptions })
    }

    fn cause(&self, problem: &Problem) -> String {
        let names = problem.design().term_names(&self.terms);
        match names.len() {
            0 => "the response (almost) never varies".to_owned(),
            1 => format!("{} predicts some responses perfectly", quoted_list(&names)),
            _ => format!("{} predict some responses perfectly", quoted_list(&names)),
        }
    }

    /// For a fit that has been left as it is.
    pub fn warning(&self, problem: &Problem) -> Warning {
        let exception = match self.exceptions {
            0 => String::new(),
            rows => {
                format!(", apart from {} that the estimator gives no weight", counted(rows, "row"))
            }
        };
        let message = format!(
            "separation: {}{exception}, so some coefficients are infinite and their printed values and errors mean nothing; for finite ones, fit this model with",
            self.cause(problem)
        );
        Warning::new("separation", message).advising([Advice::value("estimator", "firth")])
    }

    /// For a fit that has been replaced by Firth's.
    pub fn remedy(&self, problem: &Problem) -> Warning {
        let tests = match problem.has_likelihood_of_groups() {
            true => "and the true coefficients of those terms may lie far beyond their intervals",
            false => "with penalised likelihood-ratio tests and profile intervals",
        };
        let message =
            format!("separation: {}, so the estimates are Firth's, {tests}", self.cause(problem));
        Warning::new("separation", message)
    }
}
