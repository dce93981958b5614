//! Last rows that sum up the others, as a spreadsheet leaves them in a file.

use crate::base::Warning;
use crate::base::text::quoted;
use crate::data::table::{Cell, Column, Table};

const TOTAL_LABELS: [&str; 4] = ["total", "totals", "grand total", "sum"];
const MEAN_LABELS: [&str; 2] = ["mean", "average"];
/// A labelled summary may have been rounded, or be of rounded values, by this share.
const ROUNDING: f64 = 0.01;
/// Without a label, two columns must add up to this share, over so many rows.
const EXACT: f64 = 1e-9;
const FEWEST_SUMMED: usize = 5;
/// A total and a mean may follow each other.
const MOST_ROWS: usize = 2;

/// The word that marks a row as a summary, if no earlier row has it.
fn label(table: &Table, row: usize) -> Option<(&str, String)> {
    table.columns.iter().find_map(|column| {
        let Cell::Word(word) = column.cell(row) else { return None };
        let plain = word.trim_end_matches(':').to_lowercase();
        let is_label = TOTAL_LABELS.iter().chain(&MEAN_LABELS).any(|label| *label == plain);
        (is_label && (0..row).all(|other| column.cell(other) != Cell::Word(word)))
            .then_some((word, plain))
    })
}

/// Whether a row's values are the totals or the means of those in the first rows.
fn sums_up(table: &Table, row: usize, first_rows: usize) -> bool {
    let label = label(table, row).map(|label| label.1);
    let is_mean = label.as_deref().is_some_and(|label| MEAN_LABELS.contains(&label));
    let tolerance = if label.is_some() { ROUNDING } else { EXACT };
    let agrees = |column: &&Column| {
        let own = column.values[row];
        let others = || column.values[..first_rows].iter().filter(|value| !value.is_nan());
        let may_be_total = || others().all(|&value| (0.0..own).contains(&value));
        let summary =
            || others().sum::<f64>() / if is_mean { others().count() as f64 } else { 1.0 };
        own != 0.0
            && (label.is_some() || may_be_total())
            && (summary() - own).abs() <= tolerance * own.abs()
    };
    let agreeing = table.columns.iter().filter(agrees).count();
    if label.is_some() { agreeing > 0 } else { agreeing > 1 && first_rows >= FEWEST_SUMMED }
}

/// The number of rows that are data, and not a summary below them.
pub fn rows_of_data(table: &Table) -> usize {
    let all = table.row_count();
    let is_end = |&end: &usize| (end..all).all(|row| sums_up(table, row, end));
    (all.saturating_sub(MOST_ROWS).max(2)..all).find(is_end).unwrap_or(all)
}

/// Tells of the rows left out, or of a last row that has such a label and other values.
pub fn warning(table: &Table) -> Option<Warning> {
    let (all, data) = (table.row_count(), rows_of_data(table));
    let message = match all - data {
        0 => format!(
            "the last row, {all}, is labelled {} but does not sum up the others, so it is fitted as data",
            quoted(label(table, all.checked_sub(1)?)?.0)
        ),
        1 => format!("the last row, {all}, sums up the others, and is left out"),
        _ => format!("the last rows, {} to {all}, sum up the others, and are left out", data + 1),
    };
    Some(Warning::new("footer", message))
}
