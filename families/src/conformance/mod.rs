//! Checks that a family or a link is consistent with itself.

mod family;
mod link;

use std::fmt;

pub use family::check_family;
pub use link::check_link;

/// The relative step of the central differences. Their error is then near 1e-10.
const STEP: f64 = 1e-5;
/// Far above the error of the references, and far below any slip in a formula.
const TOLERANCE: f64 = 1e-6;

/// The first inconsistency that a check found.
#[derive(Clone, PartialEq)]
pub struct Nonconformance {
    method: &'static str,
    message: String,
}

impl Nonconformance {
    /// The trait method at fault, such as `"deviance"`.
    pub fn method(&self) -> &str {
        self.method
    }
}

impl fmt::Display for Nonconformance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` is wrong {}", self.method, self.message)
    }
}

// `unwrap` in a test prints this, so it reads as the message does.
impl fmt::Debug for Nonconformance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Nonconformance {}

/// One method, checked at one place.
struct Probe {
    method: &'static str,
    place: String,
}

impl Probe {
    fn require(&self, holds: bool, complaint: impl fmt::Display) -> Result<(), Nonconformance> {
        if holds {
            return Ok(());
        }
        Err(Nonconformance {
            method: self.method,
            message: format!("at {}: {complaint}", self.place),
        })
    }

    /// Requires `found` to equal `expected`, relative to the larger of it and `unit`.
    fn compare(
        &self,
        what: &str,
        found: f64,
        expected: f64,
        unit: f64,
    ) -> Result<(), Nonconformance> {
        let close = (found - expected).abs() <= TOLERANCE * expected.abs().max(unit);
        self.require(close, format_args!("{what} is {found}, but should be {expected}"))
    }
}
