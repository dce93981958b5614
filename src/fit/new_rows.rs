//! New rows, coded as the rows of a fit were.

use std::collections::BTreeMap;

use super::Model;
use super::model_file::SavedCoefficient;
use crate::base::error::{Result, ensure, error};
use crate::base::limits;
use crate::base::text::{quoted, quoted_list};
use crate::data::design::product;
use crate::data::formula::evaluate::Values;
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::{Advice, Table};

/// The rows that can be predicted.
pub struct NewRows {
    /// Their places in the table.
    pub rows: Vec<u32>,
    /// One for each estimated coefficient, standardised.
    pub columns: Vec<Vec<f64>>,
    pub offset: Vec<f64>,
    /// Whether each has a value like those for which triage set rows aside.
    pub is_like_set_aside: Vec<bool>,
    /// The rows left out for a level that the model has not seen.
    pub unseen: Vec<u32>,
    /// Those levels.
    pub unseen_levels: Vec<String>,
}

/// The place of each level that was `found` among the model's `levels`.
fn places_among(levels: &[String], found: &[String]) -> Vec<Option<usize>> {
    let place = |level: &String| {
        levels
            .iter()
            .position(|known| known == level)
            .or_else(|| levels.iter().position(|known| is_same_number(known, level)))
    };
    found.iter().map(place).collect()
}

/// Each row's place among the model's levels.
fn recoded(frame: &Frame, expr: &Expr, levels: &[String]) -> Result<Vec<u32>> {
    let found = frame.factor(expr)?;
    let places = places_among(levels, &found.levels);
    let code = |(row, &code): (usize, &u32)| {
        places[code as usize].map(|place| place as u32).ok_or_else(|| {
            let level = quoted(&found.levels[code as usize]);
            let error = error!(Data, [Advice::value("unseen", "empty")], "the model has not seen the level {level}; its levels are {}; to go on without such rows, use", quoted_list(levels));
            frame.locate(error, row, expr)
        })
    };
    found.codes.iter().enumerate().map(code).collect()
}

/// Levels that are numbers are the same if they agree to R's 15 digits.
fn is_same_number(a: &str, b: &str) -> bool {
    a.parse::<f64>()
        .ok()
        .zip(b.parse::<f64>().ok())
        .is_some_and(|(a, b)| format!("{a:.14e}") == format!("{b:.14e}"))
}

impl Model {
    pub(super) fn new_rows(&self, table: &Table, skips_unseen_levels: bool) -> Result<NewRows> {
        let model = &self.contents;
        let scaled = &model.standardised;
        let estimated = || model.coefficients.iter().filter(|c| c.estimate.is_some());
        let names = estimated().flat_map(|c| &c.parts).map(|part| &part.variable);
        let variables: BTreeMap<&String, Expr> =
            names.map(|name| Ok((name, model.encoding(name)?))).collect::<Result<_>>()?;
        let offsets: Vec<Expr> =
            model.offsets.iter().map(|offset| model.encoding(offset)).collect::<Result<_>>()?;
        let needed: Vec<&str> = variables.values().chain(&offsets).flat_map(Expr::names).collect();
        let mut frame = Frame::complete(table, &needed)?;
        ensure!(
            frame.rows.len() * scaled.estimates.len() <= limits::CELLS,
            Limit,
            "there are too many rows to predict at once; split the file"
        );

        for expr in variables.values().chain(&offsets) {
            frame.drop_uncovered(expr)?;
        }
        let mut unseen = Vec::new();
        let mut unseen_levels = Vec::new();
        for (name, levels) in model.factors.iter().filter(|_| skips_unseen_levels) {
            let Some(expr) = variables.get(name) else { continue };
            let found = frame.factor(expr)?;
            let places = places_among(levels, &found.levels);
            let new_levels = found.levels.iter().zip(&places).filter(|(_, place)| place.is_none());
            unseen_levels.extend(new_levels.map(|(level, _)| level.clone()));
            let mut is_known = found.codes.iter().map(|&code| places[code as usize].is_some());
            unseen.extend(frame.rows.extract_if(.., |_| is_known.next() == Some(false)));
        }
        unseen.sort_unstable();

        let read = |name: &String, expr: &Expr| match model.factors.get(name) {
            Some(levels) => {
                let codes = recoded(&frame, expr, levels)?;
                Ok(Values::Factor(Factor { codes, levels: levels.clone() }))
            }
            None => frame.numeric_values(expr),
        };
        let values: BTreeMap<&String, Values> = variables
            .iter()
            .map(|(&name, expr)| Ok((name, read(name, expr)?)))
            .collect::<Result<_>>()?;
        for part in estimated().flat_map(|c| &c.parts) {
            let width = if let Values::Basis(columns) = &values[&part.variable] {
                columns.len()
            } else {
                1
            };
            ensure!(
                part.basis.is_none_or(|column| (column as usize) < width),
                Data,
                "the model file is damaged: {} lacks a column",
                quoted(&part.variable)
            );
        }
        let n = frame.rows.len();
        let column = |(k, coefficient): (usize, &SavedCoefficient)| {
            let factors = coefficient.parts.iter().map(|part| {
                let values = &values[&part.variable];
                (values, part.level.as_ref().and_then(|level| values.code_of(level)).or(part.basis))
            });
            product(factors, n)
                .into_iter()
                .map(|value| (value - scaled.centres[k]) / scaled.scales[k])
                .collect()
        };
        let columns = estimated().enumerate().map(column).collect();
        let offset = frame.total(&offsets)?.unwrap_or_else(|| vec![0.0; n]);
        let mut is_like_set_aside = vec![false; n];
        for far in &model.set_aside {
            // A variable that no term uses, such as a logarithm, may have no value here.
            let values = frame.numbers(&model.encoding(&far.variable)?).unwrap_or_default();
            for (is_like, value) in is_like_set_aside.iter_mut().zip(values) {
                *is_like |= far.contain(value);
            }
        }
        Ok(NewRows { rows: frame.rows, columns, offset, is_like_set_aside, unseen, unseen_levels })
    }
}
