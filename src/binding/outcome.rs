//! Any result of `fit` or `select`.

use std::sync::mpsc;

use super::{Columns, Spelling, columns, spelled};
use crate::base::text::quoted;
use crate::base::{Result, Warning, error};
use crate::fit::Fit;
use crate::hurdle::Hurdle;
use crate::report::Report;
use crate::selection::Selection;
use crate::spec::{Input, Job, Spec};

fn text(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

enum Found {
    Fit(Box<Fit>),
    Selection(Box<Selection>),
    HurdleFit(Box<Hurdle<Fit>>),
    HurdleSelection(Box<Hurdle<Selection>>),
}

/// Every kind of result has the methods that `$body` calls.
macro_rules! of_any {
    ($found:expr, $result:ident => $body:expr) => {
        match $found {
            Found::Fit($result) => $body,
            Found::Selection($result) => $body,
            Found::HurdleFit($result) => $body,
            Found::HurdleSelection($result) => $body,
        }
    };
}

/// A fit, a selection or a pair of either. Its parts are made when they are asked for.
pub struct Outcome {
    found: Found,
    warnings: Vec<Warning>,
}

impl Outcome {
    /// Runs [`Job::fit`], or [`Job::fit_hurdle`] if the spec asks for that, and has their errors.
    pub fn fit(job: Job, spec: &Spec, input: Input, spelling: Spelling) -> Result<Self> {
        spec.check()?;
        Outcome::of(job, spelling, |job| {
            Ok(match spec.is_hurdle() {
                true => Found::HurdleFit(job.fit_hurdle(spec, input)?.spelled(spelling).into()),
                false => Found::Fit(job.fit(spec, input)?.spelled(spelling).into()),
            })
        })
    }

    /// The same for a selection.
    pub fn select(job: Job, spec: &Spec, input: Input, spelling: Spelling) -> Result<Self> {
        spec.check()?;
        Outcome::of(job, spelling, |job| {
            Ok(match spec.is_hurdle() {
                true => {
                    Found::HurdleSelection(job.select_hurdle(spec, input)?.spelled(spelling).into())
                }
                false => Found::Selection(job.select(spec, input)?.spelled(spelling).into()),
            })
        })
    }

    /// The job's notes join the result's own warnings. A forecast comes too late then.
    fn of(job: Job, spelling: Spelling, work: impl FnOnce(Job) -> Result<Found>) -> Result<Self> {
        let (sender, notes) = mpsc::channel();
        let found = work(job.on_note(move |note| drop(sender.send(note))))?;
        let notes = notes.try_iter().filter(|note| note.code != "long_run");
        Ok(Outcome::with_notes(found, spelled(notes, spelling)))
    }

    fn with_notes(found: Found, mut warnings: Vec<Warning>) -> Self {
        warnings.extend_from_slice(of_any!(&found, result => result.warnings()));
        Outcome { found, warnings }
    }

    /// The doubts about its options, and then its own.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// False if it has no diagnostics and no report, as its rows are in partitions.
    pub fn has_its_rows(&self) -> bool {
        self.single_fit().map_or(true, Fit::has_its_rows)
    }

    /// The zero part and the positive one, or nothing if this is no hurdle.
    pub fn halves(&self) -> Vec<Outcome> {
        let halves = match &self.found {
            Found::HurdleFit(pair) => {
                [pair.zero(), pair.positive()].map(|half| Found::Fit(half.clone().into()))
            }
            Found::HurdleSelection(pair) => {
                [pair.zero(), pair.positive()].map(|half| Found::Selection(half.clone().into()))
            }
            _ => return Vec::new(),
        };
        halves.map(|half| Outcome::with_notes(half, Vec::new())).into()
    }

    fn single_fit(&self) -> Result<&Fit> {
        match &self.found {
            Found::Fit(fit) => Ok(fit),
            Found::Selection(selection) => Ok(selection.best()),
            _ => Err(error!(Option, "a hurdle is a pair of models; ask one of its parts")),
        }
    }

    /// As text: the `answer`, the `details`, both as the `summary`, and the `report`. As JSON: the `model`
    /// file, the `json` of the command line, and the same in `brief`, without a single model's lists of all
    /// rows. Of such a model also its `coefficients`, their `covariance` by rows, and the rows `set_aside`.
    ///
    /// # Errors
    ///
    /// If it has no such part.
    pub fn part(&self, name: &str) -> Result<String> {
        Ok(match (name, &self.found) {
            ("answer", found) => of_any!(found, result => result.answer()),
            ("details", found) => of_any!(found, result => result.details()),
            ("summary", found) => of_any!(found, result => result.to_string()),
            ("report", _) => self.report().html()?,
            ("model", found) => of_any!(found, result => result.model().to_json()),
            ("brief", Found::Fit(fit)) => text(&fit.in_brief()),
            ("brief", Found::Selection(selection)) => text(&selection.in_brief()),
            ("json" | "brief", found) => of_any!(found, result => text(result)),
            ("coefficients", _) => text(&self.single_fit()?.coefficients()),
            ("covariance", _) => text(&Vec::from_iter(self.single_fit()?.covariance())),
            ("set_aside", _) => text(&self.single_fit()?.set_aside()),
            _ => return Err(error!(Option, "a result has no part {}", quoted(name))),
        })
    }

    fn report(&self) -> Report<'_> {
        match &self.found {
            Found::Fit(fit) => Report::of_fit(fit),
            Found::Selection(selection) => Report::of_selection(selection),
            Found::HurdleFit(pair) => Report::of_hurdle_fit(pair),
            Found::HurdleSelection(pair) => Report::of_hurdle_selection(pair),
        }
    }

    /// The [diagnostics](Fit::diagnostics) of each row in use, without the leverage. Its
    /// `multiplier` is any prior weight that multiplies its likelihood, and so is not in its
    /// residuals.
    ///
    /// # Errors
    ///
    /// If this is a hurdle, or its rows are in partitions.
    pub fn diagnostics(&self) -> Result<Columns> {
        let names = [
            "row",
            "response",
            "fitted",
            "pearson_residual",
            "deviance_residual",
            "robustness_weight",
            "x_weight",
        ];
        let fit = self.single_fit()?;
        fit.require_its_rows("figure for each row")?;
        let mut found = columns(names, &fit.diagnostics_with(|_| f64::NAN), |d| {
            [
                d.row as f64,
                d.response,
                d.fitted,
                d.pearson_residual,
                d.deviance_residual,
                d.robustness_weight,
                d.x_weight,
            ]
        });
        let (design, multipliers) =
            (fit.design(), fit.design().rows.weights.multipliers().map(<[f64]>::to_vec));
        found.push(("multiplier", multipliers.unwrap_or_else(|| vec![1.0; design.row_count()])));
        Ok(found)
    }
}
