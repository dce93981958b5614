//! The native part of the R package. Each function returns a list with a `value` or an `error`, and R
//! raises the condition, since R's errors must not jump over Rust's frames.

mod convert;
mod glm_tools;

use extendr_api::prelude::*;
use robglm::binding::{self, Columns, tools};
use robglm::{Command, Error, ErrorKind, Input, Job, Model, Outcome, Output, Progress};
use serde_json::{Value, json};

use convert::{argument, from_columns, from_error, from_json, from_text, named, to_json};

fn reply(work: impl FnOnce() -> robglm::Result<Robj>) -> Robj {
    named([work().map_or_else(|error| ("error", from_error(error)), |value| ("value", value))])
}

/// Runs `work` on threads of its own. Meanwhile R's function `attend` is called with any progress, and
/// anything but `TRUE` from it cancels the work.
fn attended<T: Send + 'static>(
    threads: i32,
    attend: &Function,
    work: impl FnOnce(Job) -> robglm::Result<T> + Send + 'static,
) -> robglm::Result<T> {
    let attend = |progress: Option<Progress>| {
        let counts = progress.iter().flat_map(|at| [at.scored as f64, at.requested as f64]);
        match attend.call(pairlist!(Vec::from_iter(counts))) {
            Ok(answer) if answer.as_bool() == Some(true) => Ok(()),
            _ => Err(Error::new(ErrorKind::Cancelled, "the work was interrupted")),
        }
    };
    binding::attended(usize::try_from(threads).unwrap_or(0), work, attend)?
}

/// All of a result as plain values, so that it survives `saveRDS`.
struct Parts {
    fields: Value,
    diagnostics: Columns,
    halves: Vec<Parts>,
}

impl Parts {
    fn of(outcome: &Outcome) -> robglm::Result<Self> {
        let parsed =
            |name| Ok(serde_json::from_str(&binding::part(outcome, name)?).unwrap_or(Value::Null));
        let halves = outcome.parts().iter().map(Parts::of).collect::<robglm::Result<Vec<_>>>()?;
        let is_single = halves.is_empty();
        let (diagnostics, working) =
            is_single.then(|| tools::working(outcome)).transpose()?.unwrap_or_default();
        let fields = json!({
        "working": working,
        "single_model": outcome.selection().map(|_| binding::part(outcome, "single_model")).transpose()?,
                   "json": parsed("brief")?,
                   "covariance": is_single.then(|| parsed("covariance")).transpose()?,
                   "coefficients": is_single.then(|| binding::part(outcome, "coefficients")).transpose()?,
                   "answer": binding::part(outcome, "answer")?,
                   "details": binding::part(outcome, "details")?,
                   "model": binding::part(outcome, "model")?,
                   "warnings": outcome.warnings(),
               });
        Ok(Parts { fields, diagnostics, halves })
    }

    fn into_list(self) -> Robj {
        named([
            ("fields", from_json(&self.fields)),
            ("diagnostics", from_columns(self.diagnostics)),
            ("halves", List::from_values(self.halves.into_iter().map(Parts::into_list)).into()),
        ])
    }
}

/// A fit or a selection. `report` is empty, or the path to write its page to.
#[extendr]
fn run(
    selects: bool,
    columns: List,
    options: Robj,
    report: String,
    force: bool,
    threads: i32,
    attend: Function,
) -> Robj {
    reply(|| {
        let (spec, table) = (convert::spec(&options)?, convert::table(&columns, None)?);
        if !report.is_empty() && !force {
            Output::Report.check_replaceable(&report)?;
        }
        let command = if selects { Command::Select } else { Command::Fit };
        let parts = attended(threads, &attend, move |job| {
            let outcome = job.run(command, &spec, Input::Table(table))?.spelled(argument);
            if !report.is_empty() {
                let page = binding::part(&outcome, "report")?;
                robglm::write_atomically(report, |file| file.write_all(page.as_bytes()))?;
            }
            Parts::of(&outcome)
        })?;
        Ok(parts.into_list())
    })
}

/// Each expression as the library spells it, or empty if that would not compute it just as R has in the column of its name.
#[extendr]
fn computes(
    columns: List,
    options: Robj,
    expressions: Vec<String>,
    names: Vec<String>,
    attend: Function,
) -> Robj {
    reply(|| {
        let (spec, table) = (convert::spec(&options)?, convert::table(&columns, None)?);
        let agree = attended(1, &attend, move |_| {
            let pairs = expressions.iter().zip(&names);
            Ok(Vec::from_iter(
                pairs.map(|(text, name)| spec.computes(&table, text, name).unwrap_or_default()),
            ))
        })?;
        Ok(agree.into())
    })
}

/// What a model says under `predict`, `evaluate`, `effects` or `contrast`, with its `warnings`.
#[extendr]
fn ask(
    command: String,
    model: &str,
    columns: List,
    options: Robj,
    expression: String,
    attend: Function,
) -> Robj {
    reply(|| {
        let (spec, model) = (convert::spec(&options)?, Model::from_json(model)?);
        let table = convert::table(&columns, Some(&model))?;
        if command != "predict" {
            let input = Input::Table(table);
            let ask = move |job| {
                binding::ask(&job, &command, &spec, input, &model, &expression, argument)
            };
            return Ok(from_json(&attended(1, &attend, ask)?));
        }
        let predict = move |_| tools::predict(&model, &spec, &table, argument);
        let (rows, warnings) = attended(1, &attend, predict)?;
        Ok(named([("rows", from_columns(rows)), ("warnings", from_json(&json!(warnings)))]))
    })
}

/// A model's `formula`, `family` and `link`, whether it `is_hurdle`, and the `columns` that it may use under these options.
#[extendr]
fn describe(model: &str, options: Robj) -> Robj {
    reply(|| {
        let model = Model::from_json(model)?;
        let mut fields = tools::outline(&model);
        fields["columns"] = json!(convert::spec(&options)?.columns(Some(&model)));
        Ok(from_json(&fields))
    })
}

/// A value as JSON.
#[extendr]
fn as_json(value: Robj) -> Robj {
    reply(|| Ok(from_text(&to_json(&value).to_string())))
}

/// A list with the warning that a column only numbers the rows, or an empty one.
#[extendr]
fn left_out(name: &str, values: &[f64]) -> Robj {
    reply(|| Ok(from_json(&json!(binding::row_numbers(name, values).as_slice()))))
}

#[extendr]
fn load(path: &str) -> Robj {
    reply(|| Ok(from_text(&Model::load(path)?.to_json())))
}

#[extendr]
fn save(model: &str, path: &str, force: bool) -> Robj {
    reply(|| binding::save(model, path.as_ref(), force).map(Robj::from))
}

#[extendr]
fn intervals(coefficients: &str, level: f64) -> Robj {
    reply(|| binding::intervals(coefficients, level).map(from_columns))
}

#[extendr]
fn options() -> Robj {
    reply(|| Ok(from_json(&binding::options())))
}

extendr_module! {
    mod robglm;
    fn run;
    fn computes;
    fn ask;
    fn describe;
    fn as_json;
    fn left_out;
    fn load;
    fn save;
    fn intervals;
    fn options;
    use glm_tools;
}
