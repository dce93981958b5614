//! Between R's values and the library's.

use extendr_api::prelude::*;
use robglm::binding::{Coded, Columns, Stored, StoredTable};
use robglm::{Advice, Error, ErrorKind, Model, Reader, Spec, Table};
use serde_json::{Map, Value, json};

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
    let mut given = Map::new();
    for (name, text) in
        options.names().into_iter().flatten().zip(options.as_str_vector().unwrap_or_default())
    {
        match given.entry(name).or_insert(Value::Null) {
            own @ Value::Null => *own = text.into(),
            Value::Array(list) => list.push(text.into()),
            own => *own = json!([own.take(), text]),
        }
    }
    Spec::try_from(given)
}

/// From a named list of factors, vectors of doubles and matrices of them. A model's codes for missing
/// values hold in its new rows.
pub fn table(columns: &List, model: Option<&Model>) -> robglm::Result<Table> {
    let reader = model.map_or(Ok(Reader::new()), |model| Spec::new().reader_for(model))?;
    let mut table = StoredTable::new(reader);
    for (name, column) in columns.iter() {
        let stored = match (column.as_real_slice(), column.levels().zip(column.as_integer_slice()))
        {
            (Some(numbers), _) if column.is_matrix() => {
                Stored::Matrix(numbers.chunks(column.nrows().max(1)).map(<[f64]>::to_vec).collect())
            }
            (Some(numbers), _) => Stored::Numbers(numbers.to_vec()),
            (_, Some((levels, places))) => {
                // NA is the least integer.
                let code = |&place: &i32| u32::try_from(place).ok()?.checked_sub(1);
                Stored::Factor(Coded {
                    texts: levels.map(str::to_owned).collect(),
                    codes: places.iter().map(code).collect(),
                })
            }
            _ => {
                return Err(Error::new(
                    ErrorKind::Data,
                    format!("`{name}` is no number or factor"),
                ));
            }
        };
        table.add(name, stored, false)?;
    }
    Ok(table.into_table())
}

pub fn named<'a>(pairs: impl IntoIterator<Item = (&'a str, Robj)>) -> Robj {
    List::from_pairs(Vec::from_iter(pairs)).into()
}

/// Numbers in which NaN has become NA.
pub fn with_na(values: Vec<f64>) -> Robj {
    Vec::from_iter(values.into_iter().map(|value| if value.is_nan() { f64::na() } else { value }))
        .into()
}

pub fn from_columns(columns: Columns) -> Robj {
    named(columns.into_iter().map(|(name, values)| (name, with_na(values))))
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

/// A list with names is an object, and one without is an array. Any other value is a single one, and NA is null.
pub fn to_json(value: &Robj) -> Value {
    match (value.as_list(), value.names()) {
        (Some(list), Some(_)) => list.iter().map(|(name, field)| (name, to_json(&field))).collect(),
        (Some(list), None) => list.values().map(|item| to_json(&item)).collect(),
        _ if value.is_string() => json!(value.as_str()),
        _ if value.is_logical() => json!(value.as_bool()),
        _ if value.is_integer() => json!(value.as_integer()),
        _ => json!(value.as_real()),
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
