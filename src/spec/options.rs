//! Every option: its name, the values that it takes, and what uses it.

use Kind::{Choice, Choices, Flag, Number, Text, Texts, Whole, WholeOrAll, WholeOrFlag, Wholes};
use Needs::{Criterion, Estimator, File, Nothing};
use serde_json::Value;

use crate::Advice;
use crate::base::error::{Result, error};
use crate::base::text::{quoted, suggestion};

/// The values of an option.
#[derive(Clone, Copy)]
pub enum Kind {
    Choice(&'static [&'static str]),
    /// Several, which text separates by commas.
    Choices(&'static [&'static str]),
    Number,
    Whole,
    /// Several, which text separates by commas.
    Wholes,
    /// A whole number above zero, or `all`.
    WholeOrAll,
    /// A whole number, or `true` for this one, or `false` for none.
    WholeOrFlag(u64),
    Flag,
    Text,
    Texts,
}

/// What must be chosen for an option to have an effect.
#[derive(Clone, Copy)]
pub enum Needs {
    Nothing,
    /// Data that are read, and not given in memory.
    File,
    Estimator(&'static [&'static str]),
    Criterion(&'static [&'static str]),
}

const FAMILIES: &[&str] = &[
    "gaussian",
    "poisson",
    "binomial",
    "gamma",
    "negative-binomial",
    "quasi-poisson",
    "quasi-binomial",
    "tweedie",
    "inverse-gaussian",
    "beta",
    "truncated-poisson",
    "truncated-negative-binomial",
];
const LINKS: &[&str] =
    &["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog", "cauchit"];
const ESTIMATORS: &[&str] = &["cr", "mm", "ml", "huber", "by", "triage", "firth"];
const X_WEIGHTS: &[&str] =
    &["none", "screen", "hat", "robust-distance", "least-favourable", "normal", "leverage"];
const CRITERIA: &[&str] = &[
    "bootstrap",
    "pe",
    "ppe",
    "out-of-bag",
    "cv",
    "632",
    "raic",
    "haic",
    "rbic",
    "rcv",
    "sc",
    "sc-invariant",
    "rfpe",
    "aic",
    "bic",
    "cp",
];
const SEARCHES: &[&str] =
    &["auto", "exhaustive", "backward", "forward", "stepwise", "exact", "swap"];
const BOOTSTRAPS: &[&str] = &["bootstrap", "pe", "ppe", "out-of-bag"];
const BOOTSTRAPS_AND_632: &[&str] = &["bootstrap", "pe", "ppe", "out-of-bag", "632"];
const RESAMPLING_CRITERIA: &[&str] = &["bootstrap", "pe", "ppe", "out-of-bag", "632", "cv"];

pub const OPTIONS: &[(&str, Kind, Needs)] = &[
    // Reading.
    ("delimiter", Text, File),
    ("decimal", Choice(&["point", "comma"]), File),
    ("header_line", Whole, File),
    ("sheet", Text, File),
    ("header", Flag, File),
    ("na", Texts, File),
    // The model.
    ("formula", Text, Nothing),
    ("weights", Text, Nothing),
    ("prior_weights", Text, Nothing),
    ("sampling_weights", Text, Nothing),
    ("cluster", Text, Nothing),
    ("subset", Text, Nothing),
    ("missing", Choice(&["drop", "impute"]), Nothing),
    ("imputations", Whole, Nothing),
    ("hurdle", Flag, Nothing),
    ("errors", Choice(&["model", "sandwich"]), Nothing),
    ("family", Choice(FAMILIES), Nothing),
    ("link", Choice(LINKS), Nothing),
    ("theta", Number, Nothing),
    ("power", Number, Nothing),
    // The estimator.
    ("estimator", Choices(ESTIMATORS), Nothing),
    ("x_weights", Choice(X_WEIGHTS), Nothing),
    ("tuning", Number, Estimator(&["cr", "huber"])),
    ("huber_scale", Choice(&["proposal-2", "mad"]), Estimator(&["huber"])),
    ("breakdown", Number, Estimator(&["mm"])),
    ("efficiency", Number, Estimator(&["mm"])),
    ("subsamples", Whole, Estimator(&["mm"])),
    ("alarm_rate", Number, Estimator(&["triage"])),
    ("trust_rows", Wholes, Estimator(&["triage"])),
    ("trust_column", Texts, Estimator(&["triage"])),
    ("doubt_column", Texts, Estimator(&["triage"])),
    ("seed", Whole, Nothing),
    // The criterion.
    ("goal", Choice(&["cautious", "explain", "predict"]), Nothing),
    ("criterion", Choice(CRITERIA), Nothing),
    ("loss", Choice(&["deviance", "pearson", "bisquare"]), Criterion(BOOTSTRAPS)),
    ("loss_cap", Number, Criterion(BOOTSTRAPS)),
    ("resampling", Choice(&["fast", "refit", "full"]), Criterion(RESAMPLING_CRITERIA)),
    ("replicates", Whole, Criterion(BOOTSTRAPS_AND_632)),
    ("sample_size", Whole, Criterion(BOOTSTRAPS)),
    ("strata", Whole, Criterion(BOOTSTRAPS)),
    ("penalty", Number, Criterion(&["bootstrap", "ppe"])),
    ("safeguards", Flag, Criterion(&["bootstrap"])),
    ("folds", WholeOrAll, Criterion(&["cv"])),
    ("repeats", Whole, Criterion(&["cv", "632"])),
    ("steps", Whole, Criterion(&["cv"])),
    ("trim", Number, Criterion(&["cv", "632"])),
    ("sc_delta", Number, Criterion(&["sc-invariant"])),
    // The search.
    ("search", Choice(SEARCHES), Nothing),
    ("keep", Texts, Nothing),
    ("effect_of", Text, Nothing),
    ("forms", Flag, Nothing),
    ("models", Texts, Nothing),
    ("max_terms", Whole, Nothing),
    ("hierarchy", Flag, Nothing),
    ("stability", WholeOrFlag(100), Nothing),
    ("validate", WholeOrFlag(10), Nothing),
    ("top", WholeOrAll, Nothing),
    // Predicting.
    ("level", Number, Nothing),
    ("interval", Choice(&["mean", "observation"]), Nothing),
    ("unseen", Choice(&["error", "empty"]), Nothing),
    // Effects.
    ("by", Text, Nothing),
    ("ratio", Flag, Nothing),
];

/// Settings that record what a run found, and follow from its options.
pub const DERIVED: &[&str] =
    &["version", "sigma", "penalty_factor", "loss_family", "coefficient_cost", "resamples_drawn"];

/// An option's name as the table has it, and its kind.
pub fn find(name: &str) -> Result<(&'static str, Kind)> {
    let found = OPTIONS.iter().find(|option| option.0 == name);
    found.map(|&(name, kind, _)| (name, kind)).ok_or_else(|| {
        let choices = suggestion(name, OPTIONS.iter().map(|option| option.0));
        error!(Option, "there is no option {}; {choices}", quoted(name))
    })
}

/// One value of an option, from its text.
pub fn parse(name: &'static str, kind: Kind, text: &str) -> Result<Value> {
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
        Flag => text.parse::<bool>().map(Value::from).map_err(|_| refusal("true or false")),
    }
}
