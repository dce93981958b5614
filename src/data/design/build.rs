//! Applying an encoding to a table, which gives a design.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use super::columns::{self, ColumnPart, DesignColumn, Form, Pick, Recipe, VariableShape};
use super::encoding::Encoding;
use super::geometry::Geometry;

use super::response::Response;
use super::{Design, Layout, Missing, Observations, Term, absorbed, random, suspects};
use crate::base::{Result, Warning, ensure, limits};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::table::Table;
use crate::kernels::{FEWEST_CODED, Matrix};

/// The runs of columns that belong to one large factor, or to one interaction of factors.
fn coded_runs(terms: &[Term], recipes: &[Recipe]) -> Vec<Range<usize>> {
    let is_level = |part: &(usize, Pick)| matches!(part.1, Pick::Level(_));
    let runs = terms.iter().map(|term| term.columns.clone());
    runs.filter(|run| run.len() >= FEWEST_CODED && recipes[run.start].iter().all(is_level))
        .collect()
}

/// The one of some recipes, all of levels of the same factors, that each row has.
fn ones(
    recipes: &[Recipe],
    values: &[Option<Values>],
    rows: usize,
) -> impl Iterator<Item = Option<usize>> {
    let places: HashMap<&Recipe, usize> = recipes.iter().zip(0..).collect();
    let mut own = recipes[0].clone();
    (0..rows).map(move |row| {
        for (v, code) in &mut own {
            *code = Pick::Level(values[*v].as_ref()?.code_at(row)?);
        }
        places.get(&own).copied()
    })
}

/// Makes the columns, and frees each variable after its last use to keep the peak of memory low.
pub fn fill(
    formula: &Formula,
    (mut values, shapes): (Vec<Option<Values>>, &[VariableShape]),
    recipes: &[Recipe],
    coded: &[Range<usize>],
    scaling: &[[f64; 2]],
    rows: usize,
) -> Result<(Vec<DesignColumn>, Matrix)> {
    let mut uses = vec![0; values.len()];
    for &(v, _) in recipes.iter().flatten() {
        uses[v] += 1;
    }
    let (mut described, mut x) = (Vec::new(), Matrix::with_height(rows));
    for (j, recipe) in recipes.iter().enumerate() {
        let part = |&(v, pick): &(usize, Pick)| {
            shapes[v].part(formula.variables[v].to_string(), values[v].as_ref(), pick)
        };
        let parts = Vec::from_iter(recipe.iter().map(part));
        if let Some(run) = coded.iter().find(|run| run.start == j) {
            x.push_coded(run.len(), ones(&recipes[run.clone()], &values, rows));
        }
        let is_coded = j < x.width();
        let mut column = match recipe[..] {
            _ if is_coded => Vec::new(),
            [(v, Pick::Number)]
                if uses[v] == 1
                    && let Some(Values::Numbers(numbers)) = &mut values[v] =>
            {
                std::mem::take(numbers)
            }
            _ => columns::product(
                parts
                    .iter()
                    .zip(recipe)
                    .filter_map(|(part, &(v, _))| Some((part, values[v].as_ref()?))),
                rows,
            ),
        };
        for &(v, _) in recipe {
            uses[v] -= 1;
            values[v].take_if(|_| uses[v] == 0);
        }
        described.push(match scaling.get(j) {
            Some(&given) => DesignColumn::scaling(parts, &mut column, given),
            None => DesignColumn::standardising(parts, &mut column, formula.intercept)?,
        });
        if !is_coded {
            x.push(column);
        }
    }
    x.code_dummies();
    Ok((described, x))
}

pub fn check_cells(rows: usize, width: usize) -> Result<()> {
    ensure!(
        rows * width <= limits::CELLS,
        Limit,
        "the design would have {rows} rows of {width} columns, more than the limit of {} values; use fewer of either",
        limits::CELLS
    );
    Ok(())
}

/// The rows of a table that a design has, and what is to be said of the others.
pub struct UsableRows {
    pub origins: Vec<u32>,
    pub dropped: usize,
    pub warnings: Vec<Warning>,
}

/// A table that is owned gives up its plain columns, which are then not copied.
pub fn apply(encoding: &Encoding, mut source: Cow<Table>, rows: UsableRows) -> Result<Design> {
    let Encoding {
        formula, roles, response: (response, learned_response), variables, offsets, ..
    } = encoding;
    let UsableRows { origins, dropped: rows_dropped, mut warnings } = rows;
    let table = &*source;
    let frame = Frame { table, rows: origins };
    let counts =
        roles.frequency.as_ref().map(|name| frame.numbers(&Expr::column(name))).transpose()?;
    let rows = frame.rows.len();
    let Response { y, trials, event } = Response::read(&frame, learned_response)?;

    let mut values = vec![None; formula.variables.len()];
    let mut shapes = vec![VariableShape::Number; formula.variables.len()];
    let mut factors = Vec::new();
    let mut moved = Vec::new();
    check_cells(rows, variables.len())?;
    for (&v, learned) in variables {
        let name = formula.variables[v].to_string();
        let is_whole = rows == table.row_count() && matches!(source, Cow::Owned(_));
        let movable = if let Kind::Name(name) = &learned.kind {
            Some(name).filter(|_| is_whole)
        } else {
            None
        };
        if let Some(name) = movable
            && table.column(name)?.is_sound()
        {
            moved.push((v, name));
            continue;
        }
        let found = frame.values(learned)?;
        shapes[v] = VariableShape::of(&name, &found, roles)?;
        if let Values::Factor(factor) = &found {
            suspects::check_levels(&name, factor, counts.as_deref(), &mut warnings);

            factors.push((name, factor.levels.clone()));
        }
        match (movable, &found) {
            (Some(name), Values::Numbers(_)) => moved.push((v, name)),
            _ => values[v] = Some(found),
        }
    }
    let (mut terms, recipes) = columns::code(formula, &shapes)?;
    let coded = coded_runs(&terms, &recipes);
    check_cells(rows, recipes.len() - coded.iter().map(Range::len).sum::<usize>())?;
    let mut curve_variables = Vec::new();
    for (term, of_term) in terms.iter_mut().zip(&formula.terms) {
        if let Form::Curve(name) = &term.form
            && let Some(call) = Call::of(&variables[&of_term[0]])
        {
            term.variable = Some(recipes.len() + curve_variables.len());
            curve_variables.push((ColumnPart::number(name.clone()), frame.numbers(call.x)?));
        }
    }
    let (groupings, groups) = random::groupings(formula, variables, &shapes, &frame)?;
    let (absorbed_factors, absorbed) = absorbed::factors(formula, &frame)?;
    let offset = frame.total(offsets)?;
    let (weights, dependence) =
        (roles.weights_in(&frame, &mut warnings)?, roles.dependence_in(&frame, &mut warnings)?);
    let (keys, origins) = (encoding.keys(&frame)?, frame.rows);

    let table_rows = table.row_count();
    for (v, name) in moved {
        values[v] = Some(Values::Numbers(source.to_mut().take_numbers(name)));
    }
    let (mut columns, mut x) =
        fill(formula, (values, &shapes), &recipes, &coded, &encoding.scaling, rows)?;
    for (part, mut values) in curve_variables {
        columns.push(match encoding.scaling.get(columns.len()) {
            Some(&given) => DesignColumn::scaling(vec![part], &mut values, given),
            None => DesignColumn::standardising(vec![part], &mut values, true)?,
        });
        x.push(values);
    }
    let rows = Observations {
        geometry: Geometry::new(&x),
        x,
        y,
        trials,
        offset,
        weights,
        dependence,
        groups,
        absorbed,
        within: None,
        origins,
        keys,
        missing: Missing::None,
    };
    let layout = Layout {
        formula: encoding.text.clone(),
        response: response.to_string(),
        response_sources: response.names().map(str::to_owned).collect(),
        event,
        roles: roles.clone(),
        intercept: formula.intercept,
        terms,
        columns,
        factors,
        encodings: encoding.saved(),
        offsets: formula.offsets.iter().map(Expr::to_string).collect(),
        groupings,
        absorbed: absorbed_factors,
        group_texts: formula.group_texts.clone(),
        lines: source.lines.clone(),
        reading: source.reading.clone(),
        table_rows,
        rows_dropped,
        has_derived_terms: false,
        reaches: BTreeMap::new(),
        warnings,
    };
    Ok(Design { layout: Arc::new(layout), rows: Arc::new(rows) })
}
