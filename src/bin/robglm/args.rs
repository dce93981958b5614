//! The command line's grammar.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

const EXAMPLES: &str = "\
Examples:
  robglm select possum.csv 'Diversity ~ .' --family poisson
  robglm fit stackloss.csv 'stack.loss ~ .' --save stack.json
  robglm compare possum.csv 'Diversity ~ .' 'Diversity ~ Stags + Habitat' --family poisson
  robglm predict stack.json new.csv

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
        /// The model file.
        model: PathBuf,
        #[command(flatten)]
        input: InputArgs,
        /// The confidence of the intervals.
        #[arg(long, default_value_t = 0.95)]
        level: f64,
        /// How to write the predictions; text is CSV.
        #[arg(long, default_value = "csv")]
        format: Format,
        /// Accepted so that a script can give it to every command. Predicting takes one thread.
        #[arg(long, value_name = "N", hide = true)]
        threads: Option<u16>,
    },
}

#[derive(Args)]
pub struct InputArgs {
    /// A file of delimited text or an .xlsx workbook, or - for standard input.
    pub data: PathBuf,
    /// The character between fields, or `tab` or `space` [default: worked out].
    #[arg(long, value_name = "CHAR", value_parser = delimiter, help_heading = "Reading")]
    pub delimiter: Option<char>,
    /// The decimal mark [default: worked out].
    #[arg(long, help_heading = "Reading")]
    pub decimal: Option<DecimalName>,
    /// The line that names the columns [default: worked out].
    #[arg(long, value_name = "N", help_heading = "Reading")]
    pub header_line: Option<usize>,
    /// The sheet of a workbook, by name or number.
    #[arg(long, help_heading = "Reading")]
    pub sheet: Option<String>,
}

#[derive(Args)]
pub struct ModelArgs {
    #[command(flatten)]
    pub input: InputArgs,
    /// A formula as in R, such as 'y ~ a + log(b)' or 'y ~ .'.
    pub formula: String,
    /// The family [default: gaussian, or binomial for a response of two words or cbind()].
    #[arg(long, help_heading = "Model")]
    pub family: Option<FamilyName>,
    /// The link [default: the family's usual one].
    #[arg(long, help_heading = "Model", value_parser = ["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog", "cauchit"])]
    pub link: Option<String>,
    /// θ of the negative binomial [default: estimated].
    #[arg(long, value_name = "X", help_heading = "Model", allow_negative_numbers = true)]
    pub theta: Option<f64>,
    /// A column of frequency weights: 2 is the row twice, and 0 is no row.
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub weights: Option<String>,
    /// The estimator; select takes a list [default: mm for a linear model, else cr].
    #[arg(long, value_delimiter = ',', help_heading = "Estimator")]
    pub estimator: Vec<EstimatorName>,
    /// Weights for rows far out in the predictors [default: none, or the criterion's own].
    #[arg(long, help_heading = "Estimator")]
    pub x_weights: Option<XWeightsName>,
    /// Where cr and huber clip a residual [default: 1.345].
    #[arg(long, value_name = "C", help_heading = "Estimator", allow_negative_numbers = true)]
    pub tuning: Option<f64>,
    /// The scale of huber [default: proposal-2].
    #[arg(long, help_heading = "Estimator")]
    pub huber_scale: Option<HuberScaleName>,
    /// The breakdown point of mm [default: 0.5].
    #[arg(long, value_name = "X", help_heading = "Estimator")]
    pub breakdown: Option<f64>,
    /// The efficiency of mm [default: 0.95].
    #[arg(long, value_name = "X", help_heading = "Estimator")]
    pub efficiency: Option<f64>,
    /// The random starts of mm [default: 500].
    #[arg(long, value_name = "N", help_heading = "Estimator")]
    pub subsamples: Option<usize>,
    /// The seed of resamples and random starts.
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Threads to use; the result does not depend on them [default: all cores].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// How to write the result.
    #[arg(long, default_value = "text", help_heading = "Output")]
    pub format: Format,
}

#[derive(Args)]
#[command(next_help_heading = "Criterion")]
pub struct CriterionArgs {
    /// How models are scored.
    #[arg(long, default_value = "bootstrap")]
    pub criterion: CriterionName,
    /// The loss of the bootstrap criteria [default: deviance].
    #[arg(long)]
    pub loss: Option<LossName>,
    /// How a resample or fold is fitted; full starts from nothing [default: fast].
    #[arg(long)]
    pub resampling: Option<ResamplingName>,
    /// Resamples [default: 200, or 250 for 632].
    #[arg(long, value_name = "B")]
    pub replicates: Option<usize>,
    /// Rows in a resample [default: 3n/8].
    #[arg(long, value_name = "M")]
    pub sample_size: Option<usize>,
    /// Strata of residuals; 1 is the plain bootstrap [default: 8].
    #[arg(long, value_name = "K")]
    pub strata: Option<usize>,
    /// k in the penalty k·log(n)·p/n; lower it to keep weak effects [default: 2].
    #[arg(long, value_name = "k", allow_negative_numbers = true)]
    pub penalty: Option<f64>,
    /// Leave out the rules that robglm adds to the bootstrap criterion.
    #[arg(long)]
    pub no_safeguards: bool,
    /// Folds of cv, or `all` to leave out one row at a time [default: 5].
    #[arg(long, value_name = "K", value_parser = count_or_all)]
    pub folds: Option<usize>,
    /// Random splits of cv, or resamples of 632 [default: 50].
    #[arg(long, value_name = "R")]
    pub repeats: Option<usize>,
    /// Reweighting steps of cv [default: 2].
    #[arg(long, value_name = "S")]
    pub steps: Option<usize>,
    /// The share of the largest losses that cv and 632 leave out [default: 0.1].
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    pub trim: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Search")]
pub struct SearchArgs {
    /// Which models are scored; auto is exhaustive while that is quick.
    #[arg(long, default_value = "auto")]
    pub search: SearchName,
    /// Keep a term in every model. May be repeated.
    #[arg(long, value_name = "TERM")]
    pub keep: Vec<String>,
    /// The most terms that a model may have.
    #[arg(long, value_name = "N")]
    pub max_terms: Option<usize>,
    /// Allow an interaction without its main effects.
    #[arg(long)]
    pub no_hierarchy: bool,
    /// Score just this model, as 'a + b'. May be repeated.
    #[arg(long = "model", value_name = "TERMS")]
    pub models: Vec<String>,
    /// Repeat the selection on N resamples of the rows, 100 if N is left out.
    #[arg(long, value_name = "N", num_args = 0..=1, default_missing_value = "100")]
    pub stability: Option<usize>,
    /// Models listed, or `all`.
    #[arg(long, value_name = "N", default_value = "10", value_parser = count_or_all, help_heading = "Output")]
    pub top: usize,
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

fn count_or_all(text: &str) -> Result<usize, String> {
    let count = if text == "all" { Ok(NonZeroUsize::MAX) } else { text.parse() };
    count.map(NonZeroUsize::get).map_err(|_| "give a whole number above zero, or `all`".to_owned())
}

fn delimiter(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().map_err(|_| "give one character, `tab` or `space`".to_owned()),
    }
}

macro_rules! names {
    ($($name:ident { $($variants:tt)* })*) => {
        $(#[derive(Clone, Copy, PartialEq, ValueEnum)] pub enum $name { $($variants)* })*
    };
}

names! {
    Format { Text, Json, Csv }
    DecimalName { #[value(alias = ".")] Point, #[value(alias = ",")] Comma }
    FamilyName { Gaussian, Poisson, Binomial, Gamma, NegativeBinomial, QuasiPoisson, QuasiBinomial }
    EstimatorName { Cr, Mm, Ml, Huber, By }
    XWeightsName { None, Screen, Hat, RobustDistance, LeastFavourable, Normal, Leverage }
    HuberScaleName { #[value(name = "proposal-2")] Proposal2, Mad }
    LossName { Deviance, Pearson, Bisquare }
    ResamplingName { Fast, Refit, Full }
    SearchName { Auto, Exhaustive, Backward, Forward, Stepwise }
    CriterionName {
        Bootstrap, Pe, Ppe, OutOfBag, Cv, #[value(name = "632")] Bootstrap632,
        Raic, Haic, Rbic, Rcv, Sc, ScInvariant, Rfpe, Aic, Bic, Cp,
    }
}
