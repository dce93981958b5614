//! Any result of a fit or a selection.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::Hurdle;
use crate::base::{Advice, Warning};
use crate::fit::Fit;
use crate::model::Model;
use crate::selection::Selection;

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum Found {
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

/// The result of [`Job::run`](crate::Job::run): a fit, a selection, or a hurdle model of either. `Display` gives its
/// summary, and `Serialize` the JSON of the command line.
#[derive(Debug, Clone, Serialize)]
#[serde(transparent)]
pub struct Outcome {
    pub(crate) found: Found,
    #[serde(skip)]
    warnings: Vec<Warning>,
}

impl Outcome {
    pub(super) fn new(found: Found, mut warnings: Vec<Warning>) -> Self {
        warnings.extend_from_slice(of_any!(&found, result => result.warnings()));
        Outcome { found, warnings }
    }

    /// The fit, or that of the chosen model. `None` for a hurdle model.
    pub fn fit(&self) -> Option<&Fit> {
        if let Found::Fit(fit) = &self.found {
            Some(fit)
        } else {
            self.selection().map(Selection::best)
        }
    }

    /// The selection, if it is one of a single model.
    pub fn selection(&self) -> Option<&Selection> {
        if let Found::Selection(selection) = &self.found { Some(selection) } else { None }
    }

    /// The zero part and the positive part of a hurdle model. Any other outcome has none.
    pub fn parts(&self) -> Vec<Outcome> {
        let parts = match &self.found {
            Found::HurdleFit(pair) => {
                [pair.zero(), pair.positive()].map(|part| Found::Fit(part.clone().into()))
            }
            Found::HurdleSelection(pair) => {
                [pair.zero(), pair.positive()].map(|part| Found::Selection(part.clone().into()))
            }
            _ => return Vec::new(),
        };
        parts.map(|part| Outcome::new(part, Vec::new())).into()
    }

    /// The model to predict from or to save.
    pub fn model(&self) -> Model {
        of_any!(&self.found, result => result.model())
    }

    /// What its reader should know.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The first part of the summary.
    pub fn answer(&self) -> String {
        of_any!(&self.found, result => result.answer())
    }

    /// The rest of the summary.
    pub fn details(&self) -> String {
        of_any!(&self.found, result => result.details())
    }

    /// Writes the coefficients of a fit, or the ranking of a selection, as CSV.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        of_any!(&self.found, result => result.write_csv(out))
    }

    /// Writes the diagnostics of each row as CSV.
    pub fn write_diagnostics(&self, out: impl Write) -> io::Result<()> {
        match &self.found {
            Found::Fit(fit) => fit.write_diagnostics(out),
            Found::Selection(selection) => selection.best().write_diagnostics(out),
            Found::HurdleFit(pair) => pair.write_diagnostics(out),
            Found::HurdleSelection(pair) => pair.write_diagnostics(out),
        }
    }

    /// The same with its warnings' advice written as a front end names options.
    pub fn spelled(self, spelling: impl Fn(&Advice) -> String) -> Self {
        let found = match self.found {
            Found::Fit(fit) => Found::Fit(fit.spelled(&spelling).into()),
            Found::Selection(selection) => Found::Selection(selection.spelled(&spelling).into()),
            Found::HurdleFit(pair) => Found::HurdleFit(pair.spelled(&spelling).into()),
            Found::HurdleSelection(pair) => Found::HurdleSelection(pair.spelled(&spelling).into()),
        };
        Outcome {
            found,
            warnings: self.warnings.into_iter().map(|warning| warning.spelled(&spelling)).collect(),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        of_any!(&self.found, result => result.fmt(f))
    }
}
