//! The largest model of a selection with a goal, and what depends on how it was fitted.

use ndarray::Array2;
use robglm_families::Dispersion;

use super::approximation::Approximated;
use super::average::Posterior;
use super::evidence::Evidence;
use super::grouped::Grouped;
use super::score::PenalisedDeviance;
use super::{average, shrinkage};
use crate::base::error::error;
use crate::base::{Result, Warning};
use crate::criteria::Study;
use crate::engine::{Estimate, Sample};
use crate::fit::{Average, Coefficient, Fit};
use crate::problem::Problem;
use crate::rows::{Rows, Unsolved};
use crate::search::Proof;
use crate::selection::classical;
use crate::selection::plan::Plan;
use crate::selection::scoring::{ByCriterion, ModelScorer};
use crate::selection::steps::{Ranking, Run};
use crate::subsets::{is_wide, pilot_terms};

pub enum Largest {
    /// Every model is fitted to the rows.
    Exact(Box<Study>),
    /// Of very many rows, or of matched sets. Only the leading models are fitted to them, and the rest to a quadratic.
    Approximated(Box<Approximated>),
    /// The same under random effects.
    Grouped(Box<Grouped>),
}

/// The study has every term, or where those are too many, a pilot's.
fn study(run: &Run, triaged: &Problem, warnings: &mut Vec<Warning>) -> Result<Study> {
    let kept = run.plan.rules.kept();
    let mut largest = triaged.as_triage_saw_it().stacked();
    if let Some(triage) = triaged.triage() {
        let terms = match (is_wide(run.design(), &triaged.glm, kept), kept) {
            (false, _) => run.design().all_terms(),
            (true, []) => largest.without_spare_terms(triage.terms.clone(), kept)?,
            (true, _) => {
                let terms = pilot_terms(largest.design(), &largest.sample(), kept)?;
                largest.without_spare_terms(terms, kept)?
            }
        };
        largest = largest.with_terms(terms);
    }
    run.study(largest, warnings)
}

impl Largest {
    pub fn fit(run: &Run, triaged: &Problem, warnings: &mut Vec<Warning>) -> Result<Self> {
        let rule = run.plan.cost_rule(run.design())?;
        if let Some(rule) = rule.as_ref().filter(|_| run.design().has_random_effects()) {
            return Ok(Largest::Grouped(Grouped::of(run, triaged, rule, warnings)?.into()));
        }
        if let Some(rule) = rule.as_ref().filter(|_| triaged.is_matched()) {
            return Ok(Largest::Approximated(
                Approximated::of_matched_sets(run, triaged, rule, warnings)?.into(),
            ));
        }
        // Along the columns of its fit, the effects of any smaller model follow its coefficients, exactly so in a linear model.
        if run.design().has_absorbed_effects() {
            let largest = triaged.with_terms(run.design().all_terms()).absorbed()?.0;
            return Ok(Largest::Exact(run.study(largest.on_kept_rows(), warnings)?.into()));
        }
        if let (Some(many), Some(rule), true) = (triaged.rows.many(), rule, run.may_approximate()?)
        {
            match Approximated::of_many_rows(run, triaged, many, &rule, warnings)? {
                Ok(approximated) => return Ok(Largest::Approximated(approximated.into())),
                // An exact fit, or a maximum on the edge of the family's means, needs the rows themselves.
                Err(Unsolved(_)) if triaged.rows.are_at_hand() => {}
                Err(Unsolved(cause)) => return Err(cause),
            }
        }
        Ok(Largest::Exact(study(run, triaged, warnings)?.into()))
    }

    /// The plan of a run, whose models are to lack the terms that absorbed effects explain wholly. Those cost nothing and change
    /// nothing, so each would seem as likely as not.
    pub fn plan_for(&self, run: &Run) -> Plan {
        let design = match self {
            Largest::Exact(study) => study.full.design(),
            Largest::Approximated(approximated) => &approximated.design,
            Largest::Grouped(grouped) => &grouped.approximated.design,
        };
        let is_void = |&term: &usize| {
            design.layout.terms[term]
                .columns
                .clone()
                .all(|j| design.rows.x.values(j).iter().all(|&value| value == 0.0))
        };
        let has_void = run.design().has_absorbed_effects() && run.selector.models.is_empty();
        let void =
            design.all_terms().into_iter().filter(|term| has_void && is_void(term)).collect();
        Plan { rules: run.plan.rules.with_void_terms(void), ..run.plan.clone() }
    }

    pub fn scorer<'a>(&'a self, run: &Run<'a>) -> Result<Box<dyn ModelScorer + 'a>> {
        Ok(match self {
            Largest::Approximated(approximated) => Box::new(approximated.scorer()),
            Largest::Grouped(grouped) => Box::new(grouped.approximated.scorer()),
            Largest::Exact(study) => match run.plan.cost_rule(run.design())? {
                Some(rule) => Box::new(PenalisedDeviance::of_study(study, rule)?),
                None => Box::new(ByCriterion::new(run.plan.criterion.as_deref(), study)?),
            },
        })
    }

    /// Whether the scores were right wherever they were checked, so that a proof on them counts.
    pub fn is_exact(&self) -> bool {
        match self {
            Largest::Exact(_) => true,
            Largest::Approximated(approximated) => approximated.is_faithful,
            Largest::Grouped(grouped) => grouped.approximated.is_faithful,
        }
    }

    /// The coefficients of another model on the same rows.
    pub fn coefficients_of(
        &self,
        evidence: &Evidence,
        best: &Fit,
        terms: &[usize],
    ) -> Option<Vec<Coefficient>> {
        if let Largest::Exact(_) | Largest::Grouped(_) = self {
            return Some(
                Fit::of(best.problem.with_terms(terms.to_vec()), None, Vec::new())
                    .ok()?
                    .coefficients,
            );
        }
        let fit = evidence.subsets.fit(terms, None)?;
        let (problem, p) = (average::problem_of(best, terms, &fit.columns), fit.columns.len());
        let covariance =
            Array2::from_shape_vec((p, p), evidence.subsets.minimum(&fit).covariance).ok()?;
        Some(Average::new(&problem, &fit.estimate, &covariance, None).coefficients)
    }

    /// The average keeps the total of the rows. That of a subsample is only roughly that of all, so there the
    /// best model's means take the place of the responses. Under random effects the groups get the effects that go with it.
    pub fn predictive_average(&self, evidence: &Evidence, best: &Fit) -> Option<Average> {
        let design = evidence.subsets.design;
        let sample = Sample::new(best.glm(), design, &best.problem.columns, None, 0);
        let is_subsample = matches!(self, Largest::Approximated(_));
        let means = is_subsample.then(|| sample.map_rows(&best.estimate, |row| row.mean));
        let rows = Sample { y: means.as_deref().unwrap_or(sample.y), ..sample };
        let (mut problem, Posterior { coefficients, covariance }) = shrinkage::predictive_average(
            evidence,
            best,
            Some(rows).filter(|_| !design.has_random_effects()),
        )?;
        let (estimate, mut terms) =
            (Estimate::new(coefficients, best.estimate.dispersion), Vec::new());
        if let Largest::Grouped(grouped) = self {
            terms = grouped.terms_at(estimate.on(&problem.columns))?;
            problem = problem.given_effects(&terms);
        } else if problem.rows.as_given().has_absorbed_effects() {
            problem = problem.absorbed_at(&problem.columns, &estimate).ok()?;
        }
        Some(Average::predicting(
            &problem,
            &estimate,
            &covariance,
            evidence.freedoms(&problem, &estimate),
            &terms,
        ))
    }

    /// What BIC chooses on all rows. That takes a search of its own, unless this selection was BIC itself.
    pub fn bic_choice(
        &self,
        plain: &Run,
        triaged: &Problem,
        ranking: &Ranking,
        cost: Option<f64>,
    ) -> Result<Vec<String>> {
        let (design, proven) = (triaged.design(), ranking.proof > Proof::None);
        let is_classical = triaged.filter.weights().is_none() && triaged.wider().is_none();
        let costs_log =
            |n: f64| is_classical && cost.is_some_and(|cost| (cost - n.ln()).abs() < 1e-9);
        let own = || Ok(design.term_names(&ranking.entries[0].terms));
        match (self, &triaged.rows) {
            (Largest::Grouped(_), _) | (_, Rows::Absorbed { .. }) => {
                Err(error!(Model, "it has no form for random effects or absorbed effects"))
            }
            (Largest::Exact(study), _) => {
                let is_bic = proven
                    && costs_log(design.size())
                    && !design.layout.has_derived_terms
                    && triaged.glm.family().dispersion() == Dispersion::Known
                    && design.has_plain_likelihood()
                    && !study.full.doubts_variance()
                    && ranking.entries[0].score.deviations.is_empty();
                if is_bic {
                    own()
                } else {
                    classical::bic_choice(plain.selector, plain.design(), proven)
                }
            }
            (Largest::Approximated(found), _)
                if found.objective.score_variance.is_none()
                    && costs_log(found.objective.observations) =>
            {
                own()
            }
            (_, Rows::Many(_, many)) => Approximated::bic_choice(plain, many),
            _ => Err(error!(Model, "it would need extra passes over the partitions")),
        }
    }
}
