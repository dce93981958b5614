//! What a change to one column does to the means of some rows.
//!
//! Only the columns of the model that are computed from it are coded under each scenario. The others are coded once for
//! all changes, and join the slopes in the coefficients once for each.

use super::Groups;
use super::changes::Change;
use super::coder::SparseRow;
use super::extrapolation::Extrapolation;
use super::format::Contents;
use super::mixing::{Chances, Predictor};
use super::new_rows::NewRows;
use super::part::ModelPart;
use super::relations::Relations;
use super::scenario::Scenario;
use crate::base::{Result, error};
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// A sum over rows of their means, with its slopes in the standardised coefficients.
#[derive(Clone)]
pub struct Total {
    pub value: f64,
    slopes: Vec<f64>,
}

impl Total {
    fn add_slopes(&mut self, first: usize, weight: f64, slopes: &[(usize, f64)]) {
        if weight != 0.0 {
            slopes.iter().for_each(|&(k, slope)| self.slopes[first + k] += weight * slope);
        }
    }

    /// The slopes of a function of this and another, from its own two slopes.
    pub fn chained(&self, own: f64, other: &Total, theirs: f64) -> Vec<(usize, f64)> {
        let slopes = self.slopes.iter().zip(&other.slopes).map(|(a, b)| own * a + theirs * b);
        slopes.enumerate().filter(|found| found.1 != 0.0).collect()
    }
}

/// What a change does in one group of rows.
#[derive(Clone)]
pub struct ChangeTotals {
    pub effect: Total,
    /// It stays 0 unless a ratio is wanted.
    pub before: Total,
    /// Whether it leads to values that the data fitted say nothing of.
    pub breaks_a_relation: bool,
}

impl ChangeTotals {
    pub fn new(parameters: usize) -> Self {
        let nothing = Total { value: 0.0, slopes: vec![0.0; parameters] };
        ChangeTotals { before: nothing.clone(), effect: nothing, breaks_a_relation: false }
    }
}

/// A run of a population's rows.
pub struct Batch<'a> {
    /// The models whose means multiply: one, or the two of a hurdle.
    pub models: &'a [ModelPart],
    /// The place of its first row in the population.
    pub first: usize,
    pub frame: Frame<'a>,
    pub weights: &'a [f64],
    pub groups: &'a [u32],
    pub is_ratio: bool,
    /// What any random effects add to the rows.
    pub random_effects: Groups,
}

/// One model's columns in a batch's rows, as they are, and held as for a prediction.
pub type Coded = Vec<SparseRow>;

/// The columns of one model that a change leaves as they are.
struct Unchanged<'a> {
    /// For each column, whether it changes.
    changes: &'a [bool],
    rows: Coded,
    /// What they add to each row's linear predictor.
    sums: Vec<f64>,
}

fn edit<'a>(
    model: &'a Contents,
    column: &'a str,
    scenario: &'a Scenario,
) -> impl Fn(&str, Expr) -> Expr + 'a {
    move |name, expr| scenario.applied(column, expr, model.factors.contains_key(name))
}

/// For each estimated column of a model, whether it can change with a column of the table. All can where that decides
/// whether a row is like a remote group, since they are then held.
pub fn changing_columns(model: &Contents, column: &str) -> Result<Vec<bool>> {
    let mut variables = model.variables(model.estimated())?;
    let has_column = |expr: &Expr| expr.names().any(|name| name == column);
    variables.retain(|_, expr| has_column(expr));
    let moves_group = model
        .set_aside
        .iter()
        .any(|far| model.encoding(&far.variable).is_ok_and(|expr| has_column(&expr)));
    Ok(model
        .estimated()
        .map(|own| {
            moves_group || own.parts.iter().any(|part| variables.contains_key(&part.variable))
        })
        .collect())
}

impl Batch<'_> {
    pub fn coded(&self, model: &Contents) -> Result<Coded> {
        let rows =
            model.edited_columns(self.frame.clone(), &|_, expr| expr, |_| true, Groups::Typical)?;
        let chances = Chances::of(model, &self.frame, &|_, expr| expr);
        let row = |index: usize| {
            let mut x = SparseRow::new();
            rows.standardised(model, index, &mut x);
            Extrapolation::default().hold(model, 0, chances.shift(model, index).is_some(), &mut x);
            x
        };
        Ok((0..self.weights.len()).map(row).collect())
    }

    /// Adds its rows to the totals of each change and group. `coded` and `changing` have an entry for each model.
    pub fn add_to(
        &self,
        totals: &mut [Vec<ChangeTotals>],
        (column, changes): (&str, &[Change]),
        coded: &[Coded],
        changing: &[Vec<bool>],
    ) -> Result<()> {
        let unchanged = |model: usize| {
            let changes = &changing[model][..];
            let without = |row: &SparseRow| {
                let mut row = row.clone();
                row.retain(|entry| !changes[entry.0]);
                row
            };
            let rows = Vec::from_iter(coded[model].iter().map(without));
            Unchanged {
                changes,
                sums: rows.iter().map(|row| self.models[model].contents.combined(row)).collect(),
                rows,
            }
        };
        let unchanged = Vec::from_iter((0..self.models.len()).map(unchanged));
        for (change, totals) in changes.iter().zip(totals) {
            for comparison in &change.comparisons {
                let rows = comparison.among(self.first..self.first + self.weights.len());
                if !rows.is_empty() {
                    self.compare(
                        (column, &comparison.scenarios, change.is_slope()),
                        &rows,
                        &unchanged,
                        totals,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Compares two scenarios for a column in some rows, which are given with how far apart the scenarios are.
    fn compare(
        &self,
        (column, scenarios, is_slope): (&str, &[Scenario; 2], bool),
        rows: &[(usize, f64)],
        unchanged: &[Unchanged],
        totals: &mut [ChangeTotals],
    ) -> Result<()> {
        let frame = self.frame.picked(&Vec::from_iter(rows.iter().map(|row| row.0)));
        let under = |scenario: &Scenario| {
            let coded = |(ModelPart { contents, .. }, unchanged): (&ModelPart, &Unchanged)| {
                let edit = edit(contents, column, scenario);
                Ok((
                    contents.edited_columns(
                        frame.clone(),
                        &edit,
                        |k| unchanged.changes[k],
                        self.random_effects,
                    )?,
                    Chances::of(contents, &frame, &edit),
                ))
            };
            // The message of a cause would show the scenario's arithmetic, which the user never wrote.
            let undefined =
                |_| error!(Model, "the model has no value or no slope at some of its values");
            self.models
                .iter()
                .zip(unchanged)
                .map(coded)
                .collect::<Result<Vec<(NewRows, Chances)>>>()
                .map_err(undefined)
        };
        let (from, mut to) = (under(&scenarios[0])?, under(&scenarios[1])?);
        if is_slope {
            to.iter_mut().zip(&from).for_each(|(to, from)| to.1.keep_remote_of(&from.1));
        }
        let count = self.models.len();
        let firsts = Vec::from_iter((0..count).map(|m| {
            self.models[..m].iter().map(|model| model.contents.parameter_count()).sum::<usize>()
        }));
        // For each model: its changed columns; its mean, slope and gain; and the multiples of its other columns.
        let (mut x, mut at, mut multiples) =
            (vec![SparseRow::new(); count], vec![[0.0; 3]; count], vec![[0.0; 2]; count]);
        for (index, &(place, distance)) in rows.iter().enumerate() {
            let ChangeTotals { before, effect, .. } = &mut totals[self.groups[place] as usize];
            let mut totals = [effect, before];
            multiples.fill([0.0; 2]);
            for (sign, coded) in [(-1.0, &from), (1.0, &to)] {
                for (m, (model, (rows, chances))) in self.models.iter().zip(coded).enumerate() {
                    rows.standardised(&model.contents, index, &mut x[m]);
                    let others = unchanged[m].sums[place];
                    let Predictor { eta, gain } = Extrapolation::default()
                        .linear(model, rows, chances, index, &mut x[m], others);
                    let (mean, slope) =
                        model.mean_and_slope_over(eta, rows.groups.new_variance(index));
                    at[m] = [mean, slope, gain];
                }
                // A slope is taken across a row's own value, which lies halfway.
                let share_before = if is_slope { 0.5 } else { f64::from(sign < 0.0) };
                let weights = [sign / distance, share_before * f64::from(self.is_ratio)]
                    .map(|share| share * self.weights[place]);
                for (t, (total, weight)) in totals.iter_mut().zip(weights).enumerate() {
                    total.value += weight * at.iter().map(|own| own[0]).product::<f64>();
                    for m in 0..count {
                        let slope = weight
                            * (0..count)
                                .map(|other| at[other][usize::from(other == m)])
                                .product::<f64>();
                        total.add_slopes(firsts[m], slope, &x[m]);
                        multiples[m][t] += slope * at[m][2];
                    }
                }
            }
            for (m, multiples) in multiples.iter().enumerate() {
                for (total, &multiple) in totals.iter_mut().zip(multiples) {
                    total.add_slopes(firsts[m], multiple, &unchanged[m].rows[place]);
                }
            }
        }
        for ModelPart { contents, .. } in self.models {
            let relations = Relations::of(contents);
            if relations.involve(column) {
                let [from, to] =
                    scenarios.each_ref().map(|scenario| edit(contents, column, scenario));
                for (row, breaks) in rows.iter().zip(relations.broken_by(&frame, [&from, &to])) {
                    totals[self.groups[row.0] as usize].breaks_a_relation |= breaks;
                }
            }
        }
        Ok(())
    }
}
