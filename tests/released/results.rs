//! Released commands give their released JSON, and saved models their released predictions.
//!
//! Each line of `results.jsonl` has a command's arguments and its result, without the wording of
//! warnings. Add lines for a new release, and change one only to correct a wrong result.

use std::process::Command;

use serde::Deserialize;
use serde_json::Value;

/// Processors with different vector instructions agree to this share of a value, or this much.
const RELATIVE_TOLERANCE: f64 = 1e-5;
const ABSOLUTE_TOLERANCE: f64 = 1e-7;

#[derive(Deserialize)]
struct Released {
    arguments: Vec<String>,
    result: Value,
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
        let Released { arguments, result } = serde_json::from_str(line).unwrap();
        let output = Command::new(env!("CARGO_BIN_EXE_robglm"))
            .args(&arguments)
            .args(["--format", "json"])
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{arguments:?}: {output:?}");
        let found = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(difference(&result, &found, ""), None, "{arguments:?}");
    }
}
