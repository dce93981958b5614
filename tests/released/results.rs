//! Released commands give their released JSON, and saved models their released predictions.
//!
//! Each line of `results.jsonl` has a command's arguments and its result, without the wording of
//! warnings. Add lines for a new release, and change one only to correct a wrong result or to name a method
//! that is no longer the default.

use std::collections::BTreeSet;
use std::process::Command;

use serde::Deserialize;
use serde_json::{Value, json};

/// Processors with different vector instructions agree to this share of a value, or this much.
const RELATIVE_TOLERANCE: f64 = 1e-5;
const ABSOLUTE_TOLERANCE: f64 = 1e-7;
const DISPERSION_TOLERANCE: f64 = 0.02;

#[derive(Deserialize)]
struct Released {
    arguments: Vec<String>,
    #[serde(default)]
    holds: Promise,
    result: Value,
}

/// What must stay as it was, beside every field.
#[derive(Deserialize, Default)]
#[serde(rename_all = "lowercase")]
enum Promise {
    #[default]
    Digits,
    /// The terms chosen, the rows set aside and the coefficients of a clear-cut case.
    Answer,
    /// A robust dispersion, which may move a little if strays come to be found in another way.
    Dispersion,
}

fn answer(result: &Value) -> Value {
    let fit = result.get("fit").unwrap_or(result);
    let each = |list: &str| fit[list].as_array().into_iter().flatten();
    let rows: BTreeSet<_> = each("set_aside").map(|aside| aside["row"].as_u64()).collect();
    let lines = each("coefficients").map(|c| json!([c["name"], c["estimate"], c["std_error"]]));
    json!({ "selected": result["selected"], "rows": rows, "coefficients": Vec::from_iter(lines) })
}

/// The first field of `old` that `new` lacks. Settings and warnings describe the work, and may differ.
fn lost_field(old: &Value, new: &Value) -> Option<String> {
    match old {
        Value::Object(fields) => fields
            .iter()
            .filter(|(key, _)| !["settings", "warnings"].contains(&key.as_str()))
            .find_map(|(key, old)| {
                new.get(key).map_or(Some(key.clone()), |new| lost_field(old, new))
            }),
        Value::Array(items) => lost_field(items.first()?, &new[0]),
        _ => None,
    }
}

/// The first place where `new` lacks or changes a part of `old`. Fields and warnings may be added.
fn difference(old: &Value, new: &Value, path: &str) -> Option<String> {
    let is_same = match (old, new) {
        (Value::Array(old), Value::Array(new)) if path.ends_with(".warnings") => {
            old.iter().all(|warning| new.iter().any(|other| other["code"] == warning["code"]))
        }
        (Value::Object(old), Value::Object(new)) => {
            return old.iter().find_map(|(key, old)| match new.get(key) {
                Some(new) => difference(old, new, &format!("{path}.{key}")),
                None => Some(format!("{path}.{key} is gone")),
            });
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            return (0..old.len())
                .find_map(|i| difference(&old[i], &new[i], &format!("{path}[{i}]")));
        }
        (Value::Number(old), Value::Number(new)) => {
            let old = old.as_f64().unwrap();
            let gap = (old - new.as_f64().unwrap()).abs();
            gap <= (RELATIVE_TOLERANCE * old.abs()).max(ABSOLUTE_TOLERANCE)
        }
        _ => old == new,
    };
    (!is_same).then(|| format!("{path}: {old} is now {new}"))
}

#[test]
fn released_commands_give_their_released_results() {
    for line in include_str!("results.jsonl").lines() {
        let Released { arguments, holds, result } = serde_json::from_str(line).unwrap();
        let output = Command::new(env!("CARGO_BIN_EXE_robglm"))
            .args(&arguments)
            .args(["--format", "json"])
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{arguments:?}: {output:?}");
        let found = serde_json::from_slice(&output.stdout).unwrap();
        let change = match holds {
            Promise::Digits => difference(&result, &found, ""),
            Promise::Answer => difference(&answer(&result), &answer(&found), ""),
            Promise::Dispersion => {
                let [old, new] = [&result, &found].map(|fit| fit["dispersion"].as_f64().unwrap());
                ((new / old - 1.0).abs() > DISPERSION_TOLERANCE)
                    .then(|| format!("{old} is now {new}"))
            }
        };
        assert_eq!(change.or_else(|| lost_field(&result, &found)), None, "{arguments:?}");
    }
}
