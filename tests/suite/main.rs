//! Tests through the public API and the program. They are one binary, which links once.

mod boundaries;
mod common;
mod consequences;
mod contrasts;
mod defaults;
mod dispersions;
mod effects;
mod errors;
mod evidence;
mod exact_search;
mod files;
mod forms;
mod formulas;
mod grid;
mod gross_values;
mod groups;
mod hard_inputs;
mod hard_searches;
mod hurdles;
mod identities;
mod imputation;
#[path = "../../examples/quality/intervals.rs"]
mod intervals;
mod labels;
mod large;
mod layers;
mod manual;
mod misleading_data;
mod misleading_files;
#[cfg(all(feature = "cli", unix))]
mod outputs;
mod panels;
mod parquet;
mod predictions;
#[cfg(feature = "cli")]
mod program;
#[path = "../../examples/common/random.rs"]
mod random;
mod random_tables;
mod reference;
mod reports;
#[path = "../../examples/quality/runs.rs"]
mod runs;
mod saved_models;
mod saved_oddly;
mod screen;
mod searches;
mod service;
mod simulations;
mod sound_rows;
mod triage;
mod triage_invariance;
mod validation;
mod weights;
