//! The approximation for very many rows, whose fits come from passes of sums.

use super::approximation::{Approximated, CostlyRows, LEADERS};
use crate::base::error::error;
use crate::base::{Result, Warning};
use crate::criteria::{Cost, CostRule, Goal};
use crate::data::Design;
use crate::engine::Estimate;
use crate::glm::Glm;
use crate::problem::Problem;
use crate::rows::{Attempt, Located, ManyRows, Solved, Unsolved, View};
use crate::selection::steps::Run;
use crate::subsets::{Approximation, Quadratic, SubsetFit};

/// The rows as the models of one selection see them.
struct Viewed<'a> {
    many: &'a ManyRows,
    view: View,
}

impl Viewed<'_> {
    fn located(&self, fit: &SubsetFit) -> Located {
        Located { view: self.view, columns: fit.columns.clone(), estimate: fit.estimate.clone() }
    }
}

impl CostlyRows for Viewed<'_> {
    fn fits(&self, starts: &[SubsetFit]) -> Result<Vec<Option<SubsetFit>>> {
        let attempts =
            self.many.solve(&Vec::from_iter(starts.iter().map(|start| self.located(start))))?;
        let fit = |(start, attempt): (&SubsetFit, Attempt)| {
            let solved = attempt.ok().filter(|solved| solved.at.estimate.converged)?;
            Some(as_subset(start.terms.clone(), &solved, &self.many.glm(self.view)))
        };
        Ok(starts.iter().zip(attempts).map(fit).collect())
    }

    fn quadratic(&self, around: &SubsetFit, columns: &[usize]) -> Result<Quadratic> {
        self.many.quadratic_at(&self.located(around), columns)
    }
}

impl Approximated {
    /// Of the rows that triage kept, in the family that it judged them by.
    pub fn of_many_rows(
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
        found.with_leaders_fitted(run, &Viewed { many, view }, LEADERS).map(Ok)
    }

    /// What BIC chooses on all rows. With so many, a model's own scale is as good as that of the largest.
    pub fn bic_choice(run: &Run, many: &ManyRows) -> Result<Vec<String>> {
        let design = &many.weighted;
        let full = fit_full(many, View::ALL_ROWS, &design.identified_columns(&design.all_terms()))?
            .map_err(|unsolved| unsolved.0)?;
        let mut found =
            Approximated::around(run, many, &full, design, &CostRule::of(Goal::Explain))?;
        let bic = Cost { per_coefficient: many.all.observations.ln(), optimism: 1.0 };
        found.cost = bic;
        let found = found.with_leaders_fitted(run, &Viewed { many, view: View::ALL_ROWS }, 1)?;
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
        let (view, terms) = (full.at.view, design.all_terms());
        let quadratic = many.quadratic(full, &design.columns_within(&terms))?;
        let (objective, glm) =
            (Approximation::new(quadratic, many.sizes(view).observations), many.glm(view));
        let cost = rule.cost(&objective, run.free_terms());
        Ok(Approximated::new(objective, design, as_subset(terms, full, &glm), glm, rule, cost))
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
