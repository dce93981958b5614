//! Putting the evidence of a selection into its result.

use robglm_families::Dispersion;

use super::evidence::Evidence;
use super::walk::weight;
use crate::base::Warning;
use crate::criteria::Study;
use crate::fit::{Coefficient, Fit};
use crate::problem::Problem;
use crate::selection::classical::bic_choice;
use crate::selection::result::Selection;
use crate::selection::steps::Run;

/// Models in which the kept terms are shown. Each costs a fit.
const MODELS_WITH_KEPT: usize = 10;

impl Selection {
    pub(super) fn unweighed(mut self) -> Self {
        let message = "the models could not be weighed or averaged, so the chosen one stands alone";
        self.warnings.push(Warning::new("no_weights", message));
        self
    }

    /// Adds BIC's choice. It takes a search of its own, unless this selection was BIC itself.
    pub(super) fn compare_with_bic(&mut self, run: &Run, study: &Study, cost: Option<f64>) {
        let Problem { design, glm, triage_result, .. } = &self.best.problem;
        let is_bic = self.proven
            && !design.layout.has_derived_terms
            && cost == Some(design.size().ln())
            && glm.family().dispersion() == Dispersion::Known
            && triage_result
                .as_ref()
                .is_none_or(|found| found.set_aside.is_empty() && found.wider.is_none())
            && study.has_plain_likelihood()
            && self.models.iter().all(|model| model.mc_error == 0.0);
        let choice = if is_bic {
            Ok(self.selected().to_vec())
        } else {
            bic_choice(run.selector, run.design, self.proven)
        };
        self.bic_choice = Some(choice);
    }

    /// Adds the weights, the probabilities and the selective intervals. `ranked` has the terms of each
    /// model.
    pub(super) fn assess(
        &mut self,
        evidence: &Evidence,
        ranked: &[Vec<usize>],
        kept: &[usize],
        coefficients_of: impl Fn(&Fit, &[usize]) -> Option<Vec<Coefficient>>,
    ) {
        let design = self.best.design().clone();
        let total = evidence.total();
        for model in &mut self.models {
            model.weight = Some(weight(model.gap / evidence.per_deviance) / total);
        }
        let names = design.term_names(&design.all_terms());
        self.term_probabilities = names.into_iter().zip(evidence.probabilities()).collect();
        let chosen = Vec::from_iter(ranked[0].iter().map(|&term| evidence.gain(term)));
        let left_out = design.all_terms().into_iter().filter(|term| !ranked[0].contains(term));
        let left_out = Vec::from_iter(left_out.filter_map(|term| evidence.gain(term)));
        self.best.allow_for_selection(&chosen, &left_out);

        let kept_columns: Vec<usize> =
            kept.iter().flat_map(|&term| design.layout.terms[term].columns.clone()).collect();
        let is_kept =
            |c: &Coefficient| kept_columns.iter().any(|&j| design.layout.columns[j].name == c.name);
        let listed = if kept.is_empty() { 0 } else { self.listed().len().min(MODELS_WITH_KEPT) };
        for (model, terms) in self.models.iter_mut().zip(ranked).take(listed) {
            model.kept =
                coefficients_of(&self.best, terms).into_iter().flatten().filter(is_kept).collect();
        }
    }
}
