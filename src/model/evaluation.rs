//! The measures of how well a model predicts.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use crate::base::Warning;
use crate::base::text::{Grid, csv_number, figure, write_csv};

/// The result of [`Model::evaluate`](crate::Model::evaluate).
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The rows that have a response and a prediction.
    pub n: usize,
    /// Their deviance under the model's family.
    pub deviance: f64,
    /// The share of the deviance about their own mean, or own rate if there is an offset, that the model removes. It can be negative,
    /// and is `None` if the response is constant.
    pub deviance_explained: Option<f64>,
    /// The sum of the predictions; for binomial data, the expected successes.
    pub predicted_total: f64,
    /// The sum of the responses.
    pub observed_total: f64,
    /// The root mean squared error, unless the response counts successes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rmse: Option<f64>,
    /// For successes and failures: the chance that a success has the higher prediction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auc: Option<f64>,
    /// For them too: the mean squared difference between a trial's outcome and its predicted chance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub brier: Option<f64>,
    /// The slope of the responses on the linear predictor. It is 1 at best, and less where the
    /// predictions are too extreme. `None` if they are all the same.
    pub calibration_slope: Option<f64>,
    /// What would have to be added to the linear predictor, with its slope kept at 1. It is 0 at best.
    pub calibration_intercept: Option<f64>,
    /// What the reader should know.
    pub warnings: Vec<Warning>,
}

impl Evaluation {
    pub(crate) fn measures(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let all = [
            ("n", Some(self.n as f64)),
            ("deviance", Some(self.deviance)),
            ("deviance_explained", self.deviance_explained),
            ("predicted_total", Some(self.predicted_total)),
            ("observed_total", Some(self.observed_total)),
            ("rmse", self.rmse),
            ("auc", self.auc),
            ("brier", self.brier),
            ("calibration_slope", self.calibration_slope),
            ("calibration_intercept", self.calibration_intercept),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }

    /// Writes the measures as one line of CSV under their names.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let (names, values): (Vec<&str>, Vec<f64>) = self.measures().unzip();
        write_csv(out, &names, [values.into_iter().map(csv_number)])
    }
}

impl fmt::Display for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut grid = Grid::new(["rows".to_owned(), self.n.to_string()], 0);
        for (name, value) in self.measures().skip(1) {
            grid.push([name.replace('_', " "), figure(value)]);
        }
        write!(f, "{grid}")
    }
}
