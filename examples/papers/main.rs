//! Reruns the simulations and data examples of the five papers, and prints our figure with theirs
//! in brackets. Nothing is tuned toward them.
//!
//!     cargo run --release --example papers -- [FOLDER] [PAPER]
//!
//! FOLDER holds `solid_waste.csv` and `diabetes.csv`; what needs them is skipped without it. PAPER
//! is one of `mw`, `sv`, `kvz`, `rb` and `qk`.

mod khan;
mod muller_welsh;
mod qian_kunsch;
mod rabbi;
#[allow(dead_code, reason = "other simulations use the rest")]
#[path = "../common/random.rs"]
mod random;
mod salibian_barrera;
mod support;

use std::path::Path;

use robglm::Result;

type Paper = (&'static str, fn(&Path) -> Result<()>);
const PAPERS: [Paper; 5] = [
    ("mw", muller_welsh::run),
    ("sv", salibian_barrera::run),
    ("kvz", khan::run),
    ("rb", rabbi::run),
    ("qk", qian_kunsch::run),
];

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let folder = arguments.next().unwrap_or_default();
    let only = arguments.next();
    PAPERS
        .iter()
        .filter(|paper| only.as_ref().is_none_or(|only| only == paper.0))
        .try_for_each(|paper| paper.1(Path::new(&folder)))
}
