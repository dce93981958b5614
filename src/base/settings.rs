//! The values that a run used.

use serde::Serialize;
use serde_json::{Map, Value};

/// Named values that together repeat a run, in the order in which they were recorded.
/// [`Spec::from_settings`](crate::Spec::from_settings) reads them back.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Settings(Map<String, Value>);

impl Settings {
    pub(crate) fn extend(&mut self, other: &Settings) {
        self.0.extend(other.0.clone());
    }
    /// Records a value, replacing any other of that name.
    pub fn set(&mut self, name: &str, value: impl Serialize) {
        self.0.insert(name.to_owned(), serde_json::to_value(value).unwrap_or(Value::Null));
    }

    pub(crate) fn values(&self) -> &Map<String, Value> {
        &self.0
    }

    /// A setting that is a list of words.
    pub(crate) fn texts(&self, name: &str) -> Vec<String> {
        let items = self.0.get(name).and_then(Value::as_array).into_iter().flatten();
        items.filter_map(Value::as_str).map(str::to_owned).collect()
    }

    /// A numeric setting.
    pub fn number(&self, name: &str) -> Option<f64> {
        self.0.get(name)?.as_f64()
    }

    /// A setting that is a word.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }
}
