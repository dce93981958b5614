//! What earlier releases promised.

mod api;
#[cfg(feature = "cli")]
mod results;
