//! Effects that are fitted for each level of some factors and not reported, and matched sets.
//!
//! Those effects never become columns. They are taken out of the other columns and put into the offsets, which leaves an
//! ordinary design with the same coefficients and the same errors (Frisch and Waugh 1933; Gaure 2013).

mod cells;
mod judged;
mod matched;
mod maximum;
mod projection;
mod scoring;
mod strays;

pub use cells::Cells;
pub use matched::MatchedSets;
pub use maximum::{AbsorbedFit, Held};
pub use scoring::Precision;
pub use strays::triage_within_levels;
