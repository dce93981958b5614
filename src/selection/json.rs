//! A selection as JSON. `docs/output.md` describes the fields.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value;

use super::Selection;
use crate::fit::FitJson;

fn by_term<T: Clone + Into<Value>>(values: &[(String, T)]) -> serde_json::Map<String, Value> {
    values.iter().map(|(term, value)| (term.clone(), value.clone().into())).collect()
}

#[derive(Clone, Copy)]
struct Json<'a> {
    selection: &'a Selection,
    lists_rows: bool,
}

impl Selection {
    #[cfg(feature = "plots")]
    pub(crate) fn in_brief(&self) -> impl Serialize {
        Json { selection: self, lists_rows: false }
    }
}

impl Serialize for Selection {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Json { selection: self, lists_rows: true }.serialize(serializer)
    }
}

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Json { selection, lists_rows } = *self;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("selected", selection.selected())?;
        map.serialize_entry("models", selection.listed())?;
        map.serialize_entry("models_scored", &selection.scored)?;
        map.serialize_entry("proven", &selection.proven)?;
        if let Some(choice) = &selection.bic_choice {
            map.serialize_entry("bic_selected", &choice.as_ref().ok())?;
        }
        if let Some(stability) = &selection.stability {
            map.serialize_entry("inclusion", &by_term(&stability.inclusion))?;
            map.serialize_entry(
                "chosen_models",
                &stability.models[..stability.models.len().min(selection.selector.top)],
            )?;
        }
        if let Some(averaged) = selection.averaged() {
            map.serialize_entry("term_probabilities", &by_term(&selection.term_probabilities))?;
            map.serialize_entry("averaged", averaged)?;
        }
        if let Some(forms) = &selection.forms {
            map.serialize_entry("forms", &by_term(forms))?;
        }
        if let Some(adjustment) = &selection.adjustment {
            map.serialize_entry("effect_of", adjustment)?;
        }
        if let Some(validation) = &selection.validation {
            map.serialize_entry("validation", validation)?;
        }
        if let Some(imputed) = selection.best.imputed_json() {
            map.serialize_entry("imputed", &imputed)?;
        }
        map.serialize_entry("settings", &selection.settings)?;
        map.serialize_entry("fit", &FitJson { fit: &selection.best, lists_rows })?;
        map.serialize_entry("warnings", &selection.warnings)?;
        map.end()
    }
}
