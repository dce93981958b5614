//! The groups of a design's rows, and the columns whose effects vary between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndarray::Array2;

use super::columns::{self, ColumnPart, DesignColumn, Form, VariableShape};
use super::combinations::levels_in;
use super::{Dependence, Design, Layout, Term, pick};
use crate::base::text::quoted;
use crate::base::{Result, ensure, error, limits};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::random::RandomTerm;
use crate::data::formula::syntax::{self, Expr};

/// What one term of random effects means.
#[derive(Clone)]
pub struct Grouping {
    /// The table's columns that give it.
    pub sources: Vec<String>,
    /// In their order, each with its label in those columns.
    pub levels: Vec<Vec<String>>,
    /// They are scaled. Beside an intercept they are centred too, which changes no model.
    pub columns: Vec<DesignColumn>,
}

impl Grouping {
    pub fn name(&self) -> String {
        self.sources.join(":")
    }

    /// Whether its levels have on average at least two of so many rows.
    pub fn has_several_of(&self, rows: usize) -> bool {
        2 * self.levels.len() <= rows
    }

    pub fn has_intercept(&self) -> bool {
        self.columns.iter().any(|column| column.parts.is_empty())
    }

    /// What turns the effects of its columns into those of the user's variables.
    pub fn to_user_units(&self) -> Array2<f64> {
        let width = self.columns.len();
        Array2::from_shape_fn((width, width), |(k, j)| {
            let DesignColumn { centre, scale, .. } = self.columns[j];
            (f64::from(k == j) - f64::from(k == 0) * centre) / scale
        })
    }
}

/// The columns of a design that are constant within the levels of a grouping.
pub struct Traits<'a> {
    pub grouping: &'a Grouping,
    pub columns: Vec<usize>,
    /// The levels that have rows, less those columns.
    pub freedom: usize,
}

/// The same term in each row.
#[derive(Clone)]
pub struct GroupedRows {
    pub levels: Vec<u32>,
    pub columns: Vec<Vec<f64>>,
}

impl GroupedRows {
    /// The first row of each of so many levels.
    pub fn first_rows(&self, level_count: usize) -> Vec<Option<usize>> {
        let mut firsts = vec![None; level_count];
        self.levels
            .iter()
            .enumerate()
            .rev()
            .for_each(|(row, &level)| firsts[level as usize] = Some(row));
        firsts
    }

    /// Whether every row has the value of the first row of its level.
    pub fn is_constant_in(&self, firsts: &[Option<usize>], values: &[f64]) -> bool {
        let first = |level: u32| firsts[level as usize].map(|row| values[row]);
        self.levels.iter().zip(values).all(|(&level, &value)| first(level) == Some(value))
    }

    pub(super) fn picked(&self, rows: &[usize]) -> Self {
        GroupedRows {
            levels: pick(&self.levels, rows),
            columns: self.columns.iter().map(|column| pick(column, rows)).collect(),
        }
    }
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
        described.push(DesignColumn::standardising(parts, &mut column, term.intercept)?);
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

    /// The variances and correlations of its random effects.
    pub(crate) fn variance_parameters(&self) -> usize {
        self.layout
            .groupings
            .iter()
            .map(|own| own.columns.len() * (own.columns.len() + 1) / 2)
            .sum()
    }

    /// Refuses a step that takes the rows to be independent.
    pub(crate) fn check_independent(&self, step: &str) -> Result<()> {
        ensure!(
            !self.has_group_effects(),
            Option,
            "{step} cannot have random effects or absorbed effects; fit one model, or leave them out"
        );
        Ok(())
    }

    /// The same with these added to its offsets, as when the groups' effects are taken as known.
    pub(crate) fn with_more_offset(&self, more: &[f64]) -> Design {
        let mut design = self.clone();
        let offset =
            Arc::make_mut(&mut design.rows).offset.get_or_insert_with(|| vec![0.0; more.len()]);
        offset.iter_mut().zip(more).for_each(|(offset, more)| *offset += more);
        design
    }

    /// The same with a fixed term for each number that has only a random slope.
    pub(crate) fn with_slopes_as_terms(&self) -> Design {
        let (mut layout, mut x) = (Layout::clone(&self.layout), None);
        let all = self.layout.groupings.iter().zip(&self.rows.groups);
        for (column, values) in all.flat_map(|(own, rows)| own.columns.iter().zip(&rows.columns)) {
            if column.parts.iter().all(ColumnPart::is_of_a_factor)
                || layout.columns.iter().any(|own| own.name == column.name)
            {
                continue;
            }
            let variables =
                column.parts.iter().filter_map(|part| syntax::parse_condition(&part.variable).ok());
            layout.terms.push(Term {
                name: column.name.clone(),
                key: vec![column.name.clone()],
                sources: variables
                    .flat_map(|own| Vec::from_iter(own.names().map(str::to_owned)))
                    .collect(),
                form: Form::Other,
                variable: None,
                columns: layout.columns.len()..layout.columns.len() + 1,
                baseline: None,
                is_derived: false,
                parents: Vec::new(),
            });
            layout.columns.push(column.clone());
            x.get_or_insert_with(|| self.rows.x.clone()).push(values.clone());
        }
        x.map_or_else(
            || self.clone(),
            |x| Design { layout: Arc::new(layout), rows: Arc::new(self.rows.with_x(x)) },
        )
    }

    /// The terms of random effects whose levels have at least two rows on average.
    pub(crate) fn groupings_of_several(&self) -> impl Iterator<Item = (&Grouping, &GroupedRows)> {
        let all = self.layout.groupings.iter().zip(&self.rows.groups);
        all.filter(|own| own.0.has_several_of(self.row_count()))
    }

    /// The same rows without random effects, and with these levels as their clusters.
    pub(crate) fn clustered_by(&self, levels: Option<&GroupedRows>) -> Design {
        let mut design = self.clone();
        let (layout, rows) = (Arc::make_mut(&mut design.layout), Arc::make_mut(&mut design.rows));
        if !std::mem::take(&mut layout.groupings).is_empty() {
            layout.group_texts.clear();
        }
        (rows.groups, rows.dependence) =
            (Vec::new(), Dependence::of_clusters(levels.map(|own| &own.levels[..])));
        design
    }

    /// For each grouping with a random intercept, those of some columns that are traits of its groups.
    pub(crate) fn traits_among(&self, columns: &[usize]) -> Vec<Traits<'_>> {
        let all = self.layout.groupings.iter().zip(&self.rows.groups);
        let traits = all.filter(|own| own.0.has_intercept()).map(|(grouping, rows)| {
            let firsts = rows.first_rows(grouping.levels.len());
            let is_trait = |&j: &usize| rows.is_constant_in(&firsts, &self.rows.x.values(j));
            let columns = Vec::from_iter(columns.iter().copied().filter(is_trait));
            Traits {
                grouping,
                freedom: firsts.iter().flatten().count().saturating_sub(columns.len()),
                columns,
            }
        });
        traits.collect()
    }

    /// Refuses a model whose columns leave nothing for a random intercept, or whose response leaves nothing for the rows.
    pub(crate) fn check_traits(&self, columns: &[usize]) -> Result<()> {
        for (grouping, rows) in self.groupings_of_several().filter(|own| own.0.has_intercept()) {
            ensure!(
                !rows.is_constant_in(&rows.first_rows(grouping.levels.len()), &self.rows.y),
                Data,
                "the response is the same in all rows of each level of {}; fit one row for each level, without its random effect",
                quoted(&grouping.name())
            );
        }
        let traits = self.traits_among(columns);
        let Some(Traits { grouping, .. }) = traits.iter().find(|own| own.freedom == 0) else {
            return Ok(());
        };
        Err(error!(
            Model,
            "the fixed terms give each level of {} its own mean, so nothing shows how its random effect varies; leave out that effect, or some of the terms that are constant within its levels",
            quoted(&grouping.name())
        ))
    }
}
