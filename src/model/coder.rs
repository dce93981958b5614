//! The columns of a model, one row at a time. No columns are stored: a row is coded from its variables when it is
//! asked for, and a factor then takes one step however many levels it has.

use std::collections::{BTreeMap, HashMap};

use rustc_hash::FxHashMap;

use super::format::SavedCoefficient;
use crate::base::text::quoted;
use crate::base::{Result, ensure};
use crate::data::design::ColumnPart;
use crate::data::formula::evaluate::Values;
use crate::data::formula::factors::Factor;

/// The code of a factor in a row that lacks it.
pub const HOLE: u32 = u32::MAX;

/// The columns that are not zero in one row, as their places and values. NaN is unknown.
pub type SparseRow = Vec<(usize, f64)>;

struct Column {
    place: usize,
    /// Its place among the columns that every row has.
    slot: Option<usize>,
    /// The places of the numbers that it multiplies.
    numbers: Vec<usize>,
}

/// The columns that have the same factors, if any.
struct Cells {
    factors: Vec<usize>,
    /// Those for each combination of the factors' codes.
    columns: FxHashMap<Vec<u32>, Vec<Column>>,
}

/// The values of some columns in a frame's rows, in the user's units.
pub struct Coder {
    values: Vec<Values>,
    /// Each variable that is a number, and each column of a basis.
    numbers: Vec<(usize, usize)>,
    /// The columns that every row has, at zero.
    blank: SparseRow,
    cells: Vec<Cells>,
}

impl Coder {
    /// For coefficients that are given with their places, in order. A column with levels is in the rows that have
    /// those levels, unless it `is_in_every_row`.
    pub fn of<'a>(
        coefficients: impl Iterator<Item = (usize, &'a SavedCoefficient)>,
        values_of: impl Fn(&str) -> Result<Values>,
        is_in_every_row: impl Fn(usize) -> bool,
    ) -> Result<Self> {
        let (mut variables, mut values) =
            (HashMap::<(&str, Option<&str>), usize>::new(), Vec::new());
        let (mut places, mut all_numbers) = (HashMap::new(), Vec::new());
        let (mut blank, mut cells) = (SparseRow::new(), BTreeMap::<_, FxHashMap<_, Vec<_>>>::new());
        for (place, coefficient) in coefficients {
            let (mut numbers, mut factors, mut codes) = (Vec::new(), Vec::new(), Vec::new());
            for ColumnPart { variable, level, basis, contrast } in &coefficient.parts {
                let mut v = *variables.entry((variable, None)).or_insert(values.len());
                if v == values.len() {
                    values.push(values_of(variable)?);
                }
                // A contrast is a number that the level gives.
                if let (Some(contrast), Values::Factor(Factor { codes, levels })) =
                    (contrast, &values[v])
                {
                    v = *variables.entry((variable, Some(&contrast.name))).or_insert(values.len());
                    if v == values.len() {
                        let at_levels = contrast.at(levels);
                        values.push(Values::Numbers(
                            codes
                                .iter()
                                .map(|&code| {
                                    at_levels.get(code as usize).copied().unwrap_or(f64::NAN)
                                })
                                .collect(),
                        ));
                    }
                }
                if let Some(code) = level.as_ref().and_then(|level| values[v].code_of(level)) {
                    factors.push(v);
                    codes.push(code);
                    continue;
                }
                let column = basis.unwrap_or(0) as usize;
                ensure!(
                    column < values[v].columns().len(),
                    Data,
                    "{} has fewer columns than the model file says, so the data or the file is damaged",
                    quoted(variable)
                );
                numbers.push(*places.entry((v, column)).or_insert_with(|| {
                    all_numbers.push((v, column));
                    all_numbers.len() - 1
                }));
            }
            let slot = (factors.is_empty() || is_in_every_row(place)).then_some(blank.len());
            blank.extend(slot.map(|_| (place, 0.0)));
            cells.entry(factors).or_default().entry(codes).or_default().push(Column {
                place,
                slot,
                numbers,
            });
        }
        let cells =
            cells.into_iter().map(|(factors, columns)| Cells { factors, columns }).collect();
        Ok(Coder { values, numbers: all_numbers, blank, cells })
    }

    /// Replaces `row` by the columns of the frame's row `index`, in their order.
    pub fn code(&self, index: usize, row: &mut SparseRow) {
        let numbers = Vec::from_iter(
            self.numbers.iter().map(|&(v, column)| self.values[v].columns()[column][index]),
        );
        row.clone_from(&self.blank);
        let mut set = |column: &Column, value: f64| match column.slot {
            Some(slot) => row[slot].1 = value,
            None => row.push((column.place, value)),
        };
        let mut codes = Vec::new();
        for Cells { factors, columns } in &self.cells {
            codes.clear();
            codes.extend(factors.iter().filter_map(|&v| self.values[v].code_at(index)));
            if codes.contains(&HOLE) {
                columns.values().flatten().for_each(|column| set(column, f64::NAN));
                continue;
            }
            for column in columns.get(&codes).into_iter().flatten() {
                set(column, column.numbers.iter().map(|&k| numbers[k]).product());
            }
        }
        if row.len() > self.blank.len() {
            row.sort_by_key(|entry| entry.0);
        }
    }
}
