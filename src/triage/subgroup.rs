//! Strays that the terms predict. Damage falls at random, so such rows are a subgroup.
//!
//! A logistic model for being a stray is selected forwards. Each coefficient must remove as much
//! deviance as a parameter of the mixture does, and twice the logarithm of the terms on offer more.

use ndarray::Array2;
use robglm_families::{Binomial, Link, Logit};

use crate::data::Design;
use crate::data::design::Term;
use crate::engine::{Effort, Estimate, MaximumLikelihood, Sample, Solver, TestedRows, Weighting};
use crate::glm::Glm;
use crate::linalg::partial_inverse;
use crate::subsets::{ScoreTests, coefficients_on, with_term};

/// Fewer strays than this may be alike by chance, as each variable has its few most extreme rows.
const FEWEST_ROWS: f64 = 5.0;
const MOST_TERMS: usize = 4;
/// Score tests overrate a rare level, so this many of the most promising terms are fitted in each step.
const TERMS_TRIED: usize = 3;
/// The precision of a prior on each slope, for one standard deviation. A subgroup may be separated.
const RIDGE: f64 = 0.01;

/// A logistic model of which rows belong to a group.
#[derive(Debug, Clone, PartialEq)]
pub struct Membership {
    /// By their names, since forms may later move them.
    terms: Vec<String>,
    columns: Vec<String>,
    pub coefficients: Vec<f64>,
    pub covariance: Array2<f64>,
    /// The mean of the chances that it gives the group's own rows.
    pub sharpness: f64,
}

fn ridge(sample: &Sample) -> Vec<f64> {
    let p = sample.column_count();
    let mut ridge = vec![0.0; p * p];
    for j in 0..p {
        ridge[j * p + j] = RIDGE * sample.variance(&sample.x.values(j));
    }
    ridge
}

/// A ridge fit, with its penalised deviance.
fn fit(sample: &Sample, start: Vec<f64>) -> (Estimate, f64) {
    let (p, ridge) = (sample.column_count(), ridge(sample));
    let mut fit = Estimate::new(start, 1.0);
    Solver::with_ridge(ridge.clone()).refit(sample, &MaximumLikelihood, &mut fit, Effort::LOOSE);
    let penalty: f64 =
        fit.coefficients.iter().enumerate().map(|(j, b)| ridge[j * p + j] * b * b).sum();
    let deviance = sample.total_deviance(&fit) + penalty;
    (fit, deviance)
}

impl Membership {
    /// The model of these `members` among the tested rows, if any of the terms on offer predicts them.
    pub fn find(
        design: &Design,
        offered: &[usize],
        rows: &TestedRows,
        members: &[usize],
    ) -> Option<Self> {
        let count: f64 = members.iter().map(|&row| rows.sample.count(row)).sum();
        (count >= FEWEST_ROWS && !offered.is_empty()).then_some(())?;
        let mut y = vec![0.0; rows.sample.row_count()];
        members.iter().for_each(|&row| y[row] = 1.0);
        // The share of the members is an offset, so that a model without an intercept has it too.
        let level = Logit.link(count / rows.sample.size());
        let (glm, offset) = (&Glm::new(Binomial), vec![level; y.len()]);
        let rows_of_both =
            Sample { glm, y: &y, trials: None, offset: Some(&offset), ..rows.sample };
        let cost = rows.parameter_penalty() + 2.0 * (offered.len() as f64).ln();

        let (mut terms, mut columns) = (Vec::new(), design.identified_columns(&[]));
        let mut estimate = Estimate::new(vec![0.0; columns.len()], 1.0);
        let mut deviance = rows_of_both.with_columns(&columns).total_deviance(&estimate);
        while terms.len() < MOST_TERMS {
            let others =
                Vec::from_iter(offered.iter().copied().filter(|term| !terms.contains(term)));
            let tests =
                ScoreTests::at(&rows_of_both.with_columns(&columns), &MaximumLikelihood, &estimate);
            let tried = |(term, _): (usize, f64)| {
                let terms = with_term(&terms, term);
                let more = design.identified_columns(&terms);
                let start = coefficients_on(&more, (&columns, &estimate.coefficients));
                let (fit, deviance) = fit(&rows_of_both.with_columns(&more), start);
                // After the first, a factor's levels cost what they remove by chance.
                let penalty = cost + 2.0 * (more.len().saturating_sub(columns.len() + 1)) as f64;
                (deviance + penalty, terms, more, fit, deviance)
            };
            let promising =
                tests.net_gains(design, &others, 2.0).into_iter().filter(|gain| gain.1 > 0.0);
            let best = promising.take(TERMS_TRIED).map(tried).min_by(|a, b| a.0.total_cmp(&b.0));
            let Some(best) = best.filter(|best| best.0 < deviance) else { break };
            (_, terms, columns, estimate, deviance) = best;
        }
        (!terms.is_empty()).then_some(())?;
        let chosen = rows_of_both.with_columns(&columns);
        let chances = chosen.map_rows(&estimate, |row| row.mean * row.y);
        let mut information =
            chosen.normal_equations(&MaximumLikelihood, &estimate, Weighting::Working).matrix();
        information.iter_mut().zip(ridge(&chosen)).for_each(|(entry, prior)| *entry += prior);
        let covariance = partial_inverse(&information).0;
        let sharpness = rows_of_both.total(&chances) / count;
        let mut coefficients = estimate.coefficients;
        coefficients
            .iter_mut()
            .take(usize::from(design.layout.intercept))
            .for_each(|b| *b += level);
        let (terms, columns) = (
            design.term_names(&terms),
            columns.iter().map(|&j| design.layout.columns[j].name.clone()).collect(),
        );
        Some(Membership { terms, columns, coefficients, covariance, sharpness })
    }

    /// Its terms and its columns in a design, if that has them all.
    pub fn places_in(&self, design: &Design) -> Option<(Vec<usize>, Vec<usize>)> {
        let term = |name: &String| design.layout.terms.iter().position(|term| term.name == *name);
        let terms = self.terms.iter().map(term).collect::<Option<Vec<_>>>()?;
        let mut columns = design.columns_of(&terms);
        columns.retain(|&j| self.columns.contains(&design.layout.columns[j].name));
        Some((terms, columns))
    }

    /// Where the members lie, such as "a high bmi and smokeryes".
    pub fn in_words(&self, design: &Design) -> String {
        let of_term = |term: &Term| {
            let name = &design.layout.columns[term.columns.start].name;
            match self
                .columns
                .iter()
                .position(|own| own == name)
                .filter(|_| term.columns.len() == 1)
            {
                Some(k) => {
                    format!("a {} {name}", if self.coefficients[k] > 0.0 { "high" } else { "low" })
                }
                None => format!("certain values of {}", term.name),
            }
        };
        let terms = design.layout.terms.iter().filter(|term| self.terms.contains(&term.name));
        Vec::from_iter(terms.map(of_term)).join(" and ")
    }
}
