//! The course of a selection: checks, the full model, the search, and the final fit.

use std::sync::Arc;

use robglm_families::Dispersion;

use super::driver::{Driver, Entry};
use super::{Selection, Selector, Study, stability};
use crate::data::formula::Formula;
use crate::engine::Solver;
use crate::error::{Result, ensure, error};
use crate::estimators::default_for;
use crate::fit::quality::overdispersion;
use crate::fit::{Problem, check_size};
use crate::search::{Backward, Exhaustive, Named, Rules, Space, Stepwise};
use crate::text::{counted, quoted, suggestion};
use crate::{Design, Estimator, Fit, Search, Settings, Warning, XWeights};

/// The automatic search is exhaustive up to this many models, and this many models times rows:
/// about a second or two with the default criterion.
const QUICK: (usize, usize) = (4096, 20_000_000);

/// The terms of the design that `text` names, as `a + b:c`.
fn named_terms(design: &Design, text: &str) -> Result<Vec<usize>> {
    let terms = &design.layout.terms;
    if let Some(term) =
        terms.iter().position(|term| term.name == text || term.name.trim_matches('`') == text)
    {
        return Ok(vec![term]);
    }
    let formula = Formula::parse(
        text,
        terms.iter().filter(|term| term.key.len() == 1).map(|term| term.name.trim_matches('`')),
    )?;
    ensure!(
        formula.intercept || !design.layout.intercept,
        Formula,
        "{} has no intercept; every model has one unless the main formula has none",
        quoted(text)
    );
    let layout = &design.layout;
    let foreign =
        formula.response.as_ref().is_some_and(|response| response.to_string() != layout.response)
            || formula.offsets.iter().any(|offset| !layout.offsets.contains(&offset.to_string()));
    ensure!(
        !foreign,
        Formula,
        "{} has another response or offset; every model has those of the main formula",
        quoted(text)
    );
    let find = |term| {
        let key = formula.key(term);
        let (name, names) = (key.join(":"), terms.iter().map(|term| term.name.as_str()));
        terms.iter().position(|term| term.key == key).ok_or_else(|| {
            error!(
                Formula,
                "the formula has no term {}; {}",
                quoted(&name),
                suggestion(&name, names)
            )
        })
    };
    formula.terms.iter().map(find).collect()
}

/// What is settled before any data is resampled, and so is the same in every run of `--stability`.
pub(super) struct Plan {
    estimators: Vec<Arc<dyn Estimator>>,
    x_weights: XWeights,
    rules: Rules,
    search: Arc<dyn Search>,
    with_full_fit: bool,
}

/// The outcome of one search.
pub(super) struct Ranking {
    pub entries: Vec<Entry>,
    scored: usize,
    full: Problem,
    /// Of the winning estimator's full fit.
    dispersion: Option<f64>,
    settings: Settings,
    warnings: Vec<Warning>,
}

impl Plan {
    fn new(selector: &Selector, design: &Design) -> Result<Self> {
        let (glm, criterion) = (&selector.glm, &selector.criterion);
        let mut estimators = selector.estimators.clone();
        if estimators.is_empty() {
            estimators
                .push(criterion.default_estimator().unwrap_or_else(|| default_for(glm)).into());
        }
        estimators.iter().try_for_each(|estimator| {
            criterion.check(glm, &**estimator).and_then(|()| estimator.check(glm))
        })?;
        design.check_response(glm)?;

        let all = design.all_terms();
        let (columns, rank) =
            (design.columns_of(&all).len(), design.identified_columns(&all).len());
        let fits = check_size(design, columns, rank);
        if let Err(cause) = &fits {
            ensure!(
                !criterion.needs_full_fit(),
                Model,
                "{cause}, or use the criterion `cv` or `632`, which needs no model with every term"
            );
        }
        let with_full_fit =
            fits.is_ok() && (criterion.needs_full_fit() || (rank as f64) < design.size());
        let x_weights = selector.x_weights.unwrap_or_else(|| {
            criterion.default_x_weights(&*estimators[Study::reference_among(&estimators)])
        });
        ensure!(
            with_full_fit || x_weights == XWeights::None,
            Model,
            "x-weights come from the model with every term, for which there are too few rows; use `--x-weights none`"
        );

        let kept = selector
            .keep
            .iter()
            .map(|text| named_terms(design, text))
            .collect::<Result<Vec<_>>>()?
            .concat();
        let rules = Rules::new(
            design,
            selector.hierarchy && selector.models.is_empty(),
            kept,
            selector.max_terms,
        )?;
        let named = selector
            .models
            .iter()
            .map(|text| Ok(rules.completed(&named_terms(design, text)?)))
            .collect::<Result<Vec<_>>>()?;
        ensure!(
            named.is_empty() || selector.search.is_none(),
            Option,
            "name models or a search, not both"
        );
        ensure!(
            named.iter().all(|model| model.len() <= rules.max_terms),
            Option,
            "a named model has more terms than the {} allowed",
            rules.max_terms
        );
        let search: Arc<dyn Search> = match &selector.search {
            Some(search) => search.clone(),
            None if !named.is_empty() => Arc::new(Named(named)),
            None if rules
                .all_models(QUICK.0.min((QUICK.1 as f64 / design.size()) as usize).max(2))
                .is_some() =>
            {
                Arc::new(Exhaustive)
            }
            None if with_full_fit
                && (criterion.needs_full_fit() || 2.0 * rank as f64 <= design.size()) =>
            {
                Arc::new(Backward)
            }
            None => Arc::new(Stepwise),
        };
        Ok(Plan { estimators, x_weights, rules, search, with_full_fit })
    }

    /// Searches on `design`. `resample` is 0 on the data itself.
    pub fn rank(&self, selector: &Selector, design: &Design, resample: usize) -> Result<Ranking> {
        let (y, seed) = (design.response(), selector.seed.wrapping_add(resample as u64));
        ensure!(
            design.rows.offset.is_some() || y.iter().any(|&value| value != y[0]),
            Data,
            "the response is constant, always {}, so there is nothing to select",
            y[0]
        );
        let mut warnings = design.layout.warnings.clone();
        let reference = self.estimators[Study::reference_among(&self.estimators)].clone();
        let mut full = Problem::new(design, design.all_terms(), &selector.glm, reference, seed);
        full.weigh(self.x_weights, &mut warnings)?;
        let study =
            Study::new(full.clone(), self.estimators.clone(), self.with_full_fit, &mut warnings)?;
        warnings.extend(
            study
                .full_fit()
                .and_then(|fit| overdispersion(&study.sample(), fit))
                .map(|found| found.1),
        );

        let scorer = selector.criterion.prepare(&study)?;
        let mut driver = Driver::new(&study, &*scorer, selector.hook.as_deref(), resample);
        self.search
            .run(&mut Space { rules: &self.rules, score: &mut |models| driver.score(models) })?;
        let (scored, entries) = (driver.entries.len(), driver.ranking(self.rules.max_terms)?);
        if let (count, Some(cause)) = &driver.failures {
            warnings.push(Warning::new(
                "models_skipped",
                format!(
                    "{} could not be scored; the first because {cause}",
                    counted(*count, "model")
                ),
            ));
        }
        let mut settings = full.settings();
        settings.set(
            "estimator",
            self.estimators.iter().map(|estimator| estimator.name()).collect::<Vec<_>>().join(","),
        );
        self.estimators.iter().for_each(|estimator| estimator.settings(&mut settings));
        settings.set("criterion", selector.criterion.name());
        scorer.settings(&mut settings);
        settings.set("search", self.search.name());
        let dispersion = study.fit_by(entries[0].estimator).map(|fit| fit.dispersion);
        Ok(Ranking { entries, scored, full, dispersion, settings, warnings })
    }

    /// The chosen model fitted afresh. Outside linear regression it keeps the full model's dispersion.
    fn final_fit(&self, ranking: &Ranking) -> Result<Fit> {
        let best = &ranking.entries[0];
        let problem = Problem {
            estimator: self.estimators[best.estimator].clone(),
            ..ranking.full.with_terms(best.terms.clone())
        };
        let shares_dispersion =
            !problem.glm.is_linear() && problem.glm.family().dispersion() != Dispersion::Known;
        let estimate = match ranking.dispersion.filter(|_| shares_dispersion) {
            Some(dispersion) => problem.sample().solve_afresh(
                &mut Solver::default(),
                &*problem.estimator,
                Some(dispersion),
            )?,
            None => problem.fit()?,
        };
        let about_rows = ranking
            .warnings
            .iter()
            .filter(|warning| matches!(warning.code, "rows_dropped" | "rows_set_aside"));
        Fit::new(problem, estimate, about_rows.cloned().collect())
    }
}

pub fn select(selector: &Selector, design: &Design) -> Result<Selection> {
    let plan = Plan::new(selector, design)?;
    stability::check(selector.stability)?;
    let ranking = plan.rank(selector, design, 0)?;
    let best = plan.final_fit(&ranking)?;
    let Ranking { entries, scored, mut settings, mut warnings, .. } = ranking;
    settings.set("keep", &selector.keep);
    settings.set("models", &selector.models);
    settings.set("max_terms", selector.max_terms);
    settings.set("hierarchy", selector.hierarchy);
    settings.set("stability", selector.stability);
    // A failure of the chosen fit is told even after another of its kind.
    let is_told = |warning: &Warning| {
        let is_failure = matches!(warning.code, "separation" | "not_converged");
        warnings.iter().any(|known| {
            known.code == warning.code && (!is_failure || known.message.ends_with(&warning.message))
        })
    };
    let new: Vec<Warning> =
        best.warnings.iter().filter(|warning| !is_told(warning)).cloned().collect();
    warnings.extend(new);
    let stability = selector
        .stability
        .map(|resamples| stability::run(&plan, selector, design, resamples, &mut warnings))
        .transpose()?;
    let names: Vec<&str> = plan.estimators.iter().map(|estimator| estimator.name()).collect();
    let mut selection = Selection {
        models: super::ranked(design, &entries, &names, stability.as_ref()),
        scored,
        best,
        stability,
        settings,
        warnings,
        selector: selector.clone(),
    };
    selection.warnings.extend(super::doubts(&selection.models));
    selection.warnings.dedup();
    Ok(selection)
}
