//! The evidence of a selection, as its result shows it.

use super::evidence::Evidence;
use super::largest::Largest;
use super::walk::weight;
use crate::fit::{Coefficient, Fit};
use crate::selection::RankedModel;
use crate::selection::scoring::ScoredModel;
use crate::selection::steps::{Ranking, Run};

/// Models in which the kept terms are shown. Each costs a fit.
const MODELS_WITH_KEPT: usize = 10;

pub struct Assessment {
    /// For each model of the ranking, its weight and the coefficients of the kept terms in it.
    pub models: Vec<(f64, Vec<Coefficient>)>,
    pub probabilities: Vec<(String, f64)>,
}

impl Assessment {
    pub fn of(
        run: &Run,
        largest: &Largest,
        evidence: &Evidence,
        ranking: &Ranking,
        best: &Fit,
    ) -> Self {
        let (design, kept) = (run.design(), run.plan.rules.kept());
        let kept_columns = kept.iter().flat_map(|&term| design.layout.terms[term].columns.clone());
        let kept_names = Vec::from_iter(kept_columns.map(|j| &design.layout.columns[j].name));
        let listed = if kept.is_empty() { 0 } else { run.selector.top.clamp(1, MODELS_WITH_KEPT) };
        let total = evidence.total();
        let assessed = |(place, entry): (usize, &ScoredModel)| {
            let coefficients =
                (place < listed).then(|| largest.coefficients_of(evidence, best, &entry.terms));
            let mut coefficients = coefficients.flatten().unwrap_or_default();
            coefficients.retain(|coefficient| kept_names.contains(&&coefficient.name));
            (
                weight(entry.gap_to(&ranking.entries[0]) / evidence.per_deviance) / total,
                coefficients,
            )
        };
        let names = design.term_names(&design.all_terms());
        Assessment {
            models: ranking.entries.iter().enumerate().map(assessed).collect(),
            probabilities: names.into_iter().zip(evidence.probabilities()).collect(),
        }
    }
}

pub fn with_weights(
    mut models: Vec<RankedModel>,
    weights: Vec<(f64, Vec<Coefficient>)>,
) -> Vec<RankedModel> {
    for (model, (weight, kept)) in models.iter_mut().zip(weights) {
        (model.weight, model.kept) = (Some(weight), kept);
    }
    models
}
