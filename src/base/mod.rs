//! What every layer needs: errors, warnings, limits, text, files and small numerical tools.

mod advice;
mod cancellation;
pub mod distributions;
pub mod error;
pub mod files;
pub mod limits;
pub mod order;
pub mod progress;
pub mod random;
pub mod roots;
mod settings;
pub mod student;
pub mod text;
mod warning;

pub use advice::Advice;
pub use cancellation::Cancellation;
pub use error::{Error, ErrorKind, Result};
pub(crate) use error::{ensure, error};
pub use settings::Settings;
pub use warning::Warning;
