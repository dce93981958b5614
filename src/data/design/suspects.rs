//! Columns and levels that are probably not what the user meant.

use crate::data::formula::dates::resembles_date;
use std::collections::HashSet;

use crate::base::Warning;
use crate::base::text::{quoted, quoted_list};
use crate::data::formula::factors::Factor;
use crate::data::number::resembles_number;
use crate::data::table::Column;

/// With fewer rows than this, values may all differ by chance.
const ROWS_TO_TELL: usize = 15;
/// In a level with fewer rows than this, no majority can outvote a bad one.
const RARE_LEVEL_ROWS: f64 = 3.0;
pub const ROW_NUMBERS: &str = "only numbers the rows";
const IDENTIFIER_NAMES: [&str; 9] =
    ["id", "row", "rownames", "index", "obs", "key", "uuid", "unnamed: 0", "__index_level_0__"];

/// Whether the values are 1 to n or 0 to n − 1, in any order.
pub fn numbers_the_rows(values: &[f64]) -> bool {
    let mut is_seen = vec![false; values.len() + 1];
    let is_new = |&value: &f64| {
        let seen = is_seen.get_mut(value as usize).filter(|_| value >= 0.0 && value.fract() == 0.0);
        seen.is_some_and(|seen| !std::mem::replace(seen, true))
    };
    values.len() >= ROWS_TO_TELL && values.iter().all(is_new) && is_seen[0] != is_seen[values.len()]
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
    } else if numbers_the_rows(&column.values) {
        Some(ROW_NUMBERS)
    } else if mostly(resembles_number) {
        None
    } else if mostly(resembles_date) {
        Some("holds dates")
    } else if name.contains("date")
        && whole_numbers()
        && column.values.iter().all(|day| (1.8e7..2.2e7).contains(day))
    {
        Some("holds dates as digits, which as.Date() can read")
    } else if rows >= ROWS_TO_TELL
        && (2 * column.words.len() > rows
            || (named_as_identifier && whole_numbers() && all_differ()))
    {
        Some("looks like an identifier")
    } else {
        None
    }
}

/// Why `.` should leave a column out, if it should.
pub fn left_out_of_dot(column: &Column) -> Option<Warning> {
    Some(left_out(&column.name, objection(column)?))
}

pub fn left_out(name: &str, objection: &str) -> Warning {
    let name = quoted(name);
    let message = format!(
        "column {name} {objection}, so `.` leaves it out; name it in the formula to use it"
    );
    Warning::new("column_left_out", message)
}

/// Warns of levels with few rows.
pub fn check_levels(
    name: &str,
    factor: &Factor,
    counts: Option<&[f64]>,
    warnings: &mut Vec<Warning>,
) {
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
