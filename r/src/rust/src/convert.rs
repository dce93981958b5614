//! Between R's values and the library's.

use extendr_api::prelude::*;
use robglm::binding::Columns;
use robglm::{Advice, Error, ErrorKind, Model, Spec, Table};
use serde_json::{Value, json};

/// An option as an argument in R, where `weights` are the prior ones.
pub fn argument(advice: &Advice) -> String {
    let name = match advice.option {
        "weights" => "frequency_weights",
        "prior_weights" => "weights",
        name => name,
    };
    match advice.value.as_deref() {
        None => format!("{name} = ..."),
        Some("true") => format!("{name} = TRUE"),
        Some("false") => format!("{name} = FALSE"),
        Some(value) => format!("{name} = {value:?}"),
    }
}

/// From a named vector of text, in which an option that takes a list is repeated.
pub fn spec(options: &Robj) -> robglm::Result<Spec> {
    let values = options.as_str_vector().unwrap_or_default();
    let mut pairs = options.names().into_iter().flatten().zip(values);
    pairs.try_fold(Spec::new(), |spec, (name, value)| spec.with(name, value))
}

/// From a named list of factors, vectors of doubles and matrices of them. A model's codes for missing
/// values hold in its new rows.
pub fn table(columns: &List, model: Option<&Model>) -> robglm::Result<Table> {
    let codes = model.map_or(&[][..], Model::na);
    let reader = codes.iter().fold(robglm::Reader::new(), robglm::Reader::na);
    columns.iter().try_fold(Table::new(), |table, (name, column)| {
        if let Some(numbers) = column.as_real_slice() {
            return match column.is_matrix() {
                true => {
                    let columns = numbers.chunks(column.nrows().max(1));
                    table.with_matrix(name, columns.map(<[f64]>::to_vec).collect())
                }
                false => reader.add_numbers(table, name, numbers.iter().copied()),
            };
        }
        let Some((levels, places)) = column.levels().zip(column.as_integer_slice()) else {
            return Err(Error::new(ErrorKind::Data, format!("`{name}` is no number or factor")));
        };
        let levels = Vec::from_iter(levels);
        let is_coded = |&k: &usize| levels.get(k).is_some_and(|l| codes.iter().any(|c| c == l));
        // NA is the least integer.
        let place = |&place: &i32| usize::try_from(place).ok()?.checked_sub(1);
        table.with_factor(name, &levels, places.iter().map(|k| place(k).filter(|k| !is_coded(k))))
    })
}

pub fn named<'a>(pairs: impl IntoIterator<Item = (&'a str, Robj)>) -> Robj {
    List::from_pairs(Vec::from_iter(pairs)).into()
}

pub fn from_columns(columns: Columns) -> Robj {
    let or_na = |value: f64| if value.is_nan() { f64::na() } else { value };
    let column = |values: Vec<f64>| Vec::from_iter(values.into_iter().map(or_na)).into();
    named(columns.into_iter().map(|(name, values)| (name, column(values))))
}

/// An object is a named list, and an array of numbers or of text a vector.
pub fn from_json(value: &Value) -> Robj {
    match value {
        Value::Null => ().into(),
        Value::Bool(truth) => truth.into(),
        Value::Number(number) => number.as_f64().into(),
        Value::String(text) => from_text(text),
        Value::Object(fields) => {
            named(fields.iter().map(|(name, field)| (name.as_str(), from_json(field))))
        }
        Value::Array(items) if items.iter().all(Value::is_string) => {
            Vec::from_iter(items.iter().filter_map(Value::as_str).map(without_nul)).into()
        }
        Value::Array(items) if items.iter().all(|item| item.is_number() || item.is_null()) => {
            Vec::from_iter(items.iter().map(|item| item.as_f64().unwrap_or(f64::na()))).into()
        }
        Value::Array(items) => List::from_values(items.iter().map(from_json)).into(),
    }
}

/// R's text cannot hold that character, and a model file can.
fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub fn from_text(text: &str) -> Robj {
    without_nul(text).into()
}

pub fn from_error(error: Error) -> Robj {
    from_json(&json!({
        "kind": format!("{:?}", error.kind()).to_lowercase(),
        "row": error.row(),
        "column": error.column(),
        "message": error.spelled(argument).to_string(),
    }))
}
