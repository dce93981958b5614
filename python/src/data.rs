//! The data of one call: a file, partitions, or the columns of a frame as they are handed over.

use std::collections::BTreeSet;
use std::path::PathBuf;

use numpy::{Element, PyReadonlyArray1};
use pyo3::prelude::*;
use robglm::binding::{Coded, Stored, StoredTable};
use robglm::{Input, Model};

use crate::parsed;
use crate::partitions::{Server, connected};
use crate::work::{exception, run};

enum Elsewhere {
    File(PathBuf),
    /// Their number, and the function that has each of them reply to a message.
    Partitions(usize, Py<PyAny>),
}

/// The call that uses them takes them.
#[pyclass]
#[derive(Default)]
pub struct Data {
    table: StoredTable,
    /// Where the rows are, if not in the table.
    elsewhere: Option<Elsewhere>,
    /// The columns that the call may use, unless that is any.
    #[pyo3(get)]
    wanted: Option<BTreeSet<String>>,
}

impl Data {
    pub fn take(&mut self) -> (Input, Option<Server>) {
        match self.elsewhere.take() {
            None => (Input::Table(std::mem::take(&mut self.table).into_table()), None),
            Some(Elsewhere::File(path)) => (Input::File(path), None),
            Some(Elsewhere::Partitions(count, ask)) => {
                let (input, server) = connected(count, ask);
                (input, Some(server))
            }
        }
    }
}

/// The values of one column, of a kind that the library knows.
#[pyclass]
pub struct Values(Option<Stored>);

fn copied<T: Element + Copy>(values: &PyReadonlyArray1<'_, T>) -> Vec<T> {
    values.as_slice().map_or_else(|_| values.as_array().to_vec(), <[T]>::to_vec)
}

/// A negative code is a missing value.
fn coded(texts: Vec<String>, codes: &PyReadonlyArray1<'_, i64>) -> Coded {
    Coded { texts, codes: codes.as_array().iter().map(|&code| code.try_into().ok()).collect() }
}

#[pymethods]
impl Values {
    #[staticmethod]
    fn numbers(values: PyReadonlyArray1<'_, f64>) -> Self {
        Values(Some(Stored::Numbers(copied(&values))))
    }

    #[staticmethod]
    fn singles(values: PyReadonlyArray1<'_, f32>) -> Self {
        Values(Some(Stored::Singles(copied(&values))))
    }

    #[staticmethod]
    fn integers(values: Vec<Option<i128>>) -> Self {
        Values(Some(Stored::Integers(values)))
    }

    #[staticmethod]
    fn text(texts: Vec<String>, codes: PyReadonlyArray1<'_, i64>) -> Self {
        Values(Some(Stored::Text(coded(texts, &codes))))
    }

    #[staticmethod]
    fn factor(levels: Vec<String>, codes: PyReadonlyArray1<'_, i64>) -> Self {
        Values(Some(Stored::Factor(coded(levels, &codes))))
    }
}

#[pymethods]
impl Data {
    #[staticmethod]
    fn of_file(path: PathBuf) -> Self {
        Data { elsewhere: Some(Elsewhere::File(path)), ..Data::default() }
    }

    #[staticmethod]
    fn of_partitions(count: usize, ask: Py<PyAny>) -> Self {
        Data { elsewhere: Some(Elsewhere::Partitions(count, ask)), ..Data::default() }
    }

    #[staticmethod]
    fn of_frame(options: &str, model: Option<&str>) -> PyResult<Self> {
        let spec = parsed(options)?;
        let model = model.map(Model::from_json).transpose().map_err(exception)?;
        let reader = model.as_ref().map_or_else(|| spec.reader(), |model| spec.reader_for(model));
        let table = StoredTable::new(reader.map_err(exception)?);
        Ok(Data { table, elsewhere: None, wanted: spec.columns(model.as_ref()) })
    }

    /// It takes the values.
    fn add(&mut self, name: &str, values: &mut Values, is_index: bool) -> PyResult<()> {
        let mut stored = values.0.take().into_iter();
        stored.try_for_each(|stored| self.table.add(name, stored, is_index)).map_err(exception)
    }

    /// The reply of these rows, which are one partition, to a message. Dask has a thread for each partition.
    fn reply(
        &mut self,
        py: Python<'_>,
        options: &str,
        number: usize,
        message: Vec<u8>,
    ) -> PyResult<Vec<u8>> {
        let (spec, table) = (parsed(options)?, std::mem::take(&mut self.table));
        run(py, 1, move |_| spec.reply(table, number, &message))
    }
}
