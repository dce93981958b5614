//! The rows over which effects are averaged, and their mean responses under each change.

use std::collections::{BTreeSet, HashMap};

use super::changes::{Change, Comparison, changes};
use super::delta::JointErrors;
use super::extrapolation::Extrapolation;
use super::format::Contents;
use super::mixing::Chances;
use super::new_rows::{NewRows, SparseRow};
use super::part::ModelPart;
use super::relations::Relations;
use super::scenario::{Scenario, User};
use super::{Contrast, Effect, EffectOptions};
use crate::base::text::{list, quoted};
use crate::base::{Result, Warning, ensure, error};
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// A sum over rows of their means, with its slopes in the standardised coefficients.
#[derive(Clone)]
struct Total {
    value: f64,
    slopes: Vec<f64>,
}

impl Total {
    fn add(&mut self, weight: f64, mean: f64, slopes: &SparseRow) {
        self.value += weight * mean;
        slopes.iter().for_each(|&(k, slope)| self.slopes[k] += weight * slope);
    }

    /// The slopes of a function of this and another, from its own two slopes.
    fn chained(&self, own: f64, other: &Total, theirs: f64) -> Vec<(usize, f64)> {
        let slopes = self.slopes.iter().zip(&other.slopes).map(|(a, b)| own * a + theirs * b);
        slopes.enumerate().filter(|found| found.1 != 0.0).collect()
    }
}

/// What a change does in one group of rows.
#[derive(Clone)]
struct Totals {
    before: Total,
    effect: Total,
    /// Whether it leads to values that the data fitted say nothing of.
    breaks_a_relation: bool,
}

const NOT_ESTIMABLE: &str = "in the data that were fitted this never changed alone, as with a copy of another column or an unseen pair of levels";

fn edit<'a>(
    model: &'a Contents,
    column: &'a str,
    scenario: &'a Scenario,
) -> impl Fn(&str, Expr) -> Expr + 'a {
    move |name, expr| scenario.applied(column, expr, model.factors.contains_key(name))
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
    /// A row's mean. `slopes` become those of the mean in the coefficients.
    fn mean(&self, coded: &[(NewRows, Chances)], row: usize, slopes: &mut SparseRow) -> f64 {
        let (mut product, mut first, mut x) = (1.0, 0, SparseRow::new());
        slopes.clear();
        for (model, (rows, chances)) in self.models.iter().zip(coded) {
            rows.standardised(&model.contents, row, &mut x);
            let eta = Extrapolation::default().linear(model, rows, chances, row, &mut x);
            let (mean, slope) = model.mean_and_slope(eta);
            slopes.iter_mut().for_each(|earlier| earlier.1 *= mean);
            slopes.extend(x.iter().map(|&(k, value)| (first + k, product * slope * value)));
            product *= mean;
            first += model.contents.parameter_count();
        }
        product
    }

    /// Adds the rows of a comparison to the totals of their groups.
    fn compare(&self, column: &str, comparison: &Comparison, totals: &mut [Totals]) -> Result<()> {
        let Comparison { scenarios, steps } = comparison;
        let (places, distances): (Vec<usize>, Vec<f64>) = match steps {
            Some(steps) => steps.iter().copied().unzip(),
            None => (0..self.weights.len()).map(|place| (place, 1.0)).unzip(),
        };
        let frame = self.frame.picked(&places);
        let under = |scenario: &Scenario| {
            let coded = |ModelPart { contents, .. }: &ModelPart| {
                let edit = edit(contents, column, scenario);
                Ok((
                    contents.edited_rows(frame.clone(), &edit)?,
                    Chances::of(contents, &frame, &edit),
                ))
            };
            // The message of a cause would show the scenario's arithmetic, which the user never wrote.
            let undefined =
                |_| error!(Model, "the model has no value or no slope at some of its values");
            self.models.iter().map(coded).collect::<Result<Vec<_>>>().map_err(undefined)
        };
        let (from, mut to) = (under(&scenarios[0])?, under(&scenarios[1])?);
        if steps.is_some() {
            to.iter_mut().zip(&from).for_each(|(to, from)| to.1.keep_remote_of(&from.1));
        }
        let mut slopes = SparseRow::new();
        for (row, (&place, distance)) in places.iter().zip(distances).enumerate() {
            let Totals { before, effect, .. } = &mut totals[self.groups.codes[place] as usize];
            for (sign, coded) in [(-1.0, &from), (1.0, &to)] {
                let (mean, weight) = (self.mean(coded, row, &mut slopes), self.weights[place]);
                effect.add(sign * weight / distance, mean, &slopes);
                // A slope is taken across a row's own value, which lies halfway.
                let share_before = if steps.is_some() { 0.5 } else { f64::from(sign < 0.0) };
                before.add(weight * share_before, mean, &slopes);
            }
        }
        for ModelPart { contents, .. } in self.models {
            let relations = Relations::of(contents);
            if relations.involve(column) {
                let [from, to] =
                    scenarios.each_ref().map(|scenario| edit(contents, column, scenario));
                for (&place, breaks) in places.iter().zip(relations.broken_by(&frame, [&from, &to]))
                {
                    totals[self.groups.codes[place] as usize].breaks_a_relation |= breaks;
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
        for column in &columns {
            let found = changes(&self.frame, column, &users[column]).and_then(|changes| {
                ensure!(!changes.is_empty(), Data, "these rows are all at one level");
                changes
                    .iter()
                    .map(|change| self.effects(column, change, options))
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
        options: &EffectOptions,
    ) -> Result<Vec<Effect>> {
        let mut sizes = vec![0.0; self.groups.levels.len()];
        self.groups
            .codes
            .iter()
            .zip(&self.weights)
            .for_each(|(&group, weight)| sizes[group as usize] += weight);
        let nothing = Total { value: 0.0, slopes: vec![0.0; self.errors.covariance.len()] };
        let nothing = Totals { before: nothing.clone(), effect: nothing, breaks_a_relation: false };
        let mut totals = vec![nothing; sizes.len()];
        for comparison in &change.comparisons {
            self.compare(column, comparison, &mut totals)?;
        }
        let estimate = |Totals { before, effect, .. }: Totals, size: f64| {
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
        let effect = |((totals, size), group): ((Totals, f64), &String)| {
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
