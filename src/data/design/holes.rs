//! The missing cells of a design's predictors, until they are filled.
//!
//! A cell is only ever filled with a copy of another cell of its column, the donor's. So numbers, words
//! and dates need no code of their own, and no formula meets a value that it has not met before.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::encoding::Encoding;
use super::imputations::Imputations;
use super::{Design, Layout, Missing, build};
use crate::base::text::quoted;
use crate::base::{Advice, Error, Result, ensure, error, limits};
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::Expr;
use crate::data::table::Table;

/// A predictor's column of the table, in the rows of a design.
pub struct Predictor {
    /// Its numbers, or the codes of its levels. NaN is a hole.
    pub values: Vec<f64>,
    pub is_factor: bool,
}

/// One imputation: for each source, the row of the design that gives to each hole in turn.
pub type Donors = Vec<Vec<usize>>;

pub struct Holes {
    encoding: Encoding,
    /// The columns in use, with a placeholder in every hole so that a design can be made of them.
    table: Table,
    rows: Vec<u32>,
    /// Each predictor's column, with the rows of the table in which it has a hole.
    columns: Vec<(String, Vec<u32>)>,
}

impl Holes {
    /// The design of some rows, which keeps its holes for a fit to fill.
    pub(super) fn design(
        encoding: Encoding,
        source: &Table,
        rows: build::UsableRows,
    ) -> Result<Design> {
        let needed = BTreeSet::from_iter(encoding.variables.values().flat_map(Expr::needed_names));
        let (mut table, mut columns) = (source.without_columns(), Vec::new());
        for name in encoding.column_names() {
            let column = source.column(name)?;
            let mut picks = Vec::from_iter(0..source.row_count() as u32);
            if needed.contains(name) {
                let (holes, known): (Vec<u32>, Vec<u32>) =
                    rows.origins.iter().partition(|&&row| column.is_missing(row as usize));
                let placeholder = *known.first().ok_or_else(|| no_value(name))?;
                holes.iter().for_each(|&hole| picks[hole as usize] = placeholder);
                columns.push((name.to_owned(), holes));
            }
            table.columns.push(column.picked(&picks));
        }
        let mut design = build::apply(&encoding, Cow::Borrowed(&table), rows)?;
        if columns.iter().any(|column| !column.1.is_empty()) {
            let holes = Holes { encoding, table, rows: design.rows.origins.clone(), columns };
            Arc::make_mut(&mut design.rows).missing = Missing::Unfilled(Arc::new(holes));
        }
        Ok(design)
    }

    /// The predictors' columns in these rows of the table.
    pub fn sources(&self, origins: &[u32]) -> Result<Vec<Predictor>> {
        let frame = Frame { table: &self.table, rows: origins.to_vec() };
        let source = |(name, holes): &(String, Vec<u32>)| {
            let mut source = self.read(&frame, name)?;
            for (value, origin) in source.values.iter_mut().zip(origins) {
                *value = if holes.binary_search(origin).is_ok() { f64::NAN } else { *value };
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

    /// The table, followed for each imputation by the incomplete rows with their donors' cells.
    fn stacked(&self, origins: &[u32], incomplete: &[u32], imputations: &[Donors]) -> Table {
        let mut table = self.table.without_columns();
        for column in &self.table.columns {
            let source = self.columns.iter().position(|source| source.0 == column.name);
            let mut picks = Vec::from_iter(0..self.table.row_count() as u32);
            for donors in imputations {
                let mut donors = source.iter().flat_map(|&source| &donors[source]);
                picks.extend(incomplete.iter().map(|origin| {
                    let is_hole = source
                        .is_some_and(|source| self.columns[source].1.binary_search(origin).is_ok());
                    is_hole
                        .then(|| donors.next())
                        .flatten()
                        .map_or(*origin, |&donor| origins[donor])
                }));
            }
            table.columns.push(column.picked(&picks));
        }
        table
    }

    /// Those of these rows of the table that have a hole.
    fn incomplete(&self, origins: &[u32]) -> Vec<u32> {
        let all = BTreeSet::from_iter(self.columns.iter().flat_map(|column| &column.1));
        origins.iter().copied().filter(|origin| all.contains(origin)).collect()
    }

    /// Refuses more imputations of a design than memory would hold.
    pub fn check_size(&self, design: &Design, count: usize) -> Result<()> {
        let rows = design.row_count() + count * self.incomplete(&design.rows.origins).len();
        ensure!(
            rows * design.layout.terms.len() <= limits::REPEATED_CELLS,
            Limit,
            [Advice::option("imputations")],
            "the imputations would have {rows} rows of {} terms, more than the limit of {} values; use fewer of either, or lower",
            design.layout.terms.len(),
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
        let table = self.stacked(origins, &incomplete, imputations);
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
        let mut imputations = Imputations {
            count: imputations.len(),
            x: Arc::unwrap_or_clone(stack.rows).x,
            rows: self.rows.clone(),
            incomplete,
            holes: self.columns.clone(),
            doubtful,
        };
        imputations.keep_relations(&design);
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
