//! The options of a selection.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::stability;
use crate::base::progress::Progress;
use crate::base::{Advice, Cancellation, Result, Settings, Warning, ensure, error};
use crate::criteria::{Bootstrap, Criterion, Goal};
use crate::data::Design;
use crate::data::design::HurdlePart;
use crate::engine::Estimator;
use crate::glm::Glm;
use crate::problem::{Errors, FitOptions, RowFilter, check_prior_weights};
use crate::search::{Exhaustive, Search};
use crate::triage::TriageOptions;
use crate::x_weights::XWeights;

/// Chooses among the terms of a design.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Selector, Table, families::Poisson};
///
/// let table = Table::read("data/possum.csv")?;
/// let selection = Selector::new(Poisson).select(&Design::from_formula(&table, "Diversity ~ .")?)?;
/// assert_eq!(selection.selected(), ["Stags", "Bark", "Habitat"]);
/// let rates = selection.best().predict(&table)?;
/// # Ok::<(), robglm::Error>(())
/// ```
///
/// Models are scored on the current rayon pool. The result does not depend on its size.
#[derive(Debug, Clone)]
#[must_use]
pub struct Selector {
    pub(crate) options: FitOptions,
    pub(super) goal: Option<Goal>,
    pub(super) criterion: Option<Arc<dyn Criterion>>,
    pub(super) search: Option<Arc<dyn Search>>,
    pub(super) keep: Vec<String>,
    pub(super) effect_of: Option<String>,
    /// `None` leaves it to the goal, and is settled before a run.
    pub(super) forms: Option<bool>,
    /// Whether its rows came in partitions, even if they were few enough to be gathered.
    pub(crate) is_of_partitions: bool,
    /// Where forms are chosen, terms that every model has just as they are written.
    pub(super) fixed: Vec<String>,
    pub(super) models: Vec<String>,
    pub(super) max_terms: Option<usize>,
    pub(super) hierarchy: bool,
    pub(super) stability: Option<usize>,
    pub(super) top: usize,
}

impl Selector {
    /// A selector for a family, or for a [`Glm`] with another link.
    pub fn new(glm: impl Into<Glm>) -> Self {
        Selector {
            options: FitOptions::new(glm.into()),
            goal: None,
            criterion: None,
            search: None,
            keep: Vec::new(),
            effect_of: None,
            forms: None,
            is_of_partitions: false,
            fixed: Vec::new(),
            models: Vec::new(),
            max_terms: None,
            hierarchy: true,
            stability: None,
            top: 10,
        }
    }

    /// Says what the selection is for. The default is [`Goal::Explain`]. Setting a criterion, x-weights
    /// or an estimator that does not maximise the likelihood makes it [`Goal::Cautious`], which is the
    /// papers' method. Any other goal makes triage the estimator, compares likelihoods, and searches
    /// by [`Exact::within_budget`](crate::search::Exact::within_budget).
    ///
    #[cfg_attr(has_data, doc = "```")]
    #[cfg_attr(not(has_data), doc = "```no_run")]
    /// use robglm::{Design, Goal, Selector, Table, families::Poisson};
    ///
    /// let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
    /// let selection = Selector::new(Poisson).goal(Goal::Explain).select(&design)?;
    /// assert!(selection.proven());
    /// assert_eq!(selection.bic_choice()?, selection.selected());
    /// # Ok::<(), robglm::Error>(())
    /// ```
    pub fn goal(self, goal: Goal) -> Self {
        Selector { goal: Some(goal), ..self }
    }

    /// Sets the estimator. By default it is triage. Under [`Goal::Cautious`] it is the criterion's
    /// own, or else `mm` for linear regression and `cr` otherwise.
    pub fn estimator(mut self, estimator: impl Into<Box<dyn Estimator>>) -> Self {
        self.options.estimators = vec![estimator.into().into()];
        self
    }

    /// Adds an estimator to those that were set. All are ranked in one table.
    pub fn add_estimator(mut self, estimator: impl Into<Box<dyn Estimator>>) -> Self {
        self.options.estimators.push(estimator.into().into());
        self
    }

    /// Sets the criterion. The default is [`Bootstrap`].
    pub fn criterion(self, criterion: impl Into<Box<dyn Criterion>>) -> Self {
        Selector { criterion: Some(criterion.into().into()), ..self }
    }

    /// Sets the search. By default it is exhaustive while that is quick, then backward, and
    /// stepwise if the criterion needs no full model and that has under two rows to a coefficient.
    pub fn search(self, search: impl Into<Box<dyn Search>>) -> Self {
        Selector { search: Some(search.into().into()), ..self }
    }

    /// Sets the x-weights. By default the criterion chooses them.
    pub fn x_weights(mut self, x_weights: XWeights) -> Self {
        self.options.x_weights = Some(x_weights);
        self
    }

    /// What triage is to trust, and how readily it sets rows aside. Other estimators ignore it.
    pub fn triage(mut self, triage: TriageOptions) -> Self {
        self.options.triage = triage;
        self
    }

    /// Sets where standard errors come from, as [`Fitter::errors`](crate::Fitter::errors) does. Under
    /// [`Goal::Explain`] and [`Goal::Predict`], terms are chosen by the same errors.
    pub fn errors(mut self, errors: Errors) -> Self {
        self.options.errors = Some(errors);
        self
    }

    /// Sets the points of quadrature for a single random effect, as [`Fitter::quadrature`](crate::Fitter::quadrature) does.
    pub fn quadrature(mut self, points: usize) -> Self {
        self.options.quadrature = Some(points);
        self
    }

    /// Keeps a term in every model.
    pub fn keep(mut self, term: impl Into<String>) -> Self {
        self.keep.push(term.into());
        self
    }

    /// Keeps a term whose effect is wanted, and also the terms that predict it. Its interval then holds
    /// after the selection. See [`Selection::adjustment`](crate::Selection::adjustment).
    pub fn effect_of(self, term: impl Into<String>) -> Self {
        Selector { effect_of: Some(term.into()), ..self }
    }

    /// Under a goal, also chooses the form of each column of numbers: a line, a logarithm, a curve or a
    /// jump, and products of those. That is the default under [`Goal::Predict`]. See [`Selection::forms`](crate::Selection::forms).
    ///
    #[cfg_attr(has_data, doc = "```")]
    #[cfg_attr(not(has_data), doc = "```no_run")]
    /// use robglm::{Design, Goal, Selector, Table, families::Gaussian};
    ///
    /// let design = Design::from_formula(&Table::read("data/boston.csv")?, "medv ~ lstat")?;
    /// let selection = Selector::new(Gaussian).goal(Goal::Explain).forms(true).select(&design)?;
    /// assert_eq!(selection.forms(), [("lstat".to_owned(), "curve".to_owned())]);
    /// # Ok::<(), robglm::Error>(())
    /// ```
    pub fn forms(self, forms: bool) -> Self {
        Selector { forms: Some(forms), ..self }
    }

    pub(super) fn chooses_forms(&self) -> bool {
        self.forms == Some(true)
    }

    /// Names a model, as `a + b`, or `1` for no term. Only the models named are then scored.
    pub fn model(mut self, terms: impl Into<String>) -> Self {
        self.models.push(terms.into());
        self
    }

    /// Limits the number of terms, kept ones included.
    pub fn max_terms(self, max_terms: usize) -> Self {
        Selector { max_terms: Some(max_terms), ..self }
    }

    /// Whether an interaction needs its main effects, as it does by default.
    pub fn hierarchy(self, hierarchy: bool) -> Self {
        Selector { hierarchy, ..self }
    }

    /// Repeats the selection on this many bootstrap resamples of the rows, and counts the choices.
    pub fn stability(self, resamples: usize) -> Self {
        Selector { stability: Some(resamples), ..self }
    }

    /// Sets how many models the text, JSON and CSV list: 10 by default.
    pub fn top(self, top: usize) -> Self {
        Selector { top, ..self }
    }

    /// Sets the seed of resamples and random starts.
    pub fn seed(mut self, seed: u64) -> Self {
        self.options.seed = seed;
        self
    }

    /// Calls `hook` after each model, from any thread. If it breaks, the selection ends with an
    /// error of the kind [`Cancelled`](crate::ErrorKind::Cancelled).
    pub fn on_progress(
        mut self,
        hook: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.options.hook = Some(Arc::new(hook));
        self
    }

    /// Lets another thread stop the selection, within one pass over the rows.
    pub fn cancellation(mut self, cancellation: &Cancellation) -> Self {
        self.options.cancellation = cancellation.clone();
        self
    }

    /// The warning `long_run`, if a selection by the papers' criteria is likely to take over ten seconds.
    pub fn forecast(&self, design: &Design) -> Option<Warning> {
        /// About ten seconds of multiplications.
        const LONG: f64 = 5e10;
        let terms = design.layout.terms.len() as f64;
        let is_exhaustive =
            self.search.as_ref().is_some_and(|search| search.name() == Exhaustive.name());
        let models = if is_exhaustive { terms.exp2() } else { 0.5 * terms * terms };
        let columns = 0.6 * design.layout.columns.len() as f64 + 10.0;
        let work = models
            * design.size()
            * columns
            * (200.0 + 20.0 * columns)
            * (1 + self.stability.unwrap_or(0)) as f64;
        let is_open_ended = self.goal_in_use() == Goal::Cautious
            && self.models.is_empty()
            && self.max_terms.is_none()
            && self.criterion.as_ref().is_none_or(|criterion| !criterion.takes_weights());
        (is_open_ended && work > LONG).then(|| {
            Warning::new("long_run", "this selection may take a long time; far quicker is")
                .advising([Advice::value("goal", "explain")])
        })
    }

    pub(crate) fn for_part(&self, glm: Glm, part: HurdlePart) -> Self {
        let applies = |term: &String| part.takes(|design| design.terms_named(term).is_ok());
        Selector {
            options: self.options.for_part(glm, part),
            keep: self.keep.iter().filter(|term| applies(term)).cloned().collect(),
            effect_of: self.effect_of.clone().filter(applies),
            models: self.models.iter().map(|model| part.side_of(model)).collect(),
            ..self.clone()
        }
    }

    /// Records the terms that the caller asked for, where a run has added to them or taken from them.
    pub(crate) fn record_terms(&self, settings: &mut Settings) {
        settings.set("keep", &self.keep);
        settings.set("models", &self.models);
        if let Some(term) = &self.effect_of {
            settings.set("effect_of", term);
        }
        if self.chooses_forms() || self.goal_in_use() == Goal::Predict {
            settings.set("forms", self.chooses_forms());
        }
    }

    /// Refuses options that are wrong whatever the data.
    pub(crate) fn check(&self) -> Result<()> {
        let (criterion, FitOptions { glm, x_weights, .. }) =
            (self.criterion_in_use()?, &self.options);
        let estimators = self.estimators_in_use(criterion.as_deref());
        for estimator in &estimators {
            match &criterion {
                Some(criterion) => criterion.check(glm, &**estimator)?,
                None => self.goal_in_use().check(&**estimator)?,
            }
            estimator.check(glm)?;
            let filter = RowFilter::of(&**estimator, x_weights.unwrap_or(XWeights::None))?;
            ensure!(
                estimators.len() == 1 || filter != RowFilter::Triage,
                Option,
                "triage chooses the rows on which models are judged, so it cannot be ranked beside another estimator"
            );
        }
        ensure!(
            self.models.is_empty() || self.search.is_none(),
            Option,
            "name models or a search, not both"
        );
        ensure!(
            !self.chooses_forms() || self.goal_in_use() != Goal::Cautious,
            Option,
            [Advice::value("goal", "explain"), Advice::value("goal", "predict")],
            "forms cannot be chosen by the papers' criteria; use"
        );
        ensure!(
            !self.chooses_forms() || self.models.is_empty(),
            Option,
            [Advice::value("forms", true)],
            "models that are named are scored as they are written; leave out"
        );
        self.options.triage.check_rate()?;
        stability::check(self.stability)
    }

    /// The same in the `weighted` form of its family, with its goal and its estimators settled.
    pub(super) fn settled_for(&self, weighted: &Glm) -> Result<Self> {
        let mut settled = Selector { goal: Some(self.goal_in_use()), ..self.clone() };
        settled.options.glm = weighted.clone();
        let estimators = settled.estimators_in_use(self.criterion_in_use()?.as_deref());
        for estimator in &estimators {
            ensure!(
                estimator.is_sum_over_rows(),
                Option,
                [Advice::option("estimator")],
                "the estimator `{}` only fits a model that has been chosen; to select, leave out",
                estimator.name()
            );
            check_prior_weights(&**estimator, &self.options.glm, weighted)?;
        }
        settled.options.estimators = estimators;
        Ok(settled)
    }

    /// The goal that was set, or else the one that the other options imply.
    pub(crate) fn goal_in_use(&self) -> Goal {
        let names_papers_method = self.criterion.is_some()
            || self.options.has_x_weights()
            || self.options.estimators.iter().any(|estimator| !estimator.is_maximum_likelihood());
        self.goal.unwrap_or(if names_papers_method { Goal::Cautious } else { Goal::default() })
    }

    /// The criterion as it is set for the goal. `None` where the goal scores the models by itself.
    pub(crate) fn criterion_in_use(&self) -> Result<Option<Arc<dyn Criterion>>> {
        let goal = self.goal_in_use();
        if goal == Goal::Cautious {
            return Ok(Some(
                self.criterion.clone().unwrap_or_else(|| Arc::new(Bootstrap::default())),
            ));
        }
        let for_goal = |criterion: &Arc<dyn Criterion>| {
            criterion.for_goal(goal).map(Arc::from).ok_or_else(|| {
                error!(
                    Option,
                    [Advice::option("criterion"), Advice::option("goal")],
                    "the criterion `{}` cannot serve the goal `{}`; leave out",
                    criterion.name(),
                    goal.name()
                )
            })
        };
        self.criterion.as_ref().map(for_goal).transpose()
    }

    /// Those that were set, or else the criterion's own, or else the default.
    pub(crate) fn estimators_in_use(
        &self,
        criterion: Option<&dyn Criterion>,
    ) -> Vec<Arc<dyn Estimator>> {
        match criterion.and_then(Criterion::default_estimator) {
            Some(own) if self.options.estimators.is_empty() => vec![own.into()],
            _ => self.options.estimators_in_use(criterion.is_some()),
        }
    }

    /// The same without a hook, for work that the user is not to hear of.
    pub(super) fn quiet(&self) -> Self {
        Selector { options: FitOptions { hook: None, ..self.options.clone() }, ..self.clone() }
    }
}
