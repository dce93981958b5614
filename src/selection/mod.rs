//! Choosing a model, by one of two roads: `goals` where there is a goal, and `papers` where not.

mod classical;
mod driver;
#[cfg(all(test, has_data))]
mod formula_tests;
mod goals;
mod output;
mod papers;
mod plan;
mod ranking;
mod result;
mod selector;
mod stability;
mod steps;

use crate::Design;
use crate::base::error::Result;
use plan::{Plan, Road};
use steps::Run;

pub use ranking::RankedModel;
pub use result::Selection;
pub use selector::Selector;
pub use stability::{ChosenModel, Stability};

impl Selector {
    /// Runs the selection.
    ///
    /// # Errors
    ///
    /// If the options are impossible or do not suit the family or the data, a limit on size is passed,
    /// no model can be scored, or the selection is cancelled.
    pub fn select(&self, design: &Design) -> Result<Selection> {
        self.cancellation.guard(|| {
            let (design, glm) = &design.prepared_for(&self.glm)?;
            let selector = &Selector { glm: glm.clone(), ..self.with_estimators_for(glm)? };
            let run = Run { selector, plan: &Plan::new(selector, design)?, design, resample: 0 };
            match run.plan.road {
                Road::Papers => papers::select(&run),
                Road::Goals => goals::select(&run),
            }
        })
    }
}
