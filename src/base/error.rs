//! The error type.

use super::advice::{self, Advice};
use std::fmt;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What an [`Error`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read or written.
    Io,
    /// The table is malformed, or a value does not suit the model.
    Data,
    /// The formula cannot be read, or names what the table lacks.
    Formula,
    /// An option has an impossible value.
    Option,
    /// The family, estimator, criterion and data do not go together, or no fit was found.
    Model,
    /// A stated limit on size was passed.
    Limit,
    /// The caller asked to stop, by a [`Cancellation`](crate::Cancellation) or a progress hook.
    Cancelled,
}

/// A failure, with its place in the input where it has one.
#[derive(Debug, Clone, PartialEq)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone, PartialEq)]
struct Details {
    kind: ErrorKind,
    message: String,
    line: Option<usize>,
    row: Option<usize>,
    column: Option<String>,
    advice: Vec<Advice>,
}

impl Error {
    /// An error of this kind. Estimators and criteria outside this crate report through it.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Error(Box::new(Details {
            kind,
            message: message.into(),
            line: None,
            row: None,
            column: None,
            advice: Vec::new(),
        }))
    }

    /// What the error is about.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The line of the file, from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.line
    }

    /// The row of the data, from 1 and without the header.
    pub fn row(&self) -> Option<usize> {
        self.0.row
    }

    /// The name of the column.
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }

    /// The options that would help, any one of which may do.
    pub fn advice(&self) -> &[Advice] {
        &self.0.advice
    }

    /// Ends the message with these options, as in "…; use `a` or `b`".
    pub fn advising(mut self, advice: impl IntoIterator<Item = Advice>) -> Self {
        self.0.advice = advice.into_iter().collect();
        advice::append(&mut self.0.message, &self.0.advice);
        self
    }

    /// The same error with its advice written as a front end names options.
    pub fn spelled(mut self, spelling: impl Fn(&Advice) -> String) -> Self {
        advice::respell(&mut self.0.message, &self.0.advice, &spelling);
        self
    }

    /// The same error about a part of the work, which `context` names.
    pub(crate) fn within(mut self, context: &str) -> Self {
        self.0.message = format!("{context}, {}", self.0.message);
        self
    }

    /// The message without its place in the input.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    pub(crate) fn on_line(mut self, line: usize) -> Self {
        self.0.line = Some(line);
        self
    }

    pub(crate) fn in_row(mut self, row: usize) -> Self {
        self.0.row = Some(row);
        self
    }

    /// The same with its row, if it has one, given the number that it has elsewhere. Both count from 0.
    pub(crate) fn renumbered(mut self, origin: impl Fn(usize) -> usize) -> Self {
        self.0.row = self.0.row.map(|row| origin(row - 1) + 1);
        self
    }

    pub(crate) fn in_column(mut self, column: &str) -> Self {
        self.0.column = Some(column.to_owned());
        self
    }

    pub(crate) fn io(action: &str, path: &std::path::Path, cause: impl fmt::Display) -> Self {
        error!(Io, "cannot {action} {}: {cause}", path.display())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { message, line, row, column, .. } = &*self.0;
        let position =
            line.map(|line| format!("line {line}")).or(row.map(|row| format!("row {row}")));
        let column =
            column.as_deref().map(|name| format!("column {}", crate::base::text::quoted(name)));
        let place: Vec<String> = position.into_iter().chain(column).collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        let lines: Vec<String> = message.split('\n').map(crate::base::text::printable).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Error {}

/// An [`Error`] of the named kind, with a formatted message and perhaps a list of advice before it.
macro_rules! error {
    ($kind:ident, [$($advice:expr),+ $(,)?], $($message:tt)*) => {
        $crate::base::error!($kind, $($message)*).advising([$($advice),+])
    };
    ($kind:ident, $($message:tt)*) => {
        $crate::base::Error::new($crate::base::ErrorKind::$kind, format!($($message)*))
    };
}

/// Returns such an error unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)*) => {
        match $condition {
            true => {}
            false => return Err($crate::base::error!($($error)*)),
        }
    };
}
pub(crate) use {ensure, error};
