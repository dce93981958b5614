//! What text means: a number, a label or a missing value. Some of that depends on the rest of its column.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Reader;
use crate::data::formula::comparisons::LOGICAL;
use crate::data::formula::dates::resembles_date;
use crate::data::number::{self, Style};
use crate::data::table::{Cell, Column};

/// All that decides what a column's text means. Those of the parts of a column join to that of the whole.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct TextSummary {
    has_numbers: bool,
    has_long_integers: bool,
    currencies: BTreeSet<char>,
    /// Text that is no number, no amount and no mark of a missing value.
    has_words: bool,
    /// Such text that is no date and no truth value either.
    has_labels: bool,
}

fn is_mark(word: &str) -> bool {
    number::is_missing(word) || number::is_missing_number(word)
}

impl TextSummary {
    pub fn of(column: &Column, style: Style) -> Self {
        let mut summary = TextSummary {
            has_numbers: column.has_numbers(),
            has_long_integers: column.spellings().any(|found| number::is_long_integer(found.1)),
            ..TextSummary::default()
        };
        for word in column
            .words
            .iter()
            .filter(|word| !is_mark(word) && number::parse(word, style).is_none())
        {
            match number::parse_amount(word, style).and(number::split_currency(word)) {
                Some((currency, _)) => drop(summary.currencies.insert(currency)),
                None => {
                    summary.has_words = true;
                    summary.has_labels = !resembles_date(word) && !LOGICAL.contains(&word.as_str());
                }
            }
            if summary.has_labels {
                break;
            }
        }
        summary
    }

    pub fn join(&mut self, other: &TextSummary) {
        self.has_numbers |= other.has_numbers;
        self.has_long_integers |= other.has_long_integers;
        self.currencies.extend(&other.currencies);
        self.has_words |= other.has_words;
        self.has_labels |= other.has_labels;
    }
}

impl Reader {
    pub(super) fn needs_text_of_numbers(&self) -> bool {
        let mut labels = self.labels.values().flatten();
        self.missing.is_some()
            || !self.mixed.is_empty()
            || labels.any(|label| number::is_number_in_some_style(label))
    }

    /// Whether text is empty, or one of the user's own codes for a missing value.
    pub(super) fn is_code(&self, text: &str, style: Style) -> bool {
        let is_same_number = |code: &str| {
            number::parse(code, style)
                .is_some_and(|value| number::parse(text, style) == Some(value))
        };
        text.is_empty()
            || self.missing.iter().flatten().any(|code| code == text || is_same_number(code))
    }

    /// What text in the column of this name is by itself. A number keeps its text.
    pub(super) fn cell_of<'a>(&self, name: &str, text: &'a str, style: Style) -> Cell<'a> {
        let labels = self.labels.get(name);
        let label = labels
            .and_then(|labels| [text, text.trim()].into_iter().find(|&own| labels.contains(own)));
        let text = label.unwrap_or(text.trim());
        let is_usual_mark =
            || self.missing.is_none() && labels.is_some() && label.is_none() && is_mark(text);
        if self.is_code(text, style) || is_usual_mark() {
            return Cell::Missing;
        }
        let is_written_out =
            |value: &f64| value.is_finite() || text.ends_with(|c: char| c.is_ascii_digit());
        let truth = || LOGICAL.into_iter().find(|word| text.eq_ignore_ascii_case(word));
        match number::parse(text, style).filter(is_written_out) {
            Some(value) => Cell::Spelled(value, text),
            None => Cell::Word(label.or_else(truth).unwrap_or(text)),
        }
    }

    /// Adds a field of a text file. Such a file has no nulls, so a word such as `NA` is missing among words too.
    pub(super) fn push_text(&self, column: &mut Column, text: &str, style: Style) {
        let has_labels = || self.labels.contains_key(&column.name);
        let cell = match self.cell_of(&column.name, text, style) {
            Cell::Word(word)
                if self.missing.is_none() && number::is_missing(word) && !has_labels() =>
            {
                Cell::Missing
            }
            Cell::Spelled(value, text)
                if !number::is_spelled(text)
                    && !has_labels()
                    && !self.mixed.contains(&column.name) =>
            {
                Cell::Number(value)
            }
            cell => cell,
        };
        column.has_missing_words |= cell == Cell::Missing && !text.is_empty();
        column.push_cell(cell);
    }

    /// Gives a column, or a part of it, the meaning that the `whole` of it bears out. `NA` is a level among labels.
    /// `Inf` and `?` are a number and a missing one among numbers, and levels among words. Amounts are numbers if
    /// they are all in one currency. Among plain numbers `01` is 1, as in R.
    pub(super) fn settle(&self, column: &mut Column, whole: &TextSummary, style: Style) {
        if column.is_categorical || self.labels.contains_key(&column.name) {
            return;
        }
        let is_text = whole.has_words || whole.currencies.len() > 1;
        let is_numeric = whole.has_numbers || !is_text;
        let is_missing = |word: &str| match number::is_missing(word) {
            true => !whole.has_labels,
            false => is_numeric && number::is_missing_number(word),
        };
        let value_of = |word: &str| {
            let value = number::parse(word, style).filter(|_| is_numeric);
            value.or((self.missing.is_none() && is_missing(word)).then_some(f64::NAN))
        };
        if !whole.has_labels || is_numeric {
            column.convert_words(value_of, false);
        }
        if !is_text && !whole.currencies.is_empty() {
            column.convert_words(|word| number::parse_amount(word, style), true);
        } else if !is_text && !whole.has_long_integers {
            column.forget_spellings();
        }
    }
}
