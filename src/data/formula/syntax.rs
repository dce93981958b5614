//! The syntax of formulas: R's expressions, with R's precedence.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::vocabulary;
use crate::base::text::{printable, quoted, suggestion};
use crate::base::{Error, Result, ensure, error, limits};
use crate::data::names::{backticked, is_name_char, starts_number};

/// Binary operators from the loosest to the tightest. Signs and `^` are tighter still.
const LEVELS: [&[&str]; 7] = [
    &["||", "|"],
    &["&"],
    &["<=", ">=", "==", "!=", "<", ">"],
    &["+", "-"],
    &["*", "/"],
    &["%in%", "%%", "%/%"],
    &[":"],
];
/// The level of the comparisons, which is as far as `!` reaches.
const COMPARISONS: usize = 2;
/// Characters shown on each side of an error.
const CONTEXT_CHARS: usize = 40;

#[derive(Debug, Clone)]
pub struct Expr {
    pub kind: Kind,
    /// The byte at which it starts in the formula.
    pub at: usize,
}

#[derive(Debug, Clone)]
pub enum Kind {
    Number(f64),
    Name(String),
    Text(String),
    Truth(bool),
    Dot,
    Not(Box<Expr>),
    /// An argument that is given by name.
    Named(String, Box<Expr>),
    Negative(Box<Expr>),
    Group(Box<Expr>),
    Power(Box<Expr>, Box<Expr>),
    /// Operators of one level, from the left. It is flat, so that a long sum is not a deep tree.
    Chain(Box<Expr>, Vec<(&'static str, Expr)>),
    Call(String, Vec<Expr>),
}

/// Written as R writes it, which gives coefficients R's names.
impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Number(value) if value.is_infinite() => {
                f.write_str(if *value > 0.0 { "Inf" } else { "-Inf" })
            }
            Kind::Number(value) if *value != 0.0 && !(1e-4..1e15).contains(&value.abs()) => {
                write!(f, "{value:e}")
            }
            Kind::Number(value) => write!(f, "{value}"),
            Kind::Name(name) => f.write_str(&backticked(name)),
            Kind::Text(text) => {
                write!(f, "\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
            }
            Kind::Truth(truth) => f.write_str(if *truth { "TRUE" } else { "FALSE" }),
            Kind::Not(inner) => write!(f, "!{inner}"),
            Kind::Named(name, value) => write!(f, "{name} = {value}"),
            Kind::Dot => f.write_str("."),
            Kind::Negative(inner) => write!(f, "-{inner}"),
            Kind::Group(inner) => write!(f, "({inner})"),
            Kind::Power(base, exponent) => write!(f, "{base}^{exponent}"),
            Kind::Chain(first, rest) => {
                write!(f, "{first}")?;
                rest.iter().try_for_each(|(operator, operand)| match *operator {
                    "/" | ":" | "%%" | "%/%" => write!(f, "{operator}{operand}"),
                    _ => write!(f, " {operator} {operand}"),
                })
            }
            Kind::Call(name, arguments) => {
                write!(
                    f,
                    "{name}({})",
                    arguments.iter().map(Expr::to_string).collect::<Vec<_>>().join(", ")
                )
            }
        }
    }
}

impl Expr {
    pub fn column(name: &str) -> Self {
        Expr { kind: Kind::Name(name.to_owned()), at: 0 }
    }

    /// The expressions directly within it.
    pub fn children(&self) -> Vec<&Expr> {
        match &self.kind {
            Kind::Number(_) | Kind::Name(_) | Kind::Text(_) | Kind::Truth(_) | Kind::Dot => {
                Vec::new()
            }
            Kind::Not(inner)
            | Kind::Named(_, inner)
            | Kind::Negative(inner)
            | Kind::Group(inner) => vec![inner],
            Kind::Power(base, exponent) => vec![base, exponent],
            Kind::Chain(first, rest) => {
                std::iter::once(&**first).chain(rest.iter().map(|link| &link.1)).collect()
            }
            Kind::Call(_, arguments) => arguments.iter().collect(),
        }
    }

    /// The expression and all within it.
    pub fn parts(&self) -> Vec<&Expr> {
        std::iter::once(self).chain(self.children().into_iter().flat_map(Expr::parts)).collect()
    }

    /// The same with each part replaced for which `replacement` gives another.
    pub fn replacing(&self, replacement: &dyn Fn(&Expr) -> Option<Expr>) -> Expr {
        let inner = |part: &Expr| Box::new(part.replacing(replacement));
        let kind = match &self.kind {
            _ if let Some(other) = replacement(self) => return other,
            Kind::Not(part) => Kind::Not(inner(part)),
            Kind::Negative(part) => Kind::Negative(inner(part)),
            Kind::Group(part) => Kind::Group(inner(part)),
            Kind::Named(name, part) => Kind::Named(name.clone(), inner(part)),
            Kind::Power(base, exponent) => Kind::Power(inner(base), inner(exponent)),
            Kind::Chain(first, rest) => Kind::Chain(
                inner(first),
                rest.iter().map(|link| (link.0, *inner(&link.1))).collect(),
            ),
            Kind::Call(name, parts) => {
                Kind::Call(name.clone(), parts.iter().map(|part| *inner(part)).collect())
            }
            other => other.clone(),
        };
        Expr { kind, at: self.at }
    }

    /// What stands inside any parentheses.
    pub fn bare(&self) -> &Expr {
        if let Kind::Group(inner) = &self.kind { inner.bare() } else { self }
    }

    /// The columns that it uses.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parts().into_iter().filter_map(|part| match &part.kind {
            Kind::Name(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// Whether its values are true or false.
    pub fn is_logical(&self) -> bool {
        match &self.kind {
            Kind::Chain(_, rest) => {
                rest[0].0.contains(['<', '>', '=', '&', '|']) || rest[0].0 == "%in%"
            }
            Kind::Call(name, _) if name == "is.na" => true,
            Kind::Not(_) | Kind::Truth(_) => true,
            Kind::Group(inner) => inner.is_logical(),
            _ => self.arguments_of("I").is_some_and(|inner| inner[0].is_logical()),
        }
    }

    /// The base and the exponent of `I(x^k)` or `I(x * x)`.
    pub fn as_power(&self) -> Option<(String, f64)> {
        match &self.arguments_of("I")?.first()?.kind {
            Kind::Power(base, exponent)
                if let Kind::Number(k) = exponent.kind
                    && k.fract() == 0.0
                    && k > 1.0 =>
            {
                Some((base.to_string(), k))
            }
            Kind::Chain(first, rest)
                if rest.iter().all(|(operator, other)| {
                    *operator == "*" && other.to_string() == first.to_string()
                }) =>
            {
                Some((first.to_string(), 1.0 + rest.len() as f64))
            }
            _ => None,
        }
    }

    /// Whether a response is a function of numbers, so that predictions are on another scale.
    pub fn is_transformed(&self) -> bool {
        let is_call_of =
            |names: &[&str]| names.iter().any(|name| self.arguments_of(name).is_some());
        is_call_of(&["log", "log2", "log10", "log1p", "sqrt", "exp", "scale"])
            || self.parts().iter().any(|part| matches!(part.kind, Kind::Power(..)))
    }

    /// The arguments, if this is a call of `function`.
    pub fn arguments_of(&self, function: &str) -> Option<&[Expr]> {
        match &self.kind {
            Kind::Call(name, arguments) if name == function => Some(arguments),
            _ => None,
        }
    }
}

/// An error that shows the formula with a caret under byte `at`.
pub fn pointing(text: &str, at: usize, message: impl fmt::Display) -> Error {
    let (before, after) = text.split_at(at);
    let position = before.chars().count();
    let before =
        printable(&before.chars().skip(position.saturating_sub(CONTEXT_CHARS)).collect::<String>());
    let after = printable(&after.chars().take(CONTEXT_CHARS).collect::<String>());
    error!(
        Formula,
        "in the formula, at character {}: {message}\n  {before}{after}\n  {}^",
        position + 1,
        " ".repeat(before.width())
    )
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    /// The calls that are open. `TRUE` is a word of the language only inside one.
    calls: usize,
    /// The same for calls of `c`, and `Inf`.
    lists: usize,
}

/// The two sides of a formula. The left is absent if there is no `~`, or nothing before it.
pub fn parse(text: &str) -> Result<(Option<Expr>, Expr)> {
    parse_within(text, 0)
}

/// An expression that stands alone, in which `TRUE` is a word of the language.
pub fn parse_condition(text: &str) -> Result<Expr> {
    let (response, expr) = parse_within(text, 1)?;
    ensure!(response.is_none(), Formula, "{} is a formula, and no expression", quoted(text));
    Ok(expr)
}

fn parse_within(text: &str, calls: usize) -> Result<(Option<Expr>, Expr)> {
    ensure!(
        text.len() <= limits::FORMULA_BYTES,
        Limit,
        "the formula is longer than the limit of {} bytes; `.` stands for all columns",
        limits::FORMULA_BYTES
    );
    let mut parser = Parser { text, at: 0, depth: 0, calls, lists: 0 };
    let one_sided = parser.take("~");
    let first = parser.chain(0)?;
    let sides = if !one_sided && parser.take("~") {
        (Some(first), parser.chain(0)?)
    } else {
        (None, first)
    };
    match parser.rest().chars().next() {
        None => Ok(sides),
        Some(c) if is_name_char(c) => {
            Err(parser
                .fault("expected an operator such as `+`; put a name with spaces in backticks"))
        }
        Some(c) => Err(parser.fault(&format!("unexpected {c:?}"))),
    }
}

impl<'a> Parser<'a> {
    /// What is left, after any spaces.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn take(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    fn fault(&self, message: &str) -> Error {
        pointing(self.text, self.at, message)
    }

    fn chain(&mut self, level: usize) -> Result<Expr> {
        let Some(operators) = LEVELS.get(level) else { return self.signed() };
        if level == COMPARISONS && self.take("!") {
            let at = self.at - 1;
            return Ok(Expr {
                kind: Kind::Not(self.nested(|parser| parser.chain(level))?.into()),
                at,
            });
        }
        let first = self.chain(level + 1)?;
        let mut rest = Vec::new();
        while let Some(&operator) = operators.iter().find(|operator| self.take(operator)) {
            rest.push((operator, self.chain(level + 1)?));
        }
        Ok(if rest.is_empty() {
            first
        } else {
            Expr { at: first.at, kind: Kind::Chain(first.into(), rest) }
        })
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Expr> {
        self.depth += 1;
        ensure!(
            self.depth <= limits::FORMULA_DEPTH,
            Limit,
            "the formula is nested deeper than the limit of {}; compute the value as a column",
            limits::FORMULA_DEPTH
        );
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    fn signed(&mut self) -> Result<Expr> {
        self.nested(Self::signed_power)
    }

    fn signed_power(&mut self) -> Result<Expr> {
        self.rest();
        let at = self.at;
        let kind = if self.take("-") {
            Kind::Negative(self.signed()?.into())
        } else if self.take("+") {
            self.signed()?.kind
        } else {
            let base = self.atom()?;
            if self.take("^") {
                Kind::Power(Expr { kind: base, at }.into(), self.signed()?.into())
            } else {
                base
            }
        };
        Ok(Expr { kind, at })
    }

    fn close(&mut self) -> Result<()> {
        if self.take(")") { Ok(()) } else { Err(self.fault("expected `)`")) }
    }

    fn atom(&mut self) -> Result<Kind> {
        let rest = self.rest();
        if self.take("(") {
            let inner = self.chain(0)?;
            return self.close().map(|()| Kind::Group(inner.into()));
        } else if rest.starts_with('`') {
            return self.quoted('`').map(Kind::Name);
        } else if let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) {
            return self.quoted(quote).map(Kind::Text);
        } else if starts_number(rest) {
            let number = fast_float2::parse_partial::<f64, _>(rest).ok();
            // R marks a whole number with an L.
            let number =
                number.map(|(value, end)| (value, end + usize::from(rest[end..].starts_with('L'))));
            let Some((value, length)) = number.filter(|&(value, length)| {
                value.is_finite() && !rest[length..].starts_with(is_name_char)
            }) else {
                return Err(self.fault(
                    "this is not a number; put a name that starts with a digit in backticks",
                ));
            };
            self.at += length;
            return Ok(Kind::Number(value));
        }
        let unqualified = |package: &&str| rest.strip_prefix(package)?.strip_prefix("::");
        let rest = vocabulary::PACKAGES.iter().find_map(unqualified).unwrap_or(rest);
        self.at = self.text.len() - rest.len();
        let name = &rest[..rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())];
        self.at += name.len();
        match name {
            "" => Err(self.fault("expected a column, a number or `(`")),
            "." => Ok(Kind::Dot),
            _ if self.take("(") => self.call(name),
            "Inf" if self.lists > 0 => Ok(Kind::Number(f64::INFINITY)),
            "TRUE" | "FALSE" if self.calls > 0 => Ok(Kind::Truth(name == "TRUE")),
            _ => Ok(Kind::Name(name.to_owned())),
        }
    }

    /// The arguments of a call. An unknown function is named before they are read, as they may be in a
    /// syntax of its own.
    fn call(&mut self, name: &str) -> Result<Kind> {
        let known = vocabulary::names().chain(vocabulary::ABSORBING);
        if !known.clone().any(|known| known == name) {
            let at = self.text[..self.at].rfind(name).unwrap_or(0);
            return Err(pointing(
                self.text,
                at,
                format!("there is no function {}; {}", quoted(name), suggestion(name, known)),
            ));
        }
        self.calls += 1;
        self.lists += usize::from(name == "c");
        let mut arguments = vec![self.argument()?];
        while self.take(",") {
            arguments.push(self.argument()?);
        }
        self.calls -= 1;
        self.lists -= usize::from(name == "c");
        self.close().map(|()| Kind::Call(name.to_owned(), arguments))
    }

    fn argument(&mut self) -> Result<Expr> {
        let rest = self.rest();
        let at = self.at;
        let (name, after) = rest.split_at(rest.find(|c| !is_name_char(c)).unwrap_or(rest.len()));
        let after = after.trim_start();
        if name.is_empty() || !after.starts_with('=') || after.starts_with("==") {
            return self.chain(0);
        }
        self.at = self.text.len() - after.len() + 1;
        let mut value = self.chain(0)?;
        if let Kind::Name(word) = &value.kind
            && matches!(word.as_str(), "T" | "F")
            && name != "x"
        {
            value.kind = Kind::Truth(word == "T");
        }
        Ok(Expr { kind: Kind::Named(name.to_owned(), value.into()), at })
    }

    /// What stands between two of these quotes. A backslash makes the next character plain.
    fn quoted(&mut self, quote: char) -> Result<String> {
        let mut text = String::new();
        let mut chars = self.rest().char_indices().skip(1);
        while let Some((i, c)) = chars.next() {
            match c {
                _ if c == quote => {
                    self.at += i + 1;
                    return Ok(text);
                }
                '\\' => text.extend(chars.next().map(|escaped| escaped.1)),
                _ => text.push(c),
            }
        }
        Err(self.fault(if quote == '`' {
            "this backtick is never closed"
        } else {
            "this quote is never closed"
        }))
    }
}
