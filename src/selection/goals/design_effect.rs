//! Deviances that allow for clusters, sampling weights, imputation, and a variance other than the family's.
//!
//! Lumley and Scott (2015) replace a model's rise in deviance over the full model by its Wald
//! statistic under the design's variance. Wald statistics understate strong effects, so here the
//! rise itself is kept, and is multiplied by the ratio of that statistic to the one that trusts the
//! model. In a linear model the two ways agree.

use std::collections::BTreeSet;

use ndarray::{Array1, Array2};

use crate::base::student::{LEVEL, half_width};
use crate::base::{Result, error};
use crate::engine::{NormalEquations, Weighting};
use crate::linalg::partial_inverse;
use crate::subsets::{Quadratic, SubsetFit, Subsets};

pub struct DesignEffect<'a> {
    subsets: Subsets<'a>,
    full: SubsetFit,
    /// The rise over the full model if the rows were independent, and under the design.
    trusting: Quadratic,
    design: Quadratic,
    /// No combination of coefficients has its variance raised by more than this factor.
    largest_effect: f64,
}

impl<'a> DesignEffect<'a> {
    /// Around a fit of the full model. `None` if the likelihood says how much the rows show.
    pub fn within(subsets: Subsets<'a>, full: SubsetFit) -> Option<Self> {
        let rows = subsets.objective.rows().map(|rows| rows.with_columns(&full.columns));
        let cleared = rows.and_then(|rows| rows.clear_of_the_edge(&full.estimate));
        let at = cleared.as_ref().unwrap_or(&full.estimate).on(&full.columns);
        let variance = subsets.objective.score_variance(at)?;
        let information = Quadratic::at(subsets.objective, at, 0.0, Weighting::Working).curvature();
        let inverse = partial_inverse(&information).0;
        // Few units say little of so many directions, which then share one design effect.
        let p = full.columns.len().max(1) as f64;
        let mean_effect = (&inverse * &variance).sum() / p;
        let rows = subsets.occurrences().max(subsets.row_count() as f64);
        let shared = (p / subsets.objective.cluster_count().unwrap_or(rows)).min(1.0).powi(2);
        let variance = variance * (1.0 - shared) + &information * (shared * mean_effect);

        // Among few groups a Wald statistic is a t, so each error is raised as its interval is.
        let variance = match subsets.objective.freedoms(at) {
            Some(freedoms) => {
                let widening =
                    |freedom: f64| half_width(LEVEL, Some(freedom)) / half_width(LEVEL, None);
                let stretch = (&information * &Array1::from(freedoms).mapv(widening)).dot(&inverse);
                stretch.dot(&variance).dot(&stretch.t())
            }
            None => variance,
        };

        let effects = inverse.dot(&variance);
        let squares = effects.dot(&effects);
        let around_fit = |curvature: &Array2<f64>| {
            let gram = curvature.iter().copied().collect();
            let equations = NormalEquations { gram, gradient: vec![0.0; full.columns.len()] };
            Quadratic::of(&full.columns, &full.estimate.coefficients, 0.0, equations)
        };
        Some(DesignEffect {
            trusting: around_fit(&information),
            design: around_fit(&information.dot(&partial_inverse(&variance).0).dot(&information)),
            // The fourth powers of the eigenvalues add up to more than that of the largest.
            largest_effect: (&squares * &squares.t()).sum().powf(0.25).max(1.0),
            subsets,
            full,
        })
    }

    fn rise(&self, fit: &SubsetFit) -> f64 {
        let [design, trusting] =
            [&self.design, &self.trusting].map(|q| q.least(&fit.columns).deviance);
        let ratio = Some(design / trusting).filter(|ratio| ratio.is_finite()).unwrap_or(1.0);
        (fit.deviance - self.full.deviance).max(0.0) * ratio.max(self.largest_effect.recip())
    }

    /// A model with terms beyond a pilot's is compared with the pilot within the model of both.
    pub fn deviance(&self, fit: &SubsetFit) -> Result<f64> {
        let both = Vec::from_iter(
            fit.terms.iter().chain(&self.full.terms).copied().collect::<BTreeSet<_>>(),
        );
        if both == self.full.terms {
            return Ok(self.full.deviance + self.rise(fit));
        }
        // Other threads may be after the same model, and must not race for the shared cache.
        let cache = Default::default();
        let subsets = Subsets { cache: &cache, ..self.subsets };
        let of_both = subsets.fit(&both, None);
        let of_both =
            of_both.ok_or_else(|| error!(Model, "it did not converge beside the pilot's terms"))?;
        let wider = DesignEffect::within(subsets, of_both);
        let wider = wider.ok_or_else(|| error!(Model, "its score has no variance"))?;
        Ok(self.full.deviance + wider.rise(fit) - wider.rise(&self.full))
    }

    /// From a plain deviance to a number that the one here cannot be below. A pilot gives none.
    pub fn floor(&self) -> Option<impl Fn(f64) -> f64 + use<>> {
        let (least, effect) = (self.full.deviance, self.largest_effect);
        let has_every_term = self.full.terms.len() == self.subsets.design.layout.terms.len();
        has_every_term.then_some(move |deviance: f64| least + (deviance - least) / effect)
    }
}
