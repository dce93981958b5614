//! Predictions for new rows.

use std::collections::HashMap;

use super::coder::SparseRow;
use super::delta::JointErrors;
use super::extrapolation::Extrapolation;
use super::fills::{Filler, averaged_over};
use super::mixing::Chances;
use super::new_rows::Predictable;
use super::observations::ERROR_RULE;
use super::part::ModelPart;
use super::prediction::Linear;
use super::random::GROUP_RULE;
use super::{Groups, Interval, Model, PredictOptions, Prediction, Predictions, Totals, hurdle};
use crate::base::student::{check_level, half_width};
use crate::base::text::{counted, list, quoted, quoted_list};
use crate::base::{Advice, Result, Warning, ensure};
use crate::data::Table;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// The rows are coded in batches, since the curves of a model with forms have hundreds of columns.
const BATCH_ROWS: usize = 16_384;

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

    /// The same with any options.
    pub fn predict_with(&self, table: &Table, options: PredictOptions) -> Result<Predictions> {
        let mut predictions = self.predict_linear(table, options)?.0;
        self.allow_for_trends(table, options, &mut predictions.rows)?;
        Ok(predictions)
    }

    /// The predictions, and the linear predictor of each row that has one.
    pub(super) fn predict_linear(
        &self,
        table: &Table,
        options: PredictOptions,
    ) -> Result<(Predictions, Vec<Linear>)> {
        match self.zero() {
            Some(zero) => hurdle::predict(zero, self.main(), table, options),
            None => self.main().predict_linear(table, options),
        }
    }

    /// The warning that its fit did not converge, if it did not.
    pub fn not_converged(&self) -> Option<Warning> {
        self.parts.iter().find_map(ModelPart::not_converged)
    }
}

impl ModelPart {
    pub(super) fn predict_linear(
        &self,
        table: &Table,
        options: PredictOptions,
    ) -> Result<(Predictions, Vec<Linear>)> {
        let level = options.level;
        check_level(level)?;
        let link = self.require_link()?;
        if self.contents.mean_from_family {
            self.require_family()?;
        }
        let model = &self.contents;
        ensure!(
            options.groups == Groups::Known || !model.random_effects.is_empty(),
            Option,
            [Advice::option("groups")],
            "the model has no random effects; leave out"
        );
        let all = model.predictable(&Frame::whole(table), options)?;
        let mut extrapolation = Extrapolation::among(model, &all.frame);
        let (errors, mut widths) = (JointErrors::of(std::slice::from_ref(self)), HashMap::new());
        let mut rows = vec![None; table.row_count()];
        let mut linear = Vec::with_capacity(all.frame.rows.len());
        let mut x = SparseRow::new();
        let rule: &[_] = if model.random_effects.is_empty() { &ERROR_RULE } else { &GROUP_RULE };
        let coefficients = &model.standardised.estimates;
        let mut filler = model.moments.as_ref().map(|moments| Filler::new(moments, coefficients));
        for batch in all.frame.batches(BATCH_ROWS) {
            let new = model.new_rows(batch, options)?;
            let chances = Chances::of(model, &new.frame, &|_, expr| expr);
            for (index, (&origin, &offset)) in
                new.frame.rows.iter().zip(&new.given_offset).enumerate()
            {
                new.standardised(model, index, &mut x);
                let unexplained = filler.as_mut().and_then(|filler| filler.fill(&mut x));
                extrapolation
                    .like_set_aside
                    .extend(chances.is_like_a_group(index).then_some(origin));
                extrapolation.filled.extend(unexplained.map(|_| origin));
                let unexplained = unexplained
                    .into_iter()
                    .chain(new.groups.new_variance(index))
                    .reduce(|a, b| a + b);
                let centre = extrapolation.linear(self, &new, &chances, index, &mut x, 0.0).eta;
                new.groups.add_slopes(index, &mut x);
                // The errors of absorbed effects are not known.
                let error = (options.has_errors && model.absorbed.is_empty())
                    .then(|| errors.std_error(&x))
                    .flatten();
                let more = unexplained.unwrap_or(0.0)
                    + model.omitted_variance.unwrap_or(0.0)
                    + new.groups.known_variances.get(index).unwrap_or(&0.0);
                let error = error.map(|error| error.hypot(more.sqrt()));
                let freedom = error.and_then(|_| errors.freedoms.of_slopes(&x));
                let width = *widths
                    .entry(freedom.map(f64::to_bits))
                    .or_insert_with(|| half_width(level, freedom));
                if let Some(mut found) =
                    self.prediction(link, centre, error.map(|error| width * error))
                {
                    let eta = unexplained
                        .map_or(centre, |variance| averaged_over(link, centre, variance, rule));
                    found.prediction = unexplained.map_or(found.prediction, |_| self.mean_at(eta));
                    rows[origin as usize] = Some(Prediction {
                        is_outside: extrapolation.include(origin),
                        linear: [Some(eta), error],
                        ..found
                    });
                    linear.push(Linear {
                        origin: origin as usize,
                        offset,
                        eta,
                        error,
                        hurdle: None,
                    });
                }
            }
        }
        if options.interval == Interval::Observation {
            self.set_observation_intervals(&linear, level, &mut rows)?;
        }
        let mut warnings = self.prediction_warnings(&all, &rows);
        warnings.extend(extrapolation.warnings(model));
        let has_outside_column = model.is_average
            || model.moments.is_some()
            || !model.familiar.is_empty()
            || !model.set_aside.is_empty()
            || !model.stray_groups.is_empty()
            || !model.relations.is_empty();
        Ok((Predictions { rows, warnings, has_outside_column }, linear))
    }

    fn not_converged(&self) -> Option<Warning> {
        let message = "the model's fit did not converge, so what comes of it is not to be trusted";
        (!self.contents.converged).then(|| Warning::new("not_converged", message))
    }

    fn prediction_warnings(&self, new: &Predictable, rows: &[Option<Prediction>]) -> Vec<Warning> {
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
            format!(
                "no prediction for {} with missing or undefined values",
                counted(incomplete, "row")
            ),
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
