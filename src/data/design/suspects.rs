//! Columns and levels that are probably not what the user meant.

use std::collections::{BTreeMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use crate::Warning;
use crate::base::text::{quoted, quoted_list};
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::names::backticked;
use crate::data::number::resembles_number;
use crate::data::table::{Cell, Column};

/// With fewer rows than this, values may all differ by chance.
const ROWS_TO_TELL: usize = 15;
/// In a level with fewer rows than this, no majority can outvote a bad one.
const RARE_LEVEL_ROWS: f64 = 3.0;
const FOOTER_LABELS: [&str; 6] = ["total", "totals", "grand total", "sum", "mean", "average"];
const IDENTIFIER_NAMES: [&str; 9] =
    ["id", "row", "rownames", "index", "obs", "key", "uuid", "unnamed: 0", "__index_level_0__"];

/// Whether `text` starts with three numbers, or a number, a month and a number, as dates do.
fn is_date(text: &str) -> bool {
    let digits = |part: &str| {
        (1..=4).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit())
    };
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    ['-', '/', '.'].into_iter().any(|mark| match day.split(mark).collect::<Vec<_>>()[..] {
        [first, month, last] => {
            digits(first) && digits(last) && (1..=3).contains(&month.len()) && day.len() >= 6
        }
        _ => false,
    })
}

/// Why a column is no predictor, if it seems to be none.
fn objection(column: &Column) -> Option<&'static str> {
    let rows = column.values.len();
    let name = column.name.to_lowercase();
    let whole_numbers = || column.values.iter().all(|value| value.fract() == 0.0);
    let all_differ =
        || (0..rows).map(|row| column.cell(row).identity()).collect::<HashSet<_>>().len() == rows;
    let named_as_identifier = IDENTIFIER_NAMES.contains(&name.as_str())
        || ["_id", ".id", " id"].iter().any(|end| name.ends_with(end))
        || column.name.ends_with("ID");
    let mostly = |test: fn(&str) -> bool| {
        2 * column.words.iter().filter(|word| test(word)).count() > column.words.len()
    };
    if column.is_empty() {
        Some("is empty")
    } else if name.is_empty() {
        Some("has no name")
    } else if mostly(resembles_number) {
        None
    } else if mostly(is_date)
        || (name.contains("date")
            && whole_numbers()
            && column.values.iter().all(|day| (1.8e7..2.2e7).contains(day)))
    {
        Some("holds dates")
    } else if rows >= ROWS_TO_TELL
        && (2 * column.words.len() > rows
            || column.has_lost_words()
            || (named_as_identifier && whole_numbers() && all_differ()))
    {
        Some("looks like an identifier")
    } else {
        None
    }
}

/// Whether `.` should leave a column out. Either way, a doubt becomes a warning.
pub fn keep_out_of_dot(column: &Column, warnings: &mut Vec<Warning>) -> bool {
    let name = quoted(&column.name);
    if let Some(objection) = objection(column) {
        warnings.push(Warning::new(
            "column_left_out",
            format!("column {name} {objection}, so `.` leaves it out; name it in the formula to use it{}", if objection == "holds dates" { format!(", as as.Date({})", backticked(&column.name)) } else { String::new() }),
        ));
        return true;
    }
    if column.values.len() >= ROWS_TO_TELL
        && column.values.iter().zip(1..).all(|(&value, row)| value == f64::from(row))
    {
        let advice =
            format!("if it is an identifier, end the formula with - {}", backticked(&column.name));
        warnings.push(Warning::new(
            "identifier",
            format!("column {name} only numbers the rows; {advice}"),
        ));
    }
    false
}

/// Warns of a last row that is labelled as a summary of the others.
pub fn footer(frame: &Frame) -> Option<Warning> {
    let last = *frame.rows.last()? as usize;
    let label = frame.table.columns.iter().find_map(|column| match column.cell(last) {
        Cell::Word(word)
            if FOOTER_LABELS.contains(&word.trim_end_matches(':').to_lowercase().as_str())
                && (0..last).all(|row| column.cell(row) != Cell::Word(word)) =>
        {
            Some(word)
        }
        _ => None,
    })?;
    Some(Warning::new(
        "footer",
        format!(
            "the last row, {}, is labelled {} and is fitted as data; delete it if it sums up the others",
            last + 1,
            quoted(label)
        ),
    ))
}

/// Warns of a bare column of dates, each of which gets a coefficient.
pub fn dates_as_levels(expr: &Expr, factor: &Factor) -> Option<Warning> {
    let is_bare_dates =
        matches!(expr.kind, Kind::Name(_)) && factor.levels.iter().all(|level| is_date(level));
    is_bare_dates.then(|| Warning::new("date_as_factor", format!("{} holds dates, and each is a level of its own; for a trend, write as.Date({expr})", quoted(&expr.to_string()))))
}

/// Warns of levels with few rows, and of levels that differ only in case or spaces.
pub fn check_levels(
    name: &str,
    factor: &Factor,
    counts: Option<&[f64]>,
    warnings: &mut Vec<Warning>,
) {
    let mut alike: BTreeMap<String, Vec<&String>> = BTreeMap::new();
    for level in &factor.levels {
        alike
            .entry(level.to_lowercase().nfkc().filter(|c| !c.is_whitespace()).collect())
            .or_default()
            .push(level);
    }
    for levels in alike.into_values().filter(|levels| levels.len() > 1) {
        let message = format!(
            "the levels {} of {} differ only in case, in spaces or in how a letter is stored, and are fitted apart; make them equal if they are one",
            quoted_list(levels),
            quoted(name)
        );
        warnings.push(Warning::new("similar_levels", message));
    }
    let mut sizes = vec![0.0; factor.levels.len()];
    for (row, &code) in factor.codes.iter().enumerate() {
        sizes[code as usize] += counts.map_or(1.0, |counts| counts[row]);
    }
    let rare: Vec<&String> = factor
        .levels
        .iter()
        .zip(sizes)
        .filter(|level| level.1 < RARE_LEVEL_ROWS)
        .map(|level| level.0)
        .collect();
    if !rare.is_empty() {
        let message = format!(
            "{} has fewer than {RARE_LEVEL_ROWS} rows at {}, too few to tell an outlier there; consider merging levels",
            quoted(name),
            quoted_list(rare)
        );
        warnings.push(Warning::new("rare_level", message));
    }
}
