//! Expressions whose values are categories.

use super::comparisons::LOGICAL;
use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::comparisons::places_among;
use super::frame::Frame;
use super::functions::Call;
use super::syntax::{Expr, Kind};
use crate::base::order::sorted;
use crate::base::text::{counted, quoted};
use crate::base::{Error, Result, error, limits};
use crate::data::number::resembles_number;
use crate::data::table::{Cell, Column};

/// The code of a row whose value no level covers.
pub(super) const UNCOVERED: u32 = u32::MAX;
/// The code of a row whose value is missing or undefined.
const VALUELESS: u32 = u32::MAX - 1;

#[derive(Debug, Clone)]
pub struct Factor {
    pub levels: Vec<String>,
    pub codes: Vec<u32>,
}

impl Factor {
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.levels.len()];
        for &code in self.codes.iter() {
            counts[code as usize] += 1;
        }
        counts
    }

    /// The place of each row's level, if it has one.
    pub(super) fn places(&self) -> impl Iterator<Item = Option<usize>> {
        self.codes
            .iter()
            .map(|&code| Some(code as usize).filter(|&place| place < self.levels.len()))
    }

    /// The same rows with the levels in this order. Rows at any other level are uncovered.
    fn reordered(&self, levels: Vec<String>) -> Factor {
        let places = places_among(&levels, &self.levels);
        let recoded = |&code: &u32| match places.get(code as usize) {
            Some(place) => place.map_or(UNCOVERED, |place| place as u32),
            None => code,
        };
        Factor { codes: self.codes.iter().map(recoded).collect(), levels }
    }

    /// Without the levels that no row has. Levels with the same name become one.
    fn trimmed(&self) -> Factor {
        let used: BTreeSet<u32> = self.codes.iter().copied().collect();
        let mut seen = HashSet::new();
        let levels = used.into_iter().filter_map(|code| self.levels.get(code as usize));
        self.reordered(levels.filter(|&level| seen.insert(level)).cloned().collect())
    }

    fn labelled(self, call: &Call) -> Result<Factor> {
        let Some(labels) = call.constants("labels")? else { return Ok(self) };
        if labels.len() != self.levels.len() {
            return Err(call.fault(format!(
                "it has {} for {}",
                counted(labels.len(), "label"),
                counted(self.levels.len(), "level")
            )));
        }
        Ok(Factor {
            levels: labels.into_iter().map(|label| label.label().into_owned()).collect(),
            ..self
        })
    }
}

/// A number as C's `%g` writes it, with these significant digits.
fn general_format(value: f64, digits: usize) -> String {
    let text = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = text.split_once('e') else { return text.replace('i', "I") };
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let plain = |text: &str| {
        text.parse::<f64>().map_or_else(|_| text.to_owned(), |value| (value + 0.0).to_string())
    };
    if (-4..digits as i32).contains(&exponent) {
        plain(&text)
    } else {
        format!("{}e{exponent:+03}", plain(mantissa))
    }
}

/// The intervals between breaks, named as in R.
fn cut(call: &Call, values: &[f64]) -> Result<Factor> {
    let breaks = sorted(call.numbers("breaks")?.unwrap_or_default());
    if breaks.len() < 3
        || breaks.len() > limits::FACTOR_LEVELS + 1
        || !breaks.is_sorted_by(|a, b| a < b)
    {
        return Err(call.fault(format!(
            "it needs from 2 to {} intervals between different breaks",
            limits::FACTOR_LEVELS
        )));
    }
    let is_right_closed = call.flag("right", true)?;
    let includes_end = call.flag("include.lowest", false)?;
    let last = breaks.len() - 1;
    let written = |digits: usize| {
        breaks.iter().map(|&value| general_format(value, digits)).collect::<Vec<_>>()
    };
    let ends = (3..17)
        .map(written)
        .find(|ends| ends.windows(2).all(|pair| pair[0] != pair[1]))
        .unwrap_or_else(|| written(17));
    let level = |k: usize| {
        let opening = if !is_right_closed || (includes_end && k == 0) { '[' } else { '(' };
        let closing = if is_right_closed || (includes_end && k + 1 == last) { ']' } else { ')' };
        format!("{opening}{},{}{closing}", ends[k], ends[k + 1])
    };
    let code = |&value: &f64| {
        let passed =
            breaks.partition_point(|&end| if is_right_closed { end < value } else { end <= value });
        let is_at_end = includes_end && (value == breaks[0] || value == breaks[last]);
        if value.is_nan() {
            VALUELESS
        } else if is_at_end || (1..=last).contains(&passed) {
            passed.clamp(1, last) as u32 - 1
        } else {
            UNCOVERED
        }
    };
    Factor { levels: (0..last).map(level).collect(), codes: values.iter().map(code).collect() }
        .labelled(call)
}

impl<'a> Frame<'a> {
    /// Whether an expression has words, or is declared to be a factor.
    pub fn is_text(&self, expr: &Expr) -> bool {
        match &expr.kind {
            Kind::Text(_) => true,
            Kind::Name(name) => self
                .table
                .column(name)
                .is_ok_and(|column| column.is_categorical || !column.words.is_empty()),
            Kind::Group(inner) => self.is_text(inner),
            _ => Call::of(expr).is_some_and(|call| {
                call.is_factor()
                    || call.name == "as.character"
                    || ["yes", "no"]
                        .iter()
                        .filter_map(|branch| call.get(branch))
                        .any(|branch| self.is_text(branch))
            }),
        }
    }

    /// Each row's number or word. A value that is undefined counts as missing.
    pub fn cells<'e>(&self, expr: &'e Expr) -> Result<Vec<Cell<'e>>>
    where
        'a: 'e,
    {
        let call = Call::of(expr);
        let computed = |cell: fn(f64) -> Cell<'e>| {
            let or_missing = |value: f64| if value.is_nan() { Cell::Missing } else { cell(value) };
            Ok(self.arithmetic(expr)?.into_iter().map(or_missing).collect())
        };
        match &expr.kind {
            Kind::Text(text) => Ok(vec![Cell::Word(text); self.rows.len()]),
            Kind::Group(inner) => self.cells(inner),
            Kind::Name(name) => {
                let column = self.table.column(name)?;
                Ok(self.rows.iter().map(|&row| column.cell(row as usize)).collect())
            }
            _ if expr.is_logical() => {
                computed(|truth| Cell::Word(LOGICAL[usize::from(truth != 0.0)]))
            }
            _ if let Some(call) = call.as_ref().filter(|call| call.name == "as.character") => {
                self.cells(call.x)
            }
            _ if let Some(call) = &call
                && let Some((yes, no)) = call.get("yes").zip(call.get("no"))
                && self.is_text(expr) =>
            {
                self.chosen(call.x, [self.cells(yes)?, self.cells(no)?], Cell::Missing)
            }
            _ => computed(Cell::Number),
        }
    }

    /// Each row's value as text, if it has one.
    pub(super) fn labels<'e>(&self, expr: &'e Expr) -> Result<Vec<Option<Cow<'e, str>>>>
    where
        'a: 'e,
    {
        if !Call::of(expr.bare()).is_some_and(|call| call.is_factor()) {
            let label = |cell: Cell<'e>| (cell != Cell::Missing).then(|| cell.label());
            return Ok(self.cells(expr)?.into_iter().map(label).collect());
        }
        let factor = self.declared_factor(expr.bare())?;
        Ok(factor.places().map(|place| Some(factor.levels[place?].clone().into())).collect())
    }

    /// An expression as a factor of the levels that occur, whatever it holds. Unless an order is given,
    /// numbers sort by value, before words.
    pub fn factor(&self, expr: &Expr) -> Result<Factor> {
        let factor = self.declared_factor(expr)?;
        let Some(row) = factor.places().position(|place| place.is_none()) else {
            return Ok(factor.trimmed());
        };
        let error = error!(
            Data,
            "{} is undefined here; mend the value or the formula",
            quoted(&expr.to_string())
        );
        Err(self.locate(error, row, expr))
    }

    /// The same with the levels that are declared and do not occur, and with rows that have no level.
    pub(super) fn declared_factor(&self, expr: &Expr) -> Result<Factor> {
        let Some(call) = Call::of(expr).filter(Call::is_factor) else {
            return self.plain_factor(expr);
        };
        let labels = |parameter: &str| {
            Ok(call.constants(parameter)?.map(|cells| {
                cells.into_iter().map(|cell| cell.label().into_owned()).collect::<Vec<_>>()
            }))
        };
        if call.name == "cut" {
            return cut(&call, &self.arithmetic(call.x)?);
        }
        let factor = self.declared_factor(call.x)?;
        let [levels, reference]: [Result<Option<Vec<String>>>; 2] = ["levels", "ref"].map(labels);
        match (levels?, reference?) {
            (Some(levels), _) => factor.reordered(levels).labelled(&call),
            _ if call.get("labels").is_some() => {
                Err(call.fault("`labels` need `levels` too, so that new data get the same ones"))
            }
            (_, Some(mut levels)) => {
                let places = places_among(&levels, &factor.levels);
                let others = factor.levels.iter().zip(places).filter(|found| found.1.is_none());
                levels.extend(others.map(|found| found.0.clone()));
                Ok(factor.reordered(levels))
            }
            // As in R, only `factor` forgets the levels that no row has.
            _ => Ok(if call.name == "factor" { factor.trimmed() } else { factor }),
        }
    }

    fn plain_factor(&self, expr: &Expr) -> Result<Factor> {
        let factor = encode(self.cells(expr)?.into_iter(), expr)?;
        Ok(match self.level_order(expr) {
            Some(order) => {
                // Another part of the same table may have held the column as plain text.
                let places = places_among(order, &factor.levels);
                let undeclared = factor.levels.iter().zip(places).filter(|found| found.1.is_none());
                factor.reordered(
                    order.iter().chain(undeclared.map(|found| found.0)).cloned().collect(),
                )
            }
            None => factor,
        })
    }

    /// The levels that the caller has declared for a column.
    pub fn level_order(&self, expr: &Expr) -> Option<&'a [String]> {
        let Kind::Name(name) = &expr.bare().kind else { return None };
        self.table.column(name).ok()?.level_order.as_deref()
    }

    /// A column of numbers with some words in it is a mistake far more often than a factor.
    pub(super) fn refuse_stray_words(&self, column: &Column) -> Result<()> {
        if column.words.is_empty() || column.is_categorical {
            return Ok(());
        }
        let numbers = column.values.iter().filter(|value| !value.is_nan());
        let words = (0..column.values.len()).filter_map(|row| column.word_index(row)).count();
        let different: BTreeSet<u64> =
            numbers.clone().take(limits::FACTOR_LEVELS).map(|value| value.to_bits()).collect();
        // Beside plain numbers, `(4)` and `4-` are an accountant's negatives.
        let signs: &[char] = if different.is_empty() { &[] } else { &['(', ')', '-'] };
        let is_unread_number = |word: &str| {
            word.contains(|c: char| c.is_ascii_digit())
                && resembles_number(word.trim_matches(signs))
        };
        let unread = column.words.iter().filter(|word| is_unread_number(word)).count();
        if numbers.count() < words
            && different.len() <= column.words.len()
            && 2 * unread < column.words.len()
        {
            return Ok(());
        }
        Err(self.table.not_numeric(column))
    }
}

fn encode<'a>(cells: impl Iterator<Item = Cell<'a>>, expr: &Expr) -> Result<Factor> {
    let mut indices: HashMap<(u64, &str), u32> = HashMap::new();
    let (mut found, mut codes): (Vec<(f64, &str)>, Vec<u32>) = Default::default();
    for cell in cells {
        if cell == Cell::Missing {
            codes.push(VALUELESS);
            continue;
        }
        let (bits, text) = cell.identity();
        codes.push(*indices.entry((bits, text)).or_insert_with(|| {
            found.push((f64::from_bits(bits), text));
            found.len() as u32 - 1
        }));
        if found.len() > limits::FACTOR_LEVELS {
            let error = error!(
                Limit,
                "it has more than {} levels, the limit, and may be an identifier or a date; merge levels, or leave it out by ending the formula with - {expr}",
                limits::FACTOR_LEVELS
            );
            return Err(expr.names().take(1).fold(error, Error::in_column));
        }
    }
    let mut order: Vec<usize> = (0..found.len()).collect();
    order.sort_by(|&a, &b| found[a].0.total_cmp(&found[b].0).then(found[a].1.cmp(found[b].1)));
    let mut ranks = vec![0; order.len()];
    for (rank, &index) in order.iter().enumerate() {
        ranks[index] = rank as u32;
    }
    for code in codes.iter_mut() {
        *code = ranks.get(*code as usize).copied().unwrap_or(VALUELESS);
    }
    let label = |&index: &usize| {
        if found[index].1.is_empty() {
            found[index].0.to_string()
        } else {
            found[index].1.to_owned()
        }
    };
    Ok(Factor { levels: order.iter().map(label).collect(), codes })
}
