//! What R's tools for a `glm` ask of a result: its working quantities, tables of nested models, and a model's columns.

use serde::Deserialize;
use serde_json::{Value, json};

use super::parts::{diagnostic_columns, single_fit};
use super::{Columns, Spelling, columns, in_columns, value};
use crate::base::student::{half_width, p_value};
use crate::base::{Result, Warning, ensure, error};
use crate::data::Table;
use crate::fit::{Fit, NestedLayout, NestedTable, Submodel};
use crate::job::{Outcome, Spec};
use crate::model::Model;

/// The share of a standard error within which a fit is the same as an earlier one.
const SAME_FIT: f64 = 1e-4;

/// The figures of each row in use, and those of the whole fit as JSON.
///
/// # Errors
///
/// If this is a hurdle, or its rows are in partitions.
pub fn working(outcome: &Outcome) -> Result<(Columns, Value)> {
    let fit = single_fit(outcome)?;
    fit.require_its_rows("figure for each row")?;
    let working = fit.working();
    let names = [
        "leverage",
        "linear",
        "working_residual",
        "working_weight",
        "multiplier",
        "score",
        "standardised_deviance",
        "standardised_pearson",
        "cooks_distance",
    ];
    let mut rows = diagnostic_columns(&working.rows, |row| &row.diagnostic);
    rows.extend(columns(names, &working.rows, |row| {
        [
            row.diagnostic.leverage,
            row.linear,
            row.working_residual,
            row.working_weight,
            row.multiplier,
            row.score,
            row.standardised[0],
            row.standardised[1],
            row.cooks_distance,
        ]
    }));
    Ok((rows, value(&working)))
}

/// A model's `formula`, `family` and `link`, and whether it `is_hurdle`.
pub fn outline(model: &Model) -> Value {
    let (main, is_hurdle) = model.outline();
    json!({ "formula": main.formula, "family": main.family, "link": main.link, "is_hurdle": is_hurdle })
}

/// A question about models that are nested in a result's.
#[derive(Deserialize)]
pub struct Nested {
    /// For each part of a hurdle, or else once, the right side of each model. It is a whole formula for one
    /// that was fitted by itself.
    models: Vec<Vec<String>>,
    /// The places of the parts of a hurdle that are meant.
    parts: Vec<usize>,
    /// The standard errors that the result had. They show whether it has been found again.
    std_errors: Vec<Option<f64>>,
    #[serde(flatten)]
    layout: NestedLayout,
}

fn submodel(fit: &Fit, text: &str, alone: Option<(&Spec, &Table)>) -> Result<Submodel> {
    Ok(match alone.filter(|_| text.contains('~') && fit.imputed().is_empty()) {
        Some((spec, table)) => Submodel::Design(spec.clone().with("formula", text)?.design(table)?),
        None => Submodel::Terms(text.to_owned()),
    })
}

/// The table of some nested models as JSON, from the outcome of a spec and its table.
///
/// # Errors
///
/// If the outcome is not the one that was asked about, or the models are not nested or cannot be fitted.
pub fn nested(outcome: &Outcome, spec: &Spec, table: &Table, question: &Nested) -> Result<Value> {
    let halves = outcome.parts();
    let meant = question.parts.iter().filter_map(|&part| halves.get(part));
    let fits = meant
        .chain(halves.is_empty().then_some(outcome))
        .map(single_fit)
        .collect::<Result<Vec<_>>>()?;
    let errors =
        Vec::from_iter(fits.iter().flat_map(|fit| fit.coefficients()).map(|line| line.std_error));
    let agree = |(now, then): (&Option<f64>, &Option<f64>)| {
        now.zip(*then).is_none_or(|(now, then)| (now - then).abs() <= SAME_FIT * then)
    };
    ensure!(
        errors.len() == question.std_errors.len()
            && errors.iter().zip(&question.std_errors).all(agree),
        Model,
        "this release of robglm gives another fit than the one that was saved; fit the model again"
    );
    let of_part = |(fit, texts): (&&Fit, &Vec<String>)| {
        let alone = halves.is_empty().then_some((spec, table));
        let models = texts.iter().map(|text| submodel(fit, text, alone)).collect::<Result<_>>()?;
        fit.nested_table(models, &question.layout)
    };
    let tables = fits.iter().zip(&question.models).map(of_part).collect::<Result<Vec<_>>>()?;
    let joined = tables.into_iter().reduce(NestedTable::joined);
    joined.map(|table| value(&table)).ok_or_else(|| error!(Option, "no model is named"))
}

/// The JSON of [`Fit::compare`] for a smaller formula.
///
/// # Errors
///
/// As for that, and if this is a hurdle.
pub fn compare(outcome: &Outcome, spec: &Spec, table: &Table, smaller: &str) -> Result<Value> {
    Ok(value(
        &single_fit(outcome)?.compare(&spec.clone().with("formula", smaller)?.design(table)?)?,
    ))
}

/// As [`predict`](super::predict), but as in R a row whose variables are undefined has no prediction, and is no error.
///
/// # Errors
///
/// As for [`Model::predict`].
pub fn predict(
    model: &Model,
    spec: &Spec,
    table: &Table,
    spelling: Spelling,
) -> Result<(Columns, Vec<Warning>)> {
    Ok(in_columns(
        model.predict_with(table, spec.predict_options().skipping_undefined())?,
        spelling,
    ))
}

/// The column of each of a single model's coefficients in a table's rows, and then the offset. NaN is unknown.
///
/// # Errors
///
/// As for [`Model::predict`].
pub fn model_columns(model: &Model, spec: &Spec, table: &Table) -> Result<Vec<Vec<f64>>> {
    model.columns(table, spec.predict_options().skipping_undefined())
}

/// The `std_error` and the `degrees_of_freedom` of sums of a single model's estimated coefficients. Their multiples are given
/// one sum after another.
///
/// # Errors
///
/// If the last sum lacks some.
pub fn errors_of_sums(model: &Model, multiples: &[f64]) -> Result<Columns> {
    let found = model.errors_of_sums(multiples)?;
    Ok(columns(["std_error", "degrees_of_freedom"], &found, |[error, freedom]| {
        [error.unwrap_or(f64::NAN), freedom.unwrap_or(f64::INFINITY)]
    }))
}

/// A single model's `mean` at each linear predictor, and its `slope` there.
pub fn means(model: &Model, predictors: &[f64]) -> Columns {
    columns(["mean", "slope"], &model.means_at(predictors), |&both| both)
}

/// Wald's `statistic`, `p_value`, `lower` and `upper` for estimates with errors from elsewhere. Each line has an estimate,
/// its error and its degrees of freedom, which are NaN for a z.
pub fn wald_tests(lines: &[[f64; 3]], level: f64) -> Columns {
    columns(["statistic", "p_value", "lower", "upper"], lines, |&[estimate, error, freedom]| {
        let freedom = Some(freedom).filter(|freedom| freedom.is_finite());
        let (statistic, reach) = (estimate / error, error * half_width(level, freedom));
        let p_value = if statistic.is_nan() { statistic } else { p_value(statistic, freedom) };
        [statistic, p_value, estimate - reach, estimate + reach]
    })
}
