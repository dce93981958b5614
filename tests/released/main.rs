//! What earlier releases promised.

mod api;
mod goals;
#[cfg(feature = "cli")]
mod results;
