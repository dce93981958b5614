//! Choosing a model, by one of two roads: `goals` where there is a goal, and `papers` where not.

mod adjustment;
mod classical;
mod driver;
#[cfg(all(test, has_data))]
mod formula_tests;
mod goals;
mod json;
mod output;
mod papers;
mod plan;
mod ranking;
mod result;
mod selector;
mod stability;
mod steps;
mod validation;

use crate::base::Result;
use crate::data::Design;
use crate::imputation::Imputer;
use adjustment::Confounding;
use plan::{Plan, Road};
use steps::Run;

pub use adjustment::Adjustment;
pub use ranking::RankedModel;
pub use result::Selection;
pub use selector::Selector;
pub use stability::{ChosenModel, Stability};
pub use validation::Validation;

impl Selector {
    /// Runs the selection.
    ///
    /// # Errors
    ///
    /// If the options are impossible or do not suit the family or the data, a limit on size is passed,
    /// no model can be scored, or the selection is cancelled.
    pub fn select(&self, design: &Design) -> Result<Selection> {
        self.cancellation.guard(|| {
            let Selector { glm, triage, seed, cancellation, .. } = self;
            let design = &Imputer { glm, triage, seed: *seed, cancellation }.fill(design)?;
            let Some(term) = &self.effect_of else { return self.take_road(design) };
            let confounding = Confounding::of(self, design, term)?;
            let mut selection = confounding.kept_by(self, design).take_road(design)?;
            selection.adjustment = Some(confounding.adjustment(&selection.best));
            selection.warnings.extend(confounding.partial_effect(&selection.best));
            self.record_terms(&mut selection.settings);
            Ok(selection)
        })
    }

    fn take_road(&self, design: &Design) -> Result<Selection> {
        let (design, glm) = &design.prepared_for(&self.glm)?;
        let selector = &self.settled_for(glm)?;
        let run = Run { selector, plan: &Plan::new(selector, design)?, design, resample: 0 };
        match run.plan.road {
            Road::Papers => papers::select(&run),
            Road::Goals => goals::select(&run),
        }
    }
}
