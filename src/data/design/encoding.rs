//! What a formula learns from a table, such as knots and breaks, and which rows it can then code.

use std::collections::{BTreeMap, BTreeSet};

use super::response::Response;
use super::{Roles, suspects};
use crate::base::error::{Result, ensure, error};
use crate::base::text::{counted, list, quoted};
use crate::data::formula::Formula;
use crate::data::formula::frame::Frame;
use crate::data::formula::learn::Teacher;
use crate::data::formula::syntax::Expr;
use crate::data::table::Table;
use crate::{Advice, Warning};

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
}

/// Parses a formula, keeping identifiers and the like out of `.`.
fn parse(
    teacher: Teacher,
    text: &str,
    roles: &Roles,
    warnings: &mut Vec<Warning>,
) -> Result<Formula> {
    let table = teacher.frame.table;
    let candidates = || table.names().filter(|&name| roles.named().all(|role| role.1 != name));
    let formula = Formula::parse(text, candidates())?;
    let mut left_out = Vec::new();
    for (v, variable) in formula.variables.iter().enumerate() {
        for name in variable.names().filter(|name| teacher.constant(name).is_none()) {
            let column = table.column(name)?;
            if formula.implied.contains(&v) && suspects::keep_out_of_dot(column, warnings) {
                left_out.push(name);
            }
        }
    }
    if left_out.is_empty() {
        Ok(formula)
    } else {
        Formula::parse(text, candidates().filter(|name| !left_out.contains(name)))
    }
}

fn dropped_rows(scope: &Frame, frame: &Frame, names: &[&str]) -> Option<Warning> {
    let table = frame.table;
    let total = scope.rows.len();
    let missing = |name: &&str| {
        let column = table.column(name).ok()?;
        let count = scope.rows.iter().filter(|&&row| column.is_missing(row as usize)).count();
        (count > 0).then(|| format!("{count} in {}", quoted(name)))
    };
    (frame.rows.len() < total).then(|| {
        let dropped = counted(total - frame.rows.len(), "row");
        let message = format!(
            "{dropped} of {total} dropped for missing values: {}",
            list(names.iter().filter_map(missing))
        );
        let may_be_level = |name: &&str| {
            table
                .column(name)
                .is_ok_and(|column| column.has_missing_words && !column.words.is_empty())
        };
        match names.iter().any(may_be_level) {
            true => Warning::new(
                "rows_dropped",
                message + "; if a word such as NA is a level there, use",
            )
            .advising([Advice::value("na", "")]),
            false => Warning::new("rows_dropped", message),
        }
    })
}

/// Leaves out the rows that have no value of an expression, though their cells have.
fn drop_uncovered(
    frame: &mut Frame,
    expr: &Expr,
    learned: &Expr,
    warnings: &mut Vec<Warning>,
) -> Result<()> {
    let before = frame.rows.len();
    frame.drop_uncovered(learned)?;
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

/// The rows that have a value in every column that the expressions or the roles use.
fn complete_rows<'a, 'e>(
    scope: &Frame<'a>,
    expressions: impl Iterator<Item = &'e Expr>,
    roles: &'e Roles,
) -> Result<(Frame<'a>, Option<Warning>)> {
    let teacher = Teacher { frame: scope, weights: None };
    let names =
        expressions.flat_map(Expr::needed_names).filter(|name| teacher.constant(name).is_none());
    let names = names.chain(roles.named().map(|role| role.1));
    let names = Vec::from_iter(BTreeSet::from_iter(names));
    let frame = scope.complete(&names)?;
    ensure!(!scope.rows.is_empty(), Data, "the data has a header and no rows");
    let warning = dropped_rows(scope, &frame, &names);
    if let Some(warning) = &warning {
        ensure!(!frame.rows.is_empty(), Data, "no row is complete: {}", warning.message);
    }
    Ok((frame, warning))
}

impl Encoding {
    pub fn learn(table: &Table, text: &str, roles: &Roles) -> Result<Self> {
        let mut warnings = table.warnings.clone();
        roles.check()?;
        let scope = roles.scope(table)?;
        let teacher = Teacher { frame: &scope, weights: roles.frequency.as_deref() };
        let formula = parse(teacher, text, roles, &mut warnings)?;
        let response = formula.response.clone().ok_or_else(|| {
            error!(Formula, "the formula needs a response and `~`, as in `y ~ a + b`")
        })?;
        let used: BTreeSet<usize> = formula.terms.iter().flatten().copied().collect();
        let written = used.iter().map(|&v| &formula.variables[v]);
        // Nothing can be learned without rows.
        complete_rows(&scope, written.chain([&response]).chain(&formula.offsets), roles)?;
        let variable = |&v: &usize| Ok((v, teacher.learned(&formula.variables[v])?));
        Ok(Encoding {
            text: text.to_owned(),
            roles: roles.clone(),
            variables: used.iter().map(variable).collect::<Result<_>>()?,
            offsets: formula
                .offsets
                .iter()
                .map(|offset| teacher.learned(offset))
                .collect::<Result<_>>()?,
            response: (response.clone(), teacher.learned(&response)?),
            formula,
            warnings,
        })
    }

    /// Each expression as it was written, and as it is computed.
    fn expressions(&self) -> impl Iterator<Item = (&Expr, &Expr)> {
        let variables =
            self.variables.iter().map(|(&v, learned)| (&self.formula.variables[v], learned));
        let offsets = self.formula.offsets.iter().zip(&self.offsets);
        variables.chain(offsets).chain([(&self.response.0, &self.response.1)])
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
        let (mut frame, incomplete) =
            complete_rows(&scope, self.expressions().map(|pair| pair.0), &self.roles)?;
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
