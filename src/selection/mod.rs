//! Choosing a model, by one of two roads: `goals` where there is a goal, and `papers` where not.

mod adjustment;
mod classical;
mod confounders;
mod driver;
mod folds;
#[cfg(all(test, has_data))]
mod formula_tests;
mod goals;
mod json;
mod output;
mod papers;
mod plan;
mod ranking;
mod result;
mod scoring;
mod selector;
mod stability;
mod stages;
mod steps;
mod validation;

use crate::base::{ErrorKind, Result, Warning};
use crate::criteria::Goal;
use crate::data::Design;
use crate::rows::Source;
use plan::Plan;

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
        self.select_source(&Source::InMemory(design.clone()))
    }

    pub(crate) fn select_source(&self, source: &Source) -> Result<Selection> {
        self.options.cancellation.guard(|| {
            let source = &self.options.filled(source)?;
            if self.forms.is_none() && self.goal_in_use() == Goal::Predict && self.models.is_empty()
            {
                self.with_forms_if_possible(source)
            } else {
                self.with_tiny_levels_matched(source, self.select_filled(source)?)
            }
        })
    }

    /// Tiny levels make the other terms of a binary model look stronger than they are. So if the `first` choice has a factor of
    /// those, the choice is made again with them as matched sets.
    fn with_tiny_levels_matched(&self, source: &Source, first: Selection) -> Result<Selection> {
        let Source::InMemory(design) = source else { return Ok(first) };
        let is_plain = self.goal_in_use() == Goal::Explain
            && !self.chooses_forms()
            && self.stability.is_none()
            && self.criterion.is_none()
            && self.models.is_empty();
        let Some(matched) = is_plain
            .then(|| self.options.with_tiny_levels_matched(design, &first.best.problem.terms))
            .flatten()
        else {
            return Ok(first);
        };
        let is_left = |term: &String| matched.terms_named(term).is_ok();
        if !self.effect_of.iter().all(is_left) {
            return Ok(first);
        }
        let kept = self.keep.iter().flat_map(|text| design.terms_named(text).unwrap_or_default());
        let keep =
            kept.map(|term| design.layout.terms[term].name.clone()).filter(is_left).collect();
        Selector { keep, ..self.clone() }.select_filled(&Source::InMemory(matched))
    }

    /// Where forms cannot be used, the result is that of the plain terms, and says why.
    fn with_forms_if_possible(&self, source: &Source) -> Result<Selection> {
        let obstacle = if self.is_of_partitions {
            "the rows are in partitions".to_owned()
        } else if source.design().has_random_effects() {
            "the model has random effects".to_owned()
        } else if source.design().has_absorbed_effects() {
            "the model has absorbed effects".to_owned()
        } else if !source.design().layout.intercept {
            "the model has no intercept".to_owned()
        } else {
            match self.clone().forms(true).select_filled(source) {
                Err(cause) if cause.kind() == ErrorKind::Limit => format!("with them {cause}"),
                outcome => return outcome,
            }
        };
        let mut selection = self.select_filled(source)?;
        let message = format!(
            "predictions use the terms as they are written, without curves or products, since {obstacle}"
        );
        selection.warnings.push(Warning::new("no_forms", message));
        Ok(selection)
    }

    fn select_filled(&self, source: &Source) -> Result<Selection> {
        let of_effect = |term: &String| confounders::find(self, source.design(), term);
        let confounding = self.effect_of.as_ref().map(of_effect).transpose()?;
        let keeping = confounding.as_ref().map(|found| found.kept_by(self, source.design()));
        let stages = keeping.as_ref().unwrap_or(self).run(source)?;
        confounding.iter().try_for_each(|found| found.check_varies(&stages.best))?;
        Ok(Selection::new(self, stages, confounding.as_ref()))
    }

    fn run(&self, source: &Source) -> Result<Selection> {
        let (source, glm) = &source.prepared_for(&self.options.glm)?;
        let selector = &self.settled_for(glm)?;
        let run =
            Run { selector, plan: &Plan::new(selector, source.design())?, source, resample: 0 };
        match run.plan.goal {
            Goal::Cautious => papers::select(&run),
            _ => goals::select(&run),
        }
    }
}
