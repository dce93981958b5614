//! Options by name, which every front end maps onto.

mod build;
mod columns;
mod notes;
mod options;
mod partitions;
mod table;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::base::{Error, Result, Settings, ensure};
#[cfg(feature = "plots")]
pub use table::TOPICS;
pub(super) use table::{Needs, entries};
pub use table::{OptionEntry, OptionKind};

/// The options of a run, by name. They are the command line's, with `_` for `-`.
///
/// An option that is not given has the default of the [`Fitter`](crate::Fitter) or
/// [`Selector`](crate::Selector) that is built. Serde reads and writes a spec as a map, and the
/// [`Settings`] of a result read as the spec that repeats it.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Spec, Table};
///
/// let spec = Spec::new().with("formula", "Diversity ~ .")?.with("family", "poisson")?;
/// let design = spec.design(&Table::read("data/possum.csv")?)?;
/// let first = spec.with("replicates", 50)?.selector(&design)?.select(&design)?;
///
/// let again = Spec::from_settings(first.settings())?.selector(&design)?.select(&design)?;
/// assert_eq!(first.models(), again.models());
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub struct Spec(Map<String, Value>);

impl TryFrom<Map<String, Value>> for Spec {
    type Error = Error;

    fn try_from(values: Map<String, Value>) -> Result<Self> {
        let mut spec = Spec::new();
        for (name, value) in &values {
            // Settings call the search `named` where models were named, which they also record.
            let is_implied =
                (name == "search" && value == "named") || (name == "rho" && value == "bisquare");
            if is_implied || options::DERIVED.contains(&name.as_str()) {
                continue;
            }
            ensure!(
                options::find(name)?.kind.takes_list() || !value.is_array(),
                Option,
                "the option `{name}` takes one value, not a list"
            );
            for item in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
                spec = match item {
                    Value::Null => spec,
                    Value::String(text) => spec.with(name, text)?,
                    other => spec.with(name, other)?,
                };
            }
        }
        Ok(spec)
    }
}

impl Spec {
    /// A spec with every option at its default.
    pub fn new() -> Self {
        Spec::default()
    }

    /// The spec that repeats a run.
    ///
    /// # Errors
    ///
    /// If the run used a family, estimator, criterion or search that is not built in.
    pub fn from_settings(settings: &Settings) -> Result<Self> {
        Spec::try_from(settings.values().clone())
    }

    /// Sets an option, or adds to it if it takes a list.
    ///
    /// # Errors
    ///
    /// If there is no such option, or it cannot take the value.
    pub fn with(mut self, option: &str, value: impl ToString) -> Result<Self> {
        let OptionEntry { name, kind, .. } = *options::find(option)?;
        let text = value.to_string();
        let items = match kind {
            OptionKind::Choices(_) | OptionKind::Wholes => text.split(',').collect(),
            OptionKind::Texts => vec![text.as_str()],
            _ => {
                self.0.insert(name.to_owned(), options::parse(name, kind, &text)?);
                return Ok(self);
            }
        };
        let mut list = match self.0.get_mut(name).map(Value::take) {
            Some(Value::Array(list)) => list,
            _ => Vec::new(),
        };
        for item in items {
            let item = options::parse(name, kind, item)?;
            // Rows may be very many, and one that is named twice does no harm.
            if matches!(kind, OptionKind::Wholes) || !list.contains(&item) {
                list.push(item);
            }
        }
        self.0.insert(name.to_owned(), list.into());
        Ok(self)
    }

    /// The words that an option takes. Empty if it takes numbers or any text.
    pub fn choices(option: &str) -> &'static [&'static str] {
        match options::find(option).map(|entry| entry.kind) {
            Ok(OptionKind::Choice(choices) | OptionKind::Choices(choices)) => choices,
            _ => &[],
        }
    }

    /// What an option does, in a sentence or two. `None` if there is no such option.
    pub fn help(option: &str) -> Option<&'static str> {
        options::find(option).ok().map(|entry| entry.help)
    }

    /// Every option, as its topic and its name.
    pub fn options() -> impl Iterator<Item = (&'static str, &'static str)> {
        let topics = table::TOPICS.into_iter();
        topics.flat_map(|(topic, entries)| entries.iter().map(move |entry| (topic, entry.name)))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    fn get(&self, name: &str) -> Option<&Value> {
        debug_assert!(options::find(name).is_ok(), "no option {name}");
        self.0.get(name)
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    fn list(&self, name: &str) -> impl Iterator<Item = &Value> {
        self.get(name).and_then(Value::as_array).into_iter().flatten()
    }

    fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.list(name).filter_map(Value::as_str)
    }

    pub(super) fn number(&self, name: &str) -> Option<f64> {
        self.get(name)?.as_f64().or_else(|| self.text(name)?.parse().ok())
    }

    /// `all` is the largest count.
    pub(super) fn count(&self, name: &str) -> Option<usize> {
        let count = self
            .get(name)
            .filter(|value| !value.is_null())?
            .as_u64()
            .and_then(|count| count.try_into().ok());
        Some(count.unwrap_or(usize::MAX))
    }

    fn flag(&self, name: &str) -> Option<bool> {
        self.get(name)?.as_bool()
    }
}
