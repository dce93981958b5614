//! The models of very many rows, ranked on a quadratic.
//!
//! Near one fit the deviance is a quadratic, on which the search and the weights work as on any objective.
//! The leaders that they find are then fitted to all rows, and those fits overrule the quadratic's. If it was
//! poor at the best of them, the next round has a quadratic around that one.

use super::evidence;
use super::score::PenalisedDeviance;
use crate::base::error::error;
use crate::base::{Result, Warning};
use crate::criteria::{Cost, CostRule, Goal};
use crate::data::Design;
use crate::engine::Estimate;
use crate::glm::Glm;
use crate::problem::Problem;
use crate::rows::{Attempt, Located, ManyRows, Solved, Unsolved, View};
use crate::selection::steps::Run;
use crate::subsets::{Approximation, Cache, SubsetFit, Subsets, without_term};

/// So many of the best models are fitted to all rows, where their weights are wanted.
const LEADERS: usize = 4;
/// So is the best without any one term, unless that is behind by so many coefficients' costs. For a rare
/// level a quadratic can be wrong by a large factor.
const OUT_OF_REACH: f64 = 5.0;
/// A quadratic that misses a leader's deviance by more than this, and this share of its distance from the
/// best one's, is poor.
const TOLERATED_MISS: f64 = 0.5;
const TOLERATED_SHARE: f64 = 0.25;
const ROUNDS: usize = 8;

pub struct Approximated {
    pub objective: Approximation,
    /// A subsample, which has the terms and shows which columns are aliased.
    design: Design,
    glm: Glm,
    /// The model with every term, as it was fitted to all rows.
    full: SubsetFit,
    rule: CostRule,
    cost: Cost,
    cache: Cache,
    /// Whether the quadratic was good wherever it was tried.
    pub is_faithful: bool,
}

impl Approximated {
    /// Of the rows that triage kept, in the family that it judged them by.
    pub fn of(
        run: &Run,
        triaged: &Problem,
        many: &ManyRows,
        rule: &CostRule,
        warnings: &mut Vec<Warning>,
    ) -> Result<std::result::Result<Self, Unsolved>> {
        let view = View { is_wider: triaged.wider().is_some(), ..View::default() };
        let terms = run.design().all_terms();
        let largest = Problem { glm: many.glm(view), ..triaged.on_all_rows() }
            .with_design(many.sample.clone())
            .with_terms(terms);
        let full = match fit_full(many, view, &largest.columns)? {
            Ok(full) => full,
            Err(unsolved) => return Ok(Err(unsolved)),
        };
        warnings.extend(
            largest
                .unexpected_aliasing()
                .map(|warning| warning.within("in the model with every term")),
        );
        let mut found = Approximated::around(run, many, &full, &many.sample, rule)?;
        if largest.with_variance_checked(&full.at.estimate).doubts_variance() {
            let sums = many.sums(vec![full.at.last_summand(Vec::new())])?.remove(0);
            found.objective.score_variance = Some((full.at.columns, sums.score_squares.matrix()));
        }
        found.with_leaders_fitted(run, many, view, LEADERS).map(Ok)
    }

    /// What BIC chooses on all rows. With so many, a model's own scale is as good as that of the largest.
    pub fn bic_choice(run: &Run, many: &ManyRows) -> Result<Vec<String>> {
        let design = &many.weighted;
        let full = fit_full(many, View::ALL_ROWS, &design.identified_columns(&design.all_terms()))?
            .map_err(|unsolved| unsolved.0)?;
        let found = Approximated::around(run, many, &full, design, &CostRule::of(Goal::Explain))?;
        let bic = Cost { per_coefficient: many.all.observations.ln(), optimism: 1.0 };
        let found = Approximated { cost: bic, ..found }.with_leaders_fitted(
            run,
            many,
            View::ALL_ROWS,
            1,
        )?;
        Ok(found
            .leaders(run, 1)?
            .first()
            .map(|best| design.term_names(&best.terms))
            .unwrap_or_default())
    }

    fn around(
        run: &Run,
        many: &ManyRows,
        full: &Solved,
        design: &Design,
        rule: &CostRule,
    ) -> Result<Self> {
        let (Located { view, estimate, .. }, terms) = (&full.at, design.all_terms());
        let quadratic =
            many.quadratic(full, &design.columns_within(&terms), estimate.dispersion)?;
        let observations = many.sizes(*view).observations;
        let objective = Approximation { quadratic, observations, score_variance: None };
        let glm = many.glm(*view);
        Ok(Approximated {
            cost: rule.cost(&objective, run.free_terms()),
            full: as_subset(terms, full, &glm),
            design: design.clone(),
            rule: rule.clone(),
            cache: Cache::default(),
            is_faithful: true,
            objective,
            glm,
        })
    }

    fn subsets(&self) -> Subsets<'_> {
        let Approximated { objective, design, full, cache, .. } = self;
        Subsets { design, objective, dispersion: full.estimate.dispersion, cache }
    }

    pub fn scorer(&self) -> PenalisedDeviance<'_> {
        PenalisedDeviance::new(
            self.subsets(),
            self.full.clone(),
            &self.glm,
            self.rule.clone(),
            self.cost,
        )
    }

    /// The best `count` models, followed by the others whose deviance matters.
    fn leaders(&self, run: &Run, count: usize) -> Result<Vec<SubsetFit>> {
        let (scorer, rules) = (self.scorer(), &run.plan.rules);
        let quiet = Run { selector: &run.selector.quiet(), ..*run };
        let mut searched = quiet.search(&scorer, 1)?;
        evidence::weigh(&mut searched)?;
        let ranking = searched.driver.ranking(rules)?;
        let fit = |terms: &[usize]| self.subsets().fit(terms, None);
        let mut leaders =
            Vec::from_iter(ranking.iter().take(count).filter_map(|entry| fit(&entry.terms)));
        let Some(best) = leaders.first().cloned() else { return Ok(leaders) };
        let droppable = best.terms.iter().filter(|&&term| rules.may_drop(&best.terms, term));
        for smaller in droppable.filter_map(|&term| fit(&without_term(&best.terms, term))) {
            let dropped = best.columns.len().saturating_sub(smaller.columns.len());
            let reach = OUT_OF_REACH * self.cost.per_coefficient * dropped as f64;
            let is_new = leaders.iter().all(|leader| leader.terms != smaller.terms);
            leaders.extend((is_new && smaller.deviance - best.deviance < reach).then_some(smaller));
        }
        Ok(leaders)
    }

    /// Fits the leaders to all rows, round after round, until no new one turns up.
    fn with_leaders_fitted(
        mut self,
        run: &Run,
        many: &ManyRows,
        view: View,
        count: usize,
    ) -> Result<Self> {
        let (mut fits, mut tried) = (vec![self.full.clone()], vec![self.full.terms.clone()]);
        for round in 0.. {
            self.cache = Cache::default();
            fits.iter().for_each(|fit| self.cache.insert(fit.clone()));
            let mut new = self.leaders(run, count)?;
            let best = new.first().map_or(0.0, |best| best.deviance);
            new.retain(|leader| !tried.contains(&leader.terms));
            if new.is_empty() || round == ROUNDS {
                self.is_faithful &= new.is_empty();
                break;
            }
            let start = |leader: &SubsetFit| Located {
                view,
                columns: leader.columns.clone(),
                estimate: leader.estimate.clone(),
            };
            let attempts = many.solve(&Vec::from_iter(new.iter().map(start)))?;
            for (place, (leader, attempt)) in new.into_iter().zip(attempts).enumerate() {
                let solved = attempt.ok().filter(|solved| solved.at.estimate.converged);
                let fit = solved
                    .as_ref()
                    .map(|solved| as_subset(leader.terms.clone(), solved, &self.glm));
                let tolerated =
                    TOLERATED_MISS + TOLERATED_SHARE * (leader.deviance - best).max(0.0);
                let is_missed = fit
                    .as_ref()
                    .is_none_or(|fit| (fit.deviance - leader.deviance).abs() > tolerated);
                self.is_faithful &= !is_missed;
                if let Some(first) = solved.filter(|_| is_missed && place == 0) {
                    let columns = &self.objective.quadratic.columns;
                    self.objective.quadratic =
                        many.quadratic(&first, columns, self.full.estimate.dispersion)?;
                }
                fits.extend(fit);
                tried.push(leader.terms);
            }
        }
        Ok(self)
    }
}

fn fit_full(many: &ManyRows, view: View, columns: &[usize]) -> Result<Attempt> {
    Ok(match many.fit(columns, &[(view, None)])?.remove(0) {
        Ok(full) if !full.at.estimate.converged => Err(Unsolved(error!(
            Model,
            "the model with every term did not converge; name fewer terms, or use the family's usual link"
        ))),
        attempt => attempt,
    })
}

fn as_subset(terms: Vec<usize>, solved: &Solved, glm: &Glm) -> SubsetFit {
    let Located { columns, estimate, .. } = solved.at.clone();
    let deviance = solved.deviance / glm.deviance_scale(estimate.dispersion);
    let estimate = Estimate::new(estimate.coefficients, estimate.dispersion);
    SubsetFit { terms, columns, estimate, deviance, passes: 0 }
}
