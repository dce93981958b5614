//! Average marginal effects: how the mean response changes with one column, averaged over some rows.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::delta::std_error;
use super::evaluate::product_of_weights;
use super::new_rows::SparseRow;
use super::scenarios::{Change, Scenario, changes};
use super::strangers::Strangers;
use super::{Contrast, Model, PredictOptions};
use crate::base::error::{Result, ensure};
use crate::base::text::{Grid, csv_text, quoted, write_csv};
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::{Table, Warning};

/// The relative step in the linear predictor for the slope of a truncated family's mean.
const DIFFERENCE_STEP: f64 = 1e-4;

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
    fn add(&mut self, weight: f64, (mean, slope): (f64, f64), x: &SparseRow) {
        self.value += weight * mean;
        x.iter().for_each(|&(k, value)| self.slopes[k] += weight * slope * value);
    }

    /// The slopes of a function of this and another, from its own two slopes.
    fn chained(&self, own: f64, other: &Total, theirs: f64) -> Vec<(usize, f64)> {
        let slopes = self.slopes.iter().zip(&other.slopes).map(|(a, b)| own * a + theirs * b);
        slopes.enumerate().filter(|found| found.1 != 0.0).collect()
    }
}

/// The rows over which effects are averaged.
struct Population<'a> {
    model: &'a Model,
    frame: Frame<'a>,
    weights: Vec<f64>,
    groups: Factor,
}

impl Population<'_> {
    /// The mean at a linear predictor, and its slope there.
    fn mean_and_slope(&self, eta: f64) -> (f64, f64) {
        let model = self.model;
        let slope = match &model.link {
            Some(link) if !model.contents.mean_from_family => link.inverse(eta).slope,
            _ => {
                let step = DIFFERENCE_STEP * eta.abs().clamp(DIFFERENCE_STEP, 1.0);
                (model.mean_at(eta + step) - model.mean_at(eta - step)) / (2.0 * step)
            }
        };
        (model.mean_at(eta), slope)
    }

    /// For each group: the total of the means before a change, and that of its effect.
    fn totals(&self, column: &str, change: &Change) -> Result<Vec<[Total; 2]>> {
        let contents = &self.model.contents;
        let under = |scenario: &Scenario| {
            let edit = |name: &str, expr| {
                scenario.applied(column, expr, contents.factors.contains_key(name))
            };
            self.model.edited_rows(self.frame.clone(), &edit)
        };
        let sides = [(-1.0, under(&change.from)?), (1.0, under(&change.to)?)];
        let nothing =
            Total { value: 0.0, slopes: vec![0.0; contents.standardised.estimates.len()] };
        let mut totals = vec![[nothing.clone(), nothing]; self.groups.levels.len()];
        let mut x = SparseRow::new();
        for (row, (&group, &weight)) in self.groups.codes.iter().zip(&self.weights).enumerate() {
            let [before, effect] = &mut totals[group as usize];
            for (sign, rows) in &sides {
                rows.standardised(contents, row, &mut x);
                let eta = rows.offset[row] + Strangers::default().hold(contents, 0, &mut x);
                let at = self.mean_and_slope(eta);
                // A slope is taken across a row's own value, which lies halfway.
                let share_before =
                    if change.steps.is_some() { 0.5 } else { f64::from(*sign < 0.0) };
                effect.add(
                    sign * weight / change.steps.as_ref().map_or(1.0, |steps| steps[row]),
                    at,
                    &x,
                );
                before.add(weight * share_before, at, &x);
            }
        }
        Ok(totals)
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
            let error = std_error(&self.model.contents.standardised.covariance, &slopes);
            let found = self.model.with_interval(estimate, error, options.predicting.level);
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
        let predictions = self.predict_with(table, options.predicting)?;
        let weight_columns: Vec<&String> =
            model.weights.iter().filter(|name| table.column(name).is_ok()).collect();
        let extras: Vec<Expr> = weight_columns
            .iter()
            .copied()
            .chain(&options.by)
            .map(|name| Expr::column(name))
            .collect();
        let mut frame = Frame::whole(table).covering(extras.iter())?;
        frame.rows.retain(|&row| predictions.rows[row as usize].is_some());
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
            model: self,
            weights: product_of_weights(&frame, &weight_columns)?,
            groups,
            frame,
        };

        let variables = model.variables(model.estimated())?;
        let in_order = model
            .estimated()
            .flat_map(|c| &c.parts)
            .flat_map(|part| variables[&part.variable].names());
        let mut seen = BTreeSet::new();
        let (mut effects, mut warnings) = (Vec::new(), predictions.warnings);
        for column in in_order.filter(|&column| seen.insert(column)) {
            let users = variables.iter().filter(|found| found.1.names().any(|name| name == column));
            let users: Vec<_> = users.map(|(&name, expr)| (name, expr)).collect();
            let found = changes(model, &population.frame, column, &users).and_then(|changes| {
                ensure!(!changes.is_empty(), Data, "these rows are all at one level");
                changes
                    .iter()
                    .map(|change| population.effects(column, change, options))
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
