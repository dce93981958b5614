//! The steps of each command, which every front end shares.

use std::borrow::Cow;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::Spec;
use super::table::{Entry, Needs, entries};
use crate::base::progress::{Hook, Passes, Progress};
use crate::base::{Cancellation, Result, Warning, error};
use crate::data::design::Partitions;
use crate::data::read::{Reader, Wanted};
use crate::data::{Design, Table};
use crate::fit::{Comparison, Fit};
use crate::hurdle::Hurdle;
use crate::model::{Contrast, Effects, Evaluation, Model, Predictions};
use crate::problem::FitOptions;
use crate::rows::Source;
use crate::selection::{Selection, Selector};

/// How often a caller who attends to a job is given a turn.
const TURN: Duration = Duration::from_millis(50);

/// Where a job's data come from.
#[non_exhaustive]
pub enum Input {
    /// A file, read as the spec says.
    File(PathBuf),
    /// The bytes of such a file.
    Stream(Box<dyn Read + Send>),
    /// Data in memory. Options of reading are refused, but for codes of missing values that a [`Reader`] has applied.
    Table(Table),
    /// Rows in other processes, for [`Job::fit`] and [`Job::select`]. With very many, the result has
    /// no diagnostics and no report, and its design is that of a sample.
    Partitions(Arc<dyn Partitions>),
}

impl Input {
    fn read_for(self, model: &Model, spec: &Spec, keeps_empty_rows: bool) -> Result<Table> {
        let mut reader = spec.reader_for(model)?.keep_empty_rows(keeps_empty_rows);
        reader.wanted = spec.columns(Some(model)).map_or(Wanted::All, Wanted::Useful);
        self.read_by(reader, spec)
    }

    fn read(self, spec: &Spec) -> Result<Table> {
        let mut reader = spec.reader()?;
        reader.wanted = spec.columns(None).map_or(Wanted::All, Wanted::Needed);
        self.read_by(reader, spec)
    }

    fn read_by(self, reader: Reader, spec: &Spec) -> Result<Table> {
        let mut for_files = entries().filter(|option| matches!(option.needs, Needs::File));
        match self {
            Input::File(path) => reader.read(path),
            Input::Stream(bytes) => reader.read_from(bytes),
            Input::Partitions(_) => {
                Err(error!(Option, "only a single fit or selection takes rows in partitions"))
            }
            Input::Table(table) => match for_files
                .find(|option| spec.get(option.name).is_some() && !table.was_read_with(option.name))
            {
                Some(Entry { name, .. }) => Err(error!(
                    Option,
                    "`{name}` is for reading a file, and these data are in memory"
                )),
                None => Ok(table),
            },
        }
    }
}

/// Runs a command from a [`Spec`] and an [`Input`], as the command line and the packages do.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Input, Job, Spec};
///
/// let spec = Spec::new().with("formula", "Diversity ~ .")?.with("family", "poisson")?;
/// let selection = Job::new().select(&spec, Input::File("data/possum.csv".into()))?;
/// assert!(selection.proven());
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Job {
    cancellation: Cancellation,
    progress: Option<Arc<Hook>>,
    notes: Option<Arc<dyn Fn(Warning) + Send + Sync>>,
}

impl Job {
    /// A job that tells nothing while it runs.
    pub fn new() -> Self {
        Job::default()
    }

    /// As for [`Selector::on_progress`](crate::Selector::on_progress). A fit tells of its random starts.
    pub fn on_progress(
        self,
        hook: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Job { progress: Some(Arc::new(hook)), ..self }
    }

    /// Is given the spec's [notes](Spec::notes) and a selector's
    /// [forecast](crate::Selector::forecast), before the work starts.
    pub fn on_note(self, hook: impl Fn(Warning) + Send + Sync + 'static) -> Self {
        Job { notes: Some(Arc::new(hook)), ..self }
    }

    fn tell(&self, notes: impl IntoIterator<Item = Warning>) {
        if let Some(hook) = &self.notes {
            notes.into_iter().for_each(&**hook);
        }
    }

    fn source(&self, spec: &Spec, input: Input, selects: bool) -> Result<Source> {
        match input {
            Input::Partitions(partitions) => {
                spec.source_of_partitions(partitions, selects, Passes::new(self.progress.clone()))
            }
            input => Design::new(Cow::Owned(input.read(spec)?), spec.formula()?, &spec.roles())
                .map(Source::InMemory),
        }
    }

    fn attach_to(&self, options: &mut FitOptions) {
        (options.hook, options.cancellation) = (self.progress.clone(), self.cancellation.clone());
    }

    fn fit_source(&self, spec: &Spec, source: &Source) -> Result<Fit> {
        self.tell(spec.notes(source.design()));
        let mut fitter = spec.fitter(source.design())?;
        self.attach_to(&mut fitter.options);
        self.tell(fitter.forecast(source.design()));
        fitter.fit_source(source)
    }

    fn attached(&self, mut selector: Selector) -> Selector {
        self.attach_to(&mut selector.options);
        selector
    }

    /// Fits one model.
    pub fn fit(&self, spec: &Spec, input: Input) -> Result<Fit> {
        self.fit_source(spec, &self.source(spec, input, false)?)
    }

    /// Chooses among the terms of the formula.
    pub fn select(&self, spec: &Spec, input: Input) -> Result<Selection> {
        // Only a validation needs the table again, and otherwise its columns move into the design.
        let (source, validation) = match spec.count("validate") {
            Some(folds) if !matches!(input, Input::Partitions(_)) => {
                let table = input.read(spec)?;
                (Source::InMemory(spec.design(&table)?), Some((table, folds)))
            }
            _ => (self.source(spec, input, true)?, None),
        };
        self.tell(spec.notes(source.design()));
        let selector = self.attached(spec.selector(source.design())?);
        self.tell(selector.forecast(source.design()));
        let Some((table, folds)) = validation else { return selector.select_source(&source) };
        drop(source);
        selector.select_and_validate(&table, spec.formula()?, &spec.roles(), folds)
    }

    /// Fits the two parts of a hurdle model.
    pub fn fit_hurdle(&self, spec: &Spec, input: Input) -> Result<Hurdle<Fit>> {
        let glm = spec.glm(false)?;
        self.tell(spec.unused_options(&glm));
        let fitter = spec.fitter_of(glm)?.cancellation(&self.cancellation);
        Hurdle::fit(&fitter, &input.read(spec)?, spec.formula()?, &spec.roles())
    }

    /// Chooses the terms of each part of a hurdle model.
    pub fn select_hurdle(&self, spec: &Spec, input: Input) -> Result<Hurdle<Selection>> {
        let glm = spec.glm(false)?;
        self.tell(spec.unused_options(&glm));
        let (selector, table) = (self.attached(spec.selector_of(glm)?), input.read(spec)?);
        match spec.count("validate") {
            Some(folds) => Hurdle::select_and_validate(
                &selector,
                &table,
                spec.formula()?,
                &spec.roles(),
                folds,
            ),
            None => Hurdle::select(&selector, &table, spec.formula()?, &spec.roles()),
        }
    }

    /// Tests a smaller model, given as a formula or its right side, against the spec's.
    pub fn compare(&self, spec: &Spec, input: Input, smaller: &str) -> Result<Comparison> {
        spec.check_single()?;
        let table = input.read(&spec.clone().with("models", smaller)?)?;
        let design = spec.design(&table)?;
        let fit = self.fit_source(spec, &Source::InMemory(design.clone()))?;
        fit.compare(
            &spec.clone().with("formula", design.complete_formula(smaller))?.design(&table)?,
        )
    }

    /// Predicts every row, the empty ones too.
    pub fn predict(&self, spec: &Spec, input: Input, model: &Model) -> Result<Predictions> {
        model.predict_with(&input.read_for(model, spec, true)?, spec.predict_options())
    }

    /// Measures how well a model predicts data that has the response.
    pub fn evaluate(&self, spec: &Spec, input: Input, model: &Model) -> Result<Evaluation> {
        model.evaluate(&input.read_for(model, spec, false)?, spec.predict_options())
    }

    /// Gives a model's average marginal effects in some data.
    pub fn effects(&self, spec: &Spec, input: Input, model: &Model) -> Result<Effects> {
        model.effects(&input.read_for(model, spec, false)?, &spec.effect_options())
    }

    /// Gives a function of a model's coefficients, with its interval.
    pub fn contrast(&self, spec: &Spec, model: &Model, expression: &str) -> Result<Contrast> {
        match spec.number("level") {
            Some(level) => model.contrast_with_level(expression, level),
            None => model.contrast(expression),
        }
    }

    /// Runs `work` on `threads` threads of its own, or on all cores for 0. Meanwhile this thread calls
    /// `attend` twenty times a second with any new progress, as an interpreter needs to notice an
    /// interrupt. The threads end with the work, since a pool that stayed would hang a forked process.
    ///
    /// # Errors
    ///
    /// The outer error is one of `attend`, which cancels the work. A panic becomes an inner error.
    pub fn attended<T: Send + 'static, E>(
        threads: usize,
        work: impl FnOnce(Job) -> Result<T> + Send + 'static,
        mut attend: impl FnMut(Option<Progress>) -> std::result::Result<(), E>,
    ) -> std::result::Result<Result<T>, E> {
        // The handler keeps a panic from ending the process. The channel then closes unanswered.
        let pool = match rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .panic_handler(drop)
            .build()
        {
            Ok(pool) => pool,
            Err(cause) => return Ok(Err(error!(Io, "cannot start the threads: {cause}"))),
        };
        let latest = Arc::new(Mutex::new(None));
        let shared = latest.clone();
        let job = Job::new().on_progress(move |progress| {
            if let Ok(mut latest) = shared.lock() {
                *latest = Some(progress);
            }
            ControlFlow::Continue(())
        });
        let cancellation = job.cancellation.clone();
        let (sender, receiver) = mpsc::channel();
        pool.spawn(move || drop(sender.send(work(job))));
        loop {
            match receiver.recv_timeout(TURN) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    return Ok(Err(error!(
                        Io,
                        "robglm failed unexpectedly; please report this as a bug"
                    )));
                }
                Err(RecvTimeoutError::Timeout) => {
                    let progress = latest.lock().ok().and_then(|mut progress| progress.take());
                    attend(progress).inspect_err(|_| cancellation.cancel())?;
                }
            }
        }
    }
}
