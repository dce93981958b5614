//! Choosing a model.

mod driver;
mod output;
mod run;
mod selector;
mod stability;
mod study;

use serde::Serialize;

pub use driver::Progress;
pub use selector::Selector;
pub use stability::{ChosenModel, Stability};
#[cfg(test)]
pub(crate) use study::Workspace;
pub use study::{Candidate, Study};

use crate::text::{counted, list};
use crate::{Design, Fit, Settings, Warning};
use driver::Entry;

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

/// The result of a selection. `Display` gives a short answer, and `Serialize` the JSON of the
/// command line.
#[derive(Debug, Clone)]
pub struct Selection {
    models: Vec<RankedModel>,
    scored: usize,
    best: Fit,
    stability: Option<Stability>,
    settings: Settings,
    warnings: Vec<Warning>,
    selector: Selector,
}

impl Selection {
    /// The terms of the chosen model.
    pub fn selected(&self) -> &[String] {
        &self.models[0].terms
    }

    /// The chosen model, fitted.
    pub fn best(&self) -> &Fit {
        &self.best
    }

    /// Every model that was scored and allowed, best first.
    pub fn models(&self) -> &[RankedModel] {
        &self.models
    }

    /// The number of models scored, counted once for each estimator.
    pub fn models_scored(&self) -> usize {
        self.scored
    }

    /// How often each term and model was chosen on resamples, if that was asked for.
    pub fn stability(&self) -> Option<&Stability> {
        self.stability.as_ref()
    }

    /// Every value needed to repeat the run.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// What the reader of this selection should know.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn listed(&self) -> &[RankedModel] {
        &self.models[..self.selector.top.clamp(1, self.models.len())]
    }

    /// The choice of classical BIC, under the same rules for terms.
    #[cfg(feature = "plots")]
    pub(crate) fn by_bic(&self) -> crate::Result<Selection> {
        let plain = Selector {
            estimators: Vec::new(),
            x_weights: None,
            stability: None,
            hook: None,
            ..self.selector.clone()
        };
        plain.criterion(crate::criteria::Bic).select(self.best.design())
    }
}

fn ranked(
    design: &Design,
    entries: &[Entry],
    estimators: &[&str],
    stability: Option<&Stability>,
) -> Vec<RankedModel> {
    let describe = |entry: &Entry| {
        let (best, score, terms) = (&entries[0], &entry.score, design.term_names(&entry.terms));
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
            gap: if entry.level == best.level { 0.0 } else { score.value - best.score.value },
            mc_error: score.gap_error(&best.score),
            rank: entry.rank,
            fit_loss: score.parts[0],
            penalty: score.parts[1],
            prediction_loss: score.parts[2],
            converged: entry.converged,
            unidentified: score.setbacks.unidentified,
            diverged: score.setbacks.diverged,
            frequency: stability.map(chosen),
            terms,
        }
    };
    entries.iter().map(describe).collect()
}

/// Reasons to doubt the ranking.
fn doubts(models: &[RankedModel]) -> impl Iterator<Item = Warning> + use<> {
    let name = |model: &RankedModel| match model_name(&model.terms) {
        name if model.estimator == models[0].estimator => name,
        name => format!("{name} ({})", model.estimator),
    };
    let rivals: Vec<String> = models.iter().filter(|model| model.is_rival()).map(name).collect();
    let near_tie = format!(
        "near tie: the lead over {} is within Monte Carlo error; more replicates would settle the ranking, and `--stability` shows whether the data can",
        list(&rivals)
    );
    let unconverged = models.iter().filter(|model| !model.converged).count();
    let not_converged = format!(
        "the fit of {} did not converge; each is marked, and scored where it stopped",
        counted(unconverged, "model")
    );
    [
        (!rivals.is_empty()).then(|| Warning::new("near_tie", near_tie)),
        (unconverged > 0).then(|| Warning::new("not_converged", not_converged)),
    ]
    .into_iter()
    .flatten()
}
