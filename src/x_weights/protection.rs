//! What setting rows aside may never take: most of a level, or all of an outcome.
//!
//! Rows that disagree with the others and share a level are evidence about that level.

use crate::data::Design;
use crate::data::design::LevelReader;
use crate::engine::Sample;

/// Which rows have a column's first value, if it has exactly two.
fn sides(column: &[f64]) -> Option<Vec<bool>> {
    let other = column.iter().find(|&&value| value != column[0])?;
    let has_two_values = column.iter().all(|value| *value == column[0] || value == other);
    has_two_values.then(|| column.iter().map(|&value| value == column[0]).collect())
}

/// Keeps all of the `members` if over half of them are set aside, or all with one binary outcome.
fn protect(sample: &Sample, members: impl Iterator<Item = usize> + Clone, is_kept: &mut [bool]) {
    // By outcome: the rows in all, and those kept.
    let mut all = [0.0; 2];
    let mut kept = [0.0; 2];
    for row in members.clone() {
        let outcome = usize::from(sample.y[row] == 1.0);
        all[outcome] += sample.count(row);
        kept[outcome] += sample.count(row) * f64::from(is_kept[row]);
    }
    let loses_most = 2.0 * (kept[0] + kept[1]) < all[0] + all[1];
    let loses_an_outcome = (0..2).any(|outcome| all[outcome] > 0.0 && kept[outcome] == 0.0);
    if loses_most || loses_an_outcome {
        for row in members {
            is_kept[row] = true;
        }
    }
}

/// Visits each level of these terms, as a test of whether a row has it.
pub fn each_level(design: &Design, terms: &[usize], mut visit: impl FnMut(&dyn Fn(usize) -> bool)) {
    for term in terms.iter().map(|&term| &design.layout.terms[term]) {
        if let Some(reader) =
            LevelReader::of(&design.layout, term).filter(|_| term.has_contrasts(&design.layout))
        {
            let levels = reader.levels(design.rows.x.view());
            for level in 0..reader.level_count() {
                visit(&|row| levels[row] == level);
                visit(&|row| levels[row] != level);
            }
            continue;
        }
        let mut is_first_level = vec![true; design.row_count()];
        for column in term.columns.clone().map(|j| design.rows.x.values(j)) {
            if let Some(sides) = sides(&column) {
                visit(&|row| sides[row]);
                visit(&|row| !sides[row]);
            }
            for (is_first, &value) in is_first_level.iter_mut().zip(&*column) {
                *is_first &= value == 0.0;
            }
        }
        if term.columns.len() > 1 {
            visit(&|row| is_first_level[row]);
        }
    }
}

/// Of a binary response, takes back the rows whose loss would cost a level or an outcome.
pub fn restore(design: &Design, sample: &Sample, set_aside: &mut Vec<usize>) {
    let rows = 0..sample.row_count();
    let mut is_kept =
        Vec::from_iter(rows.clone().map(|row| set_aside.binary_search(&row).is_err()));
    each_level(design, &design.all_terms(), |is_member| {
        protect(sample, rows.clone().filter(|&row| is_member(row)), &mut is_kept);
    });
    let keeps = |y: f64| rows.clone().any(|row| is_kept[row] && sample.y[row] == y);
    let keeps_both_outcomes = keeps(0.0) && keeps(1.0);
    set_aside.retain(|&row| keeps_both_outcomes && !is_kept[row]);
}
