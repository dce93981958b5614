//! Average marginal effects: how the mean response changes with one column, averaged over some rows.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::delta::JointErrors;
use super::evaluate::product_of_weights;
use super::population::Population;
use super::{Contrast, Model, PredictOptions};
use crate::base::text::{Grid, csv_text, quoted, write_csv};
use crate::base::{Result, Warning, ensure};
use crate::data::Table;
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// The options of [`Model::effects`].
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
}

/// The result of [`Model::effects`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Effects {
    /// In the order of the model's terms.
    pub effects: Vec<Effect>,
    /// What the reader should know.
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    heading: String,
}

impl Model {
    /// The effect of each column on the mean response, averaged over the rows of a table. A number has its
    /// slope, and a factor the difference that each level makes against the first. Rows count by the weights
    /// that the model was fitted with, and the errors come from its own covariance.
    ///
    /// # Errors
    ///
    /// As for [`predict`](Self::predict), and if no row can be predicted.
    pub fn effects(&self, table: &Table, options: &EffectOptions) -> Result<Effects> {
        let model = &self.main().contents;
        // A filled value would move with the column that is changed, so only complete rows are averaged.
        let mut complete = self.clone();
        complete.parts.iter_mut().for_each(|part| part.contents.moments = None);
        let predictions = complete.predict_with(table, options.predicting)?;
        let weight_columns: Vec<&String> =
            model.weights.iter().filter(|name| table.column(name).is_ok()).collect();
        let extras: Vec<Expr> = weight_columns
            .iter()
            .copied()
            .chain(&options.by)
            .map(|name| Expr::column(name))
            .collect();
        let mut frame = Frame::whole(table).covering(extras.iter())?;
        let mut weights = product_of_weights(&frame, &weight_columns)?.into_iter();
        frame
            .rows
            .retain(|&row| weights.next() > Some(0.0) && predictions.rows[row as usize].is_some());
        ensure!(
            !frame.rows.is_empty(),
            Data,
            "no row has a prediction, so there is nothing to average"
        );
        let everyone =
            || Ok(Factor { levels: vec![String::new()], codes: vec![0; frame.rows.len()] });
        let groups =
            options.by.as_ref().map_or_else(everyone, |name| frame.factor(&Expr::column(name)))?;
        let population = Population {
            errors: JointErrors::of(&complete.parts, true),
            models: &complete.parts,
            weights: product_of_weights(&frame, &weight_columns)?,
            groups,
            frame,
        };
        let mut warnings = predictions.warnings;
        let effects = population.all_effects(options, &mut warnings)?;
        let heading = format!(
            "The average {} the mean of {}, for one more unit (slope) or for a level against the first, with {}% intervals:",
            if options.ratio { "factor that multiplies" } else { "change in" },
            quoted(&self.main().response()?.to_string()),
            (1e4 * options.predicting.level).round() / 100.0
        );
        Ok(Effects { effects, warnings, heading })
    }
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
