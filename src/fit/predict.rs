//! Predictions for new rows.

use std::collections::HashMap;
use std::io::{self, Write};

use ndarray::ArrayView2;
use num_traits::AsPrimitive;
use serde::Serialize;

use super::delta::{JointErrors, std_error};
use super::fills::{Filler, averaged_over};
use super::model_file::expression;
use super::new_rows::{NewRows, SparseRow};
use super::strangers::Strangers;
use super::student::{LEVEL, check_level, half_width};
use super::two_parts::{self, Chance};
use super::{Fit, Model, Totals};
use crate::base::error::Result;
use crate::base::text::{counted, csv_number, list, quoted, quoted_list, write_csv};
use crate::data::design::table_of_columns;
use crate::data::formula::syntax::Expr;
use crate::{Table, Warning};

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
    /// Whether the row is unlike those that were fitted: far outside them, held near them by an average,
    /// like a group that triage set aside, with a combination of values that none had, or
    /// with a predictor that was filled in.
    #[serde(rename = "outside")]
    pub is_outside: bool,
    /// The linear predictor and its standard error. A hurdle has neither.
    #[serde(skip)]
    pub(crate) linear: [Option<f64>; 2],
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
    pub(super) has_outside_column: bool,
}

impl Predictions {
    /// The means alone.
    pub fn means(&self) -> Vec<Option<f64>> {
        self.rows.iter().map(|row| row.map(|row| row.prediction)).collect()
    }

    /// Writes the columns `prediction`, `lower` and `upper`, a line for each row. An average of models,
    /// or a model with aliased columns, a group set aside, chosen forms or imputation, adds `outside`, which is 1 or 0.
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
    pub(super) level: f64,
    pub(super) interval: Interval,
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

/// One row's linear predictor, with its standard error if the model has a covariance.
#[derive(Clone, Copy)]
pub(super) struct Linear {
    /// The row's place in the table.
    pub origin: usize,
    pub offset: f64,
    pub eta: f64,
    pub error: Option<f64>,
    /// In a hurdle model. The rest is then of the positive part.
    pub hurdle: Option<Chance>,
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
        Ok(self.predict_linear(table, options)?.0)
    }

    /// The predictions, and the linear predictor of each row that has one.
    pub(super) fn predict_linear(
        &self,
        table: &Table,
        options: PredictOptions,
    ) -> Result<(Predictions, Vec<Linear>)> {
        if let Some(parts) = self.hurdle_parts() {
            return two_parts::predict(&parts, table, options);
        }
        let level = options.level;
        check_level(level)?;
        let link = self.require_link()?;
        if self.contents.mean_from_family {
            self.require_family()?;
        }
        let new = self.new_rows(table, options.skips_unseen_levels)?;

        let model = &self.contents;
        let mut strangers = Strangers::among(model, &new);
        let (errors, mut widths) =
            (JointErrors::of(std::slice::from_ref(self), true), HashMap::new());
        let mut rows = vec![None; table.row_count()];
        let mut linear = Vec::with_capacity(new.offset.len());
        let mut x = SparseRow::new();
        let coefficients = &model.standardised.estimates;
        let mut filler = model.moments.as_ref().map(|moments| Filler::new(moments, coefficients));
        for (index, (&origin, &offset)) in new.frame.rows.iter().zip(&new.offset).enumerate() {
            new.standardised(model, index, &mut x);
            let unexplained = filler.as_mut().and_then(|filler| filler.fill(&mut x));
            strangers.filled.extend(unexplained.map(|_| origin));
            let centre = strangers.linear(self, &new, index, &mut x);
            let error = std_error(&errors.covariance, &x);
            let more = unexplained.unwrap_or(0.0) + model.omitted_variance.unwrap_or(0.0);
            let error = error.map(|error| error.hypot(more.sqrt()));
            let freedom = errors.freedoms.of_slopes(&x);
            let width = *widths
                .entry(freedom.map(f64::to_bits))
                .or_insert_with(|| half_width(level, freedom));
            if let Some(mut found) = self.prediction(link, centre, error.map(|error| width * error))
            {
                let eta =
                    unexplained.map_or(centre, |variance| averaged_over(link, centre, variance));
                found.prediction = unexplained.map_or(found.prediction, |_| self.mean_at(eta));
                rows[origin as usize] = Some(Prediction {
                    is_outside: strangers.include(origin),
                    linear: [Some(eta), error],
                    ..found
                });
                linear.push(Linear { origin: origin as usize, offset, eta, error, hurdle: None });
            }
        }
        if options.interval == Interval::Observation {
            self.set_observation_intervals(&linear, level, &mut rows)?;
        }
        let mut warnings = self.prediction_warnings(&new, &rows);
        warnings.extend(strangers.warnings(model));
        let has_outside_column = model.is_average
            || model.moments.is_some()
            || !model.familiar.is_empty()
            || !model.set_aside.is_empty()
            || !model.stray_groups.is_empty()
            || !model.relations.is_empty();
        Ok((Predictions { rows, warnings, has_outside_column }, linear))
    }

    /// The warning that its fit did not converge, if it did not.
    pub fn not_converged(&self) -> Option<Warning> {
        let message = "the model's fit did not converge, so what comes of it is not to be trusted";
        let parts = [&self.contents].into_iter().chain(self.contents.zero.as_deref());
        parts
            .into_iter()
            .any(|part| !part.converged)
            .then(|| Warning::new("not_converged", message))
    }

    fn prediction_warnings(&self, new: &NewRows, rows: &[Option<Prediction>]) -> Vec<Warning> {
        let model = &self.contents;
        let mut warnings = Vec::from_iter(
            model.biased_totals.map(Totals::warning).into_iter().chain(self.not_converged()),
        );
        let mut warn = |applies: bool, code, message: String| {
            warnings.extend(applies.then(|| Warning::new(code, message)))
        };
        let without_mean = new.frame.rows.iter().filter(|&&row| rows[row as usize].is_none());
        let impossible: Vec<u32> = without_mean.map(|row| row + 1).collect();
        let incomplete = rows.len() - new.frame.rows.len() - new.unseen.len();
        let response = self
            .response()
            .ok()
            .filter(Expr::is_transformed)
            .map(|response| quoted(&response.to_string()));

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
