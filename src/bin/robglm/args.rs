//! The command line's grammar. The library's options stay text here: a [`Spec`] reads and checks
//! them under their fields' names, and knows their defaults.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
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
        /// The confidence of the intervals [default: 0.95].
        #[arg(long)]
        level: Option<String>,
        /// What the intervals are for: the mean, or one new observation [default: mean].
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
        /// Average apart for each value of this column.
        #[arg(long, value_name = "COLUMN")]
        by: Option<String>,
        /// Give ratios of the mean response, and not differences.
        #[arg(long)]
        ratio: bool,
        /// The confidence of the intervals [default: 0.95].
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
        /// The confidence of the interval [default: 0.95].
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
    /// What a level that the model has not seen gives: an error, or an empty row [default: error].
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
    /// A file of delimited text, perhaps gzipped, or an .xlsx workbook, or - for standard input.
    #[serde(skip)]
    pub data: PathBuf,
    /// The character between fields, or `tab` or `space` [default: worked out].
    #[arg(long, value_name = "CHAR", help_heading = "Reading")]
    pub delimiter: Option<String>,
    /// The decimal mark [default: worked out].
    #[arg(long, help_heading = "Reading", value_parser = decimal_marks())]
    pub decimal: Option<String>,
    /// The line that names the columns [default: worked out].
    #[arg(long, value_name = "N", help_heading = "Reading")]
    pub header_line: Option<String>,
    /// The file has no header, and its columns are V1, V2, …
    #[arg(long, help_heading = "Reading")]
    pub no_header: bool,
    /// A word or number that means a missing value, in place of NA and the like. May be repeated.
    #[arg(long, value_name = "TEXT", help_heading = "Reading", allow_hyphen_values = true)]
    pub na: Vec<String>,
    /// The sheet of a workbook, by name or number.
    #[arg(long, help_heading = "Reading")]
    pub sheet: Option<String>,
}

#[derive(Args, Serialize)]
pub struct ModelArgs {
    #[command(flatten)]
    #[serde(flatten)]
    pub input: InputArgs,
    /// A formula as in R, such as 'y ~ a + log(b)' or 'y ~ .'.
    pub formula: String,
    /// The family [default: gaussian, or binomial for a response of two words or cbind()].
    #[arg(long, help_heading = "Model", value_parser = choices("family"))]
    pub family: Option<String>,
    /// The link [default: the family's usual one].
    #[arg(long, help_heading = "Model", value_parser = choices("link"))]
    pub link: Option<String>,
    /// θ of the negative binomial [default: estimated].
    #[arg(long, value_name = "X", help_heading = "Model", allow_negative_numbers = true)]
    pub theta: Option<String>,
    /// The power of the Tweedie variance, between 1 and 2 [default: 1.5].
    #[arg(long, value_name = "X", help_heading = "Model")]
    pub power: Option<String>,
    /// A column of frequency weights: 2 is the row twice, and 0 is no row.
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub weights: Option<String>,
    /// A column of R's weights: each row's precision, or a proportion's trials.
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub prior_weights: Option<String>,
    /// A column of survey or inverse-probability weights.
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub sampling_weights: Option<String>,
    /// A column whose rows may depend on each other where it has the same value.
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub cluster: Option<String>,
    /// Use only the rows where this holds, as 'conc > 0'. They keep their numbers.
    #[arg(long, value_name = "CONDITION", help_heading = "Model", allow_hyphen_values = true)]
    pub subset: Option<String>,
    /// What becomes of rows that lack a predictor [default: drop].
    #[arg(long, help_heading = "Model", value_parser = choices("missing"))]
    pub missing: Option<String>,
    /// The ways in which impute fills each missing cell [default: 20].
    #[arg(long, value_name = "M", help_heading = "Model")]
    pub imputations: Option<String>,
    /// Model whether the response is zero apart from its size. In 'y ~ a | b' the first has only b.
    #[arg(long, help_heading = "Model")]
    pub hurdle: bool,
    /// Where standard errors come from [default: model].
    #[arg(long, help_heading = "Model", value_parser = choices("errors"))]
    pub errors: Option<String>,
    /// The estimator; select takes a list [default: mm for a linear model, else cr].
    #[arg(long, value_delimiter = ',', help_heading = "Estimator", value_parser = choices("estimator"))]
    pub estimator: Vec<String>,
    /// Weights for rows far out in the predictors [default: none, or the criterion's own].
    #[arg(long, help_heading = "Estimator", value_parser = choices("x_weights"))]
    pub x_weights: Option<String>,
    /// Where cr and huber clip a residual [default: 1.345].
    #[arg(long, value_name = "C", help_heading = "Estimator", allow_negative_numbers = true)]
    pub tuning: Option<String>,
    /// The scale of huber [default: proposal-2].
    #[arg(long, help_heading = "Estimator", value_parser = choices("huber_scale"))]
    pub huber_scale: Option<String>,
    /// The breakdown point of mm [default: 0.5].
    #[arg(long, value_name = "X", help_heading = "Estimator")]
    pub breakdown: Option<String>,
    /// The efficiency of mm [default: 0.95].
    #[arg(long, value_name = "X", help_heading = "Estimator")]
    pub efficiency: Option<String>,
    /// The random starts of mm [default: 500].
    #[arg(long, value_name = "N", help_heading = "Estimator")]
    pub subsamples: Option<String>,
    /// About the chance that triage sets any row of sound data aside [default: 0.05].
    #[arg(long, value_name = "X", help_heading = "Triage", allow_negative_numbers = true)]
    pub alarm_rate: Option<String>,
    /// Rows that triage must keep, as 3,17.
    #[arg(long, value_name = "ROWS", help_heading = "Triage")]
    pub trust_rows: Vec<String>,
    /// No row goes for its value in this column, which may be the response. May be repeated.
    #[arg(long, value_name = "NAME", help_heading = "Triage")]
    pub trust_column: Vec<String>,
    /// Question the values far beyond a gap in this column, even if they seem harmless. May be repeated.
    #[arg(long, value_name = "NAME", help_heading = "Triage")]
    pub doubt_column: Vec<String>,
    /// The seed of resamples and random starts [default: 1].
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
    /// What the model is for: explain finds the terms that are really there, predict averages models, and cautious keeps only the clearest [default: cautious].
    #[arg(long, value_parser = choices("goal"))]
    pub goal: Option<String>,
    /// How models are scored [default: bootstrap].
    #[arg(long, value_parser = choices("criterion"))]
    pub criterion: Option<String>,
    /// The loss of the bootstrap criteria [default: deviance].
    #[arg(long, value_parser = choices("loss"))]
    pub loss: Option<String>,
    /// The standardised error at which that loss stops rising [default: 2].
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    pub loss_cap: Option<String>,
    /// How a resample or fold is fitted; full starts from nothing [default: fast].
    #[arg(long, value_parser = choices("resampling"))]
    pub resampling: Option<String>,
    /// Resamples [default: 200, or 250 for 632].
    #[arg(long, value_name = "B")]
    pub replicates: Option<String>,
    /// Rows in a resample [default: 3n/8].
    #[arg(long, value_name = "M")]
    pub sample_size: Option<String>,
    /// Strata of residuals; 1 is the plain bootstrap [default: 8].
    #[arg(long, value_name = "K")]
    pub strata: Option<String>,
    /// k in the penalty k·log(n)·p/n; lower it to keep weak effects [default: 2].
    #[arg(long, value_name = "k", allow_negative_numbers = true)]
    pub penalty: Option<String>,
    /// Leave out the rules that robglm adds to the bootstrap criterion.
    #[arg(long)]
    pub no_safeguards: bool,
    /// Folds of cv, or `all` to leave out one row at a time [default: 5].
    #[arg(long, value_name = "K")]
    pub folds: Option<String>,
    /// Random splits of cv, or resamples of 632 [default: 50].
    #[arg(long, value_name = "R")]
    pub repeats: Option<String>,
    /// Reweighting steps of cv [default: 2].
    #[arg(long, value_name = "S")]
    pub steps: Option<String>,
    /// The share of the largest losses that cv and 632 leave out [default: 0.1].
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    pub trim: Option<String>,
    /// δ of sc-invariant; lower it to make a weak term cost more [default: 0.01].
    #[arg(long, value_name = "D", allow_negative_numbers = true)]
    pub sc_delta: Option<String>,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Search")]
pub struct SearchArgs {
    /// Which models are scored; auto is exhaustive while that is quick [default: auto].
    #[arg(long, value_parser = choices("search"))]
    pub search: Option<String>,
    /// Keep a term in every model. May be repeated.
    #[arg(long, value_name = "TERM")]
    pub keep: Vec<String>,
    /// Keep this term, and choose the others so that its effect is not confounded.
    #[arg(long, value_name = "TERM")]
    pub effect_of: Option<String>,
    /// Also choose each number's form: a line, a logarithm, a curve or a jump, and products. Needs a goal.
    #[arg(long)]
    pub forms: bool,
    /// The most terms that a model may have.
    #[arg(long, value_name = "N")]
    pub max_terms: Option<String>,
    /// Allow an interaction without its main effects.
    #[arg(long)]
    pub no_hierarchy: bool,
    /// Score just this model, as 'a + b'. May be repeated.
    #[arg(long = "model", value_name = "TERMS", allow_hyphen_values = true)]
    pub models: Vec<String>,
    /// Repeat the selection on N resamples of the rows, 100 if N is left out.
    #[arg(long, value_name = "N", num_args = 0..=1, default_missing_value = "true")]
    pub stability: Option<String>,
    /// Repeat the whole selection in K folds, 10 if K is left out, and score it on the rows held out.
    #[arg(long, value_name = "K", num_args = 0..=1, default_missing_value = "true")]
    pub validate: Option<String>,
    /// Models listed, or `all` [default: 10].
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
