//! How well a model predicts rows that it has not seen.

use crate::base::text::write_csv;
use std::fmt;
use std::io::{self, Write};

use robglm_families::Support;
use serde::Serialize;

use super::predict::Linear;
use super::{Model, PredictOptions, Predictions};
use crate::base::error::{Result, ensure, error};
use crate::base::roots::falling_root;
use crate::base::text::{Grid, counted, csv_number, figure, quoted, quoted_list};
use crate::data::design::{Response, count_of_rate, response_fault};
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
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
    eta: f64,
}

/// The area under the ROC curve, with ties counting a half.
fn auc(outcomes: &[Outcome], mean_at: impl Fn(f64) -> f64) -> Option<f64> {
    let mut ranked: Vec<(f64, &Outcome)> =
        outcomes.iter().map(|row| (mean_at(row.eta), row)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut failures_below = 0.0;
    let mut successes = 0.0;
    let mut pairs_in_order = 0.0;
    for tied in ranked.chunk_by(|a, b| a.0 == b.0) {
        let here: f64 = tied.iter().map(|(_, row)| row.weight * row.y * row.trials).sum();
        let failures = tied.iter().map(|(_, row)| row.weight * row.trials).sum::<f64>() - here;
        pairs_in_order += here * (failures_below + 0.5 * failures);
        failures_below += failures;
        successes += here;
    }
    Some(pairs_in_order / (successes * failures_below)).filter(|area| area.is_finite())
}

fn product_of_weights(frame: &Frame, columns: &[&String]) -> Result<Vec<f64>> {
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

    /// The rows that have a response and a prediction, and whether the responses count successes.
    fn outcomes(
        &self,
        table: &Table,
        linear: &[Linear],
        warnings: &mut Vec<Warning>,
    ) -> Result<(Vec<Outcome>, bool)> {
        let family = self.require_family()?;
        let response = self.response()?;
        let (present, absent): (Vec<&String>, Vec<&String>) =
            self.contents.weights.iter().partition(|name| table.column(name).is_ok());
        warnings.extend(absent.first().map(|name| Warning::new("unweighted", format!("the model was fitted with the weights {}, which these data lack, so every row counts once", quoted(name)))));
        let columns: Vec<Expr> = present.iter().map(|name| Expr::column(name)).collect();
        let mut frame = Frame::covering(table, columns.iter().chain([&response]))?;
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
            if let Some(fault) = response_fault(family, y, trials).filter(|_| !is_share) {
                return Err(frame.locate(error!(Data, "{fault}"), i, &response));
            }
            let (Linear { eta, offset, .. }, shift) = (linear[found], exposures[i].ln());
            let trials = trials.unwrap_or(1.0);
            outcomes.push(Outcome {
                y,
                trials,
                weight: weights[i],
                offset: offset + shift,
                eta: eta + shift,
            });
        }
        let counts_successes = family.support() == Support::Proportion
            && (trials.is_some() || y.iter().all(|y| y.fract() == 0.0));
        Ok((outcomes, counts_successes))
    }

    /// Predicts a table that has the response too, and measures the predictions.
    ///
    /// # Errors
    ///
    /// As for [`predict`](Self::predict), and if no row has a response that the family can have.
    pub fn evaluate(&self, table: &Table, options: PredictOptions) -> Result<Evaluation> {
        let glm = self.require_glm()?;
        let (Predictions { mut warnings, .. }, linear) = self.predict_linear(table, options)?;
        let (outcomes, counts_successes) = self.outcomes(table, &linear, &mut warnings)?;
        let dispersion =
            if self.contents.dispersion > 0.0 { self.contents.dispersion } else { 1.0 };
        let total = |value: &dyn Fn(&Outcome) -> f64| {
            let counted = outcomes.iter().filter(|row| row.weight > 0.0);
            counted.map(|row| row.weight * value(row)).sum::<f64>()
        };
        let mean_at = |eta: f64| self.response_mean(glm.link().inverse(eta).mean);
        let deviance_at =
            |row: &Outcome, eta: f64| glm.deviance(row.y, row.trials, dispersion, eta);

        // The simplest model is the one level that keeps the total.
        let observed_total = total(&|row| row.trials * row.y);
        let overall = glm.link().link(observed_total / total(&|row| row.trials));
        let finite_offset = |row: &Outcome| if row.offset.is_finite() { row.offset } else { 0.0 };
        let start = overall - total(&finite_offset) / total(&|_| 1.0);
        let direction = glm.link().inverse(overall).slope.signum();
        let shortfall = |level: f64| {
            direction * (observed_total - total(&|row| row.trials * mean_at(level + row.offset)))
        };
        let is_start_exact =
            !self.contents.mean_from_family && outcomes.iter().all(|row| row.offset == 0.0);
        let level = match is_start_exact {
            true => Some(start),
            false => {
                falling_root(shortfall, start, (start - LEVEL_REACH, start + LEVEL_REACH), 1e-12)
            }
        };
        let null_deviance =
            total(&|row| deviance_at(row, level.map_or(overall, |level| level + row.offset)));
        let deviance = total(&|row| deviance_at(row, row.eta));
        let squared_error = total(&|row| (row.y - mean_at(row.eta)).powi(2)) / total(&|_| 1.0);
        Ok(Evaluation {
            n: outcomes.len(),
            deviance,
            deviance_explained: Some(1.0 - deviance / null_deviance)
                .filter(|share| share.is_finite() && overall.is_finite()),
            predicted_total: total(&|row| row.trials * mean_at(row.eta)),
            observed_total,
            rmse: (!counts_successes).then(|| squared_error.sqrt()),
            auc: counts_successes.then(|| auc(&outcomes, mean_at)).flatten(),
            warnings,
        })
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
