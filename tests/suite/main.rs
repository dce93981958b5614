//! Tests through the public API and the program. They are one binary, which links once.

mod common;
mod reference;
