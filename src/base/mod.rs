//! What every layer needs: errors, warnings, limits, text, files and small numerical tools.

pub mod advice;
pub mod cancellation;
pub mod distributions;
pub mod error;
pub mod files;
pub mod limits;
pub mod order;
pub mod progress;
pub mod random;
pub mod roots;
pub mod settings;
pub mod text;
pub mod warning;
