//! The changes to a column whose effects are worth asking for.

use std::collections::{BTreeMap, HashMap};

use super::model_file::Contents;
use crate::base::error::Result;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::table::Cell;

/// The step from which a slope is found, as a share of a value or of the column's range.
const DIFFERENCE_STEP: f64 = 1e-6;

/// What a column is in every row.
#[derive(Clone)]
pub enum Scenario {
    Set(Kind),
    /// Its own value times a factor, plus a shift. Levels that are made from it stay as they are.
    Nudged {
        factor: f64,
        shift: f64,
    },
}

impl Scenario {
    /// An expression under this scenario for `column`.
    pub fn applied(&self, column: &str, expr: Expr, is_factor: bool) -> Expr {
        let at = expr.at;
        let is_column = |part: &Expr| matches!(&part.kind, Kind::Name(name) if name == column);
        let of = |kind: Kind| Expr { kind, at };
        match *self {
            Scenario::Set(ref value) => {
                expr.replacing(&|part| is_column(part).then(|| of(value.clone())))
            }
            Scenario::Nudged { .. } if is_factor => expr,
            Scenario::Nudged { factor, shift } => expr.replacing(&|part| {
                let step = |from, operator, by| {
                    of(Kind::Chain(Box::new(from), vec![(operator, of(Kind::Number(by)))]))
                };
                (is_column(part) || part.is_reading_of(column))
                    .then(|| step(step(part.clone(), "*", factor), "+", shift))
            }),
        }
    }
}

/// Two scenarios to compare.
pub struct Change {
    /// `slope`, or the level.
    pub name: String,
    pub from: Scenario,
    pub to: Scenario,
    /// For a slope, how far apart the two are in each row.
    pub steps: Option<Vec<f64>>,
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
    let change = |(name, value)| Change {
        name,
        from: Scenario::Set(first.clone()),
        to: Scenario::Set(value),
        steps: None,
    };
    values.map(change).collect()
}

/// Each level that the rows have against the first, with one row's value standing for its level.
fn of_levels(
    model: &Contents,
    frame: &Frame,
    column: &Expr,
    names: &[&String],
) -> Result<Vec<Change>> {
    let cells = frame.cells(column)?;
    let factors = names.iter().map(|name| model.values_of(frame, name, &|_, expr| expr));
    let factors = factors.collect::<Result<Vec<_>>>()?;
    let mut first_rows = HashMap::new();
    for row in 0..cells.len() {
        first_rows
            .entry(Vec::from_iter(factors.iter().filter_map(|factor| factor.code_at(row))))
            .or_insert(row);
    }
    let level = |(codes, row): (Vec<u32>, usize)| {
        let labels = names
            .iter()
            .zip(codes)
            .map(|(name, code)| model.factors[*name][code as usize].as_str());
        let is_own = names.len() == 1
            && !matches!(model.factors[names[0]][..], [ref no, _] if no == "FALSE");
        let labels: Vec<String> = match is_own || names[0] == &column.to_string() {
            true => labels.map(str::to_owned).collect(),
            false => {
                names.iter().zip(labels).map(|(name, label)| format!("{name} is {label}")).collect()
            }
        };
        (labels.join(", "), written(cells[row]))
    };
    Ok(against_first(BTreeMap::from_iter(first_rows).into_iter().map(level)))
}

/// The changes for a column of the frame. `variables` are those of the model that use it.
pub fn changes(
    model: &Contents,
    frame: &Frame,
    column: &str,
    variables: &[(&String, &Expr)],
) -> Result<Vec<Change>> {
    let own = Expr::column(column);
    let is_level_of_it = |(name, expr): &(&String, &Expr)| {
        model.factors.contains_key(*name) && expr.names().all(|other| other == column)
    };
    if variables.iter().all(is_level_of_it) {
        return of_levels(
            model,
            frame,
            &own,
            &Vec::from_iter(variables.iter().map(|found| found.0)),
        );
    }
    let mut parts = variables.iter().flat_map(|found| found.1.parts());
    let reading = parts.find(|part| part.is_reading_of(column));
    if reading.is_none() && frame.is_text(&own) {
        let factor = frame.factor(&own)?;
        return Ok(against_first(
            factor.levels.iter().map(|level| (level.clone(), written(Cell::Word(level)))),
        ));
    }
    let values = frame.numbers(reading.unwrap_or(&own))?;
    let [low, high] = [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick));
    if reading.is_none()
        && [low, high] == [0.0, 1.0]
        && values.iter().all(|value| value.fract() == 0.0)
    {
        return Ok(against_first([0.0, 1.0].map(|value| (value.to_string(), Kind::Number(value)))));
    }
    // Values that span orders of magnitude may be under a logarithm, and must stay above zero.
    let (factor, shift) = match low > 0.0 && high > 2.0 * low {
        true => (DIFFERENCE_STEP, 0.0),
        false => (0.0, DIFFERENCE_STEP * if high > low { high - low } else { high.abs().max(1.0) }),
    };
    let nudged = |sign: f64| Scenario::Nudged { factor: 1.0 + sign * factor, shift: sign * shift };
    let step = |value: &f64| (value * (1.0 + factor) + shift) - (value * (1.0 - factor) - shift);
    let steps = Some(values.iter().map(step).collect());
    Ok(vec![Change { name: "slope".to_owned(), from: nudged(-1.0), to: nudged(1.0), steps }])
}
