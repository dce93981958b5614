//! From a table and a formula to a design.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::columns::{self, DesignColumn, Form, Part, Recipe, Shape};
use super::response::Response;
use super::survey::Survey;
use super::{Design, Layout, Observations, Roles, suspects};
use crate::base::error::{Result, ensure, error};
use crate::base::limits;
use crate::base::text::{counted, list, quoted};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::learn::learned;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::table::Table;
use crate::{Advice, Warning};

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
    if left_out.is_empty() {
        Ok(formula)
    } else {
        Formula::parse(text, candidates().filter(|name| !left_out.contains(name)))
    }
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
            let basis = code.filter(|_| matches!(values[v], Some(Values::Basis(_))));
            Part { variable: formula.variables[v].to_string(), level, basis }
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

/// A table that is owned gives up its plain columns, which are then not copied.
pub fn design(mut source: Cow<Table>, text: &str, roles: &Roles) -> Result<Design> {
    let table = &*source;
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
    let learn_all =
        |exprs: &[Expr]| exprs.iter().map(|expr| learned(table, expr)).collect::<Result<Vec<_>>>();
    let variables: BTreeMap<usize, Expr> = used
        .iter()
        .map(|&v| Ok((v, learned(table, &formula.variables[v])?)))
        .collect::<Result<_>>()?;
    let offsets = learn_all(&formula.offsets)?;
    let learned_response = &learned(table, response)?;
    let written = variables
        .iter()
        .map(|(&v, learned)| (&formula.variables[v], learned))
        .chain(formula.offsets.iter().zip(&offsets))
        .chain([(response, learned_response)]);
    let mut encodings = BTreeMap::new();
    for (expr, learned) in written {
        drop_uncovered(&mut frame, expr, learned, &mut warnings)?;
        encodings.extend(
            Some((expr.to_string(), learned.to_string()))
                .filter(|(name, encoding)| name != encoding),
        );
    }
    let mut rows_dropped = table.row_count() - frame.rows.len();
    let without_trials = Response::drop_rows_without_trials(&mut frame, learned_response)?;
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
    let Response { y, trials, event } = Response::read(&frame, learned_response)?;

    let mut values = vec![None; formula.variables.len()];
    let mut shapes = vec![Shape::Number; formula.variables.len()];
    let mut factors = Vec::new();
    let mut moved = Vec::new();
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
    for (&v, learned) in &variables {
        let name = formula.variables[v].to_string();
        let found = frame.values(learned)?;
        if let Values::Basis(columns) = &found {
            shapes[v] = Shape::Basis(columns.len());
        }
        if let Values::Factor(factor) = &found {
            suspects::check_levels(&name, factor, counts.as_deref(), &mut warnings);
            shapes[v] = Shape::Levels(factor.levels.len());
            warnings.extend(suspects::dates_as_levels(learned, factor));
            factors.push((name, factor.levels.clone()));
        }
        let is_whole_column = rows == table.row_count() && matches!(found, Values::Numbers(_));
        match &learned.kind {
            Kind::Name(name) if is_whole_column && matches!(source, Cow::Owned(_)) => {
                moved.push((v, name))
            }
            _ => values[v] = Some(found),
        }
    }
    let (mut terms, recipes) = columns::code(&formula, &shapes)?;
    check_cells(recipes.len())?;
    let mut curve_variables = Vec::new();
    for (term, of_term) in terms.iter_mut().zip(&formula.terms) {
        if let Form::Curve(name) = &term.form
            && let Some(call) = Call::of(&variables[&of_term[0]])
        {
            term.variable = Some(recipes.len() + curve_variables.len());
            curve_variables.push((
                Part { variable: name.clone(), level: None, basis: None },
                frame.numbers(call.x)?,
            ));
        }
    }
    let offset = frame.total(&offsets)?;
    let mut observations = Observations {
        x: Vec::new(),
        y,
        trials,
        offset,
        counts: None,
        precisions: None,
        multipliers: None,
        clusters: None,
        origins: frame.rows.clone(),
        survey: Survey::new(&[], 0),
    };
    roles.read(&frame, &mut observations, &mut warnings)?;

    let table_rows = table.row_count();
    for (v, name) in moved {
        values[v] = Some(Values::Numbers(source.to_mut().take_numbers(name)));
    }
    let (mut columns, mut x) = fill(&formula, values, &recipes, rows)?;
    for (part, mut values) in curve_variables {
        columns.push(DesignColumn::standardising(vec![part], &mut values, true)?);
        x.push(values);
    }
    let rows = Observations { survey: Survey::new(&x, rows), x, ..observations };
    let layout = Layout {
        formula: text.to_owned(),
        response: response.to_string(),
        response_sources: response.names().into_iter().map(str::to_owned).collect(),
        event,
        roles: roles.clone(),
        intercept: formula.intercept,
        terms,
        columns,
        factors,
        encodings,
        offsets: formula.offsets.iter().map(Expr::to_string).collect(),
        lines: source.lines.clone(),
        reading: source.reading.clone(),
        table_rows,
        rows_dropped,
        warnings,
    };
    Ok(Design { layout: Arc::new(layout), rows: Arc::new(rows) })
}
