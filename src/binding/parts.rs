//! The parts of an outcome, as text and as columns.

use super::{Columns, columns};
use crate::base::Result;
use crate::base::error::error;
use crate::base::text::quoted;
use crate::fit::{Diagnostic, Fit};
use crate::job::Outcome;
use crate::report::Report;

fn text(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

pub(super) fn single_fit(outcome: &Outcome) -> Result<&Fit> {
    outcome
        .fit()
        .ok_or_else(|| error!(Option, "a hurdle is a pair of models; ask one of its parts"))
}

/// False if it has no diagnostics and no report, as its rows are in partitions.
pub fn has_its_rows(outcome: &Outcome) -> bool {
    outcome.fit().is_none_or(Fit::has_its_rows)
}

/// As text: the `answer`, the `details`, both as the `summary`, and the `report`. As JSON: the `model`
/// file, the `json` of the command line, and the same in `brief`, without a single model's lists of all
/// rows. Of such a model also its own file as `single_model`, its `coefficients`, their `covariance` by rows, and the rows `set_aside`.
///
/// # Errors
///
/// If it has no such part.
pub fn part(outcome: &Outcome, name: &str) -> Result<String> {
    Ok(match (name, outcome.selection(), outcome.fit()) {
        ("answer", ..) => outcome.answer(),
        ("details", ..) => outcome.details(),
        ("summary", ..) => outcome.to_string(),
        ("report", ..) => Report::of(outcome).html()?,
        ("model", ..) => outcome.model().to_json(),
        ("single_model", ..) => single_fit(outcome)?.model().to_json(),
        ("brief", Some(selection), _) => text(&selection.in_brief()),
        ("brief", _, Some(fit)) => text(&fit.in_brief()),
        ("json" | "brief", ..) => text(outcome),
        ("coefficients", ..) => text(&single_fit(outcome)?.coefficients()),
        ("covariance", ..) => text(&Vec::from_iter(single_fit(outcome)?.covariance())),
        ("set_aside", ..) => text(&single_fit(outcome)?.set_aside()),
        _ => return Err(error!(Option, "a result has no part {}", quoted(name))),
    })
}

/// The figures of some rows' diagnostics, up to the leverage.
pub(super) fn diagnostic_columns<T>(rows: &[T], diagnostic: impl Fn(&T) -> &Diagnostic) -> Columns {
    let names = [
        "row",
        "response",
        "fitted",
        "pearson_residual",
        "deviance_residual",
        "robustness_weight",
        "x_weight",
    ];
    columns(names, rows, |row| {
        let d = diagnostic(row);
        [
            d.row as f64,
            d.response,
            d.fitted,
            d.pearson_residual,
            d.deviance_residual,
            d.robustness_weight,
            d.x_weight,
        ]
    })
}

/// The [diagnostics](Fit::diagnostics) of each row in use, without the leverage. Its
/// `multiplier` is any prior weight that multiplies its likelihood, and so is not in its
/// residuals.
///
/// # Errors
///
/// If this is a hurdle, or its rows are in partitions.
pub fn diagnostics(outcome: &Outcome) -> Result<Columns> {
    let fit = single_fit(outcome)?;
    fit.require_its_rows("figure for each row")?;
    let mut found = diagnostic_columns(&fit.diagnostics_with(|_| f64::NAN), |row| row);
    let (design, multipliers) =
        (fit.design(), fit.design().rows.weights.multipliers().map(<[f64]>::to_vec));
    found.push(("multiplier", multipliers.unwrap_or_else(|| vec![1.0; design.row_count()])));
    Ok(found)
}
