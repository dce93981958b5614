//! The command line's grammar. The library's options stay text here: a [`Spec`] reads and checks
//! them under their fields' names, and knows their defaults and their help.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use robglm::Spec;
use serde::Serialize;

const EXAMPLES: &str = "\
Examples:
  robglm select possum.csv 'Diversity ~ .' --family poisson
  robglm fit stackloss.csv 'stack.loss ~ .' --save stack.json
  robglm compare possum.csv 'Diversity ~ .' 'Diversity ~ Stags + Habitat' --family poisson
  robglm predict stack.json new.csv
  robglm effects stack.json stackloss.csv

Exit status: 0 with a result, 1 when the data or the model is at fault, 2 for wrong usage.";

const SELECT_EXAMPLES: &str = "\
Examples:
  robglm select possum.csv 'Diversity ~ .' --family poisson --report possum.html
  robglm select pima.csv 'type ~ .' --family binomial --keep age --stability
  robglm select ozone.csv 'ozone ~ .^2' --criterion ppe --search backward --format json";

const FIT_EXAMPLES: &str = "\
Examples:
  robglm fit epilepsy.csv 'Ysum ~ Age10 + Base4 * Trt' --family poisson --diagnostics rows.csv
  robglm fit carrots.csv 'cbind(success, total - success) ~ logdose + block'
  robglm fit insurance.csv 'Claims ~ Age + offset(log(Holders))' --family poisson --save claims.json";

/// Robust fitting and model selection in generalized linear models.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

impl Cli {
    /// Reads the arguments, or ends the program with the help or an error.
    pub fn read() -> Self {
        let described = |arg: Arg| match Spec::help(arg.get_id().as_str()) {
            Some(help) => arg.help(help.trim_end_matches('.')),
            None => arg,
        };
        let grammar = Cli::command().mut_subcommands(|command| command.mut_args(described));
        Cli::from_arg_matches(&grammar.get_matches()).unwrap_or_else(|error| error.exit())
    }
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one value in a process")]
pub enum Command {
    /// Choose the model that describes and predicts the bulk of the data.
    #[command(after_help = SELECT_EXAMPLES)]
    Select {
        #[command(flatten)]
        model: ModelArgs,
        #[command(flatten)]
        criterion: CriterionArgs,
        #[command(flatten)]
        search: SearchArgs,
        #[command(flatten)]
        files: FileArgs,
    },
    /// Fit one model.
    #[command(after_help = FIT_EXAMPLES)]
    Fit {
        #[command(flatten)]
        model: ModelArgs,
        /// Fit only these terms, as 'a + b', with the rows and the triage of the whole formula.
        #[arg(
            long = "model",
            value_name = "TERMS",
            help_heading = "Model",
            allow_hyphen_values = true
        )]
        terms: Option<String>,
        /// Also give the 5-fold mean squared error, without this share of the largest errors.
        #[arg(long, value_name = "A", help_heading = "Output")]
        trimmed_mse: Option<f64>,
        #[command(flatten)]
        files: FileArgs,
    },
    /// Test a smaller model against a larger one that contains it.
    #[command(
        after_help = "Example:\n  robglm compare possum.csv 'Diversity ~ .' 'Stags + Habitat' --family poisson"
    )]
    Compare {
        #[command(flatten)]
        model: ModelArgs,
        /// The smaller model: a formula, or just its right side.
        #[arg(allow_hyphen_values = true)]
        smaller: String,
    },
    /// Predict from a model written by --save.
    #[command(after_help = "Example:\n  robglm predict claims.json new.csv > predictions.csv")]
    Predict {
        #[command(flatten)]
        saved: SavedArgs,
        #[arg(long)]
        level: Option<String>,
        #[arg(long, value_parser = choices("interval"))]
        interval: Option<String>,
    },
    /// Measure how well a saved model predicts data that has the response.
    #[command(after_help = "Example:\n  robglm evaluate claims.json held-out.csv")]
    Evaluate {
        #[command(flatten)]
        saved: SavedArgs,
    },
    /// Give each variable's average effect on the response, in the response's own units.
    #[command(after_help = "Example:\n  robglm effects pima.json pima.csv --ratio")]
    Effects {
        #[command(flatten)]
        saved: SavedArgs,
        #[arg(long, value_name = "COLUMN")]
        by: Option<String>,
        #[arg(long)]
        ratio: bool,
        #[arg(long)]
        level: Option<String>,
    },
    /// Give any function of a saved model's coefficients, with its interval.
    #[command(
        after_help = "Examples:\n  robglm contrast quine.json 'AgeF2 - AgeF1'\n  robglm contrast pima.json 'exp(10 * glu)'"
    )]
    Contrast {
        /// The model file.
        model: PathBuf,
        /// Arithmetic on the coefficients' names. One with signs in it goes in backticks.
        #[arg(allow_hyphen_values = true)]
        expression: String,
        #[arg(long)]
        level: Option<String>,
        /// How to write the result.
        #[arg(long, default_value = "text")]
        format: Format,
    },
}

#[derive(Args, Serialize)]
pub struct SavedArgs {
    /// The model file.
    #[serde(skip)]
    pub model: PathBuf,
    #[command(flatten)]
    #[serde(flatten)]
    pub input: InputArgs,
    #[arg(long, value_parser = choices("unseen"))]
    pub unseen: Option<String>,
    /// How to write the result; the text of predictions is CSV.
    #[arg(long, default_value = "text")]
    #[serde(skip)]
    pub format: Format,
    /// Accepted so that a script can give it to every command. This takes one thread.
    #[arg(long, value_name = "N", hide = true)]
    #[serde(skip)]
    pub threads: Option<u16>,
}

#[derive(Args, Serialize)]
pub struct InputArgs {
    /// A file of delimited text, perhaps gzipped, an .xlsx workbook, a Parquet file, or - for standard input.
    #[serde(skip)]
    pub data: PathBuf,
    #[arg(long, value_name = "CHAR", help_heading = "Reading")]
    pub delimiter: Option<String>,
    #[arg(long, help_heading = "Reading", value_parser = decimal_marks())]
    pub decimal: Option<String>,
    #[arg(long, value_name = "N", help_heading = "Reading")]
    pub header_line: Option<String>,
    /// The file has no header, and its columns are V1, V2, …
    #[arg(long, help_heading = "Reading")]
    pub no_header: bool,
    #[arg(long, value_name = "TEXT", help_heading = "Reading", allow_hyphen_values = true)]
    pub na: Vec<String>,
    #[arg(long, help_heading = "Reading")]
    pub sheet: Option<String>,
}

#[derive(Args, Serialize)]
pub struct ModelArgs {
    #[command(flatten)]
    #[serde(flatten)]
    pub input: InputArgs,
    pub formula: String,
    #[arg(long, help_heading = "Model", value_parser = choices("family"))]
    pub family: Option<String>,
    #[arg(long, help_heading = "Model", value_parser = choices("link"))]
    pub link: Option<String>,
    #[arg(long, value_name = "X", help_heading = "Model", allow_negative_numbers = true)]
    pub theta: Option<String>,
    #[arg(long, value_name = "X", help_heading = "Model")]
    pub power: Option<String>,
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub weights: Option<String>,
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub frequency_weights: Option<String>,
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub prior_weights: Option<String>,
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub sampling_weights: Option<String>,
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub cluster: Option<String>,
    #[arg(long, value_name = "CONDITION", help_heading = "Model", allow_hyphen_values = true)]
    pub subset: Option<String>,
    #[arg(long, help_heading = "Model", value_parser = choices("missing"))]
    pub missing: Option<String>,
    #[arg(long, value_name = "M", help_heading = "Model")]
    pub imputations: Option<String>,
    #[arg(long, help_heading = "Model")]
    pub hurdle: bool,
    #[arg(long, help_heading = "Model", value_parser = choices("errors"))]
    pub errors: Option<String>,
    #[arg(long, value_delimiter = ',', help_heading = "Estimator", value_parser = choices("estimator"))]
    pub estimator: Vec<String>,
    #[arg(long, help_heading = "Estimator", value_parser = choices("x_weights"))]
    pub x_weights: Option<String>,
    #[arg(long, value_name = "C", help_heading = "Estimator", allow_negative_numbers = true)]
    pub tuning: Option<String>,
    #[arg(long, help_heading = "Estimator", value_parser = choices("huber_scale"))]
    pub huber_scale: Option<String>,
    #[arg(long, value_name = "X", help_heading = "Estimator")]
    pub breakdown: Option<String>,
    #[arg(long, value_name = "X", help_heading = "Estimator")]
    pub efficiency: Option<String>,
    #[arg(long, value_name = "N", help_heading = "Estimator")]
    pub subsamples: Option<String>,
    #[arg(long, value_name = "X", help_heading = "Triage", allow_negative_numbers = true)]
    pub alarm_rate: Option<String>,
    #[arg(long, value_name = "ROWS", help_heading = "Triage")]
    pub trust_rows: Vec<String>,
    #[arg(long, value_name = "NAME", help_heading = "Triage")]
    pub trust_column: Vec<String>,
    #[arg(long, value_name = "NAME", help_heading = "Triage")]
    pub doubt_column: Vec<String>,
    #[arg(long, value_name = "N")]
    pub seed: Option<String>,
    /// Threads to use; the result does not depend on them [default: all cores].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    #[serde(skip)]
    pub threads: Option<u16>,
    /// How to write the result.
    #[arg(long, default_value = "text", help_heading = "Output")]
    #[serde(skip)]
    pub format: Format,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Criterion")]
pub struct CriterionArgs {
    #[arg(long, value_parser = choices("goal"))]
    pub goal: Option<String>,
    #[arg(long, value_parser = choices("criterion"))]
    pub criterion: Option<String>,
    #[arg(long, value_parser = choices("loss"))]
    pub loss: Option<String>,
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    pub loss_cap: Option<String>,
    #[arg(long, value_parser = choices("resampling"))]
    pub resampling: Option<String>,
    #[arg(long, value_name = "B")]
    pub replicates: Option<String>,
    #[arg(long, value_name = "M")]
    pub sample_size: Option<String>,
    #[arg(long, value_name = "K")]
    pub strata: Option<String>,
    #[arg(long, value_name = "k", allow_negative_numbers = true)]
    pub penalty: Option<String>,
    /// Leave out the rules that robglm adds to the bootstrap criterion.
    #[arg(long)]
    pub no_safeguards: bool,
    #[arg(long, value_name = "K")]
    pub folds: Option<String>,
    #[arg(long, value_name = "R")]
    pub repeats: Option<String>,
    #[arg(long, value_name = "S")]
    pub steps: Option<String>,
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    pub trim: Option<String>,
    #[arg(long, value_name = "D", allow_negative_numbers = true)]
    pub sc_delta: Option<String>,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Search")]
pub struct SearchArgs {
    #[arg(long, value_parser = choices("search"))]
    pub search: Option<String>,
    #[arg(long, value_name = "TERM")]
    pub keep: Vec<String>,
    #[arg(long, value_name = "TERM")]
    pub effect_of: Option<String>,
    #[arg(long)]
    pub forms: bool,
    #[arg(long, value_name = "N")]
    pub max_terms: Option<String>,
    /// Allow an interaction without its main effects.
    #[arg(long)]
    pub no_hierarchy: bool,
    #[arg(long = "model", value_name = "TERMS", allow_hyphen_values = true)]
    pub models: Vec<String>,
    #[arg(long, value_name = "N", num_args = 0..=1, default_missing_value = "true")]
    pub stability: Option<String>,
    #[arg(long, value_name = "K", num_args = 0..=1, default_missing_value = "true")]
    pub validate: Option<String>,
    #[arg(long, value_name = "N", help_heading = "Output")]
    pub top: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct FileArgs {
    /// Write the model, for predict.
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Write a self-contained page with plots.
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Write each row's fitted value, residuals, weights and leverage.
    #[arg(long, value_name = "FILE.csv")]
    pub diagnostics: Option<PathBuf>,
    /// Replace an output file even if it is of another kind.
    #[arg(long)]
    pub force: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Csv,
}

/// The library's words for an option, which the help then lists.
fn choices(option: &str) -> PossibleValuesParser {
    PossibleValuesParser::new(Spec::choices(option))
}

fn decimal_marks() -> impl TypedValueParser<Value = String> {
    let words = [PossibleValue::new("point").alias("."), PossibleValue::new("comma").alias(",")];
    PossibleValuesParser::new(words)
        .map(|word| if word == "," || word == "comma" { "comma" } else { "point" }.to_owned())
}
