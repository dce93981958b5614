//! Average marginal effects as results, and their options.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::{Contrast, PredictOptions};
use crate::base::Warning;
use crate::base::text::{Grid, csv_text, write_csv};

/// The options of [`Model::effects`](crate::Model::effects).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct EffectOptions {
    pub(super) by: Option<String>,
    pub(super) ratio: bool,
    pub(super) predicting: PredictOptions,
}

impl EffectOptions {
    /// Averages apart for each value of this column.
    pub fn by(self, column: impl Into<String>) -> Self {
        EffectOptions { by: Some(column.into()), ..self }
    }

    /// Gives the ratio of the mean responses, and not their difference.
    pub fn ratio(self, ratio: bool) -> Self {
        EffectOptions { ratio, ..self }
    }

    /// Sets the confidence of the intervals, and what an unseen level does.
    pub fn predicting(self, predicting: PredictOptions) -> Self {
        EffectOptions { predicting, ..self }
    }
}

/// The effect of one change to one column.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Effect {
    /// The column.
    pub variable: String,
    /// `slope` for the effect of one more unit, or the level that is compared with the first.
    pub contrast: String,
    /// The value of the column that the averages are taken by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The change in the mean response.
    #[serde(flatten)]
    pub change: Contrast,
    /// Why the effect cannot be estimated, if it cannot. Its estimate is then NaN.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// The result of [`Model::effects`](crate::Model::effects).
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Effects {
    /// In the order of the model's terms.
    pub effects: Vec<Effect>,
    /// What the reader should know.
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    pub(super) heading: String,
}

impl Effects {
    /// The names of the columns that say which effect a line is, and each line's own.
    fn labels(&self) -> (&[&'static str], impl Iterator<Item = (Vec<&str>, &Contrast)>) {
        let has_groups = self.effects.iter().any(|effect| effect.group.is_some());
        let lines = self.effects.iter().map(|effect| {
            let labels = [&effect.variable, &effect.contrast].into_iter().chain(&effect.group);
            (labels.map(String::as_str).collect(), &effect.change)
        });
        (&["variable", "contrast", "group"][..2 + usize::from(has_groups)], lines)
    }

    /// Writes the effects as CSV.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let (names, lines) = self.labels();
        let rows = lines
            .map(|(labels, change)| labels.into_iter().map(csv_text).chain(change.csv_cells()));
        write_csv(out, &[names, &Contrast::HEADER].concat(), rows)
    }
}

impl fmt::Display for Effects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (names, lines) = self.labels();
        let mut grid =
            Grid::new([names, &["estimate", "std. error", "p", "lower", "upper"]].concat(), 0);
        for (labels, change) in lines {
            grid.push(labels.into_iter().map(str::to_owned).chain(change.cells()));
        }
        write!(f, "{}\n{grid}", self.heading)
    }
}
