//! The result of a selection.

use super::adjustment::Confounding;
use super::ranking::RankedModel;
use super::selector::Selector;
use super::stability::Stability;

use super::{Adjustment, Validation, classical};
use crate::base::{Advice, Result, Settings, Warning};
use crate::criteria::Goal;
use crate::data::Design;
use crate::fit::{Average, Coefficient, Fit};
use crate::model::Model;

/// The result of a selection. `Display` gives a short answer, and `Serialize` the JSON of the
/// command line.
#[derive(Debug, Clone)]
pub struct Selection {
    pub(super) models: Vec<RankedModel>,
    pub(super) scored: usize,
    pub(super) proven: bool,
    pub(super) best: Fit,
    pub(super) stability: Option<Stability>,
    pub(super) term_probabilities: Vec<(String, f64)>,
    pub(super) forms: Option<Vec<(String, String)>>,
    pub(super) average: Option<Average>,
    pub(super) adjustment: Option<Adjustment>,
    pub(super) validation: Option<Validation>,
    pub(super) settings: Settings,
    pub(super) warnings: Vec<Warning>,
    /// Found with the selection, under a goal.
    pub(super) bic_choice: Option<Result<Vec<String>>>,
    /// The options of the run, without its hook and its switch.
    pub(super) selector: Selector,
}

impl Selection {
    /// `asked` is the user's own selector, to which a run may have added terms.
    pub(super) fn new(
        asked: &Selector,
        mut found: Self,
        confounding: Option<&Confounding>,
    ) -> Self {
        asked.record_terms(&mut found.settings);
        if let Some(confounding) = confounding {
            found.warnings.extend(confounding.partial_effect(&found.best));
            found.adjustment = Some(confounding.adjustment(&found.best));
        }
        found
    }

    /// The terms of the chosen model.
    pub fn selected(&self) -> &[String] {
        &self.models[0].terms
    }

    /// The chosen model, fitted.
    pub fn best(&self) -> &Fit {
        &self.best
    }

    /// The design of the chosen model alone, on the same rows. Its
    /// [`column_names`](Design::column_names) are the columns that a prediction needs.
    pub fn design(&self) -> Design {
        self.best.design().with_terms(&self.best.problem.terms)
    }

    /// Every model that was scored and allowed, best first.
    pub fn models(&self) -> &[RankedModel] {
        &self.models
    }

    /// The number of models scored, counted once for each estimator.
    pub fn models_scored(&self) -> usize {
        self.scored
    }

    /// What the selection was for.
    pub fn goal(&self) -> Goal {
        self.selector.goal_in_use()
    }

    /// Whether the search has shown that no allowed model scores better than the one selected.
    pub fn proven(&self) -> bool {
        self.proven
    }

    /// Under a goal, each term with the share of the evidence that is in models with it. The terms are
    /// in the formula's order. Empty under the papers' criteria.
    pub fn term_probabilities(&self) -> &[(String, f64)] {
        &self.term_probabilities
    }

    /// With [`Selector::forms`], each column of numbers in the chosen model with its form: `line`, `log` or
    /// `curve`, followed by ` + jump` if a heaped value has a level of its own. It is `jump` or `far` if
    /// only a heaped value or only the far ones matter.
    pub fn forms(&self) -> &[(String, String)] {
        self.forms.as_deref().unwrap_or_default()
    }

    /// Under a goal, the coefficients averaged over the models by their weights. Their errors include
    /// the choice of model. Under [`Goal::Predict`] they are also shrunken.
    pub fn averaged(&self) -> Option<&[Coefficient]> {
        self.average.as_ref().map(|average| &average.coefficients[..])
    }

    /// The model to predict from or to save: the average under [`Goal::Predict`], and otherwise the
    /// chosen model.
    pub fn model(&self) -> Model {
        let average = self.average.as_ref().and_then(|average| average.model.clone());
        average.unwrap_or_else(|| self.best.model())
    }

    /// How often each term and model was chosen on resamples, if that was asked for.
    pub fn stability(&self) -> Option<&Stability> {
        self.stability.as_ref()
    }

    /// The effect that [`Selector::effect_of`] has asked for.
    pub fn adjustment(&self) -> Option<&Adjustment> {
        self.adjustment.as_ref()
    }

    /// How well the selection predicts rows that it has not seen, after [`Selector::select_and_validate`].
    pub fn validation(&self) -> Option<&Validation> {
        self.validation.as_ref()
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

    /// The same selection with its warnings' advice written as a front end names options.
    pub fn spelled(self, spelling: impl Fn(&Advice) -> String) -> Self {
        let warnings =
            self.warnings.into_iter().map(|warning| warning.spelled(&spelling)).collect();
        Selection { warnings, best: self.best.spelled(spelling), ..self }
    }

    /// The terms that classical BIC chooses on all rows, under the same rules for terms. Without a
    /// goal, finding them takes a selection of its own.
    ///
    /// # Errors
    ///
    /// If BIC cannot choose, as when the columns outnumber the rows.
    pub fn bic_choice(&self) -> Result<Vec<String>> {
        self.bic_choice
            .clone()
            .unwrap_or_else(|| classical::bic_choice(&self.selector, self.best.design(), true))
    }
}
