//! The native module. Options come in as the JSON of a spec, and results go out as the command
//! line's JSON, so that Python has no logic of its own.

mod data;
mod work;

use std::path::PathBuf;
use std::sync::{Arc, mpsc};

use numpy::PyArray1;
use pyo3::prelude::*;
use robglm::report::Report;
use robglm::{Coefficient, Error, ErrorKind, Fit, Hurdle, Job, Model, Selection, Spec, Warning};
use serde_json::{Map, Value};

use data::Data;
use work::{exception, keyword, run};

fn parsed(options: &str) -> PyResult<Spec> {
    let options: Map<String, Value> = serde_json::from_str(options)
        .map_err(|cause| exception(Error::new(ErrorKind::Option, cause.to_string())))?;
    Spec::try_from(options).map_err(exception)
}

fn checked(spec: Spec) -> PyResult<Spec> {
    spec.check().map(|()| spec).map_err(exception)
}

fn spec(options: &str) -> PyResult<Spec> {
    checked(parsed(options)?)
}

fn text(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

fn spelled(warnings: impl IntoIterator<Item = Warning>) -> Vec<Warning> {
    warnings.into_iter().map(|warning| warning.spelled(keyword)).collect()
}

enum Found {
    Fit(Box<Fit>),
    Selection(Box<Selection>),
    HurdleFit(Box<Hurdle<Fit>>),
    HurdleSelection(Box<Hurdle<Selection>>),
}

/// Every kind of result has the methods that `$body` calls.
macro_rules! of_any {
    ($found:expr, $result:ident => $body:expr) => {
        match $found {
            Found::Fit($result) => $body,
            Found::Selection($result) => $body,
            Found::HurdleFit($result) => $body,
            Found::HurdleSelection($result) => $body,
        }
    };
}

fn no_part(name: &str) -> Error {
    Error::new(ErrorKind::Option, format!("this result has no part `{name}`"))
}

fn part_of_fit(fit: &Fit, name: &str) -> robglm::Result<String> {
    Ok(match name {
        "coefficients" => text(&fit.coefficients()),
        "covariance" => text(&fit.covariance().into_iter().collect::<Vec<_>>()),
        "diagnostics" => {
            let rows = fit.diagnostics().into_iter();
            text(&Vec::from_iter(
                rows.map(|row| [row.fitted, row.pearson_residual, row.deviance_residual]),
            ))
        }
        "set_aside" => text(&fit.set_aside()),
        _ => return Err(no_part(name)),
    })
}

impl Found {
    fn part(&self, name: &str) -> robglm::Result<String> {
        match (name, self) {
            ("json", _) => Ok(of_any!(self, result => text(result))),
            ("summary", _) => Ok(of_any!(self, result => result.to_string())),
            ("model", _) => Ok(of_any!(self, result => result.model().to_json())),
            ("report", Found::Fit(fit)) => Report::of_fit(fit).html(),
            ("report", Found::Selection(selection)) => Report::of_selection(selection).html(),
            ("report", Found::HurdleFit(pair)) => Report::of_hurdle_fit(pair).html(),
            ("report", Found::HurdleSelection(pair)) => Report::of_hurdle_selection(pair).html(),
            (_, Found::Fit(fit)) => part_of_fit(fit, name),
            (_, Found::Selection(selection)) => part_of_fit(selection.best(), name),
            _ => Err(no_part(name)),
        }
    }

    /// The two results in a hurdle.
    fn halves(&self) -> Vec<Found> {
        match self {
            Found::HurdleFit(pair) => {
                [pair.zero(), pair.positive()].map(|half| Found::Fit(half.clone().into())).into()
            }
            Found::HurdleSelection(pair) => [pair.zero(), pair.positive()]
                .map(|half| Found::Selection(half.clone().into()))
                .into(),
            _ => Vec::new(),
        }
    }

    fn warnings(&self) -> &[Warning] {
        of_any!(self, result => result.warnings())
    }
}

/// A fit or a selection, whose parts are written out when they are asked for.
#[pyclass(frozen)]
struct Outcome {
    found: Arc<Found>,
    /// As JSON.
    #[pyo3(get)]
    warnings: String,
}

#[pymethods]
impl Outcome {
    fn part(&self, py: Python<'_>, name: String) -> PyResult<String> {
        let found = self.found.clone();
        run(py, 0, None, move |_| found.part(&name))
    }

    /// The zero part and the positive one, or nothing if this is no hurdle.
    fn halves(&self) -> Vec<Outcome> {
        let outcome =
            |half: Found| Outcome { warnings: text(&half.warnings()), found: Arc::new(half) };
        self.found.halves().into_iter().map(outcome).collect()
    }
}

impl Outcome {
    /// Python is told the job's notes with the result's own warnings. A forecast comes too late then.
    fn of(job: Job, work: impl FnOnce(Job) -> robglm::Result<Found>) -> robglm::Result<Self> {
        let (sender, notes) = mpsc::channel();
        let found = work(job.on_note(move |note| drop(sender.send(note))))?;
        let mut warnings = spelled(notes.try_iter().filter(|note| note.code != "long_run"));
        warnings.extend_from_slice(found.warnings());
        Ok(Outcome { found: Arc::new(found), warnings: text(&warnings) })
    }
}

#[pyfunction]
fn fit(py: Python<'_>, data: &mut Data, options: &str, threads: usize) -> PyResult<Outcome> {
    let (spec, input) = (spec(options)?, data.take());
    let fit = move |job: Job| {
        Ok(match spec.is_hurdle() {
            true => Found::HurdleFit(job.fit_hurdle(&spec, input)?.spelled(keyword).into()),
            false => Found::Fit(job.fit(&spec, input)?.spelled(keyword).into()),
        })
    };
    run(py, threads, None, |job| Outcome::of(job, fit))
}

#[pyfunction]
fn select(
    py: Python<'_>,
    data: &mut Data,
    options: &str,
    threads: usize,
    show: Option<Py<PyAny>>,
) -> PyResult<Outcome> {
    let (spec, input) = (checked(parsed(options)?.with_usual_goal())?, data.take());
    let select = move |job: Job| {
        Ok(match spec.is_hurdle() {
            true => {
                Found::HurdleSelection(job.select_hurdle(&spec, input)?.spelled(keyword).into())
            }
            false => Found::Selection(job.select(&spec, input)?.spelled(keyword).into()),
        })
    };
    run(py, threads, show, |job| Outcome::of(job, select))
}

#[pyfunction]
fn compare(
    py: Python<'_>,
    data: &mut Data,
    options: &str,
    smaller: String,
    threads: usize,
) -> PyResult<String> {
    let (spec, input) = (spec(options)?, data.take());
    run(py, threads, None, move |job| Ok(text(&job.compare(&spec, input, &smaller)?)))
}

/// Four numbers for each row (the prediction, its interval, and 1 if it lies outside), and the warnings.
#[pyfunction]
fn predict<'py>(
    py: Python<'py>,
    model: String,
    data: &mut Data,
    options: &str,
) -> PyResult<(Bound<'py, PyArray1<f64>>, String)> {
    let (spec, input) = (spec(options)?, data.take());
    let predictions =
        run(py, 1, None, move |job| job.predict(&spec, input, &Model::from_json(&model)?))?;
    let rows = predictions.rows.iter().map(|row| {
        row.map_or([None; 4], |row| {
            [Some(row.prediction), row.lower, row.upper, Some(f64::from(row.is_outside))]
        })
    });
    let values = rows.flatten().map(|value| value.unwrap_or(f64::NAN)).collect();
    Ok((PyArray1::from_vec(py, values), text(&spelled(predictions.warnings))))
}

#[pyfunction]
fn evaluate(py: Python<'_>, model: String, data: &mut Data, options: &str) -> PyResult<String> {
    let (spec, input) = (spec(options)?, data.take());
    run(py, 1, None, move |job| {
        let mut found = job.evaluate(&spec, input, &Model::from_json(&model)?)?;
        found.warnings = spelled(found.warnings);
        Ok(text(&found))
    })
}

#[pyfunction]
fn effects(py: Python<'_>, model: String, data: &mut Data, options: &str) -> PyResult<String> {
    let (spec, input) = (spec(options)?, data.take());
    run(py, 1, None, move |job| {
        let mut found = job.effects(&spec, input, &Model::from_json(&model)?)?;
        found.warnings = spelled(found.warnings);
        Ok(text(&found))
    })
}

/// The contrast, and the warnings.
#[pyfunction]
fn contrast(py: Python<'_>, model: String, expression: String, options: &str) -> PyResult<String> {
    let spec = spec(options)?;
    run(py, 1, None, move |job| {
        let model = Model::from_json(&model)?;
        Ok(text(&(job.contrast(&spec, &model, &expression)?, model.not_converged().as_slice())))
    })
}

#[pyfunction]
fn load(py: Python<'_>, path: PathBuf) -> PyResult<String> {
    run(py, 1, None, move |_| Ok(Model::load(path)?.to_json()))
}

#[pyfunction]
fn save(py: Python<'_>, model: String, path: PathBuf) -> PyResult<()> {
    run(py, 1, None, move |_| Model::from_json(&model)?.save(path))
}

/// Refuses options of a selection that are wrong whatever the data.
#[pyfunction]
fn check(options: &str) -> PyResult<()> {
    checked(parsed(options)?.with_usual_goal()).map(drop)
}

#[pyfunction]
fn critical_value(level: f64, freedom: Option<f64>) -> PyResult<f64> {
    Coefficient::critical_value(level, freedom)
        .ok_or_else(|| exception(Error::new(ErrorKind::Option, "`alpha` must be between 0 and 1")))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        Data, Outcome, check, compare, contrast, critical_value, effects, evaluate, fit, load,
        predict, save, select,
    };
}
