//! Choosing a model.

mod assessment;
mod driver;
mod evidence;
#[cfg(all(test, has_data))]
mod formula_tests;
mod fragility;
mod neighbourhood;
mod output;
mod plan;
mod ranking;
mod run;
mod selector;
mod shrinkage;
mod stability;

use crate::base::error::Result;
use crate::{Advice, Coefficient, Design, Fit, Goal, Model, Settings, Warning};

pub use driver::Progress;
pub use ranking::RankedModel;
pub(crate) use ranking::model_name;
pub use selector::Selector;
pub use stability::{ChosenModel, Stability};

/// The result of a selection. `Display` gives a short answer, and `Serialize` the JSON of the
/// command line.
#[derive(Debug, Clone)]
pub struct Selection {
    models: Vec<RankedModel>,
    scored: usize,
    proven: bool,
    best: Fit,
    stability: Option<Stability>,
    term_probabilities: Vec<(String, f64)>,
    average: Option<Fit>,
    settings: Settings,
    warnings: Vec<Warning>,
    /// Found with the selection, under a goal.
    bic_choice: Option<Result<Vec<String>>>,
    /// The options of the run, without its hook and its switch.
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
        self.selector.goal
    }

    /// Whether the search has shown that no allowed model scores better than the one selected.
    pub fn proven(&self) -> bool {
        self.proven
    }

    /// Under a goal, each term with the share of the evidence that is in models with it. The terms are
    /// in the formula's order. Empty without a goal.
    pub fn term_probabilities(&self) -> &[(String, f64)] {
        &self.term_probabilities
    }

    /// Under a goal, the coefficients averaged over the models by their weights. Their errors include
    /// the choice of model. Under [`Goal::Predict`] they are also shrunken.
    pub fn averaged(&self) -> Option<&[Coefficient]> {
        self.average.as_ref().map(Fit::coefficients)
    }

    /// The model to predict from or to save: the average under [`Goal::Predict`], and otherwise the
    /// chosen model.
    pub fn model(&self) -> Model {
        match self.average.as_ref().filter(|_| self.goal() == Goal::Predict) {
            Some(average) => average.average_model(),
            None => self.best.model(),
        }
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
            .unwrap_or_else(|| run::bic_choice(&self.selector, self.best.design()))
    }
}
