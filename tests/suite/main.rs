//! Tests through the public API and the program. They are one binary, which links once.

mod common;
mod files;
mod hard_inputs;
mod identities;
mod layers;
#[cfg(feature = "cli")]
mod program;
#[path = "../../examples/common/random.rs"]
mod random;
mod random_tables;
mod reference;
mod saved_models;
mod screen;
mod searches;
mod service;
mod simulations;
