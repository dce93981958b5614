//! The changes to a column whose effects are worth asking for.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::scenario::{Scenario, User, slopes_in};
use super::steps::{by_step, steps};
use crate::base::order::ends;
use crate::base::{Result, ensure};
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::table::Cell;

/// A level against the first, or a slope.
pub struct Change {
    /// `slope`, or the level.
    pub name: String,
    /// Each row is in one of these.
    pub comparisons: Vec<Comparison>,
}

impl Change {
    pub fn is_slope(&self) -> bool {
        self.comparisons[0].steps.is_some()
    }
}

/// Two scenarios to compare in some rows.
pub struct Comparison {
    pub scenarios: [Scenario; 2],
    /// For a slope, the places of its rows in the frame, and how far apart the scenarios are in each. Levels are
    /// compared in every row.
    pub steps: Option<Vec<(usize, f64)>>,
}

impl Comparison {
    /// Its rows among some places, counted from the first of those, with how far apart the scenarios are.
    pub fn among(&self, places: Range<usize>) -> Vec<(usize, f64)> {
        let Some(steps) = &self.steps else {
            return (0..places.len()).map(|row| (row, 1.0)).collect();
        };
        let [first, end] =
            [places.start, places.end].map(|place| steps.partition_point(|step| step.0 < place));
        steps[first..end]
            .iter()
            .map(|&(place, distance)| (place - places.start, distance))
            .collect()
    }
}

fn written(cell: Cell) -> Kind {
    match cell {
        Cell::Word(word @ ("TRUE" | "FALSE")) => Kind::Truth(word == "TRUE"),
        Cell::Number(value) => Kind::Number(value),
        other => Kind::Text(other.label().into_owned()),
    }
}

fn against_first(values: impl IntoIterator<Item = (String, Kind)>) -> Vec<Change> {
    let mut values = values.into_iter();
    let Some((_, first)) = values.next() else { return Vec::new() };
    let change = |(name, value)| {
        let comparison =
            Comparison { scenarios: [first.clone(), value].map(Scenario::Set), steps: None };
        Change { name, comparisons: vec![comparison] }
    };
    values.map(change).collect()
}

/// For levels that are computed, such as those of `cut`: each that the rows have, with one row's value
/// standing for it.
fn of_computed_levels(frame: &Frame, column: &Expr, users: &[User]) -> Result<Vec<Change>> {
    let cells = frame.cells(column)?;
    let factors = users.iter().map(|user| user.model.values_of(frame, user.name, &|_, expr| expr));
    let factors = factors.collect::<Result<Vec<_>>>()?;
    let mut first_rows = BTreeMap::new();
    for row in 0..cells.len() {
        first_rows
            .entry(Vec::from_iter(factors.iter().filter_map(|factor| factor.code_at(row))))
            .or_insert(row);
    }
    let label = |codes: &[u32]| {
        let labels = users.iter().zip(codes).filter_map(|(user, &code)| {
            match user.levels()?[code as usize].as_str() {
                level if users.len() > 1 || user.expr.is_logical() => {
                    Some(format!("{} is {level}", user.name))
                }
                level => Some(level.to_owned()),
            }
        });
        Vec::from_iter(BTreeSet::from_iter(labels)).join(", ")
    };
    let other_baseline =
        first_rows.keys().next().filter(|codes| codes.iter().any(|&code| code > 0));
    let against =
        other_baseline.map(|codes| format!(" against {}", label(codes))).unwrap_or_default();
    Ok(against_first(
        first_rows.iter().map(|(codes, &row)| (label(codes) + &against, written(cells[row]))),
    ))
}

/// The changes for a column of the frame.
pub fn changes(frame: &Frame, column: &str, users: &[User]) -> Result<Vec<Change>> {
    let own = Expr::column(column);
    let is_number = users.iter().any(|user| user.levels().is_none());
    let against_first_of = |levels: &[String]| {
        let cell = |level: &str| {
            written(
                level.parse().ok().filter(|_| is_number).map_or(Cell::Word(level), Cell::Number),
            )
        };
        against_first(levels.iter().map(|level| (level.clone(), cell(level))))
    };
    // The model's own levels serve whichever of them these rows have.
    if let Some(levels) =
        users.iter().filter(|user| user.expr.is_labels_of(column)).find_map(User::levels)
    {
        return Ok(against_first_of(levels));
    }
    if !is_number && users.iter().all(|user| user.expr.names().all(|name| name == column)) {
        return of_computed_levels(frame, &own, users);
    }
    let mut parts = users.iter().flat_map(|user| user.expr.parts());
    let reading = parts.find(|part| part.is_reading_of(column));
    if reading.is_none() && frame.is_text(&own) {
        return Ok(against_first_of(&frame.factor(&own)?.levels));
    }
    let values = frame.numbers(reading.unwrap_or(&own))?;
    let [low, high] = ends(values.iter().copied());
    let is_zero_or_one = values.iter().all(|&value| value == 0.0 || value == 1.0);
    if reading.is_none()
        && is_zero_or_one
        && (low < high || users.iter().any(User::was_zero_to_one))
    {
        return Ok(against_first([0.0, 1.0].map(|value| (value.to_string(), Kind::Number(value)))));
    }
    ensure!(
        users.iter().any(|user| user.levels().is_none() && slopes_in(&user.expr, column)),
        Model,
        "it enters only by steps, which have no slope; make them a factor of it alone, as with cut() or I(x > 2)"
    );
    let comparison = |(step, places): (f64, Vec<usize>)| Comparison {
        scenarios: [-step, step].map(Scenario::Shifted),
        steps: Some(
            places
                .into_iter()
                .map(|place| (place, (values[place] + step) - (values[place] - step)))
                .collect(),
        ),
    };
    let groups = by_step(&steps(frame, column, &values, users)?, (0..values.len()).collect());
    Ok(vec![Change {
        name: "slope".to_owned(),
        comparisons: groups.into_iter().map(comparison).collect(),
    }])
}
