//! The rows over which effects are averaged, and their mean responses under each change.

use std::collections::{BTreeSet, HashMap};

use super::change_totals::{Batch, ChangeTotals, changing_columns};
use super::changes::{Change, changes};
use super::delta::JointErrors;
use super::part::ModelPart;
use super::scenario::User;
use super::{Contrast, Effect, EffectOptions};
use crate::base::text::{list, quoted};
use crate::base::{Result, Warning, ensure};
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;

/// The rows are coded in batches of about so many values.
const BATCH_CELLS: usize = 1_000_000;

const NOT_ESTIMABLE: &str = "in the data that were fitted this never changed alone, as with a copy of another column or an unseen pair of levels";

/// The changes to one column of the table, while the rows are summed.
struct Asked {
    changes: Vec<Change>,
    /// For each model, which of its columns they reach.
    changing: Vec<Vec<bool>>,
    /// For each change and group.
    totals: Vec<Vec<ChangeTotals>>,
}

pub struct Population<'a> {
    /// The models whose means multiply: one, or the two of a hurdle.
    pub models: &'a [ModelPart],
    /// Of their standardised coefficients, one model after another.
    pub errors: JointErrors,
    pub frame: Frame<'a>,
    pub weights: Vec<f64>,
    pub groups: Factor,
}

impl Population<'_> {
    fn ask(&self, column: &str, users: &[User]) -> Result<Asked> {
        let changes = changes(&self.frame, column, users)?;
        ensure!(!changes.is_empty(), Data, "these rows are all at one level");
        let nothing = ChangeTotals::new(self.errors.variances.len());
        Ok(Asked {
            changing: self
                .models
                .iter()
                .map(|model| changing_columns(&model.contents, column))
                .collect::<Result<_>>()?,
            totals: vec![vec![nothing; self.groups.levels.len()]; changes.len()],
            changes,
        })
    }

    /// Adds every row to the totals of each column. A column for which that fails gets the cause.
    fn sum(
        &self,
        columns: &[String],
        asked: &mut [Result<Asked>],
        options: &EffectOptions,
    ) -> Result<()> {
        let rows = (BATCH_CELLS / self.errors.variances.len().max(1)).max(1);
        let runs = self.weights.chunks(rows).zip(self.groups.codes.chunks(rows));
        for (number, (frame, (weights, groups))) in self.frame.batches(rows).zip(runs).enumerate() {
            let first = number * rows;
            let batch = Batch {
                models: self.models,
                first,
                frame,
                weights,
                groups,
                is_ratio: options.ratio,
                random_effects: options.predicting.groups,
            };
            let coded = self
                .models
                .iter()
                .map(|model| batch.coded(&model.contents))
                .collect::<Result<Vec<_>>>()?;
            for (column, outcome) in columns.iter().zip(&mut *asked) {
                if let Ok(Asked { changes, changing, totals }) = outcome
                    && let Err(cause) = batch.add_to(totals, (column, changes), &coded, changing)
                {
                    *outcome = Err(cause);
                }
            }
        }
        Ok(())
    }

    /// The effects of every column that the models use, in the order of their terms.
    pub fn all_effects(
        &self,
        options: &EffectOptions,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<Effect>> {
        let (mut columns, mut users) = (Vec::new(), HashMap::<String, Vec<User>>::new());
        for model in self.models.iter().map(|model| &model.contents) {
            let mut seen = BTreeSet::new();
            let names = model.coefficients.iter().flat_map(|c| &c.parts).map(|part| &part.variable);
            for name in names.filter(|&name| seen.insert(name)) {
                let expr = model.encoding(name)?;
                for column in expr.names() {
                    columns.extend((!users.contains_key(column)).then(|| column.to_owned()));
                    users.entry(column.to_owned()).or_default().push(User {
                        model,
                        name,
                        expr: expr.clone(),
                    });
                }
            }
        }
        let mut effects = Vec::new();
        let mut asked =
            Vec::from_iter(columns.iter().map(|column| self.ask(column, &users[column])));
        self.sum(&columns, &mut asked, options)?;
        for (column, asked) in columns.iter().zip(asked) {
            let found = asked.and_then(|Asked { changes, totals, .. }| {
                changes
                    .iter()
                    .zip(totals)
                    .map(|(change, totals)| self.effects(column, change, totals, options))
                    .collect::<Result<Vec<_>>>()
            });
            match found {
                Ok(found) => {
                    let lacking =
                        found.iter().filter(|all| all.iter().any(|one| one.reason.is_some()));
                    let lacking = Vec::from_iter(lacking.map(|all| &all[0].contrast));
                    let message = format!(
                        "the effect of {} ({}) cannot be estimated: {NOT_ESTIMABLE}",
                        quoted(column),
                        list(&lacking)
                    );
                    warnings
                        .extend((!lacking.is_empty()).then(|| Warning::new("no_effect", message)));
                    effects.extend(found.into_iter().flatten());
                }
                Err(cause) => warnings.push(Warning::new(
                    "no_effect",
                    format!("no effect of {} is given: {cause}", quoted(column)),
                )),
            }
        }
        Ok(effects)
    }

    fn effects(
        &self,
        column: &str,
        change: &Change,
        totals: Vec<ChangeTotals>,
        options: &EffectOptions,
    ) -> Result<Vec<Effect>> {
        let mut sizes = vec![0.0; self.groups.levels.len()];
        self.groups
            .codes
            .iter()
            .zip(&self.weights)
            .for_each(|(&group, weight)| sizes[group as usize] += weight);
        let estimate = |ChangeTotals { before, effect, .. }: ChangeTotals, size: f64| {
            let (relative, after) = (effect.value / before.value, before.value + effect.value);
            let (estimate, slopes) = match (options.ratio, change.is_slope()) {
                (false, _) => (effect.value / size, effect.chained(size.recip(), &before, 0.0)),
                (true, true) => (
                    relative,
                    effect.chained(before.value.recip(), &before, -relative / before.value),
                ),
                (true, false) => {
                    (relative.ln_1p(), effect.chained(after.recip(), &before, -relative / after))
                }
            };
            ensure!(
                estimate.is_finite() && (!options.ratio || before.value > 0.0),
                Model,
                "the effect of {} has no value, as some mean is out of range or a ratio's is not above zero",
                quoted(column)
            );
            let found = self.errors.contrast(estimate, &slopes, options.predicting.level);
            Ok(if options.ratio { found.exponentiated() } else { found })
        };
        let effect = |((totals, size), group): ((ChangeTotals, f64), &String)| {
            let reason = totals.breaks_a_relation.then(|| NOT_ESTIMABLE.to_owned());
            Ok(Effect {
                variable: column.to_owned(),
                contrast: change.name.clone(),
                group: options.by.as_ref().map(|_| group.clone()),
                change: if reason.is_some() { Contrast::NONE } else { estimate(totals, size)? },
                reason,
            })
        };
        totals.into_iter().zip(sizes).zip(&self.groups.levels).map(effect).collect()
    }
}
