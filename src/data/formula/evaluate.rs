//! The values of a formula's expressions on the rows of a table.

use std::borrow::Cow;
use std::collections::HashSet;

use super::factors::{Factor, LOGICAL};
use super::frame::Frame;
use super::functions::{Call, constants};
use super::syntax::{Expr, Kind};
use super::{basis, dates};
use crate::base::error::{Result, error};
use crate::base::limits;
use crate::base::text::{quoted, significant};
use crate::data::table::{Cell, Column};

#[derive(Debug, Clone)]
pub enum Values {
    Numbers(Vec<f64>),
    Factor(Factor),
    /// The columns of a spline or a polynomial.
    Basis(Vec<Vec<f64>>),
}

impl Values {
    /// The code of a level.
    pub fn code_of(&self, level: &str) -> Option<u32> {
        let Values::Factor(factor) = self else { return None };
        factor.levels.iter().position(|known| known == level).map(|place| place as u32)
    }
}

fn apply(operator: &str, a: f64, b: f64) -> f64 {
    match operator {
        _ if a.is_nan() || b.is_nan() => f64::NAN,
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        "^" if b == 2.0 => a * a,
        "^" => a.powf(b),
        "<" => f64::from(a < b),
        "<=" => f64::from(a <= b),
        ">" => f64::from(a > b),
        ">=" => f64::from(a >= b),
        "==" => f64::from(a == b),
        "&" => f64::from(a != 0.0 && b != 0.0),
        "|" => f64::from(a != 0.0 || b != 0.0),
        _ => f64::from(a != b),
    }
}

impl Frame<'_> {
    /// The finite values of an expression.
    pub fn numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        let values = self.arithmetic(expr)?;
        let is_usable = |value: &f64| value.abs() <= limits::MAGNITUDE;
        // Without an early exit, the usual case is checked many values at a time.
        if values.iter().fold(true, |all, value| all & is_usable(value)) {
            return Ok(values);
        }
        let index = values.iter().take_while(|value| is_usable(value)).count();
        let what = if let Kind::Name(_) = expr.kind {
            "the value".to_owned()
        } else {
            quoted(&expr.to_string())
        };
        let error = match values[index] {
            value if value.is_nan() => {
                error!(Data, "{what} is undefined here; mend the value or the formula")
            }
            value if value.is_infinite() => {
                error!(Data, "{what} is infinite; mend it, or leave the cell empty to drop the row")
            }
            value => error!(
                Limit,
                "{what} is {}, beyond the limit of {:e}; use larger units",
                significant(value, 3),
                limits::MAGNITUDE
            ),
        };
        Err(self.locate(error, index, expr))
    }

    /// The sum of some expressions, if there are any.
    pub fn total(&self, parts: &[Expr]) -> Result<Option<Vec<f64>>> {
        let each = parts.iter().map(|part| self.numbers(part)).collect::<Result<Vec<_>>>()?;
        Ok(each
            .into_iter()
            .reduce(|total, next| total.iter().zip(next).map(|(a, b)| a + b).collect()))
    }

    fn column_numbers(&self, column: &Column) -> Result<Vec<f64>> {
        if column.words.is_empty() && self.rows.len() == column.values.len() {
            return Ok(column.values.clone());
        }
        let is_logical = column.words.iter().all(|word| LOGICAL.contains(&word.as_str()))
            && column.values.iter().all(|value| value.is_nan());
        let value = |&row: &u32| match column.cell(row as usize) {
            Cell::Number(value) => value,
            cell => f64::from(cell == Cell::Word("TRUE")),
        };
        if column.words.is_empty() || is_logical {
            Ok(self.rows.iter().map(value).collect())
        } else {
            Err(self.table.not_numeric(column))
        }
    }

    /// NaN where a value is undefined.
    pub(super) fn arithmetic(&self, expr: &Expr) -> Result<Vec<f64>> {
        let map = |inner: &Expr, f: fn(f64) -> f64| {
            Ok(self.arithmetic(inner)?.into_iter().map(f).collect())
        };
        match &expr.kind {
            Kind::Number(value) => Ok(vec![*value; self.rows.len()]),
            Kind::Truth(truth) => Ok(vec![f64::from(*truth); self.rows.len()]),
            Kind::Name(name) => self.column_numbers(self.table.column(name)?),
            Kind::Negative(inner) => map(inner, |x| -x),
            Kind::Not(inner) => map(inner, |x| apply("==", x, 0.0)),
            Kind::Group(inner) => self.arithmetic(inner),
            Kind::Power(base, exponent) => {
                self.combined(self.arithmetic(base)?, exponent, |a, b| apply("^", a, b))
            }
            Kind::Chain(left, rest)
                if let [(operator, right)] = &rest[..]
                    && let Some(truths) = self.compared_as_text(left, operator, right)? =>
            {
                Ok(truths)
            }
            Kind::Chain(first, rest) => {
                rest.iter().try_fold(self.arithmetic(first)?, |left, (operator, right)| {
                    self.combined(left, right, |a, b| apply(operator, a, b))
                })
            }
            Kind::Call(name, arguments) if matches!(name.as_str(), "pmin" | "pmax") => {
                let pick = |a: f64, b: f64| {
                    if a.is_nan() || (a < b) == (name == "pmin") && !b.is_nan() { a } else { b }
                };
                arguments[1..].iter().try_fold(self.arithmetic(&arguments[0])?, |left, right| {
                    self.combined(left, right, pick)
                })
            }
            _ if let Some(call) = Call::of(expr)
                && !call.is_factor()
                && !call.is_basis() =>
            {
                self.called(&call)
            }
            _ => Err(error!(
                Formula,
                "{} is not a number, and cannot be used in arithmetic",
                quoted(&expr.to_string())
            )),
        }
    }

    fn combined(
        &self,
        left: Vec<f64>,
        right: &Expr,
        f: impl Fn(f64, f64) -> f64,
    ) -> Result<Vec<f64>> {
        Ok(left.into_iter().zip(self.arithmetic(right)?).map(|(a, b)| f(a, b)).collect())
    }

    /// The truths of `%in%`, or of a comparison with text. `None` for any other operation.
    fn compared_as_text(
        &self,
        left: &Expr,
        operator: &str,
        right: &Expr,
    ) -> Result<Option<Vec<f64>>> {
        if operator == "%in%" {
            let set: HashSet<Cow<str>> =
                constants(right).unwrap_or_default().into_iter().map(Cell::label).collect();
            return Ok(Some(
                self.labels(left)?.iter().map(|label| f64::from(set.contains(label))).collect(),
            ));
        }
        if let Kind::Text(text) = &right.kind
            && left.arguments_of("as.Date").is_some()
        {
            let day = dates::days(text, "%Y-%m-%d").ok_or_else(|| {
                error!(Formula, "{} is not a date such as \"2021-03-01\"", quoted(text))
            })?;
            return Ok(Some(
                self.arithmetic(left)?
                    .into_iter()
                    .map(|other| apply(operator, other, day))
                    .collect(),
            ));
        }
        let is_words = |side: &Expr| self.is_text(side) && self.arithmetic(side).is_err();
        if !matches!(operator, "==" | "!=") || !(is_words(left) || is_words(right)) {
            return Ok(None);
        }
        let pairs = self.labels(left)?.into_iter().zip(self.labels(right)?);
        Ok(Some(pairs.map(|(a, b)| f64::from((a == b) == (operator == "=="))).collect()))
    }

    fn called(&self, call: &Call) -> Result<Vec<f64>> {
        let number = |parameter: &str| -> Result<f64> {
            Ok(call
                .numbers(parameter)?
                .and_then(|values| values.first().copied())
                .unwrap_or(f64::NAN))
        };
        match (call.name, call.get("yes"), call.get("no"), call.get("base")) {
            (_, Some(yes), Some(no), _) => {
                self.chosen(call.x, self.arithmetic(yes)?, self.arithmetic(no)?)
            }
            (_, _, _, Some(base)) => self.combined(self.arithmetic(call.x)?, base, f64::log),
            ("scale", ..) => {
                let centre = number("center")?;
                let scale = number("scale")?;
                Ok(self
                    .arithmetic(call.x)?
                    .into_iter()
                    .map(|value| (value - centre) / scale)
                    .collect())
            }
            ("as.Date", ..) => self.dates(call),
            ("as.numeric", ..) => self.as_numbers(call.x),
            (name, ..) => Ok(self
                .arithmetic(call.x)?
                .into_iter()
                .map(super::vocabulary::elementary(name).unwrap_or(|_| f64::NAN))
                .collect()),
        }
    }

    /// `yes` where the test holds, and `no` elsewhere.
    pub(super) fn chosen<T>(&self, test: &Expr, yes: Vec<T>, no: Vec<T>) -> Result<Vec<T>> {
        Ok(self
            .numbers(test)?
            .into_iter()
            .zip(yes.into_iter().zip(no))
            .map(|(test, (yes, no))| if test != 0.0 { yes } else { no })
            .collect())
    }

    fn dates(&self, call: &Call) -> Result<Vec<f64>> {
        let format = call
            .constants("format")?
            .and_then(|cells| Some(cells.first()?.label()))
            .unwrap_or_default();
        let day = |(index, cell): (usize, Cell)| {
            dates::days(&cell.label(), &format).ok_or_else(|| {
  self.locate(error!(Data, "{} is not a date in the format {}; mend it, or give as.Date() another `format`", quoted(&cell.label()), quoted(&format)), index, call.x)
 })
        };
        self.cells(call.x)?.into_iter().enumerate().map(day).collect()
    }

    /// The numbers of a factor's levels, from 1. Other text is the number that it spells, or else NaN.
    pub(super) fn as_numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        if let Some(call) = Call::of(expr).filter(Call::is_factor) {
            let levels = call.constants("levels")?.unwrap_or_default();
            let place = |label: Cow<str>| {
                levels
                    .iter()
                    .position(|level| level.label() == label)
                    .map_or(f64::NAN, |place| place as f64 + 1.0)
            };
            return Ok(self.labels(call.x)?.into_iter().map(place).collect());
        }
        let spelled = |cell: Cell| cell.label().parse().unwrap_or(f64::NAN);
        match self.arithmetic(expr) {
            Err(_) if self.is_text(expr) => Ok(self
                .cells(expr)?
                .into_iter()
                .map(|cell| if let Cell::Number(value) = cell { value } else { spelled(cell) })
                .collect()),
            outcome => outcome,
        }
    }

    /// An expression as numbers, as the columns of a basis, or as a factor where it is text, logical or
    /// declared to be one.
    pub fn values(&self, expr: &Expr) -> Result<Values> {
        if let Kind::Name(name) = &expr.kind {
            self.refuse_stray_words(self.table.column(name)?)?;
        }
        if self.is_text(expr) || expr.is_logical() {
            self.factor(expr).map(Values::Factor)
        } else {
            self.numeric_values(expr)
        }
    }

    /// The same for an expression that is known to be no factor.
    pub fn numeric_values(&self, expr: &Expr) -> Result<Values> {
        match Call::of(expr).filter(Call::is_basis) {
            Some(call) => basis::columns(&call, &self.numbers(call.x)?).map(Values::Basis),
            None => self.numbers(expr).map(Values::Numbers),
        }
    }
}
