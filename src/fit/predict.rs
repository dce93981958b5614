//! Predictions for new rows.

use std::io::{self, Write};

use ndarray::ArrayView2;
use num_traits::AsPrimitive;
use serde::Serialize;

use super::model_file::expression;
use super::new_rows::NewRows;
use super::student::{LEVEL, half_width};
use super::{Fit, Model, Totals};
use crate::base::error::{Result, ensure};
use crate::base::text::{counted, csv_number, list, quoted, quoted_list, write_csv};
use crate::data::design::table_of_columns;
use crate::data::formula::syntax::Expr;
use crate::linalg::{dot, quadratic_form};
use crate::{Table, Warning};

/// A value is far outside if it is beyond the fitted ones by this share of their range.
const FAR_OUTSIDE: f64 = 0.5;
/// An average follows a column this far beyond them. Real effects seldom go on in a straight line.
const FOLLOWED_OUTSIDE: f64 = 0.1;

/// The predicted mean of one row, on the scale of the response.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean.
    pub prediction: f64,
    /// The lower end of its confidence interval, unless the model has no covariance.
    pub lower: Option<f64>,
    /// The upper end. Either is infinite if the interval reaches a pole of the link.
    pub upper: Option<f64>,
    /// Whether the row lies far outside the data that were fitted, or is like the remote rows that
    /// triage set aside.
    #[serde(rename = "outside")]
    pub is_outside: bool,
}

/// A prediction for each row of a table.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Predictions {
    /// `None` for a row with a missing value, or one whose mean the family cannot have.
    pub rows: Vec<Option<Prediction>>,
    /// Why some are `None`, and whether the fit had converged.
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    has_outside_column: bool,
}

impl Predictions {
    /// The means alone.
    pub fn means(&self) -> Vec<Option<f64>> {
        self.rows.iter().map(|row| row.map(|row| row.prediction)).collect()
    }

    /// Writes the columns `prediction`, `lower` and `upper`, a line for each row. An average of models,
    /// or a model for which triage set remote rows aside, adds `outside`, which is 1 or 0.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let width = 3 + usize::from(self.has_outside_column);
        let cells = |row: &Option<Prediction>| {
            let values = row
                .map_or([None; 3], |row| [Some(row.prediction), row.lower, row.upper])
                .map(csv_number);
            let outside = row.map_or_else(String::new, |row| u8::from(row.is_outside).to_string());
            values.into_iter().chain([outside]).take(width)
        };
        write_csv(
            out,
            &["prediction", "lower", "upper", "outside"][..width],
            self.rows.iter().map(cells),
        )
    }
}

/// What the interval of a prediction is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interval {
    /// The mean of rows like this one.
    #[default]
    Mean,
    /// One new response, with one trial and a prior weight of 1.
    Observation,
}

/// The options of [`Model::predict_with`].
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct PredictOptions {
    level: f64,
    interval: Interval,
    skips_unseen_levels: bool,
}

impl Default for PredictOptions {
    fn default() -> Self {
        PredictOptions { level: LEVEL, interval: Interval::Mean, skips_unseen_levels: false }
    }
}

impl PredictOptions {
    /// Sets the confidence of the intervals, 0.95 by default.
    pub fn level(self, level: f64) -> Self {
        PredictOptions { level, ..self }
    }

    /// Sets what the intervals are for.
    pub fn interval(self, interval: Interval) -> Self {
        PredictOptions { interval, ..self }
    }

    /// Gives a row with a level that the model has not seen no prediction, instead of failing.
    pub fn skip_unseen_levels(self, skip: bool) -> Self {
        PredictOptions { skips_unseen_levels: skip, ..self }
    }
}

fn held_near(value: f64, [low, high]: [f64; 2]) -> f64 {
    let reach = FOLLOWED_OUTSIDE * (high - low);
    value.max(low - reach).min(high + reach)
}

fn is_far(value: f64, [low, high]: [f64; 2]) -> bool {
    (low - value).max(value - high) > FAR_OUTSIDE * (high - low).max(f64::MIN_POSITIVE)
}

impl Model {
    /// Predicts each row of a table, with 95% confidence intervals for the means. The table needs
    /// the model's predictors and offsets, in any order, and no response.
    ///
    /// # Errors
    ///
    /// If the table lacks a column, or has a value or a level that the model cannot use.
    pub fn predict(&self, table: &Table) -> Result<Predictions> {
        self.predict_with(table, PredictOptions::default())
    }

    /// The same with intervals of another confidence, such as 0.9.
    pub fn predict_with_level(&self, table: &Table, level: f64) -> Result<Predictions> {
        self.predict_with(table, PredictOptions::default().level(level))
    }

    /// The same with any options.
    pub fn predict_with(&self, table: &Table, options: PredictOptions) -> Result<Predictions> {
        let level = options.level;
        ensure!(
            level > 0.0 && level < 1.0 - f64::EPSILON,
            Option,
            "the confidence level must be between 0 and 1, not {level}"
        );
        let link = self.require_link()?;
        let is_observation = options.interval == Interval::Observation;
        let family = (is_observation || self.contents.mean_from_family)
            .then(|| self.require_family())
            .transpose()?;
        let new = self.new_rows(table, options.skips_unseen_levels)?;

        let scaled = &self.contents.standardised;
        let covariance: Option<Vec<f64>> = scaled.covariance.iter().flatten().copied().collect();
        let width = half_width(level, self.contents.degrees_of_freedom);
        let mut rows = vec![None; table.row_count()];
        for (i, &row) in new.rows.iter().enumerate() {
            let mut x: Vec<f64> = new.columns.iter().map(|column| column[i]).collect();
            let ranges = &self.contents.ranges;
            let is_outside = x.iter().zip(ranges).any(|(&value, &range)| is_far(value, range));
            if self.contents.is_average {
                for (value, &range) in x.iter_mut().zip(ranges) {
                    *value = held_near(*value, range);
                }
            }
            let highest = self.contents.highest_predictor.unwrap_or(f64::INFINITY);
            let eta = dot(&x, &scaled.estimates);
            let eta = new.offset[i] + if eta > highest { highest } else { eta };
            let error = covariance
                .as_ref()
                .map(|covariance| quadratic_form(covariance, &x).abs().sqrt())
                .filter(|error| error.is_finite());
            let Some(mut found) = self.prediction(link, eta, error.map(|error| width * error))
            else {
                continue;
            };
            if let Some(family) = family.filter(|_| is_observation) {
                (found.lower, found.upper) = error
                    .and_then(|error| self.observation_interval(family, link, (eta, error), level))
                    .unzip();
            }
            found.is_outside = is_outside || new.is_like_set_aside[i];
            rows[row as usize] = Some(found);
        }
        let warnings = self.prediction_warnings(&new, &rows);
        let has_outside_column = self.contents.is_average || !self.contents.set_aside.is_empty();
        Ok(Predictions { rows, warnings, has_outside_column })
    }

    fn prediction_warnings(&self, new: &NewRows, rows: &[Option<Prediction>]) -> Vec<Warning> {
        let model = &self.contents;
        let mut warnings = Vec::from_iter(model.biased_totals.map(Totals::warning));
        let mut warn = |applies: bool, code, message: String| {
            warnings.extend(applies.then(|| Warning::new(code, message)))
        };
        let listed = |is_listed: &dyn Fn(usize) -> bool| -> Vec<u32> {
            (0..new.rows.len()).filter(|&i| is_listed(i)).map(|i| new.rows[i] + 1).collect()
        };
        let impossible = listed(&|i| rows[new.rows[i] as usize].is_none());
        let like_set_aside = listed(&|i| new.is_like_set_aside[i]);
        let outside = listed(&|i| {
            let mut values = new.columns.iter().zip(&model.ranges);
            rows[new.rows[i] as usize].is_some() && values.any(|(x, &range)| is_far(x[i], range))
        });
        let estimated = model.coefficients.iter().filter(|c| c.estimate.is_some());
        let far_columns: Vec<&String> = estimated
            .zip(new.columns.iter().zip(&model.ranges))
            .filter(|&(_, (column, &range))| column.iter().any(|&value| is_far(value, range)))
            .map(|(coefficient, _)| &coefficient.name)
            .collect();
        let incomplete = rows.len() - new.rows.len() - new.unseen.len();
        let response = self
            .response()
            .ok()
            .filter(Expr::is_transformed)
            .map(|response| quoted(&response.to_string()));

        warn(model.coefficients.len() > model.standardised.estimates.len(), "aliased", "the model has aliased coefficients, taken as 0; predictions mislead for rows unlike those fitted, such as an unseen pair of levels".into());
        warn(
            !model.converged,
            "not_converged",
            "the model's fit did not converge, so its predictions are not to be trusted".into(),
        );
        warn(
            incomplete > 0,
            "rows_dropped",
            format!("no prediction for {} with missing values", counted(incomplete, "row")),
        );
        warn(
            !new.unseen.is_empty(),
            "unseen_level",
            format!(
                "no prediction where a level is new to the model ({}), in rows {}",
                quoted_list(&new.unseen_levels),
                list(new.unseen.iter().map(|row| row + 1))
            ),
        );
        warn(
            !impossible.is_empty(),
            "out_of_range",
            format!(
                "no prediction where the model's mean is outside the family's range, in rows {}",
                list(&impossible)
            ),
        );
        warn(
            !outside.is_empty(),
            "extrapolation",
            format!(
                "values of {} lie far outside the data that were fitted, in rows {}",
                quoted_list(&far_columns),
                list(&outside)
            ),
        );
        warn(
            !like_set_aside.is_empty(),
            "like_set_aside",
            format!(
                "triage set aside rows with {}, so the model does not speak for rows {}",
                list(model.set_aside.iter().map(|far| {
                    format!("a {} {}", if far.high { "high" } else { "low" }, quoted(&far.variable))
                })),
                list(&like_set_aside)
            ),
        );
        warn(
            response.is_some(),
            "transformed_response",
            format!(
                "the predictions are of {}, and not of the column itself",
                response.unwrap_or_default()
            ),
        );
        warnings
    }
}

impl Fit {
    /// Predicts from an array with the columns that [`Design::from_arrays`](crate::Design::from_arrays)
    /// was given, those of terms that were not selected included.
    pub fn predict_array<T: AsPrimitive<f64>>(&self, x: ArrayView2<T>) -> Result<Predictions> {
        let name = |term: &&str| Ok(expression(term)?.names().collect::<String>());
        self.predict(&table_of_columns(
            x,
            &self.design().terms().iter().map(name).collect::<Result<Vec<_>>>()?,
        )?)
    }
}
