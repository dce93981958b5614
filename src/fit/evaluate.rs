//! How well a model predicts rows that it has not seen.

use crate::base::text::write_csv;
use std::fmt;
use std::io::{self, Write};

use robglm_families::{Point, Support};
use serde::Serialize;

use super::model_file::expression;
use super::{Model, PredictOptions, Predictions};
use crate::base::error::{Result, ensure, error};
use crate::base::roots::falling_root;
use crate::base::text::{Grid, counted, csv_number, figure, quoted, quoted_list};
use crate::data::design::{Response, response_fault};
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::data::names::backticked;
use crate::{Table, Warning};

/// The level of the model with only an offset is sought this far from a first guess.
const LEVEL_REACH: f64 = 50.0;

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
    /// What the reader should know.
    pub warnings: Vec<Warning>,
}

struct Outcome {
    y: f64,
    trials: f64,
    weight: f64,
    offset: f64,
    predicted: f64,
}

/// The area under the ROC curve, with ties counting a half.
fn auc(outcomes: &mut [Outcome]) -> Option<f64> {
    outcomes.sort_by(|a, b| a.predicted.total_cmp(&b.predicted));
    let mut failures_below = 0.0;
    let mut successes = 0.0;
    let mut pairs_in_order = 0.0;
    for tied in outcomes.chunk_by(|a, b| a.predicted == b.predicted) {
        let here: f64 = tied.iter().map(|row| row.weight * row.y * row.trials).sum();
        let failures = tied.iter().map(|row| row.weight * row.trials).sum::<f64>() - here;
        pairs_in_order += here * (failures_below + 0.5 * failures);
        failures_below += failures;
        successes += here;
    }
    Some(pairs_in_order / (successes * failures_below)).filter(|area| area.is_finite())
}

fn product_of_weights(frame: &Frame, columns: &[&str]) -> Result<Vec<f64>> {
    let mut product = vec![1.0; frame.rows.len()];
    for name in columns {
        let expr = expression(&backticked(name))?;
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

    /// Predicts a table that has the response too, and measures the predictions.
    ///
    /// # Errors
    ///
    /// As for [`predict`](Self::predict), and if no row has a response that the family can have.
    pub fn evaluate(&self, table: &Table, options: PredictOptions) -> Result<Evaluation> {
        let family = self.require_family()?;
        let Predictions { rows, mut warnings, .. } = self.predict_with(table, options)?;
        let response = self.response()?;
        let (weight_columns, absent): (Vec<&str>, Vec<&str>) = self
            .contents
            .weights
            .iter()
            .map(String::as_str)
            .partition(|name| table.column(name).is_ok());
        warnings.extend(absent.first().map(|name| Warning::new("unweighted", format!("the model was fitted with the weights {}, which these data lack, so every row counts once", quoted(name)))));
        let mut frame = Frame::complete(
            table,
            &response.names().chain(weight_columns.iter().copied()).collect::<Vec<_>>(),
        )?;
        frame.drop_uncovered(&response)?;
        let unanswered = table.row_count() - frame.rows.len();
        warnings.extend((unanswered > 0).then(|| {
            Warning::new(
                "rows_dropped",
                format!("{} with no response left out", counted(unanswered, "row")),
            )
        }));
        frame.rows.retain(|&row| rows[row as usize].is_some());
        Response::drop_rows_without_trials(&mut frame, &response)?;
        ensure!(!frame.rows.is_empty(), Data, "no row has both a response and a prediction");
        let Response { y, trials, .. } = self.responses(&frame, &response)?;
        let weights = product_of_weights(&frame, &weight_columns)?;
        let offsets: Vec<Expr> = self
            .contents
            .offsets
            .iter()
            .map(|offset| self.contents.encoding(offset))
            .collect::<Result<_>>()?;
        let offsets = frame.total(&offsets)?;
        let mut outcomes = Vec::new();
        for (i, &row) in frame.rows.iter().enumerate() {
            let trials = trials.as_ref().map(|trials| trials[i]);
            // A proportion that was fitted with prior weights has no trials here.
            let is_share = family.support() == Support::Proportion && (0.0..=1.0).contains(&y[i]);
            if let Some(fault) = response_fault(family, y[i], trials).filter(|_| !is_share) {
                return Err(frame.locate(error!(Data, "{fault}"), i, &response));
            }
            outcomes.extend(rows[row as usize].map(|found| Outcome {
                y: y[i],
                trials: trials.unwrap_or(1.0),
                weight: weights[i],
                offset: offsets.as_ref().map_or(0.0, |offsets| offsets[i]),
                predicted: found.prediction,
            }));
        }

        let total = |value: &dyn Fn(&Outcome) -> f64| {
            outcomes.iter().map(|row| row.weight * value(row)).sum::<f64>()
        };
        let deviance_at = |row: &Outcome, mean: f64| {
            family.deviance(row.y, self.point_with_mean(mean).with_trials(row.trials))
        };
        let observed_total = total(&|row| row.trials * row.y);
        let mean = observed_total / total(&|row| row.trials);
        let link = self.require_link()?;
        let mean_at =
            |level: f64, row: &Outcome| self.response_mean(link.inverse(level + row.offset).mean);
        // With an offset, the simplest model is the one level that keeps the total.
        let level = offsets.and_then(|_| {
            let start = link.link(mean) - total(&|row| row.offset) / total(&|_| 1.0);
            let direction = link.inverse(link.link(mean)).slope.signum();
            let shortfall = |level: f64| {
                direction * (observed_total - total(&|row| row.trials * mean_at(level, row)))
            };
            falling_root(shortfall, start, (start - LEVEL_REACH, start + LEVEL_REACH), 1e-12)
        });
        let null_deviance =
            total(&|row| deviance_at(row, level.map_or(mean, |level| mean_at(level, row))));
        let deviance = total(&|row| deviance_at(row, row.predicted));
        let counts_successes = family.support() == Support::Proportion
            && (trials.is_some() || y.iter().all(|y| y.fract() == 0.0));
        Ok(Evaluation {
            n: outcomes.len(),
            deviance,
            deviance_explained: Some(1.0 - deviance / null_deviance)
                .filter(|share| share.is_finite()),
            predicted_total: total(&|row| row.trials * row.predicted),
            observed_total,
            rmse: (!counts_successes)
                .then(|| (total(&|row| (row.y - row.predicted).powi(2)) / total(&|_| 1.0)).sqrt()),
            auc: counts_successes.then(|| auc(&mut outcomes)).flatten(),
            warnings,
        })
    }

    /// The point of the family at which the response has this mean.
    fn point_with_mean(&self, mean: f64) -> Point {
        let shortfall = |log: f64| mean - self.response_mean(log.exp());
        let linked = self
            .contents
            .mean_from_family
            .then(|| falling_root(shortfall, mean.ln(), (-100.0, 100.0), 1e-12));
        let dispersion =
            if self.contents.dispersion > 0.0 { self.contents.dispersion } else { 1.0 };
        Point::new(linked.flatten().map_or(mean, f64::exp)).with_dispersion(dispersion)
    }
}

impl Evaluation {
    fn measures(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let all = [
            ("n", Some(self.n as f64)),
            ("deviance", Some(self.deviance)),
            ("deviance_explained", self.deviance_explained),
            ("predicted_total", Some(self.predicted_total)),
            ("observed_total", Some(self.observed_total)),
            ("rmse", self.rmse),
            ("auc", self.auc),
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
