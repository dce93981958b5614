//! The models that were scored, as results show them.

use serde::Serialize;

use super::Stability;
use super::scoring::ScoredModel;
use crate::base::text::{counted, list};
use crate::base::{Advice, Warning};
use crate::data::Design;
use crate::fit::Coefficient;

/// A lead of fewer Monte Carlo standard errors than this could go the other way on another seed.
const CLEAR_LEAD: f64 = 2.0;

/// One model's place in a selection.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RankedModel {
    /// Its terms in the formula's order, without the intercept.
    pub terms: Vec<String>,
    /// The estimator's name.
    pub estimator: String,
    /// The score. Lower is better.
    pub score: f64,
    /// The score less the best.
    pub gap: f64,
    /// The Monte Carlo standard error of the gap; 0 for a criterion that draws nothing.
    pub mc_error: f64,
    /// The number of coefficients estimated.
    pub rank: usize,
    /// The part of the score for the fit to all rows, where the criterion has one.
    pub fit_loss: Option<f64>,
    /// The part for the model's size.
    pub penalty: Option<f64>,
    /// The part for predictions from resamples.
    pub prediction_loss: Option<f64>,
    /// Whether the fit that was scored converged.
    pub converged: bool,
    /// Resamples that left some coefficient unidentified, and so at its fitted value.
    pub unidentified: usize,
    /// Refits that diverged, and took the fast step instead.
    pub diverged: usize,
    /// The share of stability resamples that chose these terms.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequency: Option<f64>,
    /// Under a goal, its share of the evidence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
    /// Under a goal, the coefficients of the kept terms in this model, if it is among the first ten.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub kept: Vec<Coefficient>,
}

impl RankedModel {
    /// Whether another seed could put it level with the best.
    pub(crate) fn is_rival(&self) -> bool {
        self.gap > 0.0 && self.gap < CLEAR_LEAD * self.mc_error
    }
}

/// Terms as the right side of a formula.
pub(crate) fn model_name(terms: &[String]) -> String {
    if terms.is_empty() { "(no terms)".to_owned() } else { terms.join(" + ") }
}

pub fn ranked(
    design: &Design,
    entries: &[ScoredModel],
    estimators: &[&str],
    stability: Option<&Stability>,
) -> Vec<RankedModel> {
    let describe = |entry: &ScoredModel| {
        let best = &entries[0];
        let score = &entry.score;
        let terms = design.term_names(&entry.terms);
        let chosen = |stability: &Stability| {
            stability
                .models
                .iter()
                .find(|model| model.terms == terms)
                .map_or(0.0, |model| model.frequency)
        };
        RankedModel {
            estimator: estimators[entry.estimator].to_owned(),
            score: score.value,
            gap: entry.gap_to(best),
            mc_error: score.gap_error(&best.score),
            rank: entry.rank,
            fit_loss: score.parts.fit,
            penalty: score.parts.penalty,
            prediction_loss: score.parts.prediction,
            converged: entry.converged,
            unidentified: score.failed.unidentified,
            diverged: score.failed.diverged,
            frequency: stability.map(chosen),
            weight: None,
            kept: Vec::new(),
            terms,
        }
    };
    entries.iter().map(describe).collect()
}

/// Reasons to doubt the ranking.
pub fn ranking_warnings(models: &[RankedModel]) -> impl Iterator<Item = Warning> + use<> {
    let name = |model: &RankedModel| match model_name(&model.terms) {
        name if model.estimator == models[0].estimator => name,
        name => format!("{name} ({})", model.estimator),
    };
    let rivals: Vec<String> = models.iter().filter(|model| model.is_rival()).map(name).collect();
    let near_tie = format!(
        "near tie: the lead over {} is within Monte Carlo error; more replicates would settle the ranking; to see whether the choice would hold in another sample, use",
        list(&rivals)
    );
    let unconverged = models.iter().filter(|model| !model.converged).count();
    let not_converged = format!(
        "the fit of {} did not converge, as happens if the data are separated; each is marked, and scored where it stopped",
        counted(unconverged, "model")
    );
    [
        (!rivals.is_empty())
            .then(|| Warning::new("near_tie", near_tie).advising([Advice::option("stability")])),
        (unconverged > 0).then(|| Warning::new("not_converged", not_converged)),
    ]
    .into_iter()
    .flatten()
}
