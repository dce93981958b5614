//! What is worth saying about a spec before it runs.

use super::Spec;
use super::table::{Needs, OptionEntry, entries};
use crate::base::{Advice, Warning};
use crate::data::Design;
use crate::engine::Units;
use crate::glm::Glm;

/// A response of whole numbers looks like counts if it has a zero, and its median is below this.
const TYPICAL_COUNT: f64 = 20.0;

fn family_hint(y: &[f64]) -> Option<Warning> {
    let are_whole = y.iter().all(|&value| value >= 0.0 && value.fract() == 0.0);
    let are_small = 2 * y.iter().filter(|&&value| value < TYPICAL_COUNT).count() > y.len();
    let (likeness, family) = if y.iter().all(|&value| value == 0.0 || value == 1.0) {
        ("is 0 or 1", "binomial")
    } else if are_whole && are_small && y.contains(&0.0) {
        ("looks like counts", "poisson")
    } else {
        return None;
    };
    let message = format!("the response {likeness}, and is being fitted as gaussian; you may want");
    Some(Warning::new("family_hint", message).advising([Advice::value("family", family)]))
}

impl Spec {
    /// Doubts about the options: `family_hint` if none is named and the response does not look
    /// Gaussian, and `unused_option` for each that the estimator or the criterion ignores.
    pub fn notes(&self, design: &Design) -> Vec<Warning> {
        let mut notes = Vec::new();
        if self.get("family").is_none() && !design.is_binomial() {
            notes.extend(family_hint(design.response()));
        }
        if self.text("errors") == Some("model") && Units::of(design).need_sandwich() {
            let message =
                "clusters and surveys always have sandwich errors, so an option has no effect:";
            notes.push(
                Warning::new("unused_option", message).advising([Advice::value("errors", "model")]),
            );
        }
        notes
            .extend(self.glm(design.is_binomial()).iter().flat_map(|glm| self.unused_options(glm)));
        notes
    }

    pub(crate) fn unused_options(&self, glm: &Glm) -> Vec<Warning> {
        let Ok(selector) = self.selector_of(glm.clone()) else { return Vec::new() };
        let Ok(criterion) = selector.criterion_in_use() else { return Vec::new() };
        let estimators = selector.estimators_in_use(criterion.as_deref());
        let mut notes = Vec::new();
        for &OptionEntry { name, needs, .. } in
            entries().filter(|option| self.get(option.name).is_some())
        {
            let part = match needs {
                // Settings record that the other criteria have no safeguards.
                _ if name == "safeguards" && self.get("loss").is_some() => continue,
                Needs::Estimator(users)
                    if !estimators.iter().any(|estimator| users.contains(&estimator.name())) =>
                {
                    "estimator"
                }
                Needs::Criterion(users)
                    if !criterion.as_ref().is_none_or(|own| users.contains(&own.name())) =>
                {
                    "criterion"
                }
                _ => continue,
            };
            let advice = match self.flag(name) {
                Some(flag) => Advice::value(name, flag),
                None => Advice::option(name),
            };
            let message = format!("an option has no effect with this {part}:");
            notes.push(Warning::new("unused_option", message).advising([advice]));
        }
        notes
    }
}
