//! The data of one call: a file, or the columns of a frame as they are handed over.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use robglm::binding::Partitions;
use robglm::{Error, ErrorKind, Input, Model, Reader, Table};

use crate::parsed;
use crate::work::{exception, run};

enum Elsewhere {
    File(PathBuf),
    Partitions(Arc<Asker>),
}

/// The call that uses them takes them.
#[pyclass]
#[derive(Default)]
pub struct Data {
    table: Table,
    /// Where the rows are, if not in the table.
    elsewhere: Option<Elsewhere>,
    reader: Reader,
    /// The columns that the call may use, unless that is any.
    #[pyo3(get)]
    wanted: Option<BTreeSet<String>>,
}

impl Data {
    fn add(
        &mut self,
        column: impl FnOnce(&Reader, Table) -> robglm::Result<Table>,
    ) -> PyResult<()> {
        self.table = column(&self.reader, std::mem::take(&mut self.table)).map_err(exception)?;
        Ok(())
    }

    pub fn take(&mut self) -> Input {
        match self.elsewhere.take() {
            None => Input::Table(std::mem::take(&mut self.table)),
            Some(Elsewhere::File(path)) => Input::File(path),
            Some(Elsewhere::Partitions(asker)) => Input::Partitions(asker),
        }
    }
}

/// A function of Python's that has every partition reply to a message. It gives `None` if it has failed,
/// and then keeps its exception for the caller.
struct Asker {
    count: usize,
    ask: Py<PyAny>,
}

impl Partitions for Asker {
    fn count(&self) -> usize {
        self.count
    }

    fn ask(&self, message: Vec<u8>) -> robglm::Result<Vec<Vec<u8>>> {
        let replies = Python::attach(|py| {
            let replies: Option<Vec<PyBackedBytes>> =
                self.ask.call1(py, (message,)).ok()?.extract(py).ok()?;
            Some(replies?.iter().map(|reply| reply.to_vec()).collect())
        });
        replies.ok_or_else(|| Error::new(ErrorKind::Cancelled, "a pass over the partitions failed"))
    }
}

/// A negative code is a missing value.
fn places(codes: &PyReadonlyArray1<'_, i64>) -> Vec<Option<usize>> {
    codes.as_array().iter().map(|&code| usize::try_from(code).ok()).collect()
}

#[pymethods]
impl Data {
    #[staticmethod]
    fn of_file(path: PathBuf) -> Self {
        Data { elsewhere: Some(Elsewhere::File(path)), ..Data::default() }
    }

    #[staticmethod]
    fn of_partitions(count: usize, ask: Py<PyAny>) -> Self {
        let asker = Arc::new(Asker { count, ask });
        Data { elsewhere: Some(Elsewhere::Partitions(asker)), ..Data::default() }
    }

    /// The reply of these rows, which are one partition, to a message.
    fn reply(
        &mut self,
        py: Python<'_>,
        options: &str,
        number: usize,
        message: &[u8],
        threads: usize,
    ) -> PyResult<Vec<u8>> {
        let (spec, table, message) =
            (parsed(options)?, std::mem::take(&mut self.table), message.to_vec());
        run(py, threads, None, move |_| spec.reply(table, number, &message))
    }

    #[staticmethod]
    fn of_frame(options: &str, model: Option<&str>) -> PyResult<Self> {
        let spec = parsed(options)?;
        let model = model.map(Model::from_json).transpose().map_err(exception)?;
        let reader = model.as_ref().map_or_else(|| spec.reader(), |model| spec.reader_for(model));
        let wanted = spec.columns(model.as_ref());
        Ok(Data { reader: reader.map_err(exception)?, wanted, ..Data::default() })
    }

    fn add_numbers(&mut self, name: &str, values: PyReadonlyArray1<'_, f64>) -> PyResult<()> {
        self.add(|reader, table| match values.as_slice() {
            Ok(values) => reader.add_numbers(table, name, values.iter().copied()),
            Err(_) => reader.add_numbers(table, name, values.as_array().iter().copied()),
        })
    }

    /// Each is the shortest decimal that gives it, as a file would have it.
    fn add_singles(&mut self, name: &str, values: PyReadonlyArray1<'_, f32>) -> PyResult<()> {
        let decimal = |value: &f32| format!("{value:e}").parse().unwrap_or(f64::NAN);
        self.add(|reader, table| {
            reader.add_numbers(table, name, values.as_array().iter().map(decimal))
        })
    }

    /// Whole numbers that may be identifiers.
    fn add_integers(&mut self, name: &str, values: Vec<Option<i128>>) -> PyResult<()> {
        let text = |value: Option<i128>| value.map(|value| value.to_string()).unwrap_or_default();
        self.add(|reader, table| reader.add_text(table, name, values.into_iter().map(text)))
    }

    fn add_text(
        &mut self,
        name: &str,
        texts: Vec<String>,
        codes: PyReadonlyArray1<'_, i64>,
    ) -> PyResult<()> {
        let text =
            |place: Option<usize>| place.and_then(|k| texts.get(k)).map_or("", String::as_str);
        self.add(|reader, table| reader.add_text(table, name, places(&codes).into_iter().map(text)))
    }

    fn add_factor(
        &mut self,
        name: &str,
        levels: Vec<String>,
        codes: PyReadonlyArray1<'_, i64>,
    ) -> PyResult<()> {
        self.add(|_, table| table.with_factor(name, &levels, places(&codes)))
    }
}
