//! The study of very many rows, condensed to a few.
//!
//! Near one fit the deviance is a quadratic, and a quadratic is the sum of squares of a linear model with
//! about as many rows as columns. The search and the weights work on that model as on any other. The
//! leaders that they find are then fitted to all rows, and those fits overrule the quadratic's. If it was
//! poor at the best of them, the next round has a quadratic around that one.

use std::sync::Arc;

use robglm_families::Gaussian;

use super::evidence;
use crate::base::{Result, Warning, ensure};
use crate::criteria::{Bootstrap, Goal, Study};
use crate::engine::{Estimate, Estimator, MaximumLikelihood, Rows, Sample};
use crate::glm::Glm;
use crate::large::{Large, Solved, View};
use crate::linalg::dot;
use crate::problem::{Errors, Problem};
use crate::selection::Selector;
use crate::selection::plan::Plan;
use crate::selection::steps::Run;
use crate::subsets::{Quadratic, SubsetFit, without_term};

/// So many of the best models are fitted to all rows, where their weights are wanted.
pub const LEADERS: usize = 4;
/// So is the best without any one term, unless that is behind by so many coefficients' costs. For a rare
/// level a quadratic can be wrong by a large factor.
const OUT_OF_REACH: f64 = 5.0;
/// A quadratic that misses a leader's deviance by more than this, and this share of its distance from the
/// best one's, is poor.
const TOLERATED_MISS: f64 = 0.5;
const TOLERATED_SHARE: f64 = 0.25;
const ROUNDS: usize = 8;

/// Least squares with the dispersion of the real rows.
#[derive(Debug)]
struct AtDispersion(f64);

impl Estimator for AtDispersion {
    fn name(&self) -> &str {
        MaximumLikelihood.name()
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        MaximumLikelihood.terms(rows);
    }

    fn dispersion(&self, _: &Sample<'_>, _: &Estimate) -> f64 {
        self.0
    }

    fn is_maximum_likelihood(&self) -> bool {
        true
    }
}

pub struct Condensed {
    pub study: Study,
    /// The family whose deviance it has.
    pub glm: Glm,
    /// Whether the quadratic was good wherever it was tried, so that a proof on it counts.
    pub is_faithful: bool,
}

/// The linear model whose deviance at this `scale` is the quadratic, among so many `observations`.
fn linear_model(
    run: &Run,
    quadratic: &Quadratic,
    scale: f64,
    observations: f64,
    warnings: &mut Vec<Warning>,
) -> Result<Study> {
    let (least, root) = (quadratic.least(&quadratic.columns), quadratic.root());
    let stretch = (scale * root.len() as f64 / observations).sqrt();
    // Each row comes twice, with its response as far above the fit as below, which leaves the least deviance.
    let misfit = (scale * least.deviance.max(0.0) / observations).sqrt();
    let (mut columns, mut y) =
        (vec![vec![0.0; 2 * root.len()]; run.design.layout.columns.len()], Vec::new());
    for (k, row) in root.iter().enumerate() {
        for (&j, entry) in quadratic.columns.iter().zip(row) {
            columns[j][2 * k..][..2].fill(stretch * entry);
        }
        let fitted = stretch * dot(row, &least.coefficients);
        y.extend([fitted - misfit, fitted + misfit]);
    }
    let design = run.design.of_made_up_rows(columns, y, observations);
    let estimator: Arc<dyn Estimator> = Arc::new(AtDispersion(scale));
    let mut problem =
        Problem::new(&design, design.all_terms(), &Glm::new(Gaussian), estimator.clone(), 0);
    problem.cancellation = run.selector.cancellation.clone();
    Study::new(problem, vec![estimator], true, run.plan.rules.kept(), warnings)
}

/// The best model, followed by the others whose deviance matters, as the study has them.
fn leaders(run: &Run, study: &Study, count: usize) -> Result<Vec<SubsetFit>> {
    let scorer = run.plan.criterion.prepare(study)?;
    let quiet = Run { selector: &Selector { hook: None, ..run.selector.clone() }, ..*run };
    let mut searched = quiet.search(study, &*scorer, 1)?;
    evidence::weigh(&mut searched)?;
    let ranking = searched.driver.ranking(&run.plan.rules)?;
    let fit = |terms: &[usize]| study.subsets()?.fit(terms, None);
    let mut leaders =
        Vec::from_iter(ranking.iter().take(count).filter_map(|entry| fit(&entry.terms)));
    let (Some(best), Some(cost)) = (leaders.first().cloned(), scorer.coefficient_cost()) else {
        return Ok(leaders);
    };
    let droppable = best.terms.iter().filter(|&&term| run.plan.rules.may_drop(&best.terms, term));
    for smaller in droppable.filter_map(|&term| fit(&without_term(&best.terms, term))) {
        let reach =
            OUT_OF_REACH * cost * best.columns.len().saturating_sub(smaller.columns.len()) as f64;
        let is_new = leaders.iter().all(|leader| leader.terms != smaller.terms);
        leaders.extend((is_new && smaller.deviance - best.deviance < reach).then_some(smaller));
    }
    Ok(leaders)
}

impl Condensed {
    /// With real fits of the first `count` models.
    pub fn of(
        run: &Run,
        triaged: &Problem,
        large: &Large,
        view: View,
        count: usize,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let all = run.design.all_terms();
        let (identified, columns) =
            (large.stand_in.identified_columns(&all), run.design.columns_within(&all));
        let (full, mut quadratic, glm, observations, variance) = large.alone(view, |rows| {
            let full = rows.fit(&identified, None)?;
            ensure!(full.estimate.converged, Model, "the model with every term did not converge; name fewer terms, or use the family's usual link");
            let quadratic = rows.quadratic(&full, &columns, full.estimate.dispersion);
            let largest = Problem { glm: rows.glm.clone(), columns: identified.clone(), ..triaged.clone() };
            let variance = largest.with_variance_checked(&full.estimate).doubts_variance().then(|| {
                (identified.clone(), rows.last_sums(&full, Vec::new()).score_squares.matrix())
            });
            Ok((full, quadratic, rows.glm.clone(), rows.sizes.observations, variance))
        })?;
        let dispersion = full.estimate.dispersion;
        let scale = glm.deviance_scale(dispersion);
        let as_subset = |terms: &[usize], solved: &Solved| SubsetFit {
            terms: terms.to_vec(),
            columns: solved.columns.clone(),
            estimate: Estimate::new(solved.estimate.coefficients.clone(), scale),
            deviance: solved.deviance / scale,
            passes: 0,
        };
        let mut tried: Vec<(Vec<usize>, Option<Solved>)> = vec![(all, Some(full))];
        let (mut is_faithful, mut round) = (true, 0);
        loop {
            let mut faults = Vec::new();
            let mut study = linear_model(run, &quadratic, scale, observations, &mut faults)?;
            study.known_variance.clone_from(&variance);
            if let Some(subsets) = study.subsets() {
                for (terms, solved) in &tried {
                    if let Some(solved) = solved {
                        subsets.cache.replace(as_subset(terms, solved));
                    }
                }
            }
            let mut new = leaders(run, &study, count)?;
            let best = new.first().map_or(0.0, |best| best.deviance);
            new.retain(|leader| tried.iter().all(|known| known.0 != leader.terms));
            if new.is_empty() || round == ROUNDS {
                warnings.extend(faults);
                return Ok(Condensed { study, glm, is_faithful: is_faithful && new.is_empty() });
            }
            let items = Vec::from_iter(new.iter().map(|leader| (view, leader)));
            let fits = large.together(&items, |rows, leader| {
                let start = Estimate::new(leader.estimate.coefficients.clone(), dispersion);
                rows.solve(&leader.columns, &start).ok().filter(|solved| solved.estimate.converged)
            })?;
            let is_missed = |(leader, solved): (&SubsetFit, &Option<Solved>)| {
                let tolerated =
                    TOLERATED_MISS + TOLERATED_SHARE * (leader.deviance - best).max(0.0);
                solved.as_ref().is_none_or(|solved| {
                    (solved.deviance / scale - leader.deviance).abs() > tolerated
                })
            };
            let missed = Vec::from_iter(new.iter().zip(&fits).map(is_missed));
            is_faithful &= !missed.contains(&true);
            if let (true, Some(first)) = (missed[0], &fits[0]) {
                quadratic =
                    large.alone(view, |rows| Ok(rows.quadratic(first, &columns, dispersion)))?;
            }
            tried.extend(new.into_iter().map(|leader| leader.terms).zip(fits));
            round += 1;
        }
    }
}

/// What BIC chooses on all rows. With so many, a model's own scale is as good as that of the largest.
pub fn bic_choice(run: &Run, triaged: &Problem, large: &Large) -> Result<Vec<String>> {
    // The priced criterion's cost is half of k log n + 1.
    let penalty = 2.0 - large.all.observations.ln().recip();
    let criterion = Arc::new(Bootstrap::default().penalty(penalty));
    let selector = &Selector {
        goal: Some(Goal::Explain),
        criterion: Some(criterion),
        hook: None,
        ..run.selector.clone()
    };
    let run = &Run { selector, plan: &Plan::new(selector, run.design)?, ..*run };
    let view = View { has_all_rows: true, ..View::default() };
    let trusting = &Problem { errors: Errors::Model, ..triaged.clone() };
    let leaders =
        leaders(run, &Condensed::of(run, trusting, large, view, 1, &mut Vec::new())?.study, 1)?;
    Ok(leaders.first().map(|best| run.design.term_names(&best.terms)).unwrap_or_default())
}
