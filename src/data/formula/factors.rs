//! Expressions whose values are categories.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::frame::Frame;
use super::functions::Call;
use super::syntax::{Expr, Kind};
use crate::Error;
use crate::base::error::{Result, error};
use crate::base::limits;
use crate::base::order::sorted;
use crate::base::text::counted;
use crate::data::number::resembles_number;
use crate::data::table::{Cell, Column, to_15_digits};

pub const LOGICAL: [&str; 2] = ["FALSE", "TRUE"];
/// The code of a row that no level covers.
const UNCOVERED: u32 = u32::MAX;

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

    /// The same rows with the levels in this order. Rows at any other level are uncovered.
    fn reordered(&self, levels: Vec<String>) -> Factor {
        let places: Vec<u32> = self
            .levels
            .iter()
            .map(|level| {
                levels
                    .iter()
                    .position(|other| other == level)
                    .map_or(UNCOVERED, |place| place as u32)
            })
            .collect();
        Factor {
            codes: self
                .codes
                .iter()
                .map(|&code| places.get(code as usize).copied().unwrap_or(UNCOVERED))
                .collect(),
            levels,
        }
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
        if is_at_end || (1..=last).contains(&passed) {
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
    pub(super) fn is_text(&self, expr: &Expr) -> bool {
        match &expr.kind {
            Kind::Text(_) => true,
            Kind::Name(name) => self
                .table
                .column(name)
                .is_ok_and(|column| column.is_categorical || !column.words.is_empty()),
            Kind::Group(inner) => self.is_text(inner),
            _ => Call::of(expr).is_some_and(|call| {
                call.is_factor()
                    || ["yes", "no"]
                        .iter()
                        .filter_map(|branch| call.get(branch))
                        .any(|branch| self.is_text(branch))
            }),
        }
    }

    /// Each row's number or word.
    pub(super) fn cells<'e>(&self, expr: &'e Expr) -> Result<Vec<Cell<'e>>>
    where
        'a: 'e,
    {
        let call = Call::of(expr);
        Ok(match &expr.kind {
            Kind::Text(text) => vec![Cell::Word(text); self.rows.len()],
            Kind::Group(inner) => self.cells(inner)?,
            Kind::Name(name)
                if let column = self.table.column(name)?
                    && !column.words.is_empty() =>
            {
                self.rows.iter().map(|&row| column.cell(row as usize)).collect()
            }
            _ if expr.is_logical() => self
                .numbers(expr)?
                .into_iter()
                .map(|truth| Cell::Word(LOGICAL[usize::from(truth != 0.0)]))
                .collect(),
            _ if let Some(call) = &call
                && let Some((yes, no)) = call.get("yes").zip(call.get("no"))
                && self.is_text(expr) =>
            {
                self.chosen(call.x, self.cells(yes)?, self.cells(no)?)?
            }
            _ => self.numbers(expr)?.into_iter().map(Cell::Number).collect(),
        })
    }

    /// Each row's value as text.
    pub(super) fn labels<'e>(&self, expr: &'e Expr) -> Result<Vec<Cow<'e, str>>>
    where
        'a: 'e,
    {
        if !Call::of(expr).is_some_and(|call| call.is_factor()) {
            return Ok(self.cells(expr)?.into_iter().map(Cell::label).collect());
        }
        let factor = self.factor(expr)?;
        Ok(factor
            .codes
            .iter()
            .map(|&code| factor.levels.get(code as usize).cloned().unwrap_or_default().into())
            .collect())
    }

    /// An expression as a factor, whatever it holds. Unless an order is given, numbers sort by value,
    /// before words.
    pub fn factor(&self, expr: &Expr) -> Result<Factor> {
        let Some(call) = Call::of(expr).filter(Call::is_factor) else {
            return self.plain_factor(expr);
        };
        let labels = |parameter: &str| {
            Ok(call.constants(parameter)?.map(|cells| {
                cells.into_iter().map(|cell| cell.label().into_owned()).collect::<Vec<_>>()
            }))
        };
        if call.name == "cut" {
            return Ok(cut(&call, &self.numbers(call.x)?)?.trimmed());
        }
        let mut factor = self.factor(call.x)?;
        let [levels, reference]: [Result<Option<Vec<String>>>; 2] = ["levels", "ref"].map(labels);
        if let Some(levels) = levels? {
            factor = factor.reordered(levels).labelled(&call)?;
        } else if call.get("labels").is_some() {
            return Err(
                call.fault("`labels` need `levels` too, so that new data get the same ones")
            );
        } else if let Some(reference) = reference? {
            factor = factor.reordered([reference, factor.levels.clone()].concat());
        }
        Ok(factor.trimmed())
    }

    fn plain_factor(&self, expr: &Expr) -> Result<Factor> {
        let mut factor = encode(self.cells(expr)?.into_iter(), expr)?;
        if let Kind::Name(name) = &expr.kind
            && let Some(order) = &self.table.column(name)?.level_order
        {
            factor = factor.reordered(order.clone()).trimmed();
        }
        Ok(factor)
    }

    /// Leaves out the rows to which a part of the expression gives no value, as R does: those outside
    /// the breaks of `cut` or the levels of `factor`, and words under `as.numeric`.
    pub fn drop_uncovered(&mut self, expr: &Expr) -> Result<()> {
        for part in expr.parts().into_iter().rev() {
            let is_covered: Vec<bool> = match Call::of(part) {
                Some(call) if call.name == "cut" || call.get("levels").is_some() => {
                    self.factor(part)?.codes.into_iter().map(|code| code != UNCOVERED).collect()
                }
                Some(call) if call.name == "as.numeric" && self.is_text(call.x) => {
                    self.as_numbers(call.x)?.into_iter().map(|value| !value.is_nan()).collect()
                }
                _ => continue,
            };
            let mut is_covered = is_covered.into_iter();
            self.rows.retain(|_| is_covered.next() == Some(true));
        }
        Ok(())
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
        let level = match cell {
            Cell::Number(value) => (to_15_digits(value), ""),
            Cell::Word(word) => (f64::NAN, word),
            Cell::Missing => (f64::NAN, "NA"),
        };
        codes.push(*indices.entry((level.0.to_bits(), level.1)).or_insert_with(|| {
            found.push(level);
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
        *code = ranks[*code as usize];
    }
    let label = |&index: &usize| {
        if found[index].0.is_nan() { found[index].1.to_owned() } else { found[index].0.to_string() }
    };
    Ok(Factor { levels: order.iter().map(label).collect(), codes })
}
