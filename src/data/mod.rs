//! From a file to a table, and from a table and a formula to a design.

pub mod design;
pub mod formula;
pub mod names;
pub mod number;
pub mod read;
pub mod table;

pub use design::{Design, Roles};
pub use table::Table;
