//! Finding an option, and reading its value.

use serde_json::Value;

use super::table::{
    Choice, Choices, Flag, Number, OptionEntry, OptionKind, Switch, Text, Texts, Whole, WholeOrAll,
    WholeOrFlag, Wholes, entries,
};
use crate::base::text::{quoted, suggestion};
use crate::base::{Advice, Result, error};

/// Settings that record what a run found, and follow from its options.
pub const DERIVED: &[&str] =
    &["version", "sigma", "penalty_factor", "loss_family", "coefficient_cost", "resamples_drawn"];

pub fn find(name: &str) -> Result<&'static OptionEntry> {
    entries().find(|option| option.name == name).ok_or_else(|| {
        let choices = suggestion(name, entries().map(|option| option.name));
        error!(Option, "there is no option {}; {choices}", quoted(name))
    })
}

/// One value of an option, from its text.
pub fn parse(name: &'static str, kind: OptionKind, text: &str) -> Result<Value> {
    let refusal = |wanted: &str| {
        error!(Option, [Advice::option(name)], "{} is not {wanted}; change", quoted(text))
    };
    match kind {
        Choice(choices) | Choices(choices) if !choices.contains(&text) => {
            let choices = suggestion(text, choices.iter().copied());
            Err(error!(
                Option,
                "there is no {} {}; {choices}",
                name.replace('_', " "),
                quoted(text)
            ))
        }
        Choice(_) | Choices(_) | Text | Texts => Ok(text.into()),
        Number => match text.parse::<f64>() {
            // JSON has no infinity, and would turn it into a missing value.
            Ok(number) if number.is_infinite() => Ok(number.to_string().into()),
            Ok(number) if !number.is_nan() => Ok(number.into()),
            _ => Err(refusal("a number")),
        },
        WholeOrFlag(usual) if text == "true" => Ok(usual.into()),
        WholeOrFlag(_) if text == "false" => Ok(Value::Null),
        Whole | Wholes | WholeOrFlag(_) => {
            text.trim().parse::<u64>().map(Value::from).map_err(|_| refusal("a whole number"))
        }
        WholeOrAll if text == "all" => Ok(text.into()),
        WholeOrAll => match text.parse::<u64>() {
            Ok(number) if number > 0 => Ok(number.into()),
            _ => Err(refusal("a whole number above zero, or `all`")),
        },
        Flag | Switch => {
            text.parse::<bool>().map(Value::from).map_err(|_| refusal("true or false"))
        }
    }
}
