//! The `robglm` program.

mod args;
mod options;
mod outputs;
mod terminal;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::ExitCode;

use robglm::{Error, ErrorKind, Goal, Input, Job, Model, Outcome, Result, Spec, Warning};
use serde::Serialize;

use args::{Cli, Command, FileArgs, Format, ModelArgs};
use options::flag;
use terminal::note;

/// The folds of `--trimmed-mse`, as in Salibian-Barrera and Van Aelst (2008).
const FOLDS: usize = 5;

fn main() -> ExitCode {
    let (command, spec) = Cli::read();
    terminal::handle_interrupts();
    match spec.and_then(|spec| run(command, &spec)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note("error", error.clone().spelled(flag));
            ExitCode::from(if error.kind() == ErrorKind::Option { 2 } else { 1 })
        }
    }
}

/// A result's JSON, with fields that only the program can give.
#[derive(Serialize)]
struct Extended<'a> {
    #[serde(flatten)]
    result: &'a Outcome,
    #[serde(skip_serializing_if = "Option::is_none")]
    trimmed_mse: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fit_command: Option<&'a str>,
}

/// Runs a fit or a selection, shows it, and writes its files.
fn analyse(
    command: robglm::Command,
    spec: &Spec,
    args: &ModelArgs,
    trim: Option<f64>,
    files: &FileArgs,
) -> Result<()> {
    files.check(&args.data)?;
    let unit = if command == robglm::Command::Select { "models" } else { "starts" };
    let run = |job: Job| job.run(command, spec, source(&args.data));
    let outcome = terminal::with_progress(args.job()?, unit, run)?.spelled(flag);

    let with_goal = outcome.selection().filter(|selection| selection.goal() != Goal::Cautious);
    let fit_command = with_goal
        .map(|selection| options::fit_command(&args.data, selection.best()))
        .transpose()?;
    let trimmed_mse =
        outcome.fit().zip(trim).map(|(fit, trim)| fit.trimmed_mse(FOLDS, trim)).transpose()?;
    let last_lines = [
        fit_command.as_ref().map(|command| format!("\nTo fit this model again:\n  {command}\n")),
        trimmed_mse.map(|error| format!("\nTrimmed mean squared error: {error:.4e}\n")),
    ];
    let text = || {
        [
            outcome.answer(),
            [Some(outcome.details())].into_iter().chain(last_lines).flatten().collect(),
        ]
    };
    let json = Extended { result: &outcome, trimmed_mse, fit_command: fit_command.as_deref() };
    let shown = show(args.format, text, json, |out| outcome.write_csv(out), outcome.warnings());
    files.write(&outcome, fit_command.as_deref()).and(shown)
}

fn run(command: Command, spec: &Spec) -> Result<()> {
    match command {
        Command::Select { model, files } => {
            analyse(robglm::Command::Select, spec, &model, None, &files)
        }
        Command::Fit { model, trimmed_mse, files } => {
            analyse(robglm::Command::Fit, spec, &model, trimmed_mse, &files)
        }
        Command::Compare { model, smaller } => {
            let mut tests = model.job()?.compare(spec, source(&model.data), &smaller)?;
            tests.warnings = spelled(tests.warnings);
            show(model.format, whole(&tests), &tests, |out| tests.write_csv(out), &tests.warnings)
        }
        Command::Predict(saved) => {
            let mut found =
                Job::new().predict(spec, source(&saved.data), &Model::load(&saved.model)?)?;
            found.warnings = spelled(found.warnings);
            let format = if saved.format == Format::Json { Format::Json } else { Format::Csv };
            show(format, whole(""), &found, |out| found.write_csv(out), &found.warnings)
        }
        Command::Evaluate(saved) => {
            let mut found =
                Job::new().evaluate(spec, source(&saved.data), &Model::load(&saved.model)?)?;
            found.warnings = spelled(found.warnings);
            show(saved.format, whole(&found), &found, |out| found.write_csv(out), &found.warnings)
        }
        Command::Effects(saved) => {
            let mut found =
                Job::new().effects(spec, source(&saved.data), &Model::load(&saved.model)?)?;
            found.warnings = spelled(found.warnings);
            show(saved.format, whole(&found), &found, |out| found.write_csv(out), &found.warnings)
        }
        Command::Contrast { model, expression, format } => {
            let model = Model::load(&model)?;
            let found = Job::new().contrast(spec, &model, &expression)?;
            show(
                format,
                whole(&found),
                found,
                |out| found.write_csv(out),
                model.not_converged().as_slice(),
            )
        }
    }
}

fn spelled(warnings: Vec<Warning>) -> Vec<Warning> {
    warnings.into_iter().map(|warning| warning.spelled(flag)).collect()
}

impl ModelArgs {
    /// Starts the threads, and gives a job that tells any doubts before the work starts.
    fn job(&self) -> Result<Job> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        // As one of the workers, this thread need not wait for another to wake at each step.
        pool.use_current_thread().build_global().map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot start the threads: {cause}"))
        })?;
        Ok(Job::new().on_note(|doubt| {
            let is_hint = matches!(doubt.code, "family_hint" | "long_run");
            note(if is_hint { "hint" } else { "warning" }, doubt.spelled(flag));
        }))
    }
}

fn source(data: &Path) -> Input {
    if data.as_os_str() == "-" {
        Input::Stream(Box::new(io::stdin()))
    } else {
        Input::File(data.to_owned())
    }
}

/// A text that is all answer.
fn whole(text: impl Display) -> impl FnOnce() -> [String; 2] {
    move || [text.to_string(), String::new()]
}

/// Writes a result to standard output, and its warnings to standard error. Those that change the answer
/// come right after it, and the others after the details.
fn show(
    format: Format,
    text: impl FnOnce() -> [String; 2],
    json: impl Serialize,
    csv: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    warnings: &[Warning],
) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let [answer, details] = if format == Format::Text { text() } else { Default::default() };
    let written = match format {
        Format::Text => write!(out, "{answer}"),
        Format::Json => serde_json::to_writer_pretty(&mut out, &json)
            .map_err(io::Error::from)
            .and_then(|()| writeln!(out)),
        Format::Csv => csv(&mut out),
    };
    let tell = |changes_answer: bool| {
        let wanted = warnings.iter().filter(|warning| warning.changes_answer() == changes_answer);
        wanted.for_each(|warning| note("warning", warning));
    };
    let written = written.and_then(|()| out.flush());
    tell(true);
    let written = written.and_then(|()| write!(out, "{details}")).and_then(|()| out.flush());
    tell(false);
    match written {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(ErrorKind::Io, format!("cannot write the result: {cause}")))
        }
        _ => Ok(()),
    }
}
