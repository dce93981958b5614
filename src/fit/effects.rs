//! Average marginal effects: how the mean response changes with one column, averaged over some rows.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::delta::JointErrors;
use super::evaluate::product_of_weights;
use super::new_rows::{NewRows, SparseRow};
use super::scenarios::{Change, Scenario, User, changes};
use super::strangers::Strangers;
use super::{Contrast, Model, PredictOptions};
use crate::base::error::{Result, ensure, error};
use crate::base::text::{Grid, csv_text, quoted, write_csv};
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::{Table, Warning};

/// The options of [`Model::effects`].
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct EffectOptions {
    by: Option<String>,
    ratio: bool,
    predicting: PredictOptions,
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

/// A sum over rows of their means, with its slopes in the standardised coefficients.
#[derive(Clone)]
struct Total {
    value: f64,
    slopes: Vec<f64>,
}

impl Total {
    fn add(&mut self, weight: f64, mean: f64, slopes: &SparseRow) {
        self.value += weight * mean;
        slopes.iter().for_each(|&(k, slope)| self.slopes[k] += weight * slope);
    }

    /// The slopes of a function of this and another, from its own two slopes.
    fn chained(&self, own: f64, other: &Total, theirs: f64) -> Vec<(usize, f64)> {
        let slopes = self.slopes.iter().zip(&other.slopes).map(|(a, b)| own * a + theirs * b);
        slopes.enumerate().filter(|found| found.1 != 0.0).collect()
    }
}

/// The rows over which effects are averaged.
struct Population<'a> {
    /// The models whose means multiply: one, or the two of a hurdle.
    models: &'a [Model],
    /// Of their standardised coefficients, one model after another.
    errors: JointErrors,
    frame: Frame<'a>,
    weights: Vec<f64>,
    groups: Factor,
}

impl Population<'_> {
    /// A row's mean. `slopes` become those of the mean in the coefficients.
    fn mean(&self, coded: &[NewRows], row: usize, slopes: &mut SparseRow) -> f64 {
        let (mut product, mut first, mut x) = (1.0, 0, SparseRow::new());
        slopes.clear();
        for (model, rows) in self.models.iter().zip(coded) {
            rows.standardised(&model.contents, row, &mut x);
            let eta = rows.offset[row] + Strangers::default().hold(&model.contents, 0, &mut x);
            let (mean, slope) = model.mean_and_slope(eta);
            slopes.iter_mut().for_each(|earlier| earlier.1 *= mean);
            slopes.extend(x.iter().map(|&(k, value)| (first + k, product * slope * value)));
            product *= mean;
            first += model.contents.standardised.estimates.len();
        }
        product
    }

    /// For each group: the total of the means before a change, and that of its effect.
    fn totals(&self, column: &str, change: &Change) -> Result<Vec<[Total; 2]>> {
        let under = |scenario: &Scenario| {
            let coded = |model: &Model| {
                let edit = |name: &str, expr| {
                    scenario.applied(column, expr, model.contents.factors.contains_key(name))
                };
                model.edited_rows(self.frame.clone(), &edit)
            };
            // The message of a cause would show the scenario's arithmetic, which the user never wrote.
            let undefined =
                |_| error!(Model, "the model has no value or no slope at some of its values");
            self.models.iter().map(coded).collect::<Result<Vec<_>>>().map_err(undefined)
        };
        let sides = [(-1.0, under(&change.from)?), (1.0, under(&change.to)?)];
        let nothing = Total { value: 0.0, slopes: vec![0.0; self.errors.covariance.len()] };
        let mut totals = vec![[nothing.clone(), nothing]; self.groups.levels.len()];
        let mut slopes = SparseRow::new();
        for (row, (&group, &weight)) in self.groups.codes.iter().zip(&self.weights).enumerate() {
            let [before, effect] = &mut totals[group as usize];
            for (sign, coded) in &sides {
                let mean = self.mean(coded, row, &mut slopes);
                let step = change.steps.as_ref().map_or(1.0, |steps| steps[row]);
                effect.add(sign * weight / step, mean, &slopes);
                // A slope is taken across a row's own value, which lies halfway.
                let share_before =
                    if change.steps.is_some() { 0.5 } else { f64::from(*sign < 0.0) };
                before.add(weight * share_before, mean, &slopes);
            }
        }
        Ok(totals)
    }

    /// The effects of every column that the models use, in the order of their terms.
    fn all_effects(
        &self,
        options: &EffectOptions,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<Effect>> {
        let (mut columns, mut users) = (Vec::new(), HashMap::<String, Vec<User>>::new());
        for model in self.models.iter().map(|model| &model.contents) {
            let mut seen = BTreeSet::new();
            let names = model.estimated().flat_map(|c| &c.parts).map(|part| &part.variable);
            for name in names.filter(|&name| seen.insert(name)) {
                let expr = model.encoding(name)?;
                for column in expr.names() {
                    columns.extend((!users.contains_key(column)).then(|| column.to_owned()));
                    users.entry(column.to_owned()).or_default().push(User {
                        model,
                        name,
                        expr: expr.clone(),
                    });
                }
            }
        }
        let mut effects = Vec::new();
        for column in &columns {
            let found = changes(&self.frame, column, &users[column]).and_then(|changes| {
                ensure!(!changes.is_empty(), Data, "these rows are all at one level");
                changes
                    .iter()
                    .map(|change| self.effects(column, change, options))
                    .collect::<Result<Vec<_>>>()
            });
            match found {
                Ok(found) => effects.extend(found.into_iter().flatten()),
                Err(cause) => warnings.push(Warning::new(
                    "no_effect",
                    format!("no effect of {} is given: {cause}", quoted(column)),
                )),
            }
        }
        Ok(effects)
    }

    fn effects(
        &self,
        column: &str,
        change: &Change,
        options: &EffectOptions,
    ) -> Result<Vec<Effect>> {
        let mut sizes = vec![0.0; self.groups.levels.len()];
        self.groups
            .codes
            .iter()
            .zip(&self.weights)
            .for_each(|(&group, weight)| sizes[group as usize] += weight);
        let effect = |(([before, effect], size), group): (([Total; 2], f64), &String)| {
            let (relative, after) = (effect.value / before.value, before.value + effect.value);
            let (estimate, slopes) = match (options.ratio, &change.steps) {
                (false, _) => (effect.value / size, effect.chained(size.recip(), &before, 0.0)),
                (true, Some(_)) => (
                    relative,
                    effect.chained(before.value.recip(), &before, -relative / before.value),
                ),
                (true, None) => {
                    (relative.ln_1p(), effect.chained(after.recip(), &before, -relative / after))
                }
            };
            ensure!(
                estimate.is_finite() && (!options.ratio || before.value > 0.0),
                Model,
                "the effect of {} has no value, as some mean is out of range or a ratio's is not above zero",
                quoted(column)
            );
            let found = self.errors.contrast(estimate, &slopes, options.predicting.level);
            Ok(Effect {
                variable: column.to_owned(),
                contrast: change.name.clone(),
                group: options.by.as_ref().map(|_| group.clone()),
                change: if options.ratio { found.exponentiated() } else { found },
            })
        };
        self.totals(column, change)?
            .into_iter()
            .zip(sizes)
            .zip(&self.groups.levels)
            .map(effect)
            .collect()
    }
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
        let model = &self.contents;
        // A filled value would move with the column that is changed, so only complete rows are averaged.
        let complete = Model { contents: model.clone().without_fills(), ..self.clone() };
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
        let models = Vec::from_iter(complete.factors().into_iter().map(|factor| factor.1));
        let population = Population {
            errors: JointErrors::of(&models, |model| &model.standardised.covariance),
            models: &models,
            weights: product_of_weights(&frame, &weight_columns)?,
            groups,
            frame,
        };
        let mut warnings = predictions.warnings;
        let effects = population.all_effects(options, &mut warnings)?;
        let heading = format!(
            "The average {} the mean of {}, for one more unit (slope) or for a level against the first, with {}% intervals:",
            if options.ratio { "factor that multiplies" } else { "change in" },
            quoted(&self.response()?.to_string()),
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
