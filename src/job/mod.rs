//! The steps of each command, which every front end shares.

mod hurdle;
mod input;
mod outcome;
mod spec;

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::{Arc, mpsc};

use crate::base::progress::{Hook, Passes, Progress};
use crate::base::{Cancellation, Result, Warning};
use crate::data::Design;
use crate::fit::{Comparison, Fit};
use crate::model::{Contrast, Effects, Evaluation, Model, Predictions};
use crate::problem::FitOptions;
use crate::rows::Source;
use crate::selection::{Selection, Selector};

pub use hurdle::Hurdle;
#[cfg(feature = "plots")]
pub(crate) use hurdle::PartResult;
pub use input::Input;
pub use outcome::{Found, Outcome};
pub use spec::Spec;
#[cfg(feature = "plots")]
pub use spec::{OptionEntry, OptionKind, TOPICS};

/// What [`Job::run`] is to do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Fit the formula as it is.
    Fit,
    /// Choose among its terms.
    Select,
}

/// Runs a command from a [`Spec`] and an [`Input`], as the command line and the packages do.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Command, Input, Job, Spec};
///
/// let spec = Spec::new().with("formula", "Diversity ~ .")?.with("family", "poisson")?;
/// let outcome = Job::new().run(Command::Select, &spec, Input::File("data/possum.csv".into()))?;
/// assert!(outcome.selection().is_some_and(|selection| selection.proven()));
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Job {
    pub(crate) cancellation: Cancellation,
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
    #[doc(hidden)]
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
        spec.roles().check_contrasts(&[source.design()])?;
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

    /// Runs a fit or a selection, of a single model or of a hurdle model, as the spec says. The outcome's warnings
    /// begin with any [doubts about the options](Spec::notes).
    ///
    /// # Errors
    ///
    /// As for [`Spec::check`], for reading the input, and for the fit or the selection.
    pub fn run(&self, command: Command, spec: &Spec, input: Input) -> Result<Outcome> {
        spec.check()?;
        let (sender, notes) = mpsc::channel();
        let job = match self.notes {
            Some(_) => self.clone(),
            None => self.clone().on_note(move |note| drop(sender.send(note))),
        };
        let found = match (command, spec.is_hurdle()) {
            (Command::Fit, false) => Found::Fit(job.fit(spec, input)?.into()),
            (Command::Fit, true) => Found::HurdleFit(job.fit_hurdle(spec, input)?.into()),
            (Command::Select, false) => Found::Selection(job.select(spec, input)?.into()),
            (Command::Select, true) => {
                Found::HurdleSelection(job.select_hurdle(spec, input)?.into())
            }
        };
        // A forecast of the time comes too late by now.
        Ok(Outcome::new(found, notes.try_iter().filter(|note| note.code != "long_run").collect()))
    }

    /// Fits one model.
    pub fn fit(&self, spec: &Spec, input: Input) -> Result<Fit> {
        self.fit_source(spec, &self.source(spec, input, false)?)
    }

    /// Chooses among the terms of the formula.
    pub fn select(&self, spec: &Spec, input: Input) -> Result<Selection> {
        let spec = &spec.for_selection()?;
        let is_of_partitions = matches!(input, Input::Partitions(_));
        // Only a validation needs the table again, and otherwise its columns move into the design.
        let (source, validation) = match spec.count("validate") {
            Some(folds) if !is_of_partitions => {
                let table = input.read(spec)?;
                (Source::InMemory(spec.design(&table)?), Some((table, folds)))
            }
            _ => (self.source(spec, input, true)?, None),
        };
        spec.roles().check_contrasts(&[source.design()])?;
        self.tell(spec.notes(source.design()));
        let mut selector = self.attached(spec.selector(source.design())?);
        selector.is_of_partitions = is_of_partitions;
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
        let spec = &spec.for_selection()?;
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
}
