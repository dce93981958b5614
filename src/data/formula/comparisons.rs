//! Comparisons that are not of plain numbers: of labels, of dates, and of ordered levels.

use std::collections::{HashMap, HashSet};

use super::dates;
use super::frame::Frame;
use super::functions::{Call, constants};
use super::syntax::{Expr, Kind};
use super::vocabulary::apply;
use crate::base::text::{quoted, quoted_list};
use crate::base::{Result, error};
use crate::data::number::is_long_integer;

pub const ORDERINGS: [&str; 4] = ["<", "<=", ">", ">="];

pub const LOGICAL: [&str; 2] = ["FALSE", "TRUE"];

/// The number that a label stands for, to R's 15 digits.
pub fn rounded(label: &str) -> Option<String> {
    let truth = LOGICAL.iter().position(|&word| word == label).map(|place| place as f64);
    truth.or_else(|| label.parse().ok()).map(|number: f64| format!("{:.14e}", number + 0.0))
}

/// The place among the `wanted` labels of each one that was `found`. One that is not there as it is
/// written matches the same number, as `1` does `01` or `TRUE`. That holds
/// neither for a long identifier nor for a wanted label that was found as it is written too.
pub fn places_among<W: AsRef<str>, F: AsRef<str>>(wanted: &[W], found: &[F]) -> Vec<Option<usize>> {
    let wanted = wanted.iter().map(W::as_ref).enumerate().rev();
    let found = found.iter().map(F::as_ref);
    let distinct: HashSet<&str> = found.clone().collect();
    let number = |label: &str| rounded(label).filter(|_| !is_long_integer(label));
    let as_written: HashMap<&str, usize> =
        wanted.clone().map(|(place, label)| (label, place)).collect();
    let as_numbers: HashMap<String, usize> = wanted
        .filter(|(_, label)| !distinct.contains(label))
        .filter_map(|(place, label)| Some((number(label)?, place)))
        .collect();
    let place =
        |label: &str| as_written.get(label).or_else(|| as_numbers.get(&number(label)?)).copied();
    let places: HashMap<&str, Option<usize>> =
        distinct.iter().map(|&label| (label, place(label))).collect();
    found.map(|label| places[label]).collect()
}

/// Whether an expression's values are dates. The difference of two is none.
pub fn is_date(expr: &Expr) -> bool {
    match &expr.bare().kind {
        Kind::Call(name, arguments) => {
            name == "as.Date"
                || (matches!(name.as_str(), "I" | "pmin" | "pmax") && is_date(&arguments[0]))
        }
        Kind::Chain(first, rest) if matches!(rest[0].0, "+" | "-") => {
            let signs = rest
                .iter()
                .filter(|link| is_date(&link.1))
                .map(|link| if link.0 == "+" { 1 } else { -1 });
            signs.sum::<i32>() + i32::from(is_date(first)) == 1
        }
        _ => false,
    }
}

fn day(text: &str) -> Result<f64> {
    let found = dates::days(text, "%Y-%m-%d").or_else(|| dates::days(text, "%Y/%m/%d"));
    found.ok_or_else(|| error!(Formula, "{} is not a date such as \"2021-03-01\"", quoted(text)))
}

/// The operator that says the same with its sides exchanged.
fn mirrored(operator: &str) -> &str {
    ORDERINGS
        .iter()
        .position(|&other| other == operator)
        .map_or(operator, |place| ORDERINGS[place ^ 2])
}

impl Frame<'_> {
    /// The truths of `%in%`, or of a comparison with text. `None` for any other operation.
    pub(super) fn compared_as_labels(
        &self,
        left: &Expr,
        operator: &str,
        right: &Expr,
    ) -> Result<Option<Vec<f64>>> {
        let is_equality = matches!(operator, "==" | "!=");
        let is_written = |side: &Expr| matches!(side.bare().kind, Kind::Text(_));
        let is_words = |side: &Expr| self.is_text(side) && self.arithmetic(side).is_err();
        if operator != "%in%" && !is_equality && !ORDERINGS.contains(&operator) {
            return Ok(None);
        } else if operator != "%in%" && constants(left).is_some() && constants(right).is_none() {
            return self.compared_as_labels(right, mirrored(operator), left);
        }
        let written = constants(right).unwrap_or_default();
        let labels: Vec<_> = written.iter().map(|cell| cell.label()).collect();
        let is_of_labels =
            operator == "%in%" || is_written(right) || is_words(left) || is_words(right);
        let truths = if !is_of_labels {
            return Ok(None);
        } else if is_date(left) && !written.is_empty() {
            let days =
                written.iter().map(|cell| cell.number().map_or_else(|| day(&cell.label()), Ok));
            let days = days.collect::<Result<Vec<f64>>>()?;
            let operator = if operator == "%in%" { "==" } else { operator };
            let truth = |own: f64| {
                days.iter().fold(0.0, |any, &day| apply("|", any, apply(operator, own, day)))
            };
            self.arithmetic(left)?.into_iter().map(truth).collect()
        } else if ORDERINGS.contains(&operator) {
            let ([label], Some(_)) = (&labels[..], Call::of(left.bare()).filter(Call::is_factor))
            else {
                return Ok(None);
            };
            self.compared_by_level(left.bare(), operator, label)?
        } else {
            let own = self.labels(left)?;
            let matches: Vec<Option<bool>> = match written.is_empty() {
                true => own
                    .iter()
                    .zip(self.labels(right)?)
                    .map(|(a, b)| Some(*a.as_ref()? == b?))
                    .collect(),
                false => {
                    let found: Vec<&str> =
                        own.iter().map(|label| label.as_deref().unwrap_or("")).collect();
                    let places = places_among(&labels, &found);
                    own.iter()
                        .zip(places)
                        .map(|(label, place)| label.as_ref().and(Some(place.is_some())))
                        .collect()
                }
            };
            let truth = |is_same: bool| f64::from(is_same != (operator == "!="));
            matches.into_iter().map(|found| found.map_or(f64::NAN, truth)).collect()
        };
        Ok(Some(truths))
    }

    fn compared_by_level(&self, expr: &Expr, operator: &str, label: &str) -> Result<Vec<f64>> {
        let levels = self.declared_factor(expr)?.levels;
        let place = places_among(&levels, &[label])[0].ok_or_else(|| {
            error!(Formula, "{} is not one of the levels {}", quoted(label), quoted_list(&levels))
        })?;
        Ok(self
            .as_numbers(expr)?
            .into_iter()
            .map(|own| apply(operator, own, place as f64 + 1.0))
            .collect())
    }
}
