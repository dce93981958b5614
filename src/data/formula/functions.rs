//! Matching the arguments of a call to the function's parameters as R does.

use std::fmt;

use super::syntax::{Expr, Kind, pointing};
use super::vocabulary::{
    ABSORBING, BASES, FACTORS, SIGNATURES, SUMMARIES, VARIADIC, apply, elementary,
};
use crate::base::text::{quoted, quoted_list, suggestion};
use crate::base::{Error, Result, error, limits};
use crate::data::table::Cell;

/// A call whose arguments have been matched to the function's parameters.
pub struct Call<'a> {
    pub name: &'a str,
    /// The first argument.
    pub x: &'a Expr,
    arguments: Vec<(&'static str, &'a Expr)>,
}

impl Expr {
    /// Whether it is this column, perhaps made a factor or text, with the names that its values have there.
    pub fn is_labels_of(&self, column: &str) -> bool {
        let keeps_labels = |call: &Call| {
            (call.is_factor() && call.name != "cut" && call.get("labels").is_none())
                || call.name == "as.character"
        };
        matches!(&self.bare().kind, Kind::Name(name) if name == column)
            || Call::of(self.bare())
                .is_some_and(|call| keeps_labels(&call) && call.x.is_labels_of(column))
    }

    /// Whether it turns this column's text into a number.
    pub fn is_reading_of(&self, column: &str) -> bool {
        Call::of(self).is_some_and(|call| {
            matches!(call.name, "as.Date" | "as.numeric") && call.x.is_labels_of(column)
        })
    }
}

impl<'a> Call<'a> {
    /// `None` unless the expression is a call of a function with parameters.
    pub fn of(expr: &'a Expr) -> Option<Self> {
        let Kind::Call(name, arguments) = &expr.kind else { return None };
        (!VARIADIC.contains(&name.as_str())).then(|| Self::matched(name, arguments).ok())?
    }

    fn matched(name: &'a str, given: &'a [Expr]) -> Result<Self, String> {
        let found = SIGNATURES.iter().find(|signature| signature.0 == name);
        let (required, parameters) =
            found.map_or((1, &["x"][..]), |signature| (signature.1, signature.2));
        let mut slots: Vec<Option<&Expr>> = vec![None; parameters.len()];
        for argument in given {
            let Kind::Named(parameter, value) = &argument.kind else { continue };
            let place =
                parameters.iter().position(|known| known == parameter).ok_or_else(|| {
                    format!(
                        "{name}() has no argument {}; {}",
                        quoted(parameter),
                        suggestion(parameter, parameters.iter().copied())
                    )
                })?;
            if slots[place].replace(value).is_some() {
                return Err(format!("{name}() is given `{parameter}` twice"));
            }
        }
        for argument in given.iter().filter(|argument| !matches!(argument.kind, Kind::Named(..))) {
            let slot = slots.iter_mut().find(|slot| slot.is_none());
            *slot.ok_or_else(|| {
                format!(
                    "{name}() takes {}",
                    if parameters.len() == 1 {
                        "one value".to_owned()
                    } else {
                        quoted_list(parameters)
                    }
                )
            })? = Some(argument);
        }
        if let Some(missing) = slots[..required].iter().position(Option::is_none) {
            return Err(format!("{name}() needs `{}`", parameters[missing]));
        }
        let arguments: Vec<_> = parameters
            .iter()
            .zip(slots)
            .filter_map(|(&parameter, slot)| Some((parameter, slot?)))
            .collect();
        Ok(Call { name, x: arguments[0].1, arguments })
    }

    pub fn is_basis(&self) -> bool {
        BASES.contains(&self.name)
    }

    pub fn is_factor(&self) -> bool {
        FACTORS.contains(&self.name)
    }

    pub fn is_summary(&self) -> bool {
        SUMMARIES.contains(&self.name)
    }

    pub fn get(&self, parameter: &str) -> Option<&'a Expr> {
        self.arguments.iter().find(|argument| argument.0 == parameter).map(|argument| argument.1)
    }

    pub fn fault(&self, message: impl fmt::Display) -> Error {
        error!(Formula, "{}() of {}: {message}", self.name, quoted(&self.x.to_string()))
    }

    /// A parameter that is written out as one constant or several.
    pub fn constants(&self, parameter: &str) -> Result<Option<Vec<Cell<'a>>>> {
        let read = |expr| {
            constants(expr).ok_or_else(|| {
                self.fault(format!("`{parameter}` must be written out, as in c(1, 2) or \"a\""))
            })
        };
        self.get(parameter).map(read).transpose()
    }

    pub fn numbers(&self, parameter: &str) -> Result<Option<Vec<f64>>> {
        let number = |cell: Cell| {
            if let Cell::Number(value) = cell {
                Ok(value)
            } else {
                Err(self.fault(format!("`{parameter}` must be numbers")))
            }
        };
        self.constants(parameter)?.map(|cells| cells.into_iter().map(number).collect()).transpose()
    }

    /// A whole number from 1 to `most`.
    pub fn count(&self, parameter: &str, most: usize) -> Result<Option<usize>> {
        match self.numbers(parameter)?.as_deref() {
            None => Ok(None),
            Some(&[count]) if count > most as f64 => {
                Err(error!(Limit, "`{parameter}` of {}() is above the limit of {most}", self.name))
            }
            Some(&[count]) if count >= 1.0 && count.fract() == 0.0 => Ok(Some(count as usize)),
            _ => Err(self.fault(format!("`{parameter}` must be a whole number from 1"))),
        }
    }

    pub fn flag(&self, parameter: &str, default: bool) -> Result<bool> {
        match self.get(parameter).map(|expr| &expr.kind) {
            None => Ok(default),
            Some(&Kind::Truth(truth)) => Ok(truth),
            _ => Err(self.fault(format!("`{parameter}` must be TRUE or FALSE"))),
        }
    }

    /// The call with these arguments in place of any of their names.
    pub fn with(&self, replaced: Vec<(&'static str, Kind)>) -> Kind {
        let kept =
            self.arguments[1..].iter().filter(|own| replaced.iter().all(|new| new.0 != own.0));
        let kept: Vec<(&str, Kind)> =
            kept.map(|&(name, value)| (name, value.kind.clone())).collect();
        let at = self.x.at;
        let named = |(name, kind): (&str, Kind)| Expr {
            kind: Kind::Named(name.to_owned(), Expr { kind, at }.into()),
            at,
        };
        Kind::Call(
            self.name.to_owned(),
            [self.x.clone()]
                .into_iter()
                .chain(kept.into_iter().chain(replaced).map(named))
                .collect(),
        )
    }
}

/// `count` numbers from `first`, unless they are more than any list needs.
fn steps(first: f64, step: f64, count: f64) -> Option<Vec<f64>> {
    let is_allowed = (1.0..=(limits::FACTOR_LEVELS + 1) as f64).contains(&count);
    is_allowed.then(|| (0..count as usize).map(|k| first + k as f64 * step).collect())
}

fn sequence(call: &Call) -> Option<Vec<f64>> {
    let number = |parameter: &str| call.get(parameter).and_then(constant_number);
    let (from, to) = (number("from")?, number("to")?);
    let mut values = match (call.get("by"), number("length.out")) {
        (None, Some(count)) => steps(from, (to - from) / (count - 1.0).max(1.0), count)?,
        (by, _) => {
            let by = by.map_or(Some(1f64.copysign(to - from)), constant_number)?;
            // As in R, rounding must not lose the last value.
            steps(from, by, ((to - from) / by + 1e-10).floor() + 1.0)?
        }
    };
    let is_nearly_end = |last: &&mut f64| (**last - to).abs() <= 1e-10 * (to - from).abs();
    if let Some(last) = values.last_mut().filter(is_nearly_end) {
        *last = to;
    }
    Some(values)
}

fn constant_numbers(expr: &Expr) -> Option<Vec<f64>> {
    constants(expr)?.into_iter().map(Cell::number).collect()
}

pub fn constant_number(expr: &Expr) -> Option<f64> {
    constant_numbers(expr).filter(|values| values.len() == 1)?.pop()
}

/// An operation on lists, of which one may be a single number.
fn combined(operator: &str, left: Vec<f64>, right: &Expr) -> Option<Vec<f64>> {
    let right = constant_numbers(right)?;
    let count = left.len().max(right.len());
    match operator {
        ":" if count == 1 => steps(
            left[0],
            1f64.copysign(right[0] - left[0]),
            (right[0] - left[0]).abs().floor() + 1.0,
        ),
        "+" | "-" | "*" | "/" | "^"
            if left.len().min(right.len()) == 1 || left.len() == right.len() =>
        {
            Some(
                (0..count)
                    .map(|k| apply(operator, left[k % left.len()], right[k % right.len()]))
                    .collect(),
            )
        }
        _ => None,
    }
}

/// The values of a constant, a list `c(…)`, a range `1:3` or a `seq`, or of arithmetic on those.
pub fn constants(expr: &Expr) -> Option<Vec<Cell<'_>>> {
    let numbers = match &expr.kind {
        Kind::Text(text) => return Some(vec![Cell::Word(text)]),
        Kind::Truth(truth) => return Some(vec![Cell::Word(if *truth { "TRUE" } else { "FALSE" })]),
        Kind::Group(inner) => return constants(inner),
        Kind::Call(name, items) if name == "c" => {
            return Some(items.iter().map(constants).collect::<Option<Vec<_>>>()?.concat());
        }
        Kind::Number(value) => vec![*value],
        Kind::Negative(inner) => constant_numbers(inner)?.into_iter().map(|x| -x).collect(),
        Kind::Power(base, exponent) => combined("^", constant_numbers(base)?, exponent)?,
        Kind::Chain(first, rest) => rest
            .iter()
            .try_fold(constant_numbers(first)?, |left, link| combined(link.0, left, &link.1))?,
        Kind::Call(name, _) if name == "seq" => sequence(&Call::of(expr)?)?,
        Kind::Call(name, items) if let [x] = &items[..] => {
            constant_numbers(x)?.into_iter().map(elementary(name)?).collect()
        }
        _ => return None,
    };
    numbers.iter().all(|x| !x.is_nan()).then(|| numbers.into_iter().map(Cell::Number).collect())
}

/// Checks that an expression of the formula `text` is one that can be evaluated. Only a whole
/// variable may be a factor or have several columns.
pub fn check(text: &str, expr: &Expr, is_whole_variable: bool) -> Result<()> {
    let fault = |message: &str| Err(pointing(text, expr.at, message));
    let each = |parts: Vec<&Expr>| parts.into_iter().try_for_each(|part| check(text, part, false));
    match &expr.kind {
        Kind::Number(_) | Kind::Name(_) | Kind::Text(_) | Kind::Truth(_) => Ok(()),
        Kind::Dot => fault("`.` cannot be used in arithmetic"),
        Kind::Named(name, _) => fault(&format!("no argument here is called {}", quoted(name))),
        Kind::Not(inner) | Kind::Negative(inner) | Kind::Group(inner) => check(text, inner, false),
        Kind::Power(base, exponent) => each(vec![base, exponent]),
        Kind::Chain(first, rest) => match &rest[..] {
            [(":", _), ..] => fault("`:` cannot be used in arithmetic"),
            _ if rest.iter().any(|link| link.0 == "||") => {
                fault("`||` is for random effects; for either of two conditions, write `|`")
            }
            [("%in%", set)] if constants(set).is_some() => check(text, first, false),
            [("%in%", _)] => fault("%in% needs a list on its right, as in x %in% c(1, 2)"),
            _ if rest.iter().any(|link| link.0 == "%in%") => {
                fault("put what stands before %in% in parentheses")
            }
            [("<" | ">" | "<=" | ">=" | "==" | "!=", _), _, ..] => {
                fault("comparisons cannot be chained; join them, as in 1 < x & x < 2")
            }
            _ => each(std::iter::once(&**first).chain(rest.iter().map(|link| &link.1)).collect()),
        },
        Kind::Call(name, arguments) => match name.as_str() {
            "cbind" => fault("cbind() must be the whole response, as cbind(successes, failures)"),
            "offset" => fault("offset() takes one value, and cannot be used in arithmetic"),
            name if ABSORBING.contains(&name) => {
                fault(&format!("{name}() is a term of its own, and cannot be used in arithmetic"))
            }
            "c" if constant_number(expr).is_some() => Ok(()),
            "c" | "seq" => fault(&format!(
                "{name}() can only list levels, knots, breaks or the values after %in%"
            )),
            "pmin" | "pmax" => each(arguments.iter().collect()),
            _ => match Call::matched(name, arguments) {
                Err(message) => fault(&message),
                Ok(call) if call.is_basis() && !is_whole_variable => fault(&format!(
                    "{name}() has several columns, and cannot be used in arithmetic"
                )),
                Ok(call) => {
                    let varying = call.arguments.iter().filter(|argument| {
                        matches!(argument.0, "x" | "test" | "yes" | "no" | "base")
                    });
                    each(varying.map(|argument| argument.1).collect())
                }
            },
        },
    }
}
