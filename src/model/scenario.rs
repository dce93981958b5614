//! A column set or shifted in every row, and the variables that this changes.

use super::format::Contents;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::{Expr, Kind};

/// What a column is in every row.
#[derive(Clone)]
pub enum Scenario {
    Set(Kind),
    /// Its own value and this much. Levels and steps that are made from it stay as they are.
    Shifted(f64),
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
            Scenario::Shifted(_) if is_factor => expr,
            Scenario::Shifted(shift) => expr.replacing(&|part| {
                if is_step(part) {
                    return Some(part.clone());
                }
                let shifted = || {
                    of(Kind::Chain(Box::new(part.clone()), vec![("+", of(Kind::Number(shift)))]))
                };
                (is_column(part) || part.is_reading_of(column)).then(shifted)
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
pub fn slopes_in(expr: &Expr, column: &str) -> bool {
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
    pub fn levels(&self) -> Option<&[String]> {
        self.model.factors.get(self.name).map(Vec::as_slice)
    }

    /// Whether it is a column that ran from 0 to 1 in the rows fitted.
    pub fn was_zero_to_one(&self) -> bool {
        let Contents { ranges, standardised, .. } = self.model;
        let place = self.model.estimated().position(|c| c.name == *self.name);
        let range = |k: usize| {
            Some(ranges.get(k)?.map(|end| end * standardised.scales[k] + standardised.centres[k]))
        };
        place.and_then(range) == Some([0.0, 1.0])
    }
}
