//! Things worth knowing about a result.

use std::fmt;

use serde::Serialize;

/// Something that a result's reader should know. `docs/output.md` lists the codes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name for programs, such as `separation`.
    pub code: &'static str,
    /// The same for people.
    pub message: String,
}

impl Warning {
    /// A warning with this code and message.
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Warning { code, message: message.into() }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::text::printable(&self.message))
    }
}
