//! Between the command line's flags and the library's options.

use robglm::{Advice, Error, ErrorKind, Result, Spec};
use serde::Serialize;
use serde_json::{Map, Value};

/// The spec of some groups of arguments, checked.
pub fn spec(groups: impl Serialize) -> Result<Spec> {
    let groups: Vec<Map<String, Value>> = serde_json::to_value(groups)
        .and_then(serde_json::from_value)
        .map_err(|cause| Error::new(ErrorKind::Option, cause.to_string()))?;
    let mut options = Map::new();
    for (name, value) in groups.into_iter().flatten() {
        match name.strip_prefix("no_") {
            Some(option) if value == true => options.insert(option.to_owned(), false.into()),
            Some(_) => None,
            None => options.insert(name, value),
        };
    }
    let spec = Spec::try_from(options)?;
    spec.check()?;
    Ok(spec)
}

/// An option as it is typed.
pub fn flag(advice: &Advice) -> String {
    let name = match advice.option {
        "models" => "model".to_owned(),
        name => name.replace('_', "-"),
    };
    match advice.value.as_deref() {
        None => format!("--{name}"),
        Some("false") => format!("--no-{name}"),
        Some(value) => format!("--{name} {}", shell_word(value)),
    }
}

/// Text as one word of a POSIX shell.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./,=:".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
