//! The changes to a column whose effects are worth asking for.

use std::collections::{BTreeMap, BTreeSet};

use super::format::Contents;
use crate::base::order::ends;
use crate::base::{Result, ensure};
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::{Expr, Kind};
use crate::data::table::Cell;

/// The step from which a slope is found, as a share of a value or of the column's range.
const DIFFERENCE_STEP: f64 = 1e-6;

/// What a column is in every row.
#[derive(Clone)]
pub enum Scenario {
    Set(Kind),
    /// Its own value times a factor, plus a shift. Levels and steps that are made from it stay as they are.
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
                if is_step(part) {
                    return Some(part.clone());
                }
                let step = |from, operator, by| {
                    of(Kind::Chain(Box::new(from), vec![(operator, of(Kind::Number(by)))]))
                };
                (is_column(part) || part.is_reading_of(column))
                    .then(|| step(step(part.clone(), "*", factor), "+", shift))
            }),
        }
    }
}

/// Whether an expression jumps, so that a row on the jump would give it a vast slope.
fn is_step(expr: &Expr) -> bool {
    let divides_whole = matches!(&expr.kind, Kind::Chain(_, rest) if rest.iter().any(|link| matches!(link.0, "%%" | "%/%")));
    let rounds = |call: Call| matches!(call.name, "floor" | "ceiling" | "round" | "trunc" | "cut");
    expr.is_logical() || divides_whole || Call::of(expr).is_some_and(rounds)
}

/// Whether an expression has a slope in a column.
fn slopes_in(expr: &Expr, column: &str) -> bool {
    expr.is_labels_of(column)
        || (!is_step(expr) && expr.children().into_iter().any(|child| slopes_in(child, column)))
}

/// A variable or an offset that is computed from the column that changes.
pub struct User<'a> {
    pub model: &'a Contents,
    pub name: &'a String,
    pub expr: Expr,
}

impl User<'_> {
    fn levels(&self) -> Option<&[String]> {
        self.model.factors.get(self.name).map(Vec::as_slice)
    }

    /// Whether it is a column that ran from 0 to 1 in the rows fitted.
    fn was_zero_to_one(&self) -> bool {
        let Contents { ranges, standardised, .. } = self.model;
        let place = self.model.estimated().position(|c| c.name == *self.name);
        let range = |k: usize| {
            Some(ranges.get(k)?.map(|end| end * standardised.scales[k] + standardised.centres[k]))
        };
        place.and_then(range) == Some([0.0, 1.0])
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
    let against_first_of = |levels: &[String]| {
        against_first(levels.iter().map(|level| (level.clone(), written(Cell::Word(level)))))
    };
    if users
        .iter()
        .all(|user| user.levels().is_some() && user.expr.names().all(|name| name == column))
    {
        // The model's own levels serve whichever of them these rows have.
        return match users[0]
            .levels()
            .filter(|_| users.iter().all(|user| user.expr.is_labels_of(column)))
        {
            Some(levels) => Ok(against_first_of(levels)),
            None => of_computed_levels(frame, &own, users),
        };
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
