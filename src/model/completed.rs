//! A table whose holes are filled in several ways, so that an average over its rows leaves none of them out.
//!
//! A prediction fills a hole from the row's other columns, but that value would move with the column whose effect is
//! asked for. An imputed value stays as it is.

use std::collections::BTreeMap;

use super::Model;
use crate::base::Result;
use crate::data::design::{Missing, Roles, indicators};
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::data::{Design, Table};
use crate::rows::chained_imputations;

/// Imputations are drawn until there are about so many filled rows, but no more than so many.
const FILLED_ROWS: usize = 20_000;
const MOST_IMPUTATIONS: usize = 20;
/// A column of zeros, which stands for the response where that is unknown.
const NO_RESPONSE: &str = "(no response)";

pub struct Completed {
    /// The model that reads each `is.na()` from a column of the table, and fills nothing itself.
    pub model: Model,
    pub table: Table,
    /// The share of a row that each of the table's stands for.
    pub shares: Vec<f64>,
}

impl Completed {
    pub fn of(model: &Model, table: &Table) -> Result<Self> {
        let (mut model, rows) = (model.clone(), table.row_count());
        let mut widened = table.clone().with_numbers(NO_RESPONSE, vec![0.0; rows])?;
        let mut predictors = BTreeMap::new();
        for contents in model.parts.iter_mut().map(|part| &mut part.contents) {
            let mut variables = contents.variables(contents.estimated())?;
            for column in indicators(variables.values_mut(), table)? {
                widened.columns.retain(|other| other.name != column.name);
                widened.columns.push(column);
            }
            for (&name, expr) in &variables {
                for column in expr.needed_names() {
                    let reading = expr.parts().into_iter().find(|part| part.is_reading_of(column));
                    let as_levels = Some(expr).filter(|expr| {
                        expr.is_labels_of(column) && contents.factors.contains_key(name)
                    });
                    let as_used =
                        reading.or(as_levels).cloned().unwrap_or_else(|| Expr::column(column));
                    predictors.entry(column.to_owned()).or_insert(as_used.to_string());
                }
            }
            let written = Vec::from_iter(
                variables.iter().map(|(&name, expr)| (name.clone(), expr.to_string())),
            );
            contents.encodings.extend(written);
            contents.moments = None;
        }
        // Whether a cell is missing may depend on the response, so the rows that have one are filled with its help.
        let response = Some(model.main().response()?)
            .filter(|expr| expr.names().all(|name| table.column(name).is_ok()));
        let mut completed = Completed { model, table: widened, shares: vec![1.0; rows] };
        let names = Vec::from_iter(predictors.keys().map(String::as_str));
        let terms = Vec::from_iter(predictors.values().map(String::as_str)).join(" + ");
        for response in response.into_iter().chain([Expr::column(NO_RESPONSE)]) {
            let incomplete = completed.shares.len()
                - Frame::whole(&completed.table).complete(&names)?.rows.len();
            let count = FILLED_ROWS.div_ceil(incomplete.max(1)).clamp(2, MOST_IMPUTATIONS);
            if incomplete == 0 {
                break;
            }
            let (formula, roles) =
                (format!("{response} ~ {terms}"), Roles::new().imputations(count));
            let filled = Design::from_formula_with(&completed.table, &formula, &roles)
                .and_then(|design| completed.fill(&design, count));
            // The rows that the response could not help are left to the last round.
            if response.is_labels_of(NO_RESPONSE) {
                filled?;
            }
        }
        Ok(completed)
    }

    /// Replaces each incomplete row of the design by so many filled copies.
    fn fill(&mut self, design: &Design, count: usize) -> Result<()> {
        let Missing::Unfilled(holes) = &design.rows.missing else { return Ok(()) };
        let (origins, imputations) =
            (&design.rows.origins, chained_imputations(design, holes, count)?);
        let (incomplete, mut others) = (holes.incomplete(origins), Frame::whole(&self.table).rows);
        others.retain(|row| incomplete.binary_search(row).is_err());
        self.table = holes.stacked(&self.table, &others, origins, &imputations);
        self.shares = others.iter().map(|&row| self.shares[row as usize]).collect();
        self.shares.resize(self.table.row_count(), 1.0 / count as f64);
        Ok(())
    }
}
