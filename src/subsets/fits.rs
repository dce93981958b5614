//! The one fitter of subsets, and its cache.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::gains::ScoreTests;
use super::quadratic::{Minimum, Quadratic};
use crate::data::Design;
use crate::engine::{Effort, Ending, Estimate, MaximumLikelihood, Row, Sample, Solver, Weighting};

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

    /// Overrules any fit of the same terms.
    pub fn replace(&self, fit: SubsetFit) {
        self.fits().insert(fit.terms.clone(), fit);
    }

    pub fn insert(&self, fit: SubsetFit) {
        self.fits().entry(fit.terms.clone()).or_insert(fit);
    }
}

/// The models of one design, on one set of weighted rows.
#[derive(Clone, Copy)]
pub struct Subsets<'a> {
    pub design: &'a Design,
    /// Its own columns play no part.
    pub sample: Sample<'a>,
    pub dispersion: f64,
    pub cache: &'a Cache,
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
    /// The number of a term's columns.
    pub fn width(&self, term: usize) -> usize {
        self.design.layout.terms[term].columns.len()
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
        (self.sample.row_count() + 4 * columns) as f64 * (columns as f64 + ROW_OVERHEAD).powi(2)
    }

    /// Those that the fit of a model took. One that is not in the cache has failed.
    pub fn work_of_fit(&self, terms: &[usize]) -> f64 {
        let passes = self.cache.get(terms).map_or(FAILED_PASSES, |fit| fit.passes);
        passes as f64 * self.work_of_pass(self.design.columns_of(terms).len())
    }

    /// The quadratic in these columns around a fit that has no others.
    pub fn quadratic(&self, fit: &SubsetFit, columns: &[usize], weighting: Weighting) -> Quadratic {
        let centre = Estimate::new(coefficients_on(columns, fit.as_start()), self.dispersion);
        Quadratic::at(&self.sample.with_columns(columns), &centre, fit.deviance, weighting)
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
        minimum.rise(&places) - cost * places.len() as f64
    }

    /// As [`ScoreTests::net_gains`], at a fit.
    pub fn net_gains(&self, fit: &SubsetFit, candidates: &[usize], cost: f64) -> Vec<(usize, f64)> {
        let sample = self.sample.with_columns(&fit.columns);
        let tests = ScoreTests::at(&sample, &MaximumLikelihood, &fit.estimate);
        tests.net_gains(self.design, candidates, cost)
    }

    /// A fit that bypasses the cache, for a caller who knows which columns are not aliased.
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
            let is_least = matches!(outcome, Ending::Converged | Ending::Diverged);
            is_least
                .then(|| Estimate::ended(coefficients, self.dispersion, outcome))
                .and_then(scored)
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

    /// Whether every row's deviance curves upwards, at this fit and with no terms. Bounds are then a
    /// good guide, though they prove nothing unless the deviance is convex everywhere.
    pub fn seems_convex(&self, fit: &SubsetFit) -> bool {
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
        self.sample.glm.is_convex()
            || (curves_upwards(fit) && self.fit(&[], None).as_ref().is_none_or(curves_upwards))
    }
}
