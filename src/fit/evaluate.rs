//! How well a model predicts rows that it has not seen.

use crate::base::text::write_csv;
use std::fmt;
use std::io::{self, Write};

use robglm_families::Support;
use serde::Serialize;

use super::measures::Outcome;
use super::predict::Linear;
use super::{Model, PredictOptions, Predictions};
use crate::base::error::{Result, ensure, error};
use crate::base::text::{Grid, counted, csv_number, figure, quoted, quoted_list};
use crate::data::design::{Response, count_of_rate, response_fault};
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::{Table, Warning};

/// The result of [`Model::evaluate`].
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

pub(super) fn product_of_weights(frame: &Frame, columns: &[&String]) -> Result<Vec<f64>> {
    let mut product = vec![1.0; frame.rows.len()];
    for name in columns {
        let expr = Expr::column(name);
        for (i, weight) in frame.numbers(&expr)?.into_iter().enumerate() {
            if weight < 0.0 {
                return Err(frame.locate(error!(Data, "a weight cannot be negative"), i, &expr));
            }
            product[i] *= weight;
        }
    }
    Ok(product)
}

impl Model {
    /// The rows' responses. Text is an event where it is the model's.
    fn responses(&self, frame: &Frame, expr: &Expr) -> Result<Response> {
        let Some(event) = &self.contents.event else { return Response::read(frame, expr) };
        let Values::Factor(factor) = frame.values(expr)? else {
            return Response::read(frame, expr);
        };
        let others: Vec<&String> = factor.levels.iter().filter(|&level| level != event).collect();
        ensure!(
            others.len() <= 1,
            Data,
            "the model's event is {}, and the response also has {}",
            quoted(event),
            quoted_list(others)
        );
        let y = factor
            .codes
            .iter()
            .map(|&code| f64::from(factor.levels[code as usize] == *event))
            .collect();
        Ok(Response { y, trials: None, event: None })
    }

    /// The rows that have a response and a prediction.
    fn outcomes(
        &self,
        table: &Table,
        linear: &[Linear],
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<Outcome>> {
        let family = self.require_family()?;
        let response = self.response()?;
        let (present, absent): (Vec<&String>, Vec<&String>) =
            self.contents.weights.iter().partition(|name| table.column(name).is_ok());
        warnings.extend(absent.first().map(|name| Warning::new("unweighted", format!("the model was fitted with the weights {}, which these data lack, so every row counts once", quoted(name)))));
        let columns: Vec<Expr> = present.iter().map(|name| Expr::column(name)).collect();
        let mut frame = Frame::whole(table).covering(columns.iter().chain([&response]))?;
        let unanswered = table.row_count() - frame.rows.len();
        let message = format!("{} with no response left out", counted(unanswered, "row"));
        warnings.extend((unanswered > 0).then(|| Warning::new("rows_dropped", message)));

        let place = |row: u32| linear.binary_search_by_key(&(row as usize), |found| found.origin);
        frame.rows.retain(|&row| place(row).is_ok());
        Response::drop_rows_without_trials(&mut frame, &response)?;
        ensure!(!frame.rows.is_empty(), Data, "no row has both a response and a prediction");
        let Response { y, trials, .. } = self.responses(&frame, &response)?;
        let (exposures, weights): (Vec<&String>, Vec<&String>) =
            present.into_iter().partition(|&name| Some(name) == self.contents.exposure.as_ref());
        let [exposures, weights] =
            [exposures, weights].map(|names| product_of_weights(&frame, &names));
        let (exposures, weights) = (exposures?, weights?);

        let mut outcomes = Vec::new();
        for (i, found) in frame.rows.iter().filter_map(|&row| place(row).ok()).enumerate() {
            let trials = trials.as_ref().map(|trials| trials[i]);
            let count = self.contents.exposure.as_ref().and(count_of_rate(y[i], exposures[i]));
            let y = count.unwrap_or(y[i] * exposures[i]);
            // A proportion that was fitted with prior weights has no trials here.
            let is_share = family.support() == Support::Proportion && (0.0..=1.0).contains(&y);
            let is_below_hurdle = y == 0.0 && self.contents.zero.is_some();
            if let Some(fault) =
                response_fault(family, y, trials).filter(|_| !is_share && !is_below_hurdle)
            {
                return Err(frame.locate(error!(Data, "{fault}"), i, &response));
            }
            let (Linear { eta, offset, hurdle, .. }, shift) = (linear[found], exposures[i].ln());
            let trials = trials.unwrap_or(1.0);
            outcomes.push(Outcome {
                y,
                trials,
                weight: weights[i],
                offset: offset + shift,
                eta: eta + shift,
                hurdle,
                fold: 0,
            });
        }
        Ok(outcomes)
    }

    /// Predicts a table that has the response too, and measures the predictions.
    ///
    /// # Errors
    ///
    /// As for [`predict`](Self::predict), and if no row has a response that the family can have.
    pub fn evaluate(&self, table: &Table, options: PredictOptions) -> Result<Evaluation> {
        let (outcomes, warnings) = self.outcomes_of(table, options)?;
        Ok(Evaluation { warnings, ..self.measure(&outcomes)? })
    }

    /// What [`measure`](Self::measure) needs of a table.
    pub(crate) fn outcomes_of(
        &self,
        table: &Table,
        options: PredictOptions,
    ) -> Result<(Vec<Outcome>, Vec<Warning>)> {
        let (Predictions { mut warnings, .. }, linear) = self.predict_linear(table, options)?;
        Ok((self.outcomes(table, &linear, &mut warnings)?, warnings))
    }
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
