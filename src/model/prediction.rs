//! Predictions, and their options.

use std::io::{self, Write};

use serde::Serialize;

use crate::base::Warning;
use crate::base::student::LEVEL;
use crate::base::text::{csv_number, write_csv};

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

/// Under random effects, what a row's groups add to its prediction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Groups {
    /// A group that was fitted has its own effect. Any other is new.
    #[default]
    Known,
    /// Every group is new, and a row gets the mean over all groups.
    New,
    /// Every row is in a group whose effects are 0. Under a curved link that is the median over the groups, and not the mean.
    Typical,
}

/// The options of [`Model::predict_with`](crate::Model::predict_with).
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct PredictOptions {
    pub(super) level: f64,
    pub(super) interval: Interval,
    pub(super) skips_unseen_levels: bool,
    /// Whether a row in which a variable has no value, as for the logarithm of −1, has no prediction and is no error.
    pub(super) skips_undefined: bool,
    pub(super) groups: Groups,
    /// Among hundreds of coefficients, the standard errors take most of the time.
    pub(super) has_errors: bool,
}

impl Default for PredictOptions {
    fn default() -> Self {
        PredictOptions {
            level: LEVEL,
            interval: Interval::Mean,
            skips_unseen_levels: false,
            skips_undefined: false,
            groups: Groups::Known,
            has_errors: true,
        }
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

    /// Under random effects, sets what the rows' groups add to them.
    pub fn groups(self, groups: Groups) -> Self {
        PredictOptions { groups, ..self }
    }

    pub(crate) fn skipping_undefined(self) -> Self {
        PredictOptions { skips_undefined: true, ..self }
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

/// What the zero part says of a row.
#[derive(Clone, Copy)]
pub(crate) struct Chance {
    pub offset: f64,
    pub eta: f64,
    /// That of a response above zero.
    pub chance: f64,
}
