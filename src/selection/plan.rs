//! What a selection settles before it fits anything: its estimators, rules and search.

use std::sync::Arc;

use super::Selector;
use crate::base::{Advice, Error, ErrorKind, Result, ensure, error, limits};
use crate::criteria::{CostRule, Criterion, Goal, Study};
use crate::data::Design;
use crate::engine::Estimator;
use crate::problem::{RowFilter, check_size};
use crate::search::{
    Backward, Exact, Exhaustive, Hierarchy, Named, Rules, Search, Space, Stepwise,
};
use crate::x_weights::XWeights;

/// The automatic search is exhaustive up to this many models, and this many models times rows:
/// about a second or two with the default criterion.
const QUICK_MODELS: usize = 4096;
const QUICK_MODEL_ROWS: f64 = 2e7;

/// A selector's options, checked against a design. Every resample for stability has the same plan.
#[derive(Clone)]
pub struct Plan {
    pub goal: Goal,
    /// `None` where the goal scores the models by itself.
    pub criterion: Option<Arc<dyn Criterion>>,
    pub estimators: Vec<Arc<dyn Estimator>>,
    pub filter: RowFilter,
    pub rules: Rules,
    pub search: Arc<dyn Search>,
    /// Whether the model with every term is fitted.
    pub with_full_fit: bool,
}

impl Plan {
    pub fn new(selector: &Selector, design: &Design) -> Result<Self> {
        selector.check()?;

        let criterion = selector.criterion_in_use()?;
        let estimators = selector.estimators_in_use(criterion.as_deref());
        let reference = &*estimators[Study::reference_among(&estimators)];
        let goal = selector.goal_in_use();
        let has_goal = goal != Goal::Cautious;
        check_group_effects(selector, criterion.as_deref(), design)?;
        criterion.iter().try_for_each(|criterion| check_design(&**criterion, design, has_goal))?;
        let own_x_weights =
            criterion.as_ref().map(|criterion| criterion.default_x_weights(reference));
        let x_weights = selector.options.x_weights.or(own_x_weights).unwrap_or(XWeights::None);
        let filter = RowFilter::of(reference, x_weights)?;

        let needs_full_fit = criterion.as_ref().is_none_or(|criterion| criterion.needs_full_fit());
        let may_use_pilot = has_goal && filter == RowFilter::Triage;
        let rank = if may_use_pilot { None } else { full_rank(needs_full_fit, design)? };
        let with_full_fit = may_use_pilot || rank.is_some();
        ensure!(
            with_full_fit || x_weights == XWeights::None,
            Model,
            [Advice::value("x_weights", "none")],
            "x-weights come from the model with every term, for which there are too few rows; use"
        );

        let rules = rules(selector, design, has_goal)?;
        let search: Arc<dyn Search> = match &selector.search {
            Some(search) => search.clone(),
            None if !selector.models.is_empty() => {
                Arc::new(named_models(selector, design, &rules)?)
            }
            None if has_goal => Arc::new(Exact::within_budget()),
            None => {
                let has_rows_to_spare = rank.is_some_and(|rank| 2.0 * rank as f64 <= design.size());
                let can_start_full = with_full_fit && (needs_full_fit || has_rows_to_spare);
                automatic_search(design, &rules, can_start_full)
            }
        };
        search.check(&Space::new(&rules, &mut |_| Ok(Vec::new())))?;
        let kept_replicates = criterion.as_ref().map_or(0, |criterion| criterion.kept_replicates());
        let most_models = limits::KEPT_REPLICATES / (kept_replicates * estimators.len()).max(1);
        if search.name() == Exhaustive.name()
            && most_models < limits::MODELS
            && rules.all_models(most_models).is_none()
        {
            return Err(too_many_replicates());
        }
        Ok(Plan { goal, criterion, estimators, filter, rules, search, with_full_fit })
    }

    /// The rule for the cost of a coefficient, if the models are scored by their deviance plus that cost.
    pub fn cost_rule(&self, design: &Design) -> Result<Option<CostRule>> {
        match &self.criterion {
            Some(criterion) => criterion.cost_rule(design),
            None => Ok(Some(CostRule::of(self.goal))),
        }
    }

    pub fn estimator_names(&self) -> Vec<&str> {
        self.estimators.iter().map(|estimator| estimator.name()).collect()
    }
}

/// Refuses what a selection cannot do under random or absorbed effects.
fn check_group_effects(
    selector: &Selector,
    criterion: Option<&dyn Criterion>,
    design: &Design,
) -> Result<()> {
    if !design.has_group_effects() {
        return Ok(());
    }
    let has_cost = criterion
        .map_or(Ok(true), |criterion| criterion.cost_rule(design).map(|rule| rule.is_some()))?;
    ensure!(
        has_cost && selector.goal_in_use() != Goal::Cautious,
        Option,
        [Advice::value("goal", "explain"), Advice::value("goal", "predict")],
        "the papers' criteria resample single rows, so they cannot have random effects or absorbed effects; use only"
    );
    for (is_given, option) in
        [(selector.chooses_forms(), "forms"), (selector.stability.is_some(), "stability")]
    {
        ensure!(
            !is_given,
            Option,
            [Advice::option(option)],
            "with random effects or absorbed effects, leave out"
        );
    }
    Ok(())
}

/// Refuses a design whose size, weights, clusters or imputations a criterion cannot honour.
fn check_design(criterion: &dyn Criterion, design: &Design, has_goal: bool) -> Result<()> {
    criterion.check_size(design.size() as usize)?;
    let roles = &design.layout.roles;
    let refused = [
        (roles.sampling.is_some() && !has_goal, "sampling weights"),
        (!roles.clusters.is_empty() && !has_goal, "clusters"),
        (roles.has_survey() && !has_goal, "a survey's design"),
        (roles.imputations.is_some() && !has_goal, "imputations"),
        (roles.prior.is_some() && !criterion.takes_weights(), "prior weights"),
    ];
    let Some((_, kind)) = refused.into_iter().find(|kind| kind.0) else { return Ok(()) };
    Err(error!(
        Option,
        [Advice::value("goal", "explain")],
        "the criterion `{}` cannot honour {kind}; use",
        criterion.name()
    ))
}

pub fn too_many_replicates() -> Error {
    error!(
        Limit,
        [Advice::option("replicates"), Advice::option("search")],
        "models times replicates would pass the limit of {}; change",
        limits::KEPT_REPLICATES
    )
}

/// The rank of the model with every term, if that is to be fitted. An error if it is needed and the
/// rows are too few for it.
fn full_rank(needs_full_fit: bool, design: &Design) -> Result<Option<usize>> {
    match check_size(design, &design.all_terms()) {
        Ok(rank) => Ok((needs_full_fit || (rank as f64) < design.size()).then_some(rank)),
        Err(cause) if needs_full_fit || cause.kind() == ErrorKind::Limit => {
            let message = format!(
                "{cause}, or use the criterion `cv` or `632`, which needs no model with every term, or"
            );
            Err(Error::new(cause.kind(), message).advising([Advice::value("goal", "explain")]))
        }
        Err(_) => Ok(None),
    }
}

fn rules(selector: &Selector, design: &Design, has_goal: bool) -> Result<Rules> {
    let mut kept = Vec::new();
    for text in &selector.keep {
        kept.extend(design.terms_named(text)?);
    }
    let hierarchy = match has_goal {
        // A model that the user names is scored as it is named.
        _ if !selector.hierarchy || !selector.models.is_empty() => Hierarchy::None,
        false => Hierarchy::Interactions,
        true => Hierarchy::Forms,
    };
    Rules::new(design, hierarchy, kept, selector.max_terms)
}

fn named_models(selector: &Selector, design: &Design, rules: &Rules) -> Result<Named> {
    let mut models = Vec::new();
    for text in &selector.models {
        let model = rules.completed(&design.terms_named(text)?);
        ensure!(
            model.len() <= rules.max_terms,
            Option,
            "a named model has more terms than the {} allowed",
            rules.max_terms
        );
        models.push(model);
    }
    Ok(Named(models))
}

fn automatic_search(design: &Design, rules: &Rules, can_start_full: bool) -> Arc<dyn Search> {
    let quick = ((QUICK_MODEL_ROWS / design.size()) as usize).clamp(2, QUICK_MODELS);
    if rules.all_models(quick).is_some() {
        Arc::new(Exhaustive)
    } else if can_start_full {
        Arc::new(Backward)
    } else {
        Arc::new(Stepwise)
    }
}
