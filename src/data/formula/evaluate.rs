//! The values of a formula's expressions on the rows of a table.

use super::comparisons::LOGICAL;
use super::factors::Factor;
use super::frame::Frame;
use super::functions::{Call, constant_number};
use super::syntax::{Expr, Kind};
use super::vocabulary::{apply, elementary, logarithm};
use super::{basis, dates};
use crate::base::order::median;
use crate::base::text::{quoted, significant};
use crate::base::{Result, ensure, error, limits};
use crate::data::table::{Cell, Column, are_sound};

/// Two ways to compute a value, such as a spline's, may differ by this share of it.
const ROUNDING: f64 = 1e-9;

#[derive(Debug, Clone)]
pub enum Values {
    Numbers(Vec<f64>),
    Factor(Factor),
    /// The columns of a spline or a polynomial.
    Basis(Vec<Vec<f64>>),
}

impl Values {
    /// The columns of numbers, of which a factor has none.
    pub fn columns(&self) -> &[Vec<f64>] {
        match self {
            Values::Numbers(numbers) => std::slice::from_ref(numbers),
            Values::Basis(columns) => columns,
            Values::Factor(_) => &[],
        }
    }

    /// Whether they are the same but for rounding.
    pub fn agree_with(&self, other: &Values) -> bool {
        let are_close = |(own, other): (&Vec<f64>, &Vec<f64>)| {
            let typical = median(&mut Vec::from_iter(own.iter().map(|x| x.abs())));
            own.iter().zip(other).all(|(a, b)| (a - b).abs() <= ROUNDING * (a.abs() + typical))
        };
        match (self, other) {
            (Values::Factor(own), Values::Factor(other)) => {
                own.levels == other.levels && own.codes == other.codes
            }
            _ => {
                let (own, other) = (self.columns(), other.columns());
                own.len() == other.len() && own.iter().zip(other).all(are_close)
            }
        }
    }

    /// The code of a row's level.
    pub fn code_at(&self, row: usize) -> Option<u32> {
        let Values::Factor(factor) = self else { return None };
        Some(factor.codes[row])
    }

    /// The code of a level.
    pub fn code_of(&self, level: &str) -> Option<u32> {
        let Values::Factor(factor) = self else { return None };
        factor.levels.iter().position(|known| known == level).map(|place| place as u32)
    }
}

impl Frame<'_> {
    /// The finite values of an expression.
    pub fn numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        self.checked(self.arithmetic(expr)?, expr)
    }

    fn checked(&self, values: Vec<f64>, expr: &Expr) -> Result<Vec<f64>> {
        if are_sound(&values) {
            return Ok(values);
        }
        let index = values.iter().take_while(|&&value| are_sound(&[value])).count();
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

    /// The same for the offsets of new rows, which may be the logarithm of no exposure at all.
    pub fn total_from_nothing(&self, parts: &[Expr]) -> Result<Vec<f64>> {
        let mut total = vec![0.0; self.rows.len()];
        for part in parts {
            let values = self.arithmetic(part)?;
            self.checked(
                values.iter().map(|&x| if x == f64::NEG_INFINITY { 0.0 } else { x }).collect(),
                part,
            )?;
            total.iter_mut().zip(values).for_each(|(total, value)| *total += value);
        }
        Ok(total)
    }

    fn column_numbers(&self, column: &Column) -> Result<Vec<f64>> {
        ensure!(
            column.further.is_empty(),
            Formula,
            "{} has several columns, so it cannot be computed with or filled in",
            quoted(&column.name)
        );
        if column.words.is_empty() && self.rows.len() == column.values.len() {
            return Ok(column.values.clone());
        }
        let is_logical = column.words.iter().all(|word| LOGICAL.contains(&word.as_str()))
            && column.values.iter().all(|value| value.is_nan());
        let value = |&row: &u32| match column.cell(row as usize) {
            Cell::Word(word) => f64::from(word == "TRUE"),
            cell => cell.number().unwrap_or(f64::NAN),
        };
        // Categories may be numbers, as they would be in a file.
        let levels =
            column.words.iter().map(|word| word.parse().ok().filter(|_| column.is_categorical));
        if column.words.is_empty() || is_logical {
            Ok(self.rows.iter().map(value).collect())
        } else if let Some(numbers) = levels.collect::<Option<Vec<f64>>>() {
            let number =
                |&row: &u32| column.word_index(row as usize).map_or(f64::NAN, |k| numbers[k]);
            Ok(self.rows.iter().map(number).collect())
        } else {
            Err(self.table.not_numeric(column))
        }
    }

    /// NaN where a value is missing or undefined.
    pub fn arithmetic(&self, expr: &Expr) -> Result<Vec<f64>> {
        let map = |inner: &Expr, f: fn(f64) -> f64| {
            Ok(self.arithmetic(inner)?.into_iter().map(f).collect())
        };
        match &expr.kind {
            Kind::Number(value) => Ok(vec![*value; self.rows.len()]),
            Kind::Call(..) if let Some(value) = constant_number(expr) => {
                Ok(vec![value; self.rows.len()])
            }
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
                    && let Some(truths) = self.compared_as_labels(left, operator, right)? =>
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
                && !call.is_basis()
                && call.name != "as.character" =>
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

    fn called(&self, call: &Call) -> Result<Vec<f64>> {
        let number = |parameter: &str| -> Result<f64> {
            Ok(call
                .numbers(parameter)?
                .and_then(|values| values.first().copied())
                .unwrap_or(f64::NAN))
        };
        match (call.name, call.get("yes"), call.get("no"), call.get("base")) {
            (_, Some(yes), Some(no), _) => {
                self.chosen(call.x, [self.arithmetic(yes)?, self.arithmetic(no)?], f64::NAN)
            }
            (_, _, _, Some(base)) => self.combined(self.arithmetic(call.x)?, base, logarithm),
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
            ("is.na", ..) => {
                Ok(self.labels(call.x)?.iter().map(|label| f64::from(label.is_none())).collect())
            }
            (name, ..) => Ok(self
                .arithmetic(call.x)?
                .into_iter()
                .map(elementary(name).unwrap_or(|_| f64::NAN))
                .collect()),
        }
    }

    /// `yes` where the test holds, `no` where it does not, and `neither` where it has no value.
    pub(super) fn chosen<T: Copy>(
        &self,
        test: &Expr,
        [yes, no]: [Vec<T>; 2],
        neither: T,
    ) -> Result<Vec<T>> {
        let pick = |(row, test): (usize, f64)| match test {
            0.0 => no[row],
            _ if test.is_nan() => neither,
            _ => yes[row],
        };
        Ok(self.arithmetic(test)?.into_iter().enumerate().map(pick).collect())
    }

    fn dates(&self, call: &Call) -> Result<Vec<f64>> {
        let format = call
            .constants("format")?
            .and_then(|cells| Some(cells.first()?.label()))
            .unwrap_or_default();
        let day = |(index, cell): (usize, Cell)| {
            let found = if cell == Cell::Missing {
                Some(f64::NAN)
            } else {
                dates::days(&cell.label(), &format)
            };
            found.ok_or_else(|| {
                let (text, format) = (quoted(&cell.label()), quoted(&format));
                let error = error!(Data, "{text} is not a date in the format {format}; mend it, or give as.Date() another `format`");
                self.locate(error, index, call.x)
            })
        };
        self.cells(call.x)?.into_iter().enumerate().map(day).collect()
    }

    /// The numbers of a factor's levels, from 1. Other text is the number that it spells, or else NaN.
    pub(super) fn as_numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        if Call::of(expr.bare()).is_some_and(|call| call.is_factor()) {
            let factor = self.declared_factor(expr.bare())?;
            return Ok(factor
                .places()
                .map(|place| place.map_or(f64::NAN, |k| k as f64 + 1.0))
                .collect());
        }
        let spelled =
            |cell: Cell| cell.number().or_else(|| cell.label().parse().ok()).unwrap_or(f64::NAN);
        match self.arithmetic(expr) {
            Err(_) if self.is_text(expr) => {
                Ok(self.cells(expr)?.into_iter().map(spelled).collect())
            }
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
        if let Kind::Name(name) = &expr.kind
            && let column = self.table.column(name)?
            && !column.further.is_empty()
        {
            let first = self.rows.iter().map(|&row| column.values[row as usize]).collect();
            let columns = [first].into_iter().chain(column.further_in(&self.rows));
            let columns = columns.map(|values| self.checked(values, expr));
            return columns.collect::<Result<_>>().map(Values::Basis);
        }
        match Call::of(expr).filter(Call::is_basis) {
            Some(call) => basis::columns(&call, &self.numbers(call.x)?).map(Values::Basis),
            None => self.numbers(expr).map(Values::Numbers),
        }
    }
}
