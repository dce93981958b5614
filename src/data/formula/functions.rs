//! Matching the arguments of a call to the function's parameters as R does.

use std::fmt;

use super::syntax::{Expr, Kind, pointing};
use super::vocabulary::{BASES, FACTORS, SIGNATURES, VARIADIC, elementary};
use crate::Error;
use crate::base::error::{Result, error};
use crate::base::limits;
use crate::base::text::{quoted, quoted_list, suggestion};
use crate::data::table::Cell;

/// A call whose arguments have been matched to the function's parameters.
pub struct Call<'a> {
    pub name: &'a str,
    /// The first argument.
    pub x: &'a Expr,
    arguments: Vec<(&'static str, &'a Expr)>,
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

/// The values of a constant, a list `c(…)` or a range `1:3`.
pub fn constants(expr: &Expr) -> Option<Vec<Cell<'_>>> {
    let number = |expr| match constants(expr)?[..] {
        [Cell::Number(value)] => Some(value),
        _ => None,
    };
    Some(match &expr.kind {
        Kind::Number(value) => vec![Cell::Number(*value)],
        Kind::Text(text) => vec![Cell::Word(text)],
        Kind::Truth(truth) => vec![Cell::Word(if *truth { "TRUE" } else { "FALSE" })],
        Kind::Negative(inner) => vec![Cell::Number(-number(inner)?)],

        Kind::Call(name, items) if name == "c" => {
            items.iter().map(constants).collect::<Option<Vec<_>>>()?.concat()
        }
        Kind::Chain(first, rest) if let [(":", last)] = &rest[..] => {
            let first = number(first)?;
            let span = Some(number(last)? - first)
                .filter(|span| span.abs() <= limits::FACTOR_LEVELS as f64)?;
            (0..=span.abs() as usize)
                .map(|k| Cell::Number(first + (k as f64).copysign(span)))
                .collect()
        }
        _ => return None,
    })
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
            [("%in%", set)] if constants(set).is_some() => check(text, first, false),
            [("%in%", _), ..] => fault("%in% needs a list on its right, as in x %in% c(1, 2)"),
            [("<" | ">" | "<=" | ">=" | "==" | "!=", _), _, ..] => {
                fault("comparisons cannot be chained; join them, as in 1 < x & x < 2")
            }
            _ => each(std::iter::once(&**first).chain(rest.iter().map(|link| &link.1)).collect()),
        },
        Kind::Call(name, arguments) => match name.as_str() {
            "cbind" => fault("cbind() must be the whole response, as cbind(successes, failures)"),
            "offset" => fault("offset() takes one value, and cannot be used in arithmetic"),
            "c" => fault("c() can only list levels, knots, breaks or the values after %in%"),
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

/// Whether an expression has syntax that a reader of version 1 of the model file does not know.
pub fn is_beyond_version_1(expr: &Expr) -> bool {
    expr.parts().iter().any(|part| match &part.kind {
        Kind::Text(_) | Kind::Truth(_) | Kind::Not(_) | Kind::Named(..) => true,
        Kind::Chain(_, rest) => matches!(rest[0].0, "&" | "|" | "%in%"),
        Kind::Call(name, arguments) => {
            arguments.len() > 1 || (elementary(name).is_none() && !name.ends_with("factor"))
        }
        _ => false,
    })
}
