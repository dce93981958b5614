//! A goal's score: a model's deviance D, plus a cost c for each of its p coefficients.
//!
//! It is shown as 2σ²(D + cp)/n. That is the limit of the bootstrap criterion over endless resamples, and has
//! the same parts: the fit D, the penalty (2c − 1)p, and the deviance D + p of predictions.

use super::design_effect::DesignEffect;
use crate::base::error::error;
use crate::base::{Advice, Result, Settings};
use crate::criteria::{Cost, CostRule, Floor, Parts, Score, Study};
use crate::glm::Glm;
use crate::selection::scoring::{ModelScorer, ScoredModel};
use crate::subsets::{SubsetFit, Subsets};

/// Fits for a deviance stop within this of the least, so nearer scores are a tie.
const DEVIANCE_GRAIN: f64 = 1e-4;

pub struct PenalisedDeviance<'a> {
    subsets: Subsets<'a>,
    /// The family whose deviance it is.
    glm: &'a Glm,
    rule: CostRule,
    cost: Cost,
    /// With clusters, sampling weights, imputations, or a variance other than the family's.
    design_effect: Option<DesignEffect<'a>>,
    /// Where the models are fitted to rows, it gives each a close start.
    study: Option<&'a Study>,
    /// σ²/n.
    unit: f64,
}

impl<'a> PenalisedDeviance<'a> {
    pub fn new(
        subsets: Subsets<'a>,
        largest: SubsetFit,
        glm: &'a Glm,
        rule: CostRule,
        cost: Cost,
    ) -> Self {
        let unit = glm.deviance_scale(subsets.dispersion) / subsets.objective.observations();
        let design_effect = DesignEffect::within(subsets, largest);
        PenalisedDeviance { subsets, glm, rule, cost, design_effect, study: None, unit }
    }

    pub fn of_study(study: &'a Study, rule: CostRule) -> Result<Self> {
        let full = study.require_full_fit()?;
        let subsets = study.subsets().ok_or_else(|| {
            error!(
                Option,
                [Advice::option("x_weights")],
                "the goals `explain` and `predict` take no x-weights; leave out"
            )
        })?;
        // Even a fit that stalled on a boundary shows the design's effects.
        let largest =
            subsets.fit(&study.full.terms, None).unwrap_or_else(|| study.as_subset_fit(full));
        let cost = rule.cost(subsets.objective, study.free_terms);
        Ok(PenalisedDeviance {
            study: Some(study),
            ..Self::new(subsets, largest, &study.full.glm, rule, cost)
        })
    }

    /// `extra_cost` is what its coefficients cost beyond c each.
    fn score_of(&self, deviance: f64, rank: usize, extra_cost: f64) -> Score {
        let (Cost { per_coefficient, optimism }, p) = (self.cost, rank as f64);
        Score::of(Parts {
            fit: Some(self.unit * deviance),
            penalty: Some(
                self.unit * (2.0 * per_coefficient - optimism) * p + 2.0 * self.unit * extra_cost,
            ),
            prediction: Some(self.unit * (deviance + optimism * p)),
        })
    }

    fn entry(&self, terms: &[usize]) -> Result<ScoredModel> {
        let columns = self.subsets.design.identified_columns(terms);
        let start = self.study.and_then(|study| study.start_for(&columns));
        let fit = self.subsets.fit(terms, start.as_deref().map(|start| (&columns[..], start)));
        let fit = fit.ok_or_else(|| error!(Model, "its fit did not converge"))?;
        let deviance =
            self.design_effect.as_ref().map_or(Ok(fit.deviance), |effect| effect.deviance(&fit))?;
        let extra_cost = self.subsets.extra_cost(fit.columns.iter().copied());
        let (score, grain) =
            (self.score_of(deviance, fit.columns.len(), extra_cost), self.unit * DEVIANCE_GRAIN);
        Ok(ScoredModel {
            converged: !fit.estimate.diverged,
            ..ScoredModel::new(terms, columns.len(), score, grain)?
        })
    }
}

impl ModelScorer for PenalisedDeviance<'_> {
    fn score(&self, terms: &[usize]) -> Result<Vec<Result<ScoredModel>>> {
        Ok(vec![self.entry(terms)])
    }

    fn subsets(&self) -> Option<Subsets<'_>> {
        Some(self.subsets)
    }

    fn pilot(&self) -> Option<&[usize]> {
        self.study?.pilot()
    }

    fn floor(&self) -> Option<Floor<'_>> {
        let score = |deviance: f64, rank: usize| self.score_of(deviance, rank, 0.0).value;
        let Some(design_effect) = &self.design_effect else { return Some(Box::new(score)) };
        let least = design_effect.floor()?;
        Some(Box::new(move |deviance, rank| score(least(deviance), rank)))
    }

    fn coefficient_cost(&self) -> Option<f64> {
        Some(self.cost.per_coefficient)
    }

    fn score_per_deviance(&self) -> Option<f64> {
        Some(2.0 * self.unit)
    }

    fn settings(&self, settings: &mut Settings) {
        settings.extend(&self.rule.given);
        self.cost.record(self.glm, self.subsets.dispersion, false, settings);
    }
}
