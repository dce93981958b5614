//! The native module. Options come in as the JSON of a spec, and results go out as the command
//! line's JSON, so that Python has no logic of its own.

mod data;
mod partitions;
mod work;

use std::path::PathBuf;
use std::sync::Arc;

use numpy::PyArray1;
use pyo3::prelude::*;
use robglm::binding::{self, Columns};
use robglm::{Command, Error, ErrorKind, Job, Model, Spec};
use serde_json::{Map, Value};

use data::{Data, Values};
use work::{exception, keyword, run, run_serving};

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

type Arrays<'py> = Vec<(&'static str, Bound<'py, PyArray1<f64>>)>;

fn arrays(py: Python<'_>, columns: Columns) -> Arrays<'_> {
    columns.into_iter().map(|(name, values)| (name, PyArray1::from_vec(py, values))).collect()
}

/// A fit or a selection, whose parts are written out when they are asked for.
#[pyclass(frozen)]
struct Outcome(Arc<robglm::Outcome>);

#[pymethods]
impl Outcome {
    /// As JSON.
    #[getter]
    fn warnings(&self) -> String {
        text(&self.0.warnings())
    }

    #[getter]
    fn has_its_rows(&self) -> bool {
        binding::has_its_rows(&self.0)
    }

    fn parts(&self, py: Python<'_>, names: Vec<String>, threads: usize) -> PyResult<Vec<String>> {
        let outcome = self.0.clone();
        run(py, threads, move |_| names.iter().map(|name| binding::part(&outcome, name)).collect())
    }

    fn diagnostics<'py>(&self, py: Python<'py>, threads: usize) -> PyResult<Arrays<'py>> {
        let outcome = self.0.clone();
        Ok(arrays(py, run(py, threads, move |_| binding::diagnostics(&outcome))?))
    }

    fn halves(&self) -> Vec<Outcome> {
        self.0.parts().into_iter().map(|half| Outcome(half.into())).collect()
    }
}

#[pyfunction]
fn fit(
    py: Python<'_>,
    data: &mut Data,
    options: &str,
    threads: usize,
    show: Option<Py<PyAny>>,
) -> PyResult<Outcome> {
    let (spec, (input, server)) = (parsed(options)?, data.take());
    let fit = move |job: Job| Ok(job.run(Command::Fit, &spec, input)?.spelled(keyword));
    Ok(Outcome(run_serving(py, threads, show, server, fit)?.into()))
}

#[pyfunction]
fn select(
    py: Python<'_>,
    data: &mut Data,
    options: &str,
    threads: usize,
    show: Option<Py<PyAny>>,
) -> PyResult<Outcome> {
    let (spec, (input, server)) = (parsed(options)?, data.take());
    let select = move |job: Job| Ok(job.run(Command::Select, &spec, input)?.spelled(keyword));
    Ok(Outcome(run_serving(py, threads, show, server, select)?.into()))
}

#[pyfunction]
fn compare(
    py: Python<'_>,
    data: &mut Data,
    options: &str,
    smaller: String,
    threads: usize,
) -> PyResult<String> {
    let (spec, input) = (spec(options)?, data.take().0);
    run(py, threads, move |job| Ok(text(&job.compare(&spec, input, &smaller)?)))
}

/// The columns of the predictions, and the warnings.
#[pyfunction]
fn predict<'py>(
    py: Python<'py>,
    model: String,
    data: &mut Data,
    options: &str,
) -> PyResult<(Arrays<'py>, String)> {
    let (spec, input) = (spec(options)?, data.take().0);
    let (columns, warnings) = run(py, 1, move |job| {
        binding::predict(&job, &spec, input, &Model::from_json(&model)?, keyword)
    })?;
    Ok((arrays(py, columns), text(&warnings)))
}

#[pyfunction]
fn ask(
    py: Python<'_>,
    model: String,
    data: &mut Data,
    options: &str,
    command: String,
    expression: String,
) -> PyResult<String> {
    let (spec, input) = (spec(options)?, data.take().0);
    run(py, 1, move |job| {
        let model = Model::from_json(&model)?;
        Ok(text(&binding::ask(&job, &command, &spec, input, &model, &expression, keyword)?))
    })
}

#[pyfunction]
fn options() -> String {
    text(&binding::options())
}

#[pyfunction]
fn load(py: Python<'_>, path: PathBuf) -> PyResult<String> {
    run(py, 1, move |_| Ok(Model::load(path)?.to_json()))
}

#[pyfunction]
fn save(py: Python<'_>, model: String, path: PathBuf, force: bool) -> PyResult<()> {
    run(py, 1, move |_| binding::save(&model, &path, force))
}

/// Refuses options of a selection that are wrong whatever the data.
#[pyfunction]
fn check(options: &str) -> PyResult<()> {
    checked(parsed(options)?).map(drop)
}

#[pyfunction]
fn intervals<'py>(py: Python<'py>, coefficients: &str, level: f64) -> PyResult<Arrays<'py>> {
    Ok(arrays(py, binding::intervals(coefficients, level).map_err(exception)?))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        Data, Outcome, Values, ask, check, compare, fit, intervals, load, options, predict, save,
        select,
    };
}
