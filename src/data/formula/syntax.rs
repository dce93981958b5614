//! The syntax of formulas: R's expressions, with R's precedence.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::base::error::{Error, Result, ensure, error};
use crate::base::limits;
use crate::base::text::printable;

/// Binary operators from the loosest to the tightest. Signs and `^` are tighter still.
const LEVELS: [&[&str]; 4] =
    [&["<=", ">=", "==", "!=", "<", ">"], &["+", "-"], &["*", "/"], &[":"]];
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
    Dot,
    Negative(Box<Expr>),
    Group(Box<Expr>),
    Power(Box<Expr>, Box<Expr>),
    /// Operators of one level, from the left. It is flat, so that a long sum is not a deep tree.
    Chain(Box<Expr>, Vec<(&'static str, Expr)>),
    Call(String, Vec<Expr>),
}

fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || c == '.' || c == '_'
}

fn starts_number(text: &str) -> bool {
    text.strip_prefix('.').unwrap_or(text).starts_with(|c: char| c.is_ascii_digit())
}

/// A column's name as a formula must have it.
pub fn backticked(name: &str) -> String {
    if name.chars().all(is_name_char) && !starts_number(name) && !matches!(name, "" | ".") {
        name.to_owned()
    } else {
        format!("`{}`", name.replace('\\', "\\\\").replace('`', "\\`"))
    }
}

/// Written as R writes it, which gives coefficients R's names.
impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Number(value) if *value != 0.0 && !(1e-4..1e15).contains(value) => {
                write!(f, "{value:e}")
            }
            Kind::Number(value) => write!(f, "{value}"),
            Kind::Name(name) => f.write_str(&backticked(name)),
            Kind::Dot => f.write_str("."),
            Kind::Negative(inner) => write!(f, "-{inner}"),
            Kind::Group(inner) => write!(f, "({inner})"),
            Kind::Power(base, exponent) => write!(f, "{base}^{exponent}"),
            Kind::Chain(first, rest) => {
                write!(f, "{first}")?;
                rest.iter().try_for_each(|(operator, operand)| match *operator {
                    "/" | ":" => write!(f, "{operator}{operand}"),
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

    /// The expression and all within it.
    pub fn parts(&self) -> Vec<&Expr> {
        let inner: Vec<&Expr> = match &self.kind {
            Kind::Number(_) | Kind::Name(_) | Kind::Dot => Vec::new(),
            Kind::Negative(inner) | Kind::Group(inner) => vec![inner],
            Kind::Power(base, exponent) => vec![base, exponent],
            Kind::Chain(first, rest) => {
                std::iter::once(&**first).chain(rest.iter().map(|link| &link.1)).collect()
            }
            Kind::Call(_, arguments) => arguments.iter().collect(),
        };
        std::iter::once(self).chain(inner.into_iter().flat_map(Expr::parts)).collect()
    }

    /// The columns that it uses.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parts().into_iter().filter_map(|part| match &part.kind {
            Kind::Name(name) => Some(name.as_str()),
            _ => None,
        })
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
}

/// The two sides of a formula. The left is absent if there is no `~`, or nothing before it.
pub fn parse(text: &str) -> Result<(Option<Expr>, Expr)> {
    ensure!(
        text.len() <= limits::FORMULA_BYTES,
        Limit,
        "the formula is longer than the limit of {} bytes; `.` stands for all columns",
        limits::FORMULA_BYTES
    );
    let mut parser = Parser { text, at: 0, depth: 0 };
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

    fn signed(&mut self) -> Result<Expr> {
        self.depth += 1;
        ensure!(
            self.depth <= limits::FORMULA_DEPTH,
            Limit,
            "the formula is nested deeper than the limit of {}; compute the value as a column",
            limits::FORMULA_DEPTH
        );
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
        self.depth -= 1;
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
            return self.backticked_name();
        } else if starts_number(rest) {
            let number = fast_float2::parse_partial::<f64, _>(rest).ok();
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
        let name = &rest[..rest.find(|c| !is_name_char(c)).unwrap_or(rest.len())];
        self.at += name.len();
        match name {
            "" if rest.starts_with(['"', '\'']) => {
                Err(self
                    .fault("text in quotes is not supported; a column's name goes in backticks"))
            }
            "" => Err(self.fault("expected a column, a number or `(`")),
            "." => Ok(Kind::Dot),
            _ if self.take("(") => {
                let mut arguments = vec![self.chain(0)?];
                while self.take(",") {
                    arguments.push(self.chain(0)?);
                }
                self.close().map(|()| Kind::Call(name.to_owned(), arguments))
            }
            _ => Ok(Kind::Name(name.to_owned())),
        }
    }

    fn backticked_name(&mut self) -> Result<Kind> {
        let mut name = String::new();
        let mut chars = self.rest().char_indices().skip(1);
        while let Some((i, c)) = chars.next() {
            match c {
                '`' => {
                    self.at += i + 1;
                    return Ok(Kind::Name(name));
                }
                '\\' => name.extend(chars.next().map(|escaped| escaped.1)),
                _ => name.push(c),
            }
        }
        Err(self.fault("this backtick is never closed"))
    }
}
