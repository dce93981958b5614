//! Maximum likelihood on sets of terms, and cheap forecasts of adding or dropping one.
//!
//! Triage and the searches that are guided by the deviance both stand on this. All models have
//! one dispersion, so a deviance never rises when a term is added.

mod cost;
mod gains;
mod quadratic;

use crate::Design;
use crate::engine::{Effort, Estimate, Outcome, Row, Sample, Solver, separated_rows};
use crate::estimators::MaximumLikelihood;

pub(crate) use cost::coefficient_cost;
pub(crate) use cost::predictive_cost;
pub(crate) use gains::ScoreTests;
pub use quadratic::Quadratic;

/// A curvature from finite differences may be below zero by this share of the information.
const CURVATURE_ROUNDING: f64 = 1e-4;

/// The models of one design, on one set of weighted rows.
#[derive(Clone, Copy)]
pub struct Subsets<'a> {
    pub design: &'a Design,
    /// Its own columns play no part.
    pub sample: Sample<'a>,
    pub dispersion: f64,
}

#[derive(Clone)]
pub struct SubsetFit {
    pub terms: Vec<usize>,
    /// Those that are not aliased.
    pub columns: Vec<usize>,
    pub estimate: Estimate,
    /// Divided by the dispersion, where that is a scale.
    pub deviance: f64,
    /// The passes over the rows that it took.
    pub passes: usize,
}

/// Coefficients for some columns of the design, in their order, from which a fit can start.
pub type Start<'a> = (&'a [usize], &'a [f64]);

impl SubsetFit {
    pub fn as_start(&self) -> Start<'_> {
        (&self.columns, &self.estimate.coefficients)
    }
}

/// A start's values on these columns, with zero for those that it lacks.
pub fn coefficients_on(columns: &[usize], (known, values): Start) -> Vec<f64> {
    let value = |column: &usize| known.binary_search(column).map_or(0.0, |k| values[k]);
    columns.iter().map(value).collect()
}

/// A model with one more term.
pub fn with_term(model: &[usize], term: usize) -> Vec<usize> {
    let (before, after) = model.split_at(model.partition_point(|&other| other < term));
    [before, &[term], after].concat()
}

pub fn without_term(model: &[usize], term: usize) -> Vec<usize> {
    model.iter().copied().filter(|&other| other != term).collect()
}

impl Subsets<'_> {
    /// The number of a term's columns.
    pub fn width(&self, term: usize) -> usize {
        self.design.layout.terms[term].columns.len()
    }

    /// `None` if the model cannot be fitted. Under separation the deviance is still its least.
    pub fn fit(&self, terms: &[usize], start: Option<Start>) -> Option<SubsetFit> {
        self.fit_columns(terms, self.design.identified_columns(terms), start)
    }

    /// The rows that a fit predicts perfectly by running off to infinity, if it does.
    pub fn separated_rows(&self, fit: &SubsetFit) -> Option<Vec<usize>> {
        separated_rows(&self.sample.with_columns(&fit.columns), &MaximumLikelihood, &fit.estimate)
    }

    /// The same as `fit`, for a caller who knows which columns are not aliased.
    pub fn fit_columns(
        &self,
        terms: &[usize],
        columns: Vec<usize>,
        start: Option<Start>,
    ) -> Option<SubsetFit> {
        let sample = self.sample.with_columns(&columns);
        let mut solver = Solver::default();
        let scored = |estimate: Estimate| {
            let deviance =
                sample.total_deviance(&estimate) / sample.glm.deviance_scale(self.dispersion);
            (estimate.converged && deviance.is_finite()).then_some((estimate, deviance))
        };
        let mut solve_from = |mut coefficients: Vec<f64>| {
            let outcome = solver.solve(
                &sample,
                &MaximumLikelihood,
                &mut coefficients,
                self.dispersion,
                Effort::DEVIANCE,
            );
            let is_least = matches!(outcome, Outcome::Converged | Outcome::Diverged);
            is_least.then(|| Estimate::new(coefficients, self.dispersion)).and_then(scored)
        };
        let mut found = None;
        if sample.vast_rows.is_empty() {
            found = start.and_then(|start| solve_from(coefficients_on(&columns, start)));
            found = found.or_else(|| solve_from(sample.starting_coefficients().ok()?));
        }
        let (estimate, deviance) = found.or_else(|| {
            scored(
                sample.solve_afresh(&mut solver, &MaximumLikelihood, Some(self.dispersion)).ok()?,
            )
        })?;
        Some(SubsetFit {
            terms: terms.to_vec(),
            columns,
            estimate,
            deviance,
            passes: solver.passes,
        })
    }

    /// Whether every row's deviance curves upwards, at this fit and with no terms. If not, a fit may
    /// be only a local minimum, and no bound.
    pub fn is_convex(&self, fit: &SubsetFit) -> bool {
        let curves_upwards = |fit: &SubsetFit| {
            let curvature =
                |row: Row| row.gain * (row.gain + row.residual * (row.sd_growth - row.gain_growth));
            self.sample
                .with_columns(&fit.columns)
                .map_rows(&fit.estimate, |row| {
                    curvature(row) >= -CURVATURE_ROUNDING * row.gain * row.gain
                })
                .into_iter()
                .all(|is_upwards| is_upwards)
        };
        self.sample.glm.curvature_drift().is_some()
            || (curves_upwards(fit) && self.fit(&[], None).as_ref().is_none_or(curves_upwards))
    }

    /// What is left of a model when terms are dropped, the least useful first, as long as the
    /// deviance is forecast to rise by less than `cost` for each coefficient.
    pub fn pruned(
        &self,
        fit: &SubsetFit,
        cost: f64,
        may_drop: impl Fn(&[usize], usize) -> bool,
    ) -> Vec<usize> {
        let mut quadratic = Quadratic::at(self, fit);
        let mut terms = fit.terms.clone();
        loop {
            let droppable = terms.iter().filter(|&&term| may_drop(&terms, term));
            let weakest = droppable
                .map(|&term| (term, quadratic.net_rise(self.design, term, cost)))
                .rev()
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((term, _)) = weakest.filter(|&(_, net)| net <= 0.0) else { return terms };
            quadratic.drop_term(self.design, term);
            terms = without_term(&terms, term);
        }
    }
}
