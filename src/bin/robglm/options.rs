//! Between the command line's flags and the library's options.

use std::path::Path;

use robglm::{Advice, Error, ErrorKind, Fit, Result, Spec, TriageOptions};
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

fn flag_name(option: &str) -> String {
    if option == "models" {
        "--model".to_owned()
    } else {
        format!("--{}", option.replace('_', "-"))
    }
}

/// An option as it is typed.
pub fn flag(advice: &Advice) -> String {
    match advice.value.as_deref() {
        None | Some("true") => flag_name(advice.option),
        Some("false") => flag_name(&format!("no_{}", advice.option)),
        Some(value) => format!("{} {}", flag_name(advice.option), shell_word(value)),
    }
}

/// Text as one word of a POSIX shell.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./,=:".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else if word.contains(char::is_control) {
        // Written out, an escape code cannot steer the terminal.
        let escaped = |byte: u8| {
            if is_plain(byte.into()) { char::from(byte).into() } else { format!("\\x{byte:02x}") }
        };
        format!("$'{}'", word.bytes().map(escaped).collect::<String>())
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// The command that gives a fit's coefficients again, from the data at `path`.
pub fn fit_command(path: &Path, fit: &Fit) -> Result<String> {
    let spec = serde_json::to_value(Spec::from_settings(&fit.settings())?).unwrap_or_default();
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut words = vec![
        "robglm fit".to_owned(),
        shell_word(&path.to_string_lossy()),
        shell_word(&text(&spec["formula"])),
    ];
    let usual_link = fit.glm().family().default_link();
    for (option, value) in spec.as_object().into_iter().flatten() {
        // These change nothing in such a fit, and would only lengthen the line.
        let is_idle = matches!(option.as_str(), "formula" | "x_weights")
            || (option == "seed" && fit.imputed().is_empty())
            || (option == "link" && value == usual_link.name())
            || (option == "alarm_rate" && *value == TriageOptions::ALARM_RATE);
        for item in value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice)
            .iter()
            .filter(|_| !is_idle)
        {
            words.push(format!("{} {}", flag_name(option), shell_word(&text(item))));
        }
    }
    Ok(words.join(" "))
}
