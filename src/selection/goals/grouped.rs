//! The approximation for rows with random effects.
//!
//! All models have the variances of the largest, by the restricted likelihood, just as they have its dispersion. A coefficient
//! rests on as many units as it has degrees of freedom. So a trait of the groups costs about log G and a predictor that
//! varies within them about log n (Delattre, Lavielle and Poursat 2014), and among few groups its deviance is judged as a t.

use super::approximation::{Approximated, CostlyRows, LEADERS};
use crate::base::{Result, Warning, error};
use crate::criteria::CostRule;
use crate::engine::Parameters;
use crate::mixed::{Information, Method, Structure, TermEstimate, Variances};
use crate::problem::{KeptRows, Problem};
use crate::selection::steps::Run;
use crate::subsets::{Approximation, Cache, Subsets};

/// The variance of some groups needs so many more of them than they have traits.
const LEAST_FREEDOM: usize = 3;

pub struct Grouped {
    pub approximated: Approximated,
    /// The model with every term, on the rows that were kept.
    largest: Problem,
    variances: Variances,
}

/// The terms of the model that gives the variances. Where the traits of some groups are nearly as many as those groups, it has
/// only the traits that are kept. The effects of the others then count as chance, which errs on the side of caution.
fn terms_for_variances(largest: &Problem, kept: &[usize]) -> Vec<usize> {
    let design = largest.design();
    let [estimated, all] = [&largest.columns, &design.columns_within(&largest.terms)]
        .map(|columns| design.traits_among(columns));
    let crowded = estimated.iter().zip(&all).filter(|own| own.0.freedom < LEAST_FREEDOM);
    let crowded = Vec::from_iter(crowded.flat_map(|own| &own.1.columns));
    let stays = |term: &usize| {
        kept.contains(term)
            || !design.layout.terms[*term].columns.clone().any(|j| crowded.contains(&&j))
    };
    design.all_terms().into_iter().filter(stays).collect()
}

impl Grouped {
    pub fn of(
        run: &Run,
        triaged: &Problem,
        rule: &CostRule,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let unfitted = || {
            error!(
                Model,
                "the model with every term did not converge; name fewer terms, or use the family's usual link"
            )
        };
        let largest = triaged.on_kept_rows().with_terms(run.design().all_terms());
        warnings.extend(
            largest
                .unexpected_aliasing()
                .map(|warning| warning.within("in the model with every term")),
        );
        let (design, structure) = (largest.design(), Structure::of(largest.design())?);

        // 1. One fit gives the variances.
        let pilot = KeptRows::of(
            &largest.with_terms(terms_for_variances(&largest, run.plan.rules.kept())),
        )?;
        let maximum =
            pilot.maximum(&structure, Method { is_restricted: true, ..pilot.method() })?;
        let variances = Variances::at(&maximum);

        // 2. With those held, the model with every term gives the quadratic, and the errors of its coefficients.
        let (held, cache) = (variances.held(largest.sample(), &structure), Cache::default());
        let rows =
            Subsets { design, objective: &held, dispersion: variances.dispersion, cache: &cache };
        let full = rows
            .fit(&largest.terms, Some((&pilot.problem.columns, maximum.coefficients())))
            .ok_or_else(unfitted)?;
        let Information { curvature, excess, freedoms } = held
            .information(
                full.estimate.on(&full.columns),
                &largest.contrasts(),
                maximum.has_sandwich,
            )
            .ok_or_else(unfitted)?;
        let quadratic =
            CostlyRows::quadratic(&rows, &full, &design.columns_within(&largest.terms))?;

        // 3. Each coefficient costs what its degrees of freedom say. One that is aliased here has the fewest.
        let n = largest.sample().observations();
        let first = usize::from(design.layout.intercept);
        let fewest = freedoms.iter().skip(first).copied().fold(n, f64::min);
        let of_column = |j: usize| full.columns.binary_search(&j).map_or(fewest, |k| freedoms[k]);
        let freedoms = Vec::from_iter((0..design.layout.columns.len()).map(of_column));
        let cost = |freedom: f64| rule.cost_among(n, freedom, run.free_terms());
        let extra = |(j, &freedom): (usize, &f64)| {
            if j < first {
                0.0
            } else {
                cost(freedom).per_coefficient - cost(fewest).per_coefficient
            }
        };
        let objective = Approximation {
            score_variance: Some((
                full.columns.clone(),
                excess.into_iter().fold(curvature, |sum, more| sum + more),
            )),
            extra_costs: freedoms.iter().enumerate().map(extra).collect(),
            freedoms: Some(freedoms),
            ..Approximation::new(quadratic, n)
        };
        let approximated =
            Approximated::new(objective, design, full, largest.glm.clone(), rule, cost(fewest));
        let approximated = approximated.with_leaders_fitted(run, &rows, LEADERS)?;
        Ok(Grouped { approximated, largest: largest.clone(), variances: variances.clone() })
    }

    /// The groups' effects that go with some coefficients.
    pub fn terms_at(&self, at: Parameters) -> Option<Vec<TermEstimate>> {
        let structure = Structure::of(self.largest.design()).ok()?;
        self.variances.held(self.largest.sample(), &structure).terms(at)
    }
}
