//! The groups of a design's rows, and the columns whose effects vary between them.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::columns::{self, DesignColumn, VariableShape};
use super::{Design, pick};
use crate::base::text::quoted;
use crate::base::{Result, ensure, error, limits};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::random::RandomTerm;
use crate::data::formula::syntax::Expr;

/// What one term of random effects means.
#[derive(Clone)]
pub struct Grouping {
    /// The table's columns that give it.
    pub sources: Vec<String>,
    /// In their order, each with its label in those columns.
    pub levels: Vec<Vec<String>>,
    /// They are scaled, and not centred.
    pub columns: Vec<DesignColumn>,
}

impl Grouping {
    pub fn name(&self) -> String {
        self.sources.join(":")
    }
}

/// The same term in each row.
#[derive(Clone)]
pub struct GroupedRows {
    pub levels: Vec<u32>,
    pub columns: Vec<Vec<f64>>,
}

impl GroupedRows {
    pub(super) fn picked(&self, rows: &[usize]) -> Self {
        GroupedRows {
            levels: pick(&self.levels, rows),
            columns: self.columns.iter().map(|column| pick(column, rows)).collect(),
        }
    }
}

/// The combinations of some columns' labels in their order, and the one that each row has.
pub fn levels_in(frame: &Frame, sources: &[String]) -> Result<(Vec<Vec<String>>, Vec<u32>)> {
    let (mut codes, mut firsts) = (vec![0; frame.rows.len()], Vec::new());
    let columns =
        sources.iter().map(|name| frame.table.column(name)).collect::<Result<Vec<_>>>()?;
    for column in &columns {
        let mut known = FxHashMap::default();
        firsts.clear();
        for (code, &row) in codes.iter_mut().zip(&frame.rows) {
            *code =
                *known.entry((*code, column.cell(row as usize).identity())).or_insert_with(|| {
                    firsts.push(row as usize);
                    firsts.len() - 1
                });
        }
    }
    let labels = |row: usize| {
        Vec::from_iter(columns.iter().map(|column| column.cell(row).label().into_owned()))
    };
    let mut levels = Vec::from_iter(firsts.iter().map(|&row| labels(row)).zip(0..));
    levels.sort_unstable();
    let mut ranks = vec![0; levels.len()];
    levels.iter().zip(0..).for_each(|(level, rank): (&(_, usize), u32)| ranks[level.1] = rank);
    Ok((
        levels.into_iter().map(|level| level.0).collect(),
        codes.into_iter().map(|code| ranks[code]).collect(),
    ))
}

fn grouping(
    term: &RandomTerm,
    formula: &Formula,
    learned: &BTreeMap<usize, Expr>,
    shapes: &[VariableShape],
    frame: &Frame,
) -> Result<(Grouping, GroupedRows)> {
    let own = Formula { terms: term.terms.clone(), intercept: term.intercept, ..formula.clone() };
    let (terms, recipes) = columns::code(&own, shapes)?;
    // Without an intercept, only the first factor keeps its first level.
    let spare = Vec::from_iter(terms.iter().filter_map(|term| term.baseline).skip(1));
    let values = term.terms.iter().flatten().map(|&v| Ok((v, frame.values(&learned[&v])?)));
    let values = values.collect::<Result<BTreeMap<usize, Values>>>()?;
    let (mut described, mut columns) = (Vec::new(), Vec::new());
    for (_, recipe) in recipes.iter().enumerate().filter(|found| !spare.contains(&found.0)) {
        let part = |&(v, pick): &(usize, _)| {
            shapes[v].part(formula.variables[v].to_string(), values.get(&v), pick)
        };
        let parts = Vec::from_iter(recipe.iter().map(part));
        let mut column = columns::product(
            parts.iter().zip(recipe).map(|(part, own)| (part, &values[&own.0])),
            frame.rows.len(),
        );
        described.push(DesignColumn::standardising(parts, &mut column, false)?);
        columns.push(column);
    }
    let (levels, codes) = levels_in(frame, &term.group)?;
    let grouping = Grouping { sources: term.group.clone(), levels, columns: described };
    ensure!(
        grouping.levels.len() > 1,
        Data,
        "{} has one value, and a random effect needs at least two groups",
        quoted(&grouping.name())
    );
    Ok((grouping, GroupedRows { levels: codes, columns }))
}

/// Each of a formula's random terms in a frame's rows.
pub(super) fn groupings(
    formula: &Formula,
    learned: &BTreeMap<usize, Expr>,
    shapes: &[VariableShape],
    frame: &Frame,
) -> Result<(Vec<Grouping>, Vec<GroupedRows>)> {
    let all = formula.random.iter().map(|term| grouping(term, formula, learned, shapes, frame));
    let (groupings, rows): (Vec<Grouping>, _) = all.collect::<Result<_>>()?;
    let mut effects = Vec::from_iter(
        groupings
            .iter()
            .flat_map(|own| own.columns.iter().map(|column| (own.name(), &column.name))),
    );
    ensure!(
        effects.len() <= limits::RANDOM_COLUMNS,
        Limit,
        "a row would have more than the limit of {} random effects; name fewer",
        limits::RANDOM_COLUMNS
    );
    effects.sort();
    if let Some(twice) = effects.windows(2).find(|pair| pair[0] == pair[1]) {
        let (group, effect) = &twice[0];
        return Err(error!(
            Formula,
            "the random effect {} of {} is named twice; for a slope alone, write `(0 + x | g)`",
            quoted(effect),
            quoted(group)
        ));
    }
    Ok((groupings, rows))
}

impl Design {
    pub(crate) fn has_random_effects(&self) -> bool {
        !self.layout.groupings.is_empty()
    }

    /// Refuses a step that takes the rows to be independent.
    pub(crate) fn check_independent(&self, step: &str) -> Result<()> {
        ensure!(
            !self.has_random_effects(),
            Option,
            "{step} cannot have random effects; fit one model, or leave them out"
        );
        Ok(())
    }

    /// The same with these added to its offsets, as when the groups' effects are taken as known.
    pub(crate) fn with_more_offset(&self, more: &[f64]) -> Design {
        let mut design = self.clone();
        let offset = std::sync::Arc::make_mut(&mut design.rows)
            .offset
            .get_or_insert_with(|| vec![0.0; more.len()]);
        offset.iter_mut().zip(more).for_each(|(offset, more)| *offset += more);
        design
    }
}
