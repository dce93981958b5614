//! What the front ends need beside a [`Job`]: the table of options, and results as JSON or as columns of
//! numbers. It is no part of the public API, and changes with them.

mod attended;
mod parts;
pub mod tools;

use std::path::Path;

use serde::Serialize;
use serde_json::{Value, json};

use crate::base::files::Output;
use crate::base::text::quoted;
use crate::base::{Advice, Result, Warning, ensure, error};
use crate::data::design::suspects;
use crate::fit::Coefficient;
use crate::job::{Input, Job, Spec};
use crate::model::{Model, Predictions};

pub use crate::data::design::Partitions;
pub use crate::data::read::{Coded, Stored, StoredTable};
pub use crate::job::{OptionEntry, OptionKind, TOPICS};
pub use attended::attended;
pub use parts::part;
pub use parts::{diagnostics, has_its_rows};

/// How a package writes an option in advice.
pub type Spelling = fn(&Advice) -> String;

/// Columns of numbers with their names. NaN is a missing value.
pub type Columns = Vec<(&'static str, Vec<f64>)>;

fn value(result: &impl Serialize) -> Value {
    serde_json::to_value(result).unwrap_or_default()
}

fn spelled(warnings: impl IntoIterator<Item = Warning>, spelling: Spelling) -> Vec<Warning> {
    warnings.into_iter().map(|warning| warning.spelled(spelling)).collect()
}

fn columns<T, const N: usize>(
    names: [&'static str; N],
    rows: &[T],
    cells: impl Fn(&T) -> [f64; N],
) -> Columns {
    let mut columns = names.map(|name| (name, Vec::with_capacity(rows.len())));
    for row in rows {
        columns.iter_mut().zip(cells(row)).for_each(|(column, cell)| column.1.push(cell));
    }
    columns.into()
}

/// The columns `prediction`, `lower`, `upper`, `outside`, `linear` and `linear_error`, and the warnings.
///
/// # Errors
///
/// As for [`Job::predict`].
pub fn predict(
    job: &Job,
    spec: &Spec,
    input: Input,
    model: &Model,
    spelling: Spelling,
) -> Result<(Columns, Vec<Warning>)> {
    Ok(in_columns(job.predict(spec, input, model)?, spelling))
}

fn in_columns(found: Predictions, spelling: Spelling) -> (Columns, Vec<Warning>) {
    let columns = columns(
        ["prediction", "lower", "upper", "outside", "linear", "linear_error"],
        &found.rows,
        |row| {
            let cells = row.map_or([None; 6], |row| {
                [
                    Some(row.prediction),
                    row.lower,
                    row.upper,
                    Some(f64::from(row.is_outside)),
                    row.linear[0],
                    row.linear[1],
                ]
            });
            cells.map(|cell| cell.unwrap_or(f64::NAN))
        },
    );
    (columns, spelled(found.warnings, spelling))
}

/// The JSON of the command `evaluate`, `effects` or `contrast`, with its `warnings`. Only the last reads
/// the `expression`, and it reads no input.
///
/// # Errors
///
/// If there is no such command, and as for its method of [`Job`].
pub fn ask(
    job: &Job,
    command: &str,
    spec: &Spec,
    input: Input,
    model: &Model,
    expression: &str,
    spelling: Spelling,
) -> Result<Value> {
    let (mut answer, warnings) = match command {
        "evaluate" => {
            job.evaluate(spec, input, model).map(|found| (value(&found), found.warnings))?
        }
        "effects" => {
            job.effects(spec, input, model).map(|found| (value(&found), found.warnings))?
        }
        "contrast" => {
            (value(&job.contrast(spec, model, expression)?), Vec::from_iter(model.not_converged()))
        }
        _ => return Err(error!(Option, "there is no command {}", quoted(command))),
    };
    answer["warnings"] = value(&spelled(warnings, spelling));
    Ok(answer)
}

/// Every option's `topic`, `name`, `help` and `choices`.
pub fn options() -> Value {
    let described = |(topic, name)| json!({ "topic": topic, "name": name, "help": Spec::help(name), "choices": Spec::choices(name) });
    Spec::options().map(described).collect()
}

/// Writes a model file. Without `force` it replaces only another model file.
///
/// # Errors
///
/// If the text is no model, or the file is of another kind or cannot be written.
pub fn save(model: &str, path: &Path, force: bool) -> Result<()> {
    if !force {
        Output::Model.check_replaceable(path)?;
    }
    Model::from_json(model)?.save(path)
}

/// The columns `lower` and `upper` of the intervals at any level, from the JSON of a result's
/// `coefficients`.
///
/// # Errors
///
/// If the level is not between 0 and 1, or the text has no coefficients.
pub fn intervals(coefficients: &str, level: f64) -> Result<Columns> {
    ensure!(level > 0.0 && level < 1.0, Option, "the level must be between 0 and 1");
    let lines: Vec<Coefficient> = serde_json::from_str(coefficients)
        .map_err(|cause| error!(Data, "the result's coefficients are damaged: {cause}"))?;
    Ok(columns(["lower", "upper"], &lines, |line| {
        line.interval(level).map_or([f64::NAN; 2], Into::into)
    }))
}

/// For a package that expands `.` itself: the warning that a column is left out for numbering the rows.
pub fn row_numbers(name: &str, values: &[f64]) -> Option<Warning> {
    suspects::numbers_the_rows(values).then(|| suspects::left_out(name, suspects::ROW_NUMBERS))
}
