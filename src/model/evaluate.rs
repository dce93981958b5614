//! How well a model predicts rows that it has not seen.

use robglm_families::Support;

use super::measures::Predicted;
use super::part::ModelPart;
use super::prediction::Linear;
use super::{Evaluation, Model, PredictOptions, Predictions};
use crate::base::text::{counted, quoted, quoted_list};
use crate::base::{Result, Warning, ensure, error};
use crate::data::Table;
use crate::data::design::{Response, count_of_rate, response_fault};
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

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

impl ModelPart {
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
    ) -> Result<Vec<Predicted>> {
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
            let is_below_hurdle = y == 0.0 && linear[found].hurdle.is_some();
            if let Some(fault) =
                response_fault(family, y, trials).filter(|_| !is_share && !is_below_hurdle)
            {
                return Err(frame.locate(error!(Data, "{fault}"), i, &response));
            }
            let (Linear { eta, offset, hurdle, .. }, shift) = (linear[found], exposures[i].ln());
            let trials = trials.unwrap_or(1.0);
            outcomes.push(Predicted {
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
}

impl Model {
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
    ) -> Result<(Vec<Predicted>, Vec<Warning>)> {
        let (Predictions { mut warnings, .. }, linear) = self.predict_linear(table, options)?;
        Ok((self.main().outcomes(table, &linear, &mut warnings)?, warnings))
    }
}
