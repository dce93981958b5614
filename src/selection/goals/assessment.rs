//! The evidence of a selection, as its result shows it.

use super::evidence::Evidence;
use super::largest::Largest;
use super::walk::weight;
use crate::selection::Selection;
use crate::selection::steps::{Ranking, Run};

/// Models in which the kept terms are shown. Each costs a fit.
const MODELS_WITH_KEPT: usize = 10;

/// Gives each model its weight and the coefficients of the kept terms in it, and each term its probability.
pub fn add_weights(
    found: &mut Selection,
    run: &Run,
    largest: &Largest,
    evidence: &Evidence,
    ranking: &Ranking,
) {
    let (design, kept) = (run.design(), run.plan.rules.kept());
    let kept_columns = kept.iter().flat_map(|&term| design.layout.terms[term].columns.clone());
    let kept_names = Vec::from_iter(kept_columns.map(|j| &design.layout.columns[j].name));
    let listed = if kept.is_empty() { 0 } else { run.selector.top.clamp(1, MODELS_WITH_KEPT) };
    let total = evidence.total();
    for (model, entry) in found.models.iter_mut().zip(&ranking.entries).take(listed) {
        model.kept =
            largest.coefficients_of(evidence, &found.best, &entry.terms).unwrap_or_default();
        model.kept.retain(|coefficient| kept_names.contains(&&coefficient.name));
    }
    for model in &mut found.models {
        model.weight = Some(weight(model.gap / evidence.per_deviance) / total);
    }
    let names = design.term_names(&design.all_terms());
    found.term_probabilities = names.into_iter().zip(evidence.probabilities()).collect();
}
