//! Things worth knowing about a result.

use super::advice::{self, Advice};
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
    /// The options that would help.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub advice: Vec<Advice>,
}

impl Warning {
    /// A warning with this code and message.
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Warning { code, message: message.into(), advice: Vec::new() }
    }

    /// Ends the message with these options, as in "…; use `a` or `b`".
    pub fn advising(mut self, advice: impl IntoIterator<Item = Advice>) -> Self {
        self.advice = advice.into_iter().collect();
        advice::append(&mut self.message, &self.advice);
        self
    }

    /// The same warning with its advice written as a front end names options.
    pub fn spelled(mut self, spelling: impl Fn(&Advice) -> String) -> Self {
        advice::respell(&mut self.message, &self.advice, &spelling);
        self
    }

    /// Whether it may change what a reader should conclude, so that it belongs right after the answer.
    #[doc(hidden)]
    pub fn changes_answer(&self) -> bool {
        const CODES: [&str; 19] = [
            "separation",
            "not_converged",
            "boundary",
            "no_errors",
            "exact_fit",
            "aliased",
            "overdispersion",
            "excess_zeros",
            "depends_on_rows",
            "fragile_term",
            "partial_effect",
            "curvature",
            "bad_leverage",
            "biased_total",
            "near_tie",
            "ran_away",
            "lone_cluster",
            "dominant_weight",
            "tiny_levels",
        ];
        CODES.contains(&self.code)
    }

    /// The same warning about a part of the work, which `context` names.
    pub(crate) fn within(self, context: &str) -> Self {
        Warning { message: format!("{context}, {}", self.message), ..self }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::base::text::printable(&self.message))
    }
}
