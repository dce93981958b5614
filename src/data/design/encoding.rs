//! What a formula learns from a table, such as knots and breaks, and which rows it can then code.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::meant::as_meant;
use super::response::Response;
use super::{Roles, footer, suspects};
use crate::base::text::{counted, list, quoted};
use crate::base::{Advice, Result, Warning, ensure, error};
use crate::data::formula::Formula;
use crate::data::formula::frame::Frame;
use crate::data::formula::learn::{Learner, Tallies};
use crate::data::formula::syntax::{self, Expr};
use crate::data::table::Table;

/// Imputation is advised where it would keep more than this share of the rows.
pub const MANY_DROPPED: f64 = 0.05;

/// A formula whose expressions have become functions of one row. It can be applied to any table
/// with the same columns.
pub struct Encoding {
    pub text: String,
    pub formula: Formula,
    pub roles: Roles,
    /// The response as it was written, and as it is computed.
    pub response: (Expr, Expr),
    /// The variables that a term uses, by their places in the formula.
    pub variables: BTreeMap<usize, Expr>,
    pub offsets: Vec<Expr>,
    /// About the table that it was learned from.
    pub warnings: Vec<Warning>,
    /// The columns that `.` stands for, or might.
    candidates: Vec<String>,
    /// The centre and the scale of each column of the design, if they are not to come from its own rows.
    pub scaling: Vec<[f64; 2]>,
}

/// An encoding as it is sent to another process.
#[derive(Clone, Serialize, Deserialize)]
pub struct Written {
    candidates: Vec<String>,
    learned: BTreeMap<String, String>,
    scaling: Vec<[f64; 2]>,
}

/// The columns that `.` may stand for, which are no identifiers or the like.
fn candidates(
    learner: Learner,
    text: &str,
    roles: &Roles,
    warnings: &mut Vec<Warning>,
) -> Result<Vec<String>> {
    let table = learner.frame.table;
    let own =
        table.columns.iter().filter(|column| !column.is_index).map(|column| column.name.as_str());
    let candidates = || own.clone().filter(|&name| roles.named().all(|role| role.1 != name));
    let formula = Formula::parse(text, candidates())?;
    let mut left_out = Vec::new();
    for (v, variable) in formula.variables.iter().enumerate() {
        for name in variable.names().filter(|name| learner.constant(name).is_none()) {
            let column = table.column(name)?;
            if formula.implied.contains(&v)
                && let Some(warning) = suspects::left_out_of_dot(column)
            {
                warnings.push(warning);
                left_out.push(name);
            }
        }
    }
    Ok(candidates().filter(|name| !left_out.contains(name)).map(str::to_owned).collect())
}

/// The warning, or an error if no row is left. `fillable` of the rows lack nothing but predictors.
fn dropped_rows<'n>(
    scope: &Frame,
    frame: &Frame,
    names: &[&'n str],
    fillable: usize,
) -> Result<Warning> {
    let table = frame.table;
    let total = scope.rows.len();
    let missing = |&name: &&'n str| {
        let column = table.column(name).ok()?;
        let count = scope.rows.iter().filter(|&&row| column.is_missing(row as usize)).count();
        (count > 0).then_some((count, name, column))
    };
    let mut causes: Vec<_> = names.iter().filter_map(missing).collect();
    causes.sort_by_key(|cause| Reverse(cause.0));
    let message = format!(
        "{} of {total} dropped for missing values: {}",
        counted(total - frame.rows.len(), "row"),
        list(causes.iter().map(|(count, name, _)| format!("{count} in {}", quoted(name))))
    );
    ensure!(!frame.rows.is_empty(), Data, "no row is complete: {message}");
    let may_be_level =
        causes.iter().any(|(.., column)| column.has_missing_words && !column.words.is_empty());
    let are_many = fillable as f64 > MANY_DROPPED * total as f64;
    let (as_level, impute) = (Advice::value("na", ""), Advice::value("missing", "impute"));
    let (ending, advice) = match (may_be_level, are_many) {
        (true, true) => (
            "; to make a word such as NA a level, or to keep those rows, use",
            vec![as_level, impute],
        ),
        (true, false) => ("; if a word such as NA is a level there, use", vec![as_level]),
        (false, true) => ("; that loses power and may bias the rest, so consider", vec![impute]),
        (false, false) => return Ok(Warning::new("rows_dropped", message)),
    };
    Ok(Warning::new("rows_dropped", message + ending).advising(advice))
}

/// Leaves out the rows that have no value of an expression, though their cells have.
fn drop_uncovered(
    frame: &mut Frame,
    expr: &Expr,
    learned: &Expr,
    warnings: &mut Vec<Warning>,
) -> Result<()> {
    let before = frame.rows.len();
    frame.drop_uncovered_but_holes(learned)?;
    let name = quoted(&expr.to_string());
    ensure!(!frame.rows.is_empty(), Data, "no row has a value of {name}");
    let dropped = before - frame.rows.len();
    warnings.extend((dropped > 0).then(|| {
        Warning::new(
            "rows_dropped",
            format!("{} dropped for having no value of {name}", counted(dropped, "row")),
        )
    }));
    Ok(())
}

/// The rows that have a value in every column that the roles, the `outcomes` and the `predictors` use.
/// The outcomes are the response and the offsets. Predictors that will be imputed need none.
fn complete_rows<'a, 'e>(
    scope: &Frame<'a>,
    outcomes: impl Iterator<Item = &'e Expr>,
    predictors: impl Iterator<Item = &'e Expr>,
    (formula, roles): (&Formula, &'e Roles),
) -> Result<(Frame<'a>, Option<Warning>)> {
    let is_column = |name: &&str| Learner::new(scope, None).constant(name).is_none();
    let mut names: Vec<&str> = outcomes.flat_map(Expr::needed_names).filter(is_column).collect();
    names.extend(roles.named().map(|role| role.1));
    let answered = scope.complete(&names)?;
    let predictors = predictors.filter(|_| roles.imputations.is_none());
    let predictors = BTreeSet::from_iter(predictors.flat_map(Expr::needed_names).filter(is_column));
    let frame = answered.complete(&Vec::from_iter(predictors.iter().copied()))?;
    let names = Vec::from_iter(BTreeSet::from_iter(names.into_iter().chain(predictors)));
    ensure!(!scope.rows.is_empty(), Data, "the data has a header and no rows");
    let fillable = if formula.has_groups() { 0 } else { answered.rows.len() - frame.rows.len() };
    let has_dropped = frame.rows.len() < scope.rows.len();
    let warning = has_dropped.then(|| dropped_rows(scope, &frame, &names, fillable)).transpose()?;
    Ok((frame, warning))
}

impl Encoding {
    pub fn learn(table: &Table, text: &str, roles: &Roles) -> Result<Self> {
        Encoding::learn_with(table, text, roles, None)
    }

    /// The same from some of the rows, and the tallies of all.
    pub fn learn_with(
        table: &Table,
        text: &str,
        roles: &Roles,
        of_all_rows: Option<&Tallies>,
    ) -> Result<Self> {
        let mut warnings = table.warnings.clone();
        roles.check()?;
        let scope = roles.scope(table)?;
        warnings.extend(footer::warning(table));
        let learner = Learner { frame: &scope, weights: roles.frequency.as_deref(), of_all_rows };
        let mut unlearned =
            Encoding::parse(text, roles, candidates(learner, text, roles, &mut warnings)?)?;
        // Nothing can be learned without rows.
        let outcomes = unlearned.offsets.iter().chain([&unlearned.response.0]);
        complete_rows(&scope, outcomes, unlearned.variables.values(), (&unlearned.formula, roles))?;
        for variable in unlearned.variables.values_mut().chain([&mut unlearned.response.1]) {
            *variable = as_meant(&scope, variable, &mut warnings);
        }
        Encoding { warnings, ..unlearned }.with_each(|expr| learner.learned(expr))
    }

    /// One whose expressions are as they were written.
    fn parse(text: &str, roles: &Roles, candidates: Vec<String>) -> Result<Self> {
        let formula = Formula::parse(text, candidates.iter().map(String::as_str))?;
        let response = formula.response.clone().ok_or_else(|| {
            error!(Formula, "the formula needs a response and `~`, as in `y ~ a + b`")
        })?;
        ensure!(
            !formula.has_groups() || roles.imputations.is_none(),
            Option,
            [Advice::value("missing", "drop")],
            "missing cells cannot be imputed in a model with random effects or absorbed effects; use"
        );
        let used =
            formula.terms.iter().chain(formula.random.iter().flat_map(|own| &own.terms)).flatten();
        Ok(Encoding {
            text: text.to_owned(),
            roles: roles.clone(),
            variables: used.map(|&v| (v, formula.variables[v].clone())).collect(),
            offsets: formula.offsets.clone(),
            response: (response.clone(), response),
            formula,
            warnings: Vec::new(),
            candidates,
            scaling: Vec::new(),
        })
    }

    fn with_each(mut self, learned: impl Fn(&Expr) -> Result<Expr>) -> Result<Self> {
        for expr in
            self.variables.values_mut().chain(&mut self.offsets).chain([&mut self.response.1])
        {
            *expr = learned(expr)?;
        }
        Ok(self)
    }

    pub fn written(&self) -> Written {
        Written {
            candidates: self.candidates.clone(),
            learned: self.saved(),
            scaling: self.scaling.clone(),
        }
    }

    /// The encoding that was written, given its formula and its roles again.
    pub fn read(written: Written, text: &str, roles: &Roles) -> Result<Self> {
        let Written { candidates, learned, scaling } = written;
        let learned = |expr: &Expr| match learned.get(&expr.to_string()) {
            Some(text) => Ok(syntax::parse(text)?.1),
            None => Ok(expr.clone()),
        };
        Encoding { scaling, ..Encoding::parse(text, roles, candidates)? }.with_each(learned)
    }

    /// Each expression as it was written, and as it is computed.
    pub fn expressions(&self) -> impl Iterator<Item = (&Expr, &Expr)> {
        let variables =
            self.variables.iter().map(|(&v, learned)| (&self.formula.variables[v], learned));
        let offsets = self.formula.offsets.iter().zip(&self.offsets);
        variables.chain(offsets).chain([(&self.response.0, &self.response.1)])
    }

    /// The columns of the table that it uses.
    pub fn column_names(&self) -> BTreeSet<&str> {
        let computed = self.expressions().flat_map(|pair| pair.1.names());
        let groups = self.formula.group_columns().map(String::as_str);
        computed.chain(groups).chain(self.roles.named().map(|role| role.1)).collect()
    }

    /// The hash of each row's cells in those columns.
    pub fn keys(&self, frame: &Frame) -> Result<Vec<u64>> {
        let columns = self.column_names().into_iter().map(|name| frame.table.column(name));
        Ok(super::owned_rows::keys(columns.collect::<Result<Vec<_>>>()?, &frame.rows))
    }

    /// Those that have learned something, as a model file keeps them.
    pub fn saved(&self) -> BTreeMap<String, String> {
        let texts =
            self.expressions().map(|(written, learned)| (written.to_string(), learned.to_string()));
        texts.filter(|(written, learned)| written != learned).collect()
    }

    /// The rows that can be fitted, and how many were dropped for lacking something.
    pub fn usable_rows<'a>(
        &self,
        table: &'a Table,
        warnings: &mut Vec<Warning>,
    ) -> Result<(Frame<'a>, usize)> {
        let scope = self.roles.scope(table)?;
        let groups = Vec::from_iter(self.formula.group_columns().map(|name| Expr::column(name)));
        let outcomes = self.formula.offsets.iter().chain([&self.response.0]).chain(&groups);
        let predictors = self.variables.keys().map(|&v| &self.formula.variables[v]);
        let (mut frame, incomplete) =
            complete_rows(&scope, outcomes, predictors, (&self.formula, &self.roles))?;
        warnings.extend(incomplete);
        for (written, learned) in self.expressions() {
            drop_uncovered(&mut frame, written, learned, warnings)?;
        }
        let without_trials = Response::drop_rows_without_trials(&mut frame, &self.response.1)?;
        if without_trials > 0 {
            let message = format!("{} with no trials dropped", counted(without_trials, "row"));
            warnings.push(Warning::new("rows_dropped", message));
        }
        let dropped = scope.rows.len() - frame.rows.len();
        self.roles.drop_weightless(&mut frame)?;
        ensure!(
            !frame.rows.is_empty(),
            Data,
            "no row has a weight and a number of trials above zero"
        );
        Ok((frame, dropped))
    }
}
