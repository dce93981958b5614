//! Average marginal effects: how the mean response changes with one column, averaged over some rows.

use super::delta::JointErrors;
use super::evaluate::product_of_weights;
use super::population::Population;
use super::{EffectOptions, Effects, Model};
use crate::base::text::quoted;
use crate::base::{Result, ensure};
use crate::data::Table;
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

impl Model {
    /// The effect of each column on the mean response, averaged over the rows of a table. A number has its
    /// slope, and a factor the difference that each level makes against the first. Rows count by the weights
    /// that the model was fitted with, and the errors come from its own covariance.
    ///
    /// # Errors
    ///
    /// As for [`predict`](Self::predict), and if no row can be predicted.
    pub fn effects(&self, table: &Table, options: &EffectOptions) -> Result<Effects> {
        let model = &self.main().contents;
        // A filled value would move with the column that is changed, so only complete rows are averaged.
        let mut complete = self.clone();
        complete.parts.iter_mut().for_each(|part| part.contents.moments = None);
        let predictions = complete.predict_with(table, options.predicting)?;
        let weight_columns: Vec<&String> =
            model.weights.iter().filter(|name| table.column(name).is_ok()).collect();
        let extras: Vec<Expr> = weight_columns
            .iter()
            .copied()
            .chain(&options.by)
            .map(|name| Expr::column(name))
            .collect();
        let mut frame = Frame::whole(table).covering(extras.iter())?;
        let mut weights = product_of_weights(&frame, &weight_columns)?.into_iter();
        frame
            .rows
            .retain(|&row| weights.next() > Some(0.0) && predictions.rows[row as usize].is_some());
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
            errors: JointErrors::of(&complete.parts, true),
            models: &complete.parts,
            weights: product_of_weights(&frame, &weight_columns)?,
            groups,
            frame,
        };
        let mut warnings = predictions.warnings;
        let effects = population.all_effects(options, &mut warnings)?;
        let heading = format!(
            "The average {} the mean of {}, for one more unit (slope) or for a level against the first, with {}% intervals:",
            if options.ratio { "factor that multiplies" } else { "change in" },
            quoted(&self.main().response()?.to_string()),
            (1e4 * options.predicting.level).round() / 100.0
        );
        Ok(Effects { effects, warnings, heading })
    }
}
