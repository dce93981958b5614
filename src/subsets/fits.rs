//! The one fitter of subsets, and its cache.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::gains::{ScoreTests, by_net_gain};
use super::quadratic::{Minimum, Quadratic};
use crate::data::Design;
use crate::engine::{
    Effort, Ending, Estimate, MaximumLikelihood, Objective, Row, Sample, Solver, Weighting,
};

/// A curvature from finite differences may be below zero by this share of the information.
const CURVATURE_ROUNDING: f64 = 1e-4;

/// About the passes that a fit takes to fail.
pub const FAILED_PASSES: usize = 500;
/// The work of a row in a fit, beside its share of the matrix, as a number of extra columns.
pub const ROW_OVERHEAD: f64 = 12.0;

/// The fits so far, by their terms. A fit's last digits depend on its start, so threads that may
/// race for one model must not write here.
#[derive(Default)]
pub struct Cache(Mutex<HashMap<Vec<usize>, SubsetFit>>);

impl Cache {
    fn fits(&self) -> MutexGuard<'_, HashMap<Vec<usize>, SubsetFit>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, terms: &[usize]) -> Option<SubsetFit> {
        self.fits().get(terms).cloned()
    }

    pub fn insert(&self, fit: SubsetFit) {
        self.fits().entry(fit.terms.clone()).or_insert(fit);
    }
}

/// The models of one design under one objective.
#[derive(Clone, Copy)]
pub struct Subsets<'a> {
    pub design: &'a Design,
    pub objective: &'a dyn Objective,
    pub dispersion: f64,
    pub cache: &'a Cache,
}

#[derive(Clone)]
pub struct SubsetFit {
    pub terms: Vec<usize>,
    /// The columns that are not aliased.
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
    /// The deviance, and `cost` for each coefficient.
    pub fn score(&self, cost: f64) -> f64 {
        self.deviance + cost * self.columns.len() as f64
    }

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
    /// The rows that a pass visits. An objective without rows costs as much as one row for each column.
    pub fn row_count(&self) -> usize {
        self.objective.rows().map_or(self.design.layout.columns.len(), |rows| rows.row_count())
    }

    /// The number of rows, each as often as it occurs.
    pub fn occurrences(&self) -> f64 {
        self.objective
            .rows()
            .map_or_else(|| self.objective.observations(), |rows| rows.occurrences())
    }

    /// Whether the deviance is known to be convex everywhere.
    pub fn is_convex(&self) -> bool {
        self.objective.is_quadratic()
            || self.objective.rows().is_some_and(|rows| rows.glm.is_convex())
    }

    /// The number of a term's columns.
    pub fn width(&self, term: usize) -> usize {
        self.design.layout.terms[term].columns.len()
    }

    /// What the coefficients of some columns cost beyond the cost that all have.
    pub fn extra_cost(&self, columns: impl IntoIterator<Item = usize>) -> f64 {
        columns.into_iter().map(|column| self.objective.extra_cost(column)).sum()
    }

    /// What those coefficients cost in all, if each has that common `cost`.
    pub fn cost_of(&self, columns: &[usize], cost: f64) -> f64 {
        cost * columns.len() as f64 + self.extra_cost(columns.iter().copied())
    }

    /// `None` if the model cannot be fitted. Under separation the deviance is still its least.
    pub fn fit(&self, terms: &[usize], start: Option<Start>) -> Option<SubsetFit> {
        self.cache.get(terms).or_else(|| {
            let fit = self.fit_columns(terms, self.design.identified_columns(terms), start)?;
            self.cache.insert(fit.clone());
            Some(fit)
        })
    }

    /// The multiplications of a pass over the rows with so many columns.
    pub fn work_of_pass(&self, columns: usize) -> f64 {
        (self.row_count() + 4 * columns) as f64 * (columns as f64 + ROW_OVERHEAD).powi(2)
    }

    /// The multiplications that the fit of a model took. One that is not in the cache has failed.
    pub fn work_of_fit(&self, terms: &[usize]) -> f64 {
        let passes = self.cache.get(terms).map_or(FAILED_PASSES, |fit| fit.passes);
        passes as f64 * self.work_of_pass(self.design.columns_of(terms).len())
    }

    /// The quadratic in these columns around a fit that has no others.
    pub fn quadratic(&self, fit: &SubsetFit, columns: &[usize], weighting: Weighting) -> Quadratic {
        let centre = Estimate::new(coefficients_on(columns, fit.as_start()), self.dispersion);
        Quadratic::at(self.objective, centre.on(columns), fit.deviance, weighting)
    }

    /// A fit as the minimum of its own quadratic.
    pub fn minimum(&self, fit: &SubsetFit) -> Minimum {
        Arc::new(self.quadratic(fit, &fit.columns, Weighting::Working)).minimum(&fit.columns)
    }

    /// The places of a term's coefficients in a minimum.
    pub fn places(&self, minimum: &Minimum, term: usize) -> Vec<usize> {
        let term = &self.design.layout.terms[term];
        minimum.places(|column| term.columns.contains(&column) || term.baseline == Some(column))
    }

    /// The forecast rise of the deviance without a term, less `cost` for each coefficient.
    pub fn net_rise(&self, minimum: &Minimum, term: usize, cost: f64) -> f64 {
        let places = self.places(minimum, term);
        minimum.rise(&places)
            - self.cost_of(&Vec::from_iter(places.iter().map(|&k| minimum.columns[k])), cost)
    }

    /// As [`ScoreTests::net_gains`], at a fit.
    pub fn net_gains(&self, fit: &SubsetFit, candidates: &[usize], cost: f64) -> Vec<(usize, f64)> {
        if let Some(rows) = self.objective.rows() {
            let tests =
                ScoreTests::at(&rows.with_columns(&fit.columns), &MaximumLikelihood, &fit.estimate);
            return tests.net_gains(self.design, candidates, cost);
        }
        let columns = self.design.columns_within(&self.design.all_terms());
        let minimum =
            Arc::new(self.quadratic(fit, &columns, Weighting::Working)).minimum(&fit.columns);
        by_net_gain(self.design, candidates, cost, |term| {
            let own = Vec::from_iter(self.design.layout.terms[term].columns.clone());
            minimum.fall(&minimum.border(&own)).0 - self.extra_cost(own)
        })
    }

    /// A fit that bypasses the cache, for a caller who knows which columns are not aliased.
    pub fn fit_columns(
        &self,
        terms: &[usize],
        columns: Vec<usize>,
        start: Option<Start>,
    ) -> Option<SubsetFit> {
        let mut solver = Solver::default();
        let start = start.map(|start| coefficients_on(&columns, start));
        let (estimate, deviance) = match self.objective.rows() {
            Some(rows) => self.fit_rows(&rows.with_columns(&columns), &mut solver, start)?,
            None => {
                let mut coefficients = start.unwrap_or_else(|| vec![0.0; columns.len()]);
                let ending = solver.minimise(
                    self.objective,
                    &columns,
                    &mut coefficients,
                    self.dispersion,
                    Effort::DEVIANCE,
                );
                self.scored(&columns, Estimate::ended(coefficients, self.dispersion, ending))?
            }
        };
        Some(SubsetFit {
            terms: terms.to_vec(),
            columns,
            estimate,
            deviance,
            passes: solver.passes,
        })
    }

    /// An estimate with its deviance, if it has converged.
    fn scored(&self, columns: &[usize], estimate: Estimate) -> Option<(Estimate, f64)> {
        let deviance = self.objective.deviance(estimate.on(columns));
        (estimate.converged && deviance.is_finite()).then_some((estimate, deviance))
    }

    /// From the given start, or else a flat one, or else with all the safeguards of a fit from nothing.
    fn fit_rows(
        &self,
        rows: &Sample,
        solver: &mut Solver,
        start: Option<Vec<f64>>,
    ) -> Option<(Estimate, f64)> {
        let (columns, dispersion) = (rows.x.picked(), self.dispersion);
        let mut solve_from = |start: Vec<f64>| {
            let mut fit = Estimate::new(start, dispersion);
            let ending = solver.refit(rows, &MaximumLikelihood, &mut fit, Effort::DEVIANCE);
            matches!(ending, Ending::Converged | Ending::Diverged).then_some(())?;
            self.scored(columns, Estimate::ended(fit.coefficients, dispersion, ending))
        };
        let mut found = None;
        if rows.vast_rows.is_empty() {
            found = start.and_then(&mut solve_from);
            found = found.or_else(|| solve_from(rows.starting_coefficients().ok()?));
        }
        found.or_else(|| {
            self.scored(
                columns,
                rows.solve_afresh(solver, &MaximumLikelihood, Some(dispersion)).ok()?,
            )
        })
    }

    /// Whether every row's deviance curves upwards, at this fit and with no terms. Bounds are then a
    /// good guide, though they prove nothing unless the deviance is convex everywhere.
    pub fn seems_convex(&self, fit: &SubsetFit) -> bool {
        let is_upwards = |row: Row| {
            let curvature =
                row.gain * (row.gain + row.residual * (row.sd_growth - row.gain_growth));
            curvature >= -CURVATURE_ROUNDING * row.gain * row.gain
        };
        let curves_upwards = |fit: &SubsetFit| {
            let rows = self.objective.rows().map(|rows| rows.with_columns(&fit.columns));
            rows.is_some_and(|rows| !rows.map_rows(&fit.estimate, is_upwards).contains(&false))
        };
        self.is_convex()
            || (curves_upwards(fit) && self.fit(&[], None).as_ref().is_none_or(curves_upwards))
    }
}
