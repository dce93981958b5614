//! The model that predicts where forms are chosen: every piece of every variable, shrunken.

use super::evidence::Evidence;
use super::formed::Formed;
use super::shrinkage::keep_the_total;
use crate::base::Result;
use crate::engine::{Estimate, Sample};
use crate::fit::{Average, Fit};
use crate::forms::{Pieces, Shrunken};
use crate::problem::Problem;

/// Overdispersed counts are fitted at this share of their shape, so that neither the largest nor the zeros decide.
const TEMPERING: f64 = 0.3;
/// With more columns than this, only the terms near the best model get pieces.
const MOST_COLUMNS: usize = 200;

impl Formed {
    /// The plain terms that get pieces, those of the best model first.
    fn terms_to_shrink(&self, evidence: &Evidence) -> Vec<usize> {
        let (plain, design) = (&self.plain, evidence.subsets.design);
        let is_behind = |term: usize, terms: &[usize]| {
            let sources = &plain.layout.terms[term].sources;
            terms.iter().any(|&other| design.layout.terms[other].sources == *sources)
        };
        let mut terms = plain.all_terms();
        // A limit on size must hold.
        if evidence.rules.max_terms < terms.len() {
            terms.retain(|&term| is_behind(term, &evidence.best.terms));
        } else if plain.columns_of(&terms).len() > MOST_COLUMNS {
            terms.retain(|&term| is_behind(term, &evidence.nearby));
        }
        terms.sort_by_key(|&term| !is_behind(term, &evidence.best.terms));
        terms
    }

    /// `None` if it cannot be fitted.
    pub fn shrunken(&self, evidence: &Evidence, best: &Fit) -> Result<Option<Average>> {
        let Evidence { subsets, .. } = evidence;
        let rows = self.triaged.as_triage_saw_it().stacked();
        let is_widened = best.problem.wider().is_some();
        let is_tempered = is_widened && !rows.sample().has_scale();
        let dispersion = subsets.dispersion * if is_tempered { TEMPERING } else { 1.0 };
        let start = Estimate::new(evidence.best.estimate.coefficients.clone(), dispersion);
        let of = |pieces: &Pieces, problem: Problem| Problem {
            columns: pieces.design.columns_of(&pieces.terms()),
            terms: pieces.terms(),
            ..problem
        };
        let on_all_rows =
            |pieces: &Pieces| of(pieces, self.triaged.with_design(pieces.design.clone()));
        let on_kept_rows = |pieces: &Pieces| {
            let problem = Problem { terms: Vec::new(), ..on_all_rows(pieces) };
            of(pieces, problem.as_triage_saw_it().stacked())
        };

        let plain = self.plain.clone().with_reaches(best.design().layout.reaches.clone());
        let pieces = Pieces::of(&plain, &self.terms_to_shrink(evidence), &self.variables)?;
        let flat = Shrunken::starting(&rows.rows, &rows.sample_of(&evidence.best.columns), &start);
        let Some(additive) =
            flat.and_then(|flat| flat.of(&pieces, &on_kept_rows(&pieces), is_widened))
        else {
            return Ok(None);
        };
        let pieces = pieces.refined(&additive.freedoms, &additive.spreads, &self.variables)?;
        let kept = on_kept_rows(&pieces);
        let Some(fit) = additive.of(&pieces, &kept, is_widened) else { return Ok(None) };

        let has_own_scale = rows.sample().has_scale() && !is_widened;
        let dispersion =
            if has_own_scale { dispersion * fit.pearson } else { best.estimate.dispersion };
        let mut estimate = Estimate::new(fit.estimate.coefficients, dispersion);
        keep_the_total(
            &Sample { glm: best.glm(), ..kept.sample() },
            dispersion,
            &mut estimate.coefficients,
        );
        let freedom = best.problem.freedom().map(|freedom| freedom.min(fit.residual_freedom));
        let mut average =
            Average::predicting(&on_all_rows(&pieces), &estimate, &fit.covariance, freedom);
        let name = |(term, spread): (usize, f64)| (plain.layout.terms[term].name.clone(), spread);
        average.spreads = fit.spreads.into_iter().map(name).collect();
        Ok(Some(average))
    }
}
