//! The command line's grammar. Most options come from the library's table, and a [`Spec`] reads and checks them.

use std::path::PathBuf;

use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use robglm::{Result, Spec};

use crate::options;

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

/// The library's options that a command takes: whole topics, and single ones.
fn library_options(command: &str) -> &'static [&'static str] {
    match command {
        "select" => &["reading", "model", "estimator", "criterion", "search"],
        "fit" => &["reading", "model", "models", "estimator"],
        "compare" => &["reading", "model", "estimator"],
        "predict" => &["reading", "predicting"],
        "evaluate" => &["reading", "unseen"],
        "effects" => &["reading", "effects", "level", "unseen"],
        _ => &["level"],
    }
}

impl Cli {
    /// Reads the arguments, or ends the program with the help or an error. The spec has the library's options.
    pub fn read() -> (Command, Result<Spec>) {
        let complete = |command: clap::Command| {
            let own = Vec::from_iter(
                command
                    .get_arguments()
                    .filter(|arg| !arg.is_positional())
                    .map(|arg| arg.get_id().clone()),
            );
            let flags = options::flags(library_options(command.get_name()));
            // An argument that is changed moves to the end of the help.
            own.into_iter().fold(command.args(flags), |command, id| {
                command.mut_arg(id, |arg| arg.help_heading("Output"))
            })
        };
        let matches = Cli::command().mut_subcommands(complete).get_matches();
        let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        (cli.command, options::spec(matches.subcommand().map_or(&matches, |command| command.1)))
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Choose the model that describes and predicts the bulk of the data.
    #[command(after_help = SELECT_EXAMPLES)]
    Select {
        #[command(flatten)]
        model: ModelArgs,
        #[command(flatten)]
        files: FileArgs,
    },
    /// Fit one model.
    #[command(after_help = FIT_EXAMPLES)]
    Fit {
        #[command(flatten)]
        model: ModelArgs,
        /// Also give the 5-fold mean squared error, without this share of the largest errors.
        #[arg(long, value_name = "A", conflicts_with = "hurdle")]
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
    Predict(SavedArgs),
    /// Measure how well a saved model predicts data that has the response.
    #[command(after_help = "Example:\n  robglm evaluate claims.json held-out.csv")]
    Evaluate(SavedArgs),
    /// Give each variable's average effect on the response, in the response's own units.
    #[command(after_help = "Example:\n  robglm effects pima.json pima.csv --ratio")]
    Effects(SavedArgs),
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
        /// How to write the result.
        #[arg(long, default_value = "text")]
        format: Format,
    },
}

const DATA_HELP: &str = "A file of delimited text, perhaps gzipped, an .xlsx workbook, a Parquet file, or - for standard input";

#[derive(Args)]
pub struct SavedArgs {
    /// The model file.
    pub model: PathBuf,
    #[arg(help = DATA_HELP)]
    pub data: PathBuf,
    /// How to write the result; the text of predictions is CSV.
    #[arg(long, default_value = "text")]
    pub format: Format,
    /// Accepted so that a script can give it to every command. This takes one thread.
    #[arg(long, value_name = "N", hide = true)]
    pub threads: Option<u16>,
}

#[derive(Args)]
pub struct ModelArgs {
    #[arg(help = DATA_HELP)]
    pub data: PathBuf,
    #[arg(help = Spec::help("formula"))]
    pub formula: String,
    /// Threads to use; the result does not depend on them [default: all cores].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// How to write the result.
    #[arg(long, default_value = "text")]
    pub format: Format,
}

#[derive(Args)]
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
