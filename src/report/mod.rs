//! SVG plots, and a self-contained HTML page of them.
//!
#![cfg_attr(has_data, doc = "```")]
#![cfg_attr(not(has_data), doc = "```no_run")]
//! use robglm::{Design, Selector, Table, families::Poisson, report};
//!
//! let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
//! let selection = Selector::new(Poisson).select(&design)?;
//! assert!(report::solution_path(&selection)?.starts_with("<svg"));
//! assert!(report::Report::of_selection(&selection).html()?.contains("Stags + Habitat"));
//! # Ok::<(), robglm::Error>(())
//! ```

mod canvas;
mod effect_plots;
mod fit_plots;
mod group_plots;
mod markup;
mod page;
mod sections;
mod selection_plots;

pub use effect_plots::{calibration, effects};
pub use fit_plots::{coefficients, residuals, robustness_weights, rootogram};
pub use group_plots::group_effects;
pub use page::Report;
pub use selection_plots::{inclusion, model_grid, solution_path, term_probabilities};
