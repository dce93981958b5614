//! The form of each numeric variable: a line, a logarithm, a curve or a jump, and products of those.
//!
//! Every form is written as a term of an ordinary formula, by a `variable`. For one model, `choice` finds
//! the simplest on the `menu` that fit, by a `descent`. For prediction, `pieces` offers them all, `ridges` learns how far to
//! shrink each, and `blend` weighs that fit against plainer ones. Very many rows are summed in `batches`.

mod batches;
mod blend;
mod choice;
mod descent;
mod menu;
mod pieces;
mod ridges;
mod variable;

pub use batches::Batches;
pub use blend::{Candidate, Weighing};
pub use choice::{Chosen, Demands, choose};
pub use menu::Offer;
pub use pieces::Pieces;
pub use ridges::{Shrunken, has_free_noise};
pub use variable::{Shape, Variable};
