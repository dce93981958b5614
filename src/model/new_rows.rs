//! New rows, coded as the rows of a fit were.

use std::collections::BTreeMap;

use super::coder::{Coder, HOLE, SparseRow};
use super::format::{Contents, SavedCoefficient};
use super::labels::check_unambiguous;
use super::random::GroupParts;
use super::{Groups, PredictOptions};
use crate::base::text::{quoted, quoted_list};
use crate::base::{Advice, Result, error};
use crate::data::Table;
use crate::data::design::levels_in;
use crate::data::formula::evaluate::Values;
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::data::formula::vocabulary;
use crate::data::names::is_name_char;

/// Gives the expression to evaluate in place of a variable's or an offset's own, which it gets by name.
pub type Edit<'a> = &'a dyn Fn(&str, Expr) -> Expr;

/// The rows that can be predicted.
pub struct Predictable<'a> {
    pub frame: Frame<'a>,
    /// The rows left out for a level that the model has not seen.
    pub unseen: Vec<u32>,
    /// Those levels.
    pub unseen_levels: Vec<String>,
}

/// Such rows, with the values of their variables.
pub struct NewRows<'a> {
    pub frame: Frame<'a>,
    /// For the estimated coefficients.
    coder: Coder,
    /// With the effects of any groups that are known.
    pub offset: Vec<f64>,
    /// The same without them.
    pub given_offset: Vec<f64>,
    pub groups: GroupParts,
}

impl NewRows<'_> {
    /// Replaces `row` by the standardised columns of the frame's row `index`, in their order.
    pub(super) fn standardised(&self, model: &Contents, index: usize, row: &mut SparseRow) {
        self.coder.code(index, row);
        for (k, value) in row {
            *value = (*value - model.standardised.centres[*k]) / model.standardised.scales[*k];
        }
    }
}

/// The values of the `known` rows, with `hole` for each other row of the frame.
fn among_holes<T: Copy>(values: Vec<T>, hole: T, known: &Frame, frame: &Frame) -> Vec<T> {
    let mut values = known.rows.iter().zip(values).peekable();
    frame
        .rows
        .iter()
        .map(|row| values.next_if(|found| found.0 == row).map_or(hole, |found| found.1))
        .collect()
}

/// What R has computed for a model is a column that is named by its call. Other data seldom have it.
fn check_computed(expr: &Expr, table: &Table) -> Result<()> {
    for name in expr.names().filter(|&name| table.names().all(|column| column != name)) {
        let before_brackets = name.split('(').rev().skip(1);
        let functions = before_brackets.filter_map(|text| text.rsplit(|c| !is_name_char(c)).next());
        let (known, unknown): (Vec<&str>, Vec<&str>) = functions
            .filter(|function| !function.is_empty())
            .partition(|function| vocabulary::names().any(|known| known == *function));
        let cause = match (&unknown[..], &known[..]) {
            ([], []) => continue,
            ([], _) => "it was computed outside robglm".to_owned(),
            _ => format!("robglm lacks the function {} to compute it", quoted_list(&unknown)),
        };
        return Err(error!(
            Formula,
            "the data has no column {}, and {cause}; add its values as a column of that name",
            quoted(name)
        ));
    }
    Ok(())
}

impl Contents {
    /// A variable's values, with a factor coded by the model's levels.
    pub(super) fn values_of(&self, frame: &Frame, name: &str, edit: Edit) -> Result<Values> {
        let expr = edit(name, self.encoding(name)?);
        if self.moments.is_none() {
            return self.known_values(frame, name, &expr);
        }
        let known = frame.complete(&expr.needed_names())?;
        let numbers = |values: Vec<f64>| among_holes(values, f64::NAN, &known, frame);
        Ok(match self.known_values(&known, name, &expr)? {
            Values::Numbers(values) => Values::Numbers(numbers(values)),
            Values::Basis(columns) => Values::Basis(columns.into_iter().map(numbers).collect()),
            Values::Factor(Factor { codes, levels }) => {
                Values::Factor(Factor { codes: among_holes(codes, HOLE, &known, frame), levels })
            }
        })
    }

    fn known_values(&self, frame: &Frame, name: &str, expr: &Expr) -> Result<Values> {
        let Some(levels) = self.factors.get(name) else { return frame.numeric_values(expr) };
        check_unambiguous(frame, expr, levels)?;
        let found = frame.factor(expr)?;
        let places = self.places_among(levels, &found.levels);
        let code = |(row, &code): (usize, &u32)| {
            places[code as usize].map(|place| place as u32).ok_or_else(|| {
                let level = quoted(&found.levels[code as usize]);
                let error = error!(Data, [Advice::value("unseen", "empty")], "the model has not seen the level {level}; its levels are {}; to go on without such rows, use", quoted_list(levels));
                frame.locate(error, row, expr)
            })
        };
        let codes = found.codes.iter().enumerate().map(code).collect::<Result<_>>()?;
        Ok(Values::Factor(Factor { codes, levels: levels.clone() }))
    }

    /// The coder of the columns of these coefficients, which are given with their places.
    pub(super) fn coder<'a>(
        &self,
        frame: &Frame,
        coefficients: impl Iterator<Item = (usize, &'a SavedCoefficient)>,
        edit: Edit,
        is_in_every_row: impl Fn(usize) -> bool,
    ) -> Result<Coder> {
        Coder::of(coefficients, |name| self.values_of(frame, name, edit), is_in_every_row)
    }

    /// The variables of these coefficients, with what they are computed by.
    pub fn variables<'a>(
        &self,
        coefficients: impl Iterator<Item = &'a SavedCoefficient>,
    ) -> Result<BTreeMap<&'a String, Expr>> {
        let mut variables = BTreeMap::new();
        for name in coefficients.flat_map(|c| &c.parts).map(|part| &part.variable) {
            if !variables.contains_key(name) {
                variables.insert(name, self.encoding(name)?);
            }
        }
        Ok(variables)
    }

    /// Those of some rows that can be predicted.
    pub(super) fn predictable<'a>(
        &self,
        rows: &Frame<'a>,
        options: PredictOptions,
    ) -> Result<Predictable<'a>> {
        let table = rows.table;
        let variables = self.variables(self.estimated().chain(self.random_columns()))?;
        let offsets: Vec<Expr> =
            self.offsets.iter().map(|offset| self.encoding(offset)).collect::<Result<_>>()?;
        variables.values().chain(&offsets).try_for_each(|expr| check_computed(expr, table))?;
        let needed = variables.values().filter(|_| self.moments.is_none());
        let mut frame = rows.covering(needed.chain(&offsets))?;
        for expr in variables.values().filter(|_| self.moments.is_some()) {
            frame.drop_uncovered_but_holes(expr)?;
        }

        for expr in variables.values().chain(&offsets).filter(|_| options.skips_undefined) {
            frame.drop_undefined(expr)?;
        }

        let mut unseen = Vec::new();
        let mut unseen_levels = Vec::new();
        for (name, levels) in self.factors.iter().filter(|_| options.skips_unseen_levels) {
            let Some(expr) = variables.get(name) else { continue };
            let known = frame.complete(&expr.needed_names())?;
            let found = known.factor(expr)?;
            let places = self.places_among(levels, &found.levels);
            let new_levels = found.levels.iter().zip(&places).filter(|(_, place)| place.is_none());
            unseen_levels.extend(new_levels.map(|(level, _)| level.clone()));
            let is_seen = found.codes.iter().map(|&code| places[code as usize].is_some()).collect();
            let mut is_seen = among_holes(is_seen, true, &known, &frame).into_iter();
            unseen.extend(frame.rows.extract_if(.., |_| is_seen.next() == Some(false)));
        }
        for factor in &self.absorbed {
            let (labels, codes) = levels_in(&frame, &factor.group)?;
            let places = self.places_of_groups(&factor.levels, &labels);
            unseen_levels.extend(
                labels.iter().zip(&places).filter(|own| own.1.is_none()).map(|own| own.0.join(":")),
            );
            let mut codes = codes.into_iter();
            unseen.extend(frame.rows.extract_if(.., |_| {
                codes.next().is_some_and(|code| places[code as usize].is_none())
            }));
        }
        unseen.sort_unstable();

        Ok(Predictable { frame, unseen, unseen_levels })
    }

    /// The rows of a frame, all of which can be predicted.
    pub(super) fn new_rows<'a>(
        &self,
        frame: Frame<'a>,
        options: PredictOptions,
    ) -> Result<NewRows<'a>> {
        self.edited_columns(frame, &|_, expr| expr, |_| true, options.groups)
    }

    /// The rows of a frame, as they would be if their variables were computed otherwise.
    pub(super) fn edited_rows<'a>(&self, frame: Frame<'a>, edit: Edit) -> Result<NewRows<'a>> {
        self.edited_columns(frame, edit, |_| true, Groups::Known)
    }

    /// The same with only the columns in some places.
    pub(super) fn edited_columns<'a>(
        &self,
        frame: Frame<'a>,
        edit: Edit,
        is_wanted: impl Fn(usize) -> bool,
        kind: Groups,
    ) -> Result<NewRows<'a>> {
        let offsets = self.offsets.iter().map(|name| Ok(edit(name, self.encoding(name)?)));
        let coder = self.coder(
            &frame,
            self.estimated().enumerate().filter(|found| is_wanted(found.0)),
            edit,
            // A level's column that is centred is not zero where the row has another level.
            |k| self.standardised.centres[k] != 0.0,
        )?;
        let mut groups = GroupParts::default();
        for term in self.random_effects.iter().filter(|_| kind != Groups::Typical) {
            groups.add(
                self,
                term,
                &self.coder(&frame, term.columns.iter().enumerate(), edit, |_| false)?,
                &frame,
                kind == Groups::New,
            )?;
        }
        let given_offset = frame.total_from_nothing(&offsets.collect::<Result<Vec<_>>>()?)?;
        let mut offset = given_offset.clone();
        offset.iter_mut().zip(&groups.known).for_each(|(offset, effect)| *offset += effect);
        for factor in &self.absorbed {
            let (labels, codes) = levels_in(&frame, &factor.group)?;
            let places = self.places_of_groups(&factor.levels, &labels);
            let effect =
                |code: u32| places[code as usize].map_or(f64::NAN, |place| factor.effects[place]);
            offset.iter_mut().zip(codes).for_each(|(offset, code)| *offset += effect(code));
        }
        Ok(NewRows { coder, offset, given_offset, groups, frame })
    }
}
