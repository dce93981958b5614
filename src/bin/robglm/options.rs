//! Between the command line's flags and the library's options.

use std::path::Path;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches};
use robglm::binding::{OptionEntry, OptionKind, TOPICS};
use robglm::{Advice, Fit, Result, Spec, TriageOptions};
use serde_json::Value;

/// The options whose values may begin with a minus sign, beside the numbers.
const HYPHENATED: [&str; 3] = ["na", "subset", "models"];

fn decimal_marks() -> impl TypedValueParser<Value = String> {
    let words = [PossibleValue::new("point").alias("."), PossibleValue::new("comma").alias(",")];
    PossibleValuesParser::new(words)
        .map(|word| if word == "," || word == "comma" { "comma" } else { "point" }.to_owned())
}

/// Every value stays text, for the spec to read.
fn argument(option: &OptionEntry, id: String) -> Arg {
    let OptionEntry { name, kind, help, placeholder, negation, .. } = *option;
    let flag = flag_name(&format!("{}{name}", if negation.is_some() { "no_" } else { "" }));
    let arg = Arg::new(id)
        .long(flag[2..].to_owned())
        .help(negation.unwrap_or(help).trim_end_matches('.'));
    let arg = arg.value_name(if placeholder.is_empty() {
        name.to_uppercase()
    } else {
        placeholder.to_owned()
    });
    let arg = arg.allow_hyphen_values(HYPHENATED.contains(&name));
    match kind {
        OptionKind::Flag | OptionKind::Switch => arg
            .value_name(None)
            .action(ArgAction::Set)
            .num_args(0)
            .default_missing_value(negation.is_none().to_string()),
        OptionKind::Choice(_) if name == "decimal" => arg.value_parser(decimal_marks()),
        OptionKind::Choice(choices) => arg.value_parser(PossibleValuesParser::new(choices)),
        OptionKind::Choices(choices) => arg
            .value_parser(PossibleValuesParser::new(choices))
            .value_delimiter(',')
            .action(ArgAction::Append),
        OptionKind::Number => arg.allow_negative_numbers(true),
        OptionKind::WholeOrFlag(_) => arg.num_args(0..=1).default_missing_value("true"),
        OptionKind::Wholes | OptionKind::Texts => arg.action(ArgAction::Append),
        OptionKind::Whole | OptionKind::WholeOrAll | OptionKind::Text => arg,
    }
}

/// A switch has a second flag, which turns it off.
fn arguments(option: &OptionEntry) -> Vec<Arg> {
    let name = option.name;
    match option.kind {
        OptionKind::Switch => vec![
            argument(&OptionEntry { negation: None, ..*option }, name.to_owned()),
            argument(option, format!("no_{name}")).conflicts_with(name),
        ],
        _ => vec![argument(option, name.to_owned())],
    }
}

/// The flags for these topics and single options, under the topics' headings. The formula is no flag.
pub fn flags(wanted: &[&str]) -> Vec<Arg> {
    let mut flags = Vec::new();
    for (topic, options) in TOPICS {
        let is_wanted = |option: &&OptionEntry| {
            option.name != "formula" && (wanted.contains(&topic) || wanted.contains(&option.name))
        };
        let heading = topic[..1].to_uppercase() + &topic[1..];
        flags.extend(
            options
                .iter()
                .filter(is_wanted)
                .flat_map(arguments)
                .map(|arg| arg.help_heading(heading.clone())),
        );
    }
    flags
}

/// The spec of the library's options among a command's arguments, checked.
pub fn spec(matches: &ArgMatches) -> Result<Spec> {
    let mut spec = Spec::new();
    for (_, name) in Spec::options() {
        let id = matches
            .ids()
            .map(clap::Id::as_str)
            .find(|id| id.strip_prefix("no_").unwrap_or(id) == name);
        let given = id.map(|id| matches.get_many::<String>(id));
        for value in given.into_iter().flatten().flatten() {
            spec = spec.with(name, value)?;
        }
    }
    spec.check().map(|()| spec)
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
            || (option == "missing" && value == "drop")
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
