//! The labels that a model knows. What the text of a new row means is decided by them, and never by the other new rows.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::Model;
use super::format::Contents;
use crate::base::text::{quoted, quoted_list};
use crate::base::{Result, error};
use crate::data::formula::comparisons::{is_date, rounded};
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::number::{is_long_integer, is_spelled};
use crate::data::table::Cell;

/// Whether a label is just what its number would be called.
fn is_plain_number(label: &str) -> bool {
    label.parse().is_ok_and(|value: f64| value.is_finite() && Cell::Number(value).label() == label)
}

impl Model {
    /// For each column that held text: its levels, and the text that it is compared with.
    pub(crate) fn labels(&self) -> BTreeMap<String, BTreeSet<String>> {
        let mut labels: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        let mut add = |expr: &Expr, levels: &[String]| {
            let is_of_numbers = |part: &Expr| {
                is_date(part) || Call::of(part).is_some_and(|call| call.name == "cut")
            };
            if expr.parts().into_iter().any(is_of_numbers) {
                return;
            }
            let texts = expr.parts().into_iter().filter_map(|part| {
                if let Kind::Text(text) = &part.kind { Some(text) } else { None }
            });
            let own =
                Vec::from_iter(texts.chain(levels.iter().filter(|_| !expr.is_logical())).cloned());
            expr.names()
                .for_each(|name| labels.entry(name.to_owned()).or_default().extend(own.clone()));
        };
        for part in &self.parts {
            let chances = part.contents.stray_groups.iter().map(|group| &group.chance);
            for model in [&part.contents].into_iter().chain(chances) {
                for (name, expr) in model.variables(model.coefficients.iter()).unwrap_or_default() {
                    add(&expr, model.factors.get(name).map_or(&[], Vec::as_slice));
                }
            }
            if let Ok(response) = part.response() {
                add(&response, part.contents.event.as_slice());
            }
        }
        labels.retain(|_, labels| !labels.iter().all(|label| is_plain_number(label)));
        labels
    }
}

impl Contents {
    /// The place among a factor's `levels` of each label that was `found`. One that is not there as it is written
    /// has the only level that is the same number, as `1` has `01` or `TRUE`. Among words a code such as `01` has none.
    pub(super) fn places_among(&self, levels: &[String], found: &[String]) -> Vec<Option<usize>> {
        // Before version 3, a level that is a number was saved without its spelling.
        let has_spellings = self.version >= 3;
        let has_words = levels.iter().any(|level| rounded(level).is_none());
        let as_written: HashMap<&String, usize> = levels.iter().zip(0..).collect();
        let mut as_numbers: HashMap<String, Option<usize>> = HashMap::new();
        for (place, level) in
            levels.iter().enumerate().filter(|found| !(has_spellings && is_long_integer(found.1)))
        {
            if let Some(number) = rounded(level) {
                as_numbers.entry(number).and_modify(|only| *only = None).or_insert(Some(place));
            }
        }
        let place = |label: &String| {
            let is_code =
                has_spellings && (is_long_integer(label) || (has_words && is_spelled(label)));
            as_written
                .get(label)
                .copied()
                .or_else(|| *as_numbers.get(&rounded(label).filter(|_| !is_code)?)?)
        };
        found.iter().map(place).collect()
    }

    /// The same for the sorted `levels` of some groups, each of which has a label in each of its columns.
    pub(super) fn places_of_groups(
        &self,
        levels: &[Vec<String>],
        found: &[Vec<String>],
    ) -> Vec<Option<usize>> {
        let places = Vec::from_iter(found.iter().map(|own| levels.binary_search(own).ok()));
        if places.iter().all(Option::is_some)
            || levels.iter().chain(found).any(|own| own.len() != 1)
        {
            return places;
        }
        self.places_among(&levels.concat(), &found.concat())
    }
}

/// Refuses a number that has lost the text which would tell two levels apart, such as `1.1` and `1.10`.
pub(super) fn check_unambiguous(frame: &Frame, expr: &Expr, levels: &[String]) -> Result<()> {
    let mut seen = HashSet::new();
    let numbers = levels
        .iter()
        .filter(|level| !is_long_integer(level))
        .filter_map(|level| level.parse::<f64>().ok());
    let shared = Vec::from_iter(numbers.filter(|value| !seen.insert(value.to_bits())));
    let Some(name) =
        expr.names().next().filter(|name| !shared.is_empty() && expr.is_labels_of(name))
    else {
        return Ok(());
    };
    let column = frame.table.column(name)?;
    for (index, &row) in frame.rows.iter().enumerate() {
        if let Cell::Number(value) = column.cell(row as usize)
            && shared.contains(&value)
        {
            let alike = quoted_list(levels.iter().filter(|level| level.parse() == Ok(value)));
            return Err(frame.locate(
                error!(
                    Data,
                    "the number {value} could be any of the levels {alike}; give {} as text",
                    quoted(name)
                ),
                index,
                expr,
            ));
        }
    }
    Ok(())
}
