//! The approximation for matched sets, whose conditional likelihood is too costly for every model.

use super::approximation::{Approximated, CostlyRows, LEADERS};
use crate::base::{Result, Warning, error};
use crate::criteria::CostRule;
use crate::engine::Objective;
use crate::problem::Problem;
use crate::selection::steps::Run;
use crate::subsets::{Approximation, Cache, Subsets};

impl Approximated {
    pub fn of_matched_sets(
        run: &Run,
        triaged: &Problem,
        rule: &CostRule,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let whole = triaged.with_terms(run.design().all_terms());
        let (columns, cache) = (whole.columns_beside_effects(), Cache::default());
        let (sets, largest, estimate) = whole.matched(&columns)?;
        warnings.extend(
            largest
                .unexpected_aliasing()
                .map(|warning| warning.within("in the model with every term")),
        );
        let rows =
            Subsets { design: largest.design(), objective: &sets, dispersion: 1.0, cache: &cache };
        let full = rows.fit_columns(
            &largest.terms,
            sets.columns.clone(),
            Some((&sets.columns, &estimate.coefficients)),
        );
        let full = full.ok_or_else(|| {
            error!(Model, "the model with every term did not converge; name fewer terms")
        })?;
        let objective = Approximation {
            score_variance: sets
                .score_variance(full.estimate.on(&full.columns))
                .map(|variance| (full.columns.clone(), variance)),
            ..Approximation::new(
                CostlyRows::quadratic(&rows, &full, &columns)?,
                sets.observations(),
            )
        };
        let cost = rule.cost(&sets, run.free_terms());
        Approximated::new(objective, largest.design(), full, largest.glm.clone(), rule, cost)
            .with_leaders_fitted(run, &rows, LEADERS)
    }
}
