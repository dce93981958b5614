//! The missing cells of a design's predictors, until they are filled.
//!
//! A cell is only ever filled with a copy of another cell of its column, the donor's. So numbers, words
//! and dates need no code of their own, and no formula meets a value that it has not met before.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::columns::{DesignColumn, product};
use super::encoding::Encoding;
use super::imputations::Imputations;
use super::{Design, Layout, Missing, build};
use crate::base::text::quoted;
use crate::base::{Advice, Error, Result, ensure, error, limits};
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::Expr;
use crate::data::table::{Column, Table};

/// A predictor's column of the table, in the rows of a design.
pub struct Predictor {
    /// Its numbers, or the codes of its levels. NaN is a hole.
    pub values: Vec<f64>,
    pub is_factor: bool,
}

/// One imputation: for each source, the row of the design that gives to each hole in turn.
pub type Donors = Vec<Vec<usize>>;

pub struct Holes {
    /// Each `is.na()` in it has become a column of the table, since no hole is left there.
    encoding: Encoding,
    /// The columns in use, with a placeholder in every hole so that a design can be made of them.
    table: Table,
    rows: Vec<u32>,
    /// Each predictor's column, with the rows of the table in which it has a hole.
    columns: Vec<(String, Vec<u32>)>,
}

/// Puts a column in place of each `is.na()` in these expressions, and returns those columns.
pub fn indicators<'a>(
    exprs: impl Iterator<Item = &'a mut Expr>,
    source: &Table,
) -> Result<Vec<Column>> {
    let is_indicator = |part: &Expr| Call::of(part).is_some_and(|call| call.name == "is.na");
    let mut columns: Vec<Column> = Vec::new();
    for expr in exprs {
        for part in expr.parts().into_iter().filter(|part| is_indicator(part)) {
            let mut column = Column::new(part.to_string());
            if columns.iter().all(|other| other.name != column.name) {
                Frame::whole(source)
                    .cells(part)?
                    .into_iter()
                    .for_each(|cell| column.push_cell(cell));
                columns.push(column);
            }
        }
        *expr = expr.replacing(&|part| is_indicator(part).then(|| Expr::column(&part.to_string())));
    }
    Ok(columns)
}

impl Holes {
    /// The design of some rows, which keeps its holes for a fit to fill.
    pub(super) fn design(
        mut encoding: Encoding,
        source: &Table,
        rows: build::UsableRows,
    ) -> Result<Design> {
        let needed = BTreeSet::from_iter(encoding.variables.values().flat_map(Expr::needed_names));
        let (mut table, mut columns) = (source.without_columns(), Vec::new());
        for name in encoding.column_names() {
            let column = source.column(name)?;
            let mut picks = Vec::from_iter(0..source.row_count() as u32);
            if needed.contains(name) {
                let is_hole = |&row: &u32| column.is_missing(row as usize);
                let holes = Vec::from_iter(rows.origins.iter().copied().filter(is_hole));
                let placeholder =
                    *rows.origins.iter().find(|row| !is_hole(row)).ok_or_else(|| no_value(name))?;
                holes.iter().for_each(|&hole| picks[hole as usize] = placeholder);
                columns.push((name.to_owned(), holes));
            }
            table.columns.push(column.picked(&picks));
        }
        let (keys, saved) = (
            encoding.keys(&Frame { table: source, rows: rows.origins.clone() })?,
            encoding.saved(),
        );
        table.columns.extend(indicators(encoding.variables.values_mut(), source)?);
        let mut design = build::apply(&encoding, Cow::Borrowed(&table), rows)?;
        Arc::make_mut(&mut design.layout).encodings = saved;
        let observations = Arc::make_mut(&mut design.rows);
        observations.keys = keys;
        if columns.iter().any(|column| !column.1.is_empty()) {
            let holes = Holes { encoding, table, rows: observations.origins.clone(), columns };
            observations.missing = Missing::Unfilled(Arc::new(holes));
        }
        Ok(design)
    }

    /// The name of a source.
    pub fn name(&self, source: usize) -> &str {
        &self.columns[source].0
    }

    /// Whether some term is more than one column, as it is or on another scale.
    pub fn has_products_or_curves(&self) -> bool {
        let formula = &self.encoding.formula;
        let mut names = BTreeSet::new();
        let mut is_plain = |variable: &'_ Expr| {
            let is_rescaled = Call::of(variable).is_some_and(|call| {
                call.name.starts_with("log") || matches!(call.name, "sqrt" | "scale")
            });
            let &[name] = &Vec::from_iter(variable.names())[..] else { return false };
            names.insert(name.to_owned())
                && (is_rescaled || variable.is_labels_of(name) || variable.is_reading_of(name))
        };
        !formula.terms.iter().all(|term| term.len() == 1 && is_plain(&formula.variables[term[0]]))
    }

    /// Whether the formula asks which rows lack this source.
    pub fn are_modelled(&self, source: usize) -> bool {
        let parts = self.encoding.formula.variables.iter().flat_map(Expr::parts);
        parts.filter_map(Call::of).any(|call| {
            call.name == "is.na" && call.x.names().any(|name| name == self.name(source))
        })
    }

    /// Some columns of a design in `count` made-up rows. For a source, or `None` for any other column of the table,
    /// and for a row's place, `origin` gives the row of the table that has its cell.
    pub fn coded(
        &self,
        columns: &[&DesignColumn],
        count: usize,
        origin: impl Fn(Option<usize>, usize) -> u32,
    ) -> Result<Vec<Vec<f64>>> {
        let used = BTreeSet::from_iter(
            columns.iter().flat_map(|column| &column.parts).map(|part| &part.variable),
        );
        let variables =
            Vec::from_iter(self.variables().into_iter().filter(|found| used.contains(&found.0)));
        let mut table = Table::new();
        for name in BTreeSet::from_iter(variables.iter().flat_map(|found| found.1.names())) {
            let source = self.columns.iter().position(|source| source.0 == name);
            table.columns.push(
                self.table
                    .column(name)?
                    .picked(&Vec::from_iter((0..count).map(|place| origin(source, place)))),
            );
        }
        let frame = Frame { table: &table, rows: (0..count as u32).collect() };
        let mut values = BTreeMap::new();
        for (name, learned) in variables {
            let is_factor = columns
                .iter()
                .flat_map(|column| &column.parts)
                .any(|part| part.variable == name && part.is_of_a_factor());
            values.insert(
                name,
                if is_factor {
                    Values::Factor(frame.factor(learned)?)
                } else {
                    frame.numeric_values(learned)?
                },
            );
        }
        let column = |column: &&DesignColumn| {
            let factors =
                column.parts.iter().filter_map(|part| Some((part, values.get(&part.variable)?)));
            product(factors, count)
                .into_iter()
                .map(|value| (value - column.centre) / column.scale)
                .collect()
        };
        Ok(columns.iter().map(column).collect())
    }

    /// The variables by their names in the formula, as they are computed.
    fn variables(&self) -> BTreeMap<String, &Expr> {
        let written = |v: usize| self.encoding.formula.variables[v].to_string();
        self.encoding.variables.iter().map(|(&v, learned)| (written(v), learned)).collect()
    }

    /// The table's columns behind each of a design's. That of an `is.na()` is its indicator, which has no holes.
    fn sources_of(&self, columns: &[DesignColumn]) -> Vec<Vec<String>> {
        let variables = self.variables();
        let sources = |column: &DesignColumn| {
            let used = column.parts.iter().filter_map(|part| variables.get(&part.variable));
            used.flat_map(|expr| expr.names()).map(str::to_owned).collect()
        };
        columns.iter().map(sources).collect()
    }

    /// The predictors' columns in these rows of the table.
    pub fn sources(&self, origins: &[u32]) -> Result<Vec<Predictor>> {
        let frame = Frame { table: &self.table, rows: origins.to_vec() };
        let source = |(name, holes): &(String, Vec<u32>)| {
            let mut source = self.read(&frame, name)?;
            for place in holes.iter().filter_map(|hole| origins.binary_search(hole).ok()) {
                source.values[place] = f64::NAN;
            }
            let has_value = source.values.iter().any(|value| !value.is_nan());
            if has_value { Ok(source) } else { Err(no_value(name)) }
        };
        self.columns.iter().map(source).collect()
    }

    /// A column as the formula reads it.
    fn read(&self, frame: &Frame, name: &str) -> Result<Predictor> {
        let column = Expr::column(name);
        let users =
            || self.encoding.variables.values().filter(|user| user.names().any(|own| own == name));
        let reading = users().flat_map(Expr::parts).find(|part| part.is_reading_of(name));
        let names_levels =
            |user: &Expr| Call::of(user).is_some_and(|call| call.is_factor() && call.name != "cut");
        let is_factor = reading.is_none() && (frame.is_text(&column) || users().all(names_levels));
        let values = match is_factor {
            true => frame.factor(&column)?.codes.into_iter().map(f64::from).collect(),
            false => frame.numbers(reading.unwrap_or(&column))?,
        };
        Ok(Predictor { values, is_factor })
    }

    /// Some rows of a table like its own, followed for each imputation by the incomplete ones among the `origins`, with
    /// their donors' cells.
    pub fn stacked(
        &self,
        source: &Table,
        first: &[u32],
        origins: &[u32],
        imputations: &[Donors],
    ) -> Table {
        let incomplete = self.incomplete(origins);
        let mut table = source.without_columns();
        for column in &source.columns {
            let source = self.columns.iter().position(|source| source.0 == column.name);
            let holes = source.iter().flat_map(|&source| &self.columns[source].1);
            let places =
                Vec::from_iter(holes.filter_map(|hole| incomplete.binary_search(hole).ok()));
            let mut picks = first.to_vec();
            for donors in imputations {
                let start = picks.len();
                picks.extend(&incomplete);
                for (place, &donor) in
                    places.iter().zip(source.iter().flat_map(|&source| &donors[source]))
                {
                    picks[start + place] = origins[donor];
                }
            }
            table.columns.push(column.picked(&picks));
        }
        table
    }

    /// Those of these rows of the table that have a hole.
    pub fn incomplete(&self, origins: &[u32]) -> Vec<u32> {
        let mut has_hole = vec![false; self.table.row_count()];
        self.columns
            .iter()
            .flat_map(|column| &column.1)
            .for_each(|&row| has_hole[row as usize] = true);
        origins.iter().copied().filter(|&origin| has_hole[origin as usize]).collect()
    }

    /// Refuses more imputations of a design than memory would hold.
    pub fn check_size(&self, design: &Design, count: usize) -> Result<()> {
        let rows = design.row_count() + count * self.incomplete(&design.rows.origins).len();
        let width = design.layout.columns.len();
        ensure!(
            rows * width <= limits::REPEATED_CELLS,
            Limit,
            [Advice::option("imputations")],
            "the imputations would have {rows} rows of {width} columns, more than the limit of {} values; use fewer of either, or lower",
            limits::REPEATED_CELLS
        );
        Ok(())
    }

    /// The design with these imputations, of which its own rows have the first. They are coded together,
    /// so that all have the same columns.
    pub fn filled(
        &self,
        design: &Design,
        imputations: &[Donors],
        doubtful: Vec<u32>,
    ) -> Result<Design> {
        let origins = &design.rows.origins;
        let incomplete = self.incomplete(origins);
        let table =
            self.stacked(&self.table, &Frame::whole(&self.table).rows, origins, imputations);
        let added = self.table.row_count() as u32..table.row_count() as u32;
        let rows = build::UsableRows {
            origins: self.rows.iter().copied().chain(added).collect(),
            dropped: 0,
            warnings: Vec::new(),
        };
        // The place of such an error is in rows that the user has never seen.
        let unplaced = |cause: Error| {
            Error::new(
                cause.kind(),
                format!("with the missing cells filled in, {}", cause.message()),
            )
        };
        let stack = build::apply(&self.encoding, Cow::Owned(table), rows).map_err(unplaced)?;

        let Layout { terms, columns, factors, .. } = Arc::unwrap_or_clone(stack.layout);
        let layout = Layout { terms, columns, factors, ..Layout::clone(&design.layout) };
        let design = Design { layout: Arc::new(layout), rows: design.rows.clone() };
        let mut places = vec![0; self.table.row_count()];
        self.rows
            .iter()
            .chain(&incomplete)
            .zip(0..)
            .for_each(|(&origin, place)| places[origin as usize] = place);
        let mut imputations = Imputations {
            count: imputations.len(),
            x: Arc::unwrap_or_clone(stack.rows).x,
            first_filled: self.rows.len(),
            incomplete,
            places: places.into(),
            holes: self.columns.clone(),
            doubtful,
        };
        imputations.keep_relations(&design, &self.sources_of(&design.layout.columns));
        let mut rows =
            design.rows.with_x(imputations.x_of(origins.iter().map(|&origin| (origin, 0))));
        rows.missing = Missing::Imputed(Arc::new(imputations));
        Ok(Design { rows: Arc::new(rows), ..design })
    }
}

fn no_value(name: &str) -> Error {
    error!(
        Data,
        "{} has no value at all in the rows that are used, so there is nothing to fill it from; leave it out of the formula",
        quoted(name)
    )
}
