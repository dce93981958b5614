//! The `robglm` program.

mod args;
mod options;
mod outputs;
mod terminal;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use robglm::report::Report;
use robglm::{Error, ErrorKind, Goal, Input, Job, Model, Result, Warning};
use serde::Serialize;

use args::{Cli, Command, CriterionArgs, FileArgs, Format, InputArgs, ModelArgs, SearchArgs};
use options::{flag, spec};
use terminal::note;

/// The folds of `--trimmed-mse`, as in Salibian-Barrera and Van Aelst (2008).
const FOLDS: usize = 5;

fn main() -> ExitCode {
    let command = Cli::read().command;
    terminal::handle_interrupts();
    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note("error", error.clone().spelled(flag));
            ExitCode::from(if error.kind() == ErrorKind::Option { 2 } else { 1 })
        }
    }
}

/// A result's JSON, with fields that only the program can give.
#[derive(Serialize)]
struct Extended<'a, T> {
    #[serde(flatten)]
    result: &'a T,
    #[serde(skip_serializing_if = "Option::is_none")]
    trimmed_mse: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fit_command: Option<&'a str>,
}

fn select(
    model: &ModelArgs,
    criterion: &CriterionArgs,
    search: &SearchArgs,
    files: &FileArgs,
) -> Result<()> {
    files.check(&model.input.data)?;
    let spec = spec((model, criterion, search))?;
    let job = model.job()?;
    if spec.is_hurdle() {
        let pair = terminal::with_progress(job, "models", |job| {
            job.select_hurdle(&spec, model.input.source())
        })?
        .spelled(flag);
        let shown = show(
            model.format,
            || [pair.answer(), pair.details()],
            &pair,
            |out| pair.write_csv(out),
            pair.warnings(),
        );
        let report = || Report::of_hurdle_selection(&pair);
        return files.write(|out| pair.write_diagnostics(out), || pair.model(), report).and(shown);
    }
    let selection =
        terminal::with_progress(job, "models", |job| job.select(&spec, model.input.source()))?
            .spelled(flag);
    let fit = selection.best();
    let fit_command = (selection.goal() != Goal::Cautious)
        .then(|| options::fit_command(&model.input.data, fit))
        .transpose()?;
    let last_lines = fit_command
        .as_ref()
        .map_or_else(String::new, |command| format!("\nTo fit this model again:\n  {command}\n"));
    let json =
        Extended { result: &selection, trimmed_mse: None, fit_command: fit_command.as_deref() };
    let shown = show(
        model.format,
        || [selection.answer(), selection.details() + &last_lines],
        json,
        |out| selection.write_csv(out),
        selection.warnings(),
    );
    let report = || fit_command.iter().fold(Report::of_selection(&selection), Report::fit_command);
    files.write(|out| fit.write_diagnostics(out), || selection.model(), report).and(shown)
}

fn fit(
    model: &ModelArgs,
    terms: Option<String>,
    trim: Option<f64>,
    files: &FileArgs,
) -> Result<()> {
    files.check(&model.input.data)?;
    let spec = spec((model, serde_json::json!({ "models": terms })))?;
    // The trimmed error is that of a single model, so with it the fit below refuses a hurdle.
    if spec.is_hurdle() && trim.is_none() {
        let pair = model.job()?.fit_hurdle(&spec, model.input.source())?.spelled(flag);
        let shown = show(
            model.format,
            || [pair.answer(), pair.details()],
            &pair,
            |out| pair.write_csv(out),
            pair.warnings(),
        );
        let report = || Report::of_hurdle_fit(&pair);
        return files.write(|out| pair.write_diagnostics(out), || pair.model(), report).and(shown);
    }
    let fit = terminal::with_progress(model.job()?, "starts", |job| {
        job.fit(&spec, model.input.source())
    })?
    .spelled(flag);
    let trimmed_mse = trim.map(|trim| fit.trimmed_mse(FOLDS, trim)).transpose()?;
    let last_line = trimmed_mse
        .map_or_else(String::new, |error| format!("\nTrimmed mean squared error: {error:.4e}\n"));
    let json = Extended { result: &fit, trimmed_mse, fit_command: None };
    let shown = show(
        model.format,
        || [fit.answer(), fit.details() + &last_line],
        json,
        |out| fit.write_csv(out),
        fit.warnings(),
    );
    files
        .write(|out| fit.write_diagnostics(out), || fit.model(), || Report::of_fit(&fit))
        .and(shown)
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Select { model, criterion, search, files } => {
            select(&model, &criterion, &search, &files)
        }
        Command::Fit { model, terms, trimmed_mse, files } => {
            fit(&model, terms, trimmed_mse, &files)
        }
        Command::Compare { model, smaller } => {
            let spec = spec([&model])?;
            let mut tests = model.job()?.compare(&spec, model.input.source(), &smaller)?;
            tests.warnings = spelled(tests.warnings);
            show(model.format, whole(&tests), &tests, |out| tests.write_csv(out), &tests.warnings)
        }
        Command::Predict { saved, level, interval } => {
            let spec = spec((&saved, serde_json::json!({ "level": level, "interval": interval })))?;
            let model = Model::load(&saved.model)?;
            let mut predictions = Job::new().predict(&spec, saved.input.source(), &model)?;
            predictions.warnings = spelled(predictions.warnings);
            let format = if saved.format == Format::Json { Format::Json } else { Format::Csv };
            show(
                format,
                whole(""),
                &predictions,
                |out| predictions.write_csv(out),
                &predictions.warnings,
            )
        }
        Command::Evaluate { saved } => {
            let spec = spec([&saved])?;
            let model = Model::load(&saved.model)?;
            let mut found = Job::new().evaluate(&spec, saved.input.source(), &model)?;
            found.warnings = spelled(found.warnings);
            show(saved.format, whole(&found), &found, |out| found.write_csv(out), &found.warnings)
        }
        Command::Effects { saved, by, ratio, level } => {
            let spec =
                spec((&saved, serde_json::json!({ "by": by, "ratio": ratio, "level": level })))?;
            let mut found =
                Job::new().effects(&spec, saved.input.source(), &Model::load(&saved.model)?)?;
            found.warnings = spelled(found.warnings);
            show(saved.format, whole(&found), &found, |out| found.write_csv(out), &found.warnings)
        }
        Command::Contrast { model, expression, level, format } => {
            let spec = spec([serde_json::json!({ "level": level })])?;
            let model = Model::load(&model)?;
            let found = Job::new().contrast(&spec, &model, &expression)?;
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

impl InputArgs {
    fn source(&self) -> Input {
        match self.data.as_os_str() == "-" {
            true => Input::Stream(Box::new(io::stdin())),
            false => Input::File(self.data.clone()),
        }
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
