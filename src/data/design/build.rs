//! From a table and a formula to a design.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::columns::{self, DesignColumn, Part, Recipe};
use super::response::Response;
use super::survey::Survey;
use super::{Design, Layout, Observations, Roles, suspects};
use crate::Warning;
use crate::base::error::{Result, ensure, error};
use crate::base::limits;
use crate::base::text::{counted, list, quoted};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::{Frame, Values};
use crate::data::formula::syntax::Expr;
use crate::data::table::Table;

/// Parses a formula, keeping identifiers and the like out of `.`.
fn parse(table: &Table, text: &str, roles: &Roles, warnings: &mut Vec<Warning>) -> Result<Formula> {
    let candidates = || table.names().filter(|&name| roles.named().all(|role| role.1 != name));
    let formula = Formula::parse(text, candidates())?;
    let mut left_out = Vec::new();
    for (v, variable) in formula.variables.iter().enumerate() {
        for name in variable.names() {
            let column = table.column(name)?;
            if formula.implied.contains(&v) && suspects::keep_out_of_dot(column, warnings) {
                left_out.push(name);
            }
        }
    }
    Formula::parse(text, candidates().filter(|name| !left_out.contains(name)))
}

fn dropped_rows(frame: &Frame, names: &[&str]) -> Option<Warning> {
    let table = frame.table;
    let total = frame.table.row_count();
    let missing = |name: &&str| {
        let column = table.column(name).ok()?;
        let count = (0..total).filter(|&row| column.is_missing(row)).count();
        (count > 0).then(|| format!("{count} in {}", quoted(name)))
    };
    (frame.rows.len() < total).then(|| {
        let dropped = counted(total - frame.rows.len(), "row");
        Warning::new(
            "rows_dropped",
            format!(
                "{dropped} of {total} dropped for missing values: {}",
                list(names.iter().filter_map(missing))
            ),
        )
    })
}

/// Makes the columns, and frees each variable after its last use to keep the peak of memory low.
fn fill(
    formula: &Formula,
    mut values: Vec<Option<Values>>,
    recipes: &[Recipe],
    rows: usize,
) -> Result<(Vec<DesignColumn>, Vec<Vec<f64>>)> {
    let mut uses = vec![0; values.len()];
    for &(v, _) in recipes.iter().flatten() {
        uses[v] += 1;
    }
    let mut filled = (Vec::new(), Vec::new());
    for recipe in recipes {
        let part = |&(v, code): &(usize, Option<u32>)| {
            let level = match (&values[v], code) {
                (Some(Values::Factor(factor)), Some(code)) => {
                    Some(factor.levels[code as usize].clone())
                }
                _ => None,
            };
            Part { variable: formula.variables[v].to_string(), level }
        };
        let parts = recipe.iter().map(part).collect();
        let mut column = match recipe[..] {
            [(v, None)]
                if uses[v] == 1
                    && let Some(Values::Numbers(numbers)) = &mut values[v] =>
            {
                std::mem::take(numbers)
            }
            _ => columns::product(
                recipe.iter().filter_map(|&(v, code)| Some((values[v].as_ref()?, code))),
                rows,
            ),
        };
        for &(v, _) in recipe {
            uses[v] -= 1;
            values[v].take_if(|_| uses[v] == 0);
        }
        filled.0.push(DesignColumn::standardising(parts, &mut column, formula.intercept)?);
        filled.1.push(column);
    }
    Ok(filled)
}

pub fn design(table: &Table, text: &str, roles: &Roles) -> Result<Design> {
    let mut warnings = table.warnings.clone();
    roles.check()?;
    let formula = parse(table, text, roles, &mut warnings)?;
    let response = formula.response.as_ref().ok_or_else(|| {
        error!(Formula, "the formula needs a response and `~`, as in `y ~ a + b`")
    })?;
    let used: BTreeSet<usize> = formula.terms.iter().flatten().copied().collect();
    let expressions =
        used.iter().map(|&v| &formula.variables[v]).chain([response]).chain(&formula.offsets);
    let names: Vec<&str> = expressions
        .flat_map(Expr::names)
        .chain(roles.named().map(|role| role.1))
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect();

    let mut frame = Frame::complete(table, &names)?;
    ensure!(table.row_count() > 0, Data, "the data has a header and no rows");
    if let Some(warning) = dropped_rows(&frame, &names) {
        ensure!(!frame.rows.is_empty(), Data, "no row is complete: {}", warning.message);
        warnings.push(warning);
    }
    let mut rows_dropped = table.row_count() - frame.rows.len();
    let without_trials = Response::drop_rows_without_trials(&mut frame, response)?;
    if without_trials > 0 {
        rows_dropped += without_trials;
        warnings.push(Warning::new(
            "rows_dropped",
            format!("{} with no trials dropped", counted(without_trials, "row")),
        ));
    }
    roles.drop_weightless(&mut frame)?;
    let counts =
        roles.frequency.as_ref().map(|name| frame.numbers(&Expr::column(name))).transpose()?;
    let rows = frame.rows.len();
    ensure!(rows > 0, Data, "no row has a weight and a number of trials above zero");
    warnings.extend(suspects::footer(&frame));
    let Response { y, trials, event } = Response::read(&frame, response)?;

    let mut values = vec![None; formula.variables.len()];
    let mut levels = vec![0; formula.variables.len()];
    let mut factors = Vec::new();
    let check_cells = |width: usize| {
        ensure!(
            rows * width <= limits::CELLS,
            Limit,
            "the design would have {rows} rows of {width} columns, more than the limit of {} values; use fewer of either",
            limits::CELLS
        );
        Ok(())
    };
    check_cells(used.len())?;
    for &v in &used {
        let name = formula.variables[v].to_string();
        let found = frame.values(&formula.variables[v])?;
        if let Values::Factor(factor) = &found {
            suspects::check_levels(&name, factor, counts.as_deref(), &mut warnings);
            levels[v] = factor.levels.len();
            factors.push((name, factor.levels.clone()));
        }
        values[v] = Some(found);
    }
    let (terms, recipes) = columns::code(&formula, &levels)?;
    check_cells(recipes.len())?;
    let (columns, x) = fill(&formula, values, &recipes, rows)?;
    let survey = Survey::new(&x, rows);
    let offset = frame.total(&formula.offsets)?;
    let origins = frame.rows.clone();
    let mut rows = Observations {
        x,
        y,
        trials,
        offset,
        counts: None,
        precisions: None,
        clusters: None,
        origins,
        survey,
    };
    roles.read(&frame, &mut rows, &mut warnings)?;
    let layout = Layout {
        formula: text.to_owned(),
        response: response.to_string(),
        event,
        roles: roles.clone(),
        intercept: formula.intercept,
        terms,
        columns,
        factors,
        offsets: formula.offsets.iter().map(Expr::to_string).collect(),
        lines: table.lines.clone(),
        reading: table.reading.clone(),
        rows_dropped,
        warnings,
    };
    Ok(Design { layout: Arc::new(layout), rows: Arc::new(rows) })
}
