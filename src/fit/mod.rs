//! A fitted model, and what can be done with one.

mod absorbed;
mod after_selection;
mod average;
mod coefficients;
mod compare;
mod diagnostics;
mod fitter;
mod groups;
#[cfg(feature = "plots")]
mod influence;
mod json;
mod likelihood;
#[cfg(feature = "plots")]
mod nested;
#[cfg(feature = "plots")]
mod partial_predictor;
mod partitioned;
mod profile;
mod quality;
mod random;
mod saving;
mod selective;
mod sensitivity;
mod summary;
mod term_tests;
mod text;
mod totals;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use num_traits::AsPrimitive;

use crate::base::{Advice, Result, Settings, Warning, ensure};
use crate::data::design::table_of_columns;
use crate::data::{Design, Table};
use crate::engine::Estimate;
use crate::estimators::MaximumLikelihood;
use crate::glm::Glm;
use crate::mixed::MixedEstimate;
use crate::model::{Contents, Model, Predictions, Totals, expression};
use crate::problem::{Checks, Inference, Problem, StandardErrors};
use crate::rows::Rows;
use crate::triage::{RowGroup, SetAside};
use coefficients::Estimates;
use summary::{FromSums, Summary};

pub use absorbed::Absorbed;
pub(crate) use after_selection::Gain;
pub(crate) use average::Average;
pub use coefficients::{Coefficient, Plain};
pub use compare::{Comparison, Test};
pub use diagnostics::Diagnostic;
pub use fitter::Fitter;
pub(crate) use json::FitJson;
#[cfg(feature = "plots")]
pub(crate) use nested::{NestedLayout, NestedTable, Submodel};
pub use random::{GroupEffect, RandomEffect};
pub(crate) use saving::predictors_near_responses;
pub use selective::Selective;
pub use term_tests::TermTest;

/// A fitted model. `Display` gives a summary, and `Serialize` the JSON of the command line.
#[derive(Clone)]
pub struct Fit {
    pub(crate) problem: Problem,
    /// In the design's internal units, as is the covariance.
    pub(crate) estimate: Estimate,
    covariance: Array2<f64>,
    /// After pooling, the mean of the imputations' own covariances.
    within: Option<Array2<f64>>,
    /// Of each estimate's t test, where they are not the problem's.
    freedoms: Option<Vec<f64>>,
    pub(crate) coefficients: Vec<Coefficient>,
    pub(crate) checks: Checks,
    /// After a selection, the share of each term's gain that it needed to be chosen.
    needed_shares: Vec<f64>,
    /// After a selection, what the terms left out add to the variance of a linear predictor.
    omitted_variance: f64,
    robustness: Vec<f64>,
    deviance: f64,
    totals: Option<Totals>,
    /// Whether they differ by enough to warn of.
    has_biased_totals: bool,
    with_all_rows: Option<Vec<Coefficient>>,
    groups: Vec<RowGroup>,
    exact: bool,
    /// Where the rows are not at hand, what would otherwise be worked out from them on request.
    from_sums: Option<FromSums>,
    /// What it has found of any random effects.
    mixed: Option<Arc<MixedEstimate>>,
    /// The log likelihood of any matched sets.
    conditional: Option<f64>,
    pub(crate) warnings: Vec<Warning>,
}

impl std::fmt::Debug for Fit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Fit")
            .field("coefficients", &self.coefficients)
            .field("warnings", &self.warnings)
            .finish_non_exhaustive()
    }
}

impl Fit {
    /// Fits a problem, whatever its kind of rows. Rows in partitions start from any coefficients `near` the fit.
    pub(crate) fn of(
        problem: Problem,
        near: Option<&[f64]>,
        warnings: Vec<Warning>,
    ) -> Result<Self> {
        match &problem.rows {
            Rows::Partitioned(many) => {
                Ok(Fit::new(partitioned::summary(&problem, many, near)?, warnings))
            }
            Rows::Grouped { .. } => random::fit(&problem, warnings),
            Rows::Absorbed { .. } => absorbed::fit(&problem, warnings),
            _ => Fit::at(problem.fit()?, problem, warnings),
        }
    }

    /// From an estimate for rows that are at hand.
    pub(crate) fn at(estimate: Estimate, problem: Problem, warnings: Vec<Warning>) -> Result<Self> {
        Ok(Fit::new(Summary::of_rows(problem, estimate)?, warnings))
    }

    fn new(summary: Summary, mut warnings: Vec<Warning>) -> Self {
        let Summary {
            problem,
            checks,
            inference,
            totals,
            robustness,
            is_exact,
            with_all_rows,
            from_sums,
            ..
        } = summary;
        let Inference { estimate, covariance, within, deviance, freedoms, doubt } = inference;
        let is_robust = !problem.estimator.is_maximum_likelihood() && problem.triage().is_none();
        let biased_totals = totals.filter(|&totals| {
            let sample = problem.rows.are_at_hand().then(|| problem.sample());
            let is_beyond_chance = |sample| {
                totals::differ_beyond_chance(
                    totals,
                    &sample,
                    &estimate,
                    problem.design().rows.weights.unit(),
                )
            };
            is_robust
                && estimate.converged
                && totals.differ()
                && sample.is_none_or(is_beyond_chance)
        });
        warnings.extend(checks.warnings(&problem));
        warnings.extend(
            summary.misfits.into_iter().chain(doubt).chain(biased_totals.map(Totals::warning)),
        );
        let estimates = Estimates::new(&problem, &estimate, &covariance);
        let fit = Fit {
            coefficients: Estimates { freedoms: freedoms.as_deref(), ..estimates }.tabulate(),
            problem,
            estimate,
            covariance,
            within,
            freedoms,
            checks,
            needed_shares: Vec::new(),
            omitted_variance: 0.0,
            robustness,
            deviance,
            totals,
            has_biased_totals: biased_totals.is_some(),
            with_all_rows,
            groups: Vec::new(),
            exact: is_exact,
            from_sums,
            mixed: None,
            conditional: None,
            warnings,
        }
        .with_profiles();
        Fit { problem: fit.problem.outliving_its_run(), ..fit }
    }

    /// False if its rows lie in partitions. It then has no figures for single rows, but for those set aside.
    pub(crate) fn has_its_rows(&self) -> bool {
        self.problem.rows.are_at_hand()
    }

    /// Refuses what needs a figure for every row.
    #[cfg(feature = "plots")]
    pub(crate) fn require_its_rows(&self, what: &str) -> Result<()> {
        ensure!(self.has_its_rows(), Option, "there is no {what}, as the rows lie in partitions");
        Ok(())
    }

    pub(crate) fn estimates(&self) -> Estimates<'_> {
        let freedoms = self.freedoms.as_deref();
        Estimates { freedoms, ..Estimates::new(&self.problem, &self.estimate, &self.covariance) }
    }

    /// The kind of standard errors that it has.
    pub fn errors(&self) -> StandardErrors {
        self.problem.standard_errors()
    }

    /// The covariance of the coefficients that are not aliased, in their order.
    pub fn covariance(&self) -> Array2<f64> {
        self.estimates().in_user_units()
    }

    /// The model without its data, to save or to predict from.
    pub fn model(&self) -> Model {
        let biased_totals = self.totals.filter(|_| self.has_biased_totals);
        let contents = self.estimates().contents(self.dispersion(), biased_totals);
        let omitted_variance = Some(self.omitted_variance).filter(|&more| more > 0.0);
        Model::new(
            Contents { omitted_variance, random_effects: self.saved_groupings(), ..contents },
            self.glm(),
        )
    }

    /// The design that it was fitted to. After a selection it has every candidate term.
    pub fn design(&self) -> &Design {
        self.problem.rows.as_given()
    }

    /// The family and link.
    pub fn glm(&self) -> &Glm {
        &self.problem.glm
    }

    /// The formula with every term written out.
    pub fn formula(&self) -> String {
        self.problem.design().formula_of(&self.problem.terms)
    }

    /// The estimator's name. It is `firth` where triage has met separation.
    pub fn estimator(&self) -> &str {
        self.problem.estimator.name()
    }

    /// False if the equation was not solved, or has no finite solution. A warning then says why.
    pub fn converged(&self) -> bool {
        self.estimate.converged
    }

    /// The coefficients, with R's names and in R's order.
    pub fn coefficients(&self) -> &[Coefficient] {
        &self.coefficients
    }

    /// The coefficient of that name.
    pub fn coefficient(&self, name: &str) -> Option<&Coefficient> {
        self.coefficients.iter().find(|coefficient| coefficient.name == name)
    }

    /// The family's dispersion: σ² for a Gaussian, 1/θ where θ is estimated, and 1 where it is known.
    /// With prior weights it is that of a row of weight 1.
    pub fn dispersion(&self) -> f64 {
        if self.exact {
            0.0
        } else {
            self.estimate.dispersion * self.problem.design().rows.weights.unit()
        }
    }

    /// The square root of a dispersion that multiplies the variance, and otherwise 1.
    pub fn scale(&self) -> f64 {
        self.glm().deviance_scale(self.dispersion()).sqrt()
    }

    /// The sum of the unit deviances, outliers included. Rows with an x-weight of 0 are left out.
    pub fn deviance(&self) -> f64 {
        self.deviance * self.problem.design().rows.weights.unit()
    }

    /// The fitted and observed totals of the rows in use, unless responses may be negative.
    pub fn totals(&self) -> Option<Totals> {
        self.totals
    }

    /// How much each row in use counts for its residual, from 0 to 1. Empty for rows in partitions.
    pub fn robustness_weights(&self) -> &[f64] {
        if self.has_its_rows() { &self.robustness } else { &[] }
    }

    /// The rows that triage set aside, the worst first. Empty for other estimators.
    pub fn set_aside(&self) -> &[SetAside] {
        self.problem.triage().map_or(&[], |found| &found.set_aside)
    }

    /// The columns in which missing cells were [imputed](crate::Roles::impute), each with their number.
    pub fn imputed(&self) -> Vec<(&str, usize)> {
        self.problem.design().filled_cells()
    }

    /// Refuses a step that knows only one set of rows.
    fn check_unimputed(&self, step: &str) -> Result<()> {
        ensure!(
            self.imputed().is_empty(),
            Option,
            [Advice::option("missing")],
            "{step} cannot be pooled over imputations; leave out"
        );
        Ok(())
    }

    /// What the reader of this fit should know.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The same fit with its warnings' advice written as a front end names options.
    pub fn spelled(self, spelling: impl Fn(&Advice) -> String) -> Self {
        let warnings =
            self.warnings.into_iter().map(|warning| warning.spelled(&spelling)).collect();
        Fit { warnings, ..self }
    }

    /// The same model by maximum likelihood on all rows, unless that is what this is, it fails, or the
    /// rows are in partitions.
    pub fn classical(&self) -> Option<Fit> {
        let is_likelihood =
            self.problem.estimator.is_maximum_likelihood() || self.problem.is_remedied();
        let is_classical = is_likelihood && self.set_aside().is_empty();
        if is_classical || !self.has_its_rows() {
            return None;
        }
        // After triage the errors and any penalty stay, so that only the rows differ.
        let mut problem = self.problem.on_all_rows();
        if problem.triage().is_none() {
            problem.estimator = Arc::new(MaximumLikelihood);
        }
        Fit::of(problem, None, Vec::new()).ok().filter(Fit::converged)
    }

    /// The options that it was fitted with.
    pub fn settings(&self) -> Settings {
        let mut settings = self.problem.settings();
        let layout = &self.problem.design().layout;
        let is_whole_formula =
            self.problem.terms.len() == layout.terms.len() && !layout.has_derived_terms;
        if self.problem.triage().is_some() && !is_whole_formula {
            // Triage saw every term, so a repeat needs them all.
            settings.set("models", [self.problem.design().right_side(&self.problem.terms)]);
        } else {
            settings.set("formula", self.formula());
        }
        settings
    }

    /// Predictions with 95% confidence intervals. See [`Model::predict`].
    pub fn predict(&self, table: &Table) -> Result<Predictions> {
        self.model().predict(table)
    }

    /// Predicts from an array with the columns that [`Design::from_arrays`](crate::Design::from_arrays)
    /// was given, those of terms that were not selected included.
    pub fn predict_array<T: AsPrimitive<f64>>(&self, x: ArrayView2<T>) -> Result<Predictions> {
        let name = |term: &&str| Ok(expression(term)?.names().collect::<String>());
        self.predict(&table_of_columns(
            x,
            &self.problem.design().terms().iter().map(name).collect::<Result<Vec<_>>>()?,
        )?)
    }
}
