//! Average marginal effects: how the mean response changes with one column, averaged over some rows.

use std::collections::BTreeSet;

use super::completed::Completed;
use super::delta::JointErrors;
use super::evaluate::product_of_weights;
use super::format::Contents;
use super::part::ModelPart;
use super::population::Population;
use super::{EffectOptions, Effects, Model, PredictOptions, Predictions};
use crate::base::text::{counted, quoted, quoted_list};
use crate::base::{Result, Warning, ensure};
use crate::data::Table;
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// How many people or trials each of a frame's rows stands for: its weights, times the trials of `cbind`.
struct Sizes<'a> {
    weights: Vec<&'a String>,
    response: Option<Expr>,
}

impl<'a> Sizes<'a> {
    fn of(model: &'a ModelPart, table: &Table, warnings: &mut Vec<Warning>) -> Result<Self> {
        let response = Some(model.response()?).filter(|expr| expr.arguments_of("cbind").is_some());
        let lacks = |name: &str| table.column(name).is_err();
        let names = model
            .contents
            .weights
            .iter()
            .map(String::as_str)
            .chain(response.iter().flat_map(Expr::names));
        let absent = BTreeSet::from_iter(names.filter(|name| lacks(name)));
        let message = format!(
            "the rows that were fitted counted by {}, which these data lack, so these rows do not",
            quoted_list(&absent)
        );
        warnings.extend((!absent.is_empty()).then(|| Warning::new("unweighted", message)));
        Ok(Sizes {
            weights: model.contents.weights.iter().filter(|name| !lacks(name)).collect(),
            response: response.filter(|expr| !expr.names().any(lacks)),
        })
    }

    fn expressions(&self) -> impl Iterator<Item = Expr> {
        self.weights.iter().map(|name| Expr::column(name)).chain(self.response.clone())
    }

    fn among(&self, frame: &Frame) -> Result<Vec<f64>> {
        let mut sizes = product_of_weights(frame, &self.weights)?;
        if let Some(sides) = self.response.as_ref().and_then(|expr| expr.arguments_of("cbind")) {
            sizes
                .iter_mut()
                .zip(frame.total_from_nothing(sides)?)
                .for_each(|(size, trials)| *size *= trials);
        }
        Ok(sizes)
    }
}

impl Model {
    /// The effect of each column on the mean response, averaged over the rows of a table. A number has its
    /// slope, and a factor the difference that each level makes against the first. Rows count by their trials and by
    /// the weights that the model was fitted with. If it was fitted with imputation, rows with holes count too.
    /// The errors come from its own covariance. Under random effects each row is in its own group, as for a prediction.
    ///
    /// # Errors
    ///
    /// As for [`predict`](Self::predict), and if no row can be predicted.
    pub fn effects(&self, table: &Table, options: &EffectOptions) -> Result<Effects> {
        let Contents { absorbed, link, .. } = &self.main().contents;
        ensure!(
            absorbed.is_empty() || link == if options.ratio { "log" } else { "identity" },
            Model,
            "the errors of absorbed effects are not known, so only differences under the identity link and ratios under the log link can be averaged"
        );
        let means_alone = PredictOptions { has_errors: false, ..options.predicting };
        let Predictions { rows: mut predictions, mut warnings, .. } =
            self.predict_linear(table, means_alone)?.0;
        let sizes = Sizes::of(self.main(), table, &mut warnings)?;
        let extras =
            Vec::from_iter(sizes.expressions().chain(options.by.as_deref().map(Expr::column)));
        // A bad weight is reported at its line in the user's own table.
        let weighted = Frame::whole(table).covering(extras.iter())?;
        sizes.among(&weighted)?;
        let unsized_rows = table.row_count() - weighted.rows.len();
        let message =
            format!("{} with no weight, trials or group left out", counted(unsized_rows, "row"));
        warnings.extend((unsized_rows > 0).then(|| Warning::new("rows_dropped", message)));

        let imputes = self.parts.iter().any(|part| part.contents.moments.is_some());
        let completed = imputes.then(|| Completed::of(self, table)).transpose()?;
        let (model, table) =
            completed.as_ref().map_or((self, table), |found| (&found.model, &found.table));
        if imputes {
            predictions = model.predict_linear(table, means_alone)?.0.rows;
            for warning in warnings.iter_mut().filter(|warning| warning.code == "filled") {
                *warning = Warning::new(
                    "filled",
                    "rows that lack a predictor are averaged too, with imputed values",
                );
            }
        }
        let mut frame = Frame::whole(table).covering(extras.iter())?;
        let mut weights = sizes.among(&frame)?.into_iter();
        frame.rows.retain(|&row| weights.next() > Some(0.0) && predictions[row as usize].is_some());
        ensure!(
            !frame.rows.is_empty(),
            Data,
            "no row has a prediction, so there is nothing to average"
        );
        let mut weights = sizes.among(&frame)?;
        if let Some(Completed { shares, .. }) = &completed {
            weights
                .iter_mut()
                .zip(&frame.rows)
                .for_each(|(weight, &row)| *weight *= shares[row as usize]);
        }
        let everyone =
            || Ok(Factor { levels: vec![String::new()], codes: vec![0; frame.rows.len()] });
        let groups =
            options.by.as_ref().map_or_else(everyone, |name| frame.factor(&Expr::column(name)))?;
        let errors = JointErrors::of(&model.parts);
        let population = Population { errors, models: &model.parts, weights, groups, frame };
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
