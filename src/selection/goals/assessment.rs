//! Putting the evidence of a selection into its result.

use robglm_families::Dispersion;

use super::evidence::Evidence;
use super::walk::weight;
use crate::fit::Problem;
use crate::selection::classical::bic_choice;
use crate::selection::result::Selection;
use crate::selection::steps::Run;
use crate::{Coefficient, Fit, Selective, Warning};

/// Models in which the kept terms are shown. Each costs a fit.
const MODELS_WITH_KEPT: usize = 10;

impl Selection {
    pub(super) fn unweighed(mut self) -> Self {
        let message = "the models could not be weighed or averaged, so the chosen one stands alone";
        self.warnings.push(Warning::new("no_weights", message));
        self
    }

    /// Adds BIC's choice. It takes a search of its own, unless this selection was BIC itself.
    pub(super) fn compare_with_bic(&mut self, run: &Run, cost: Option<f64>) {
        let Problem { design, glm, verdict, .. } = &self.best.problem;
        let is_bic = self.proven
            && !design.layout.has_derived_terms
            && cost == Some(design.size().ln())
            && glm.family().dispersion() == Dispersion::Known
            && verdict
                .as_ref()
                .is_none_or(|verdict| verdict.set_aside.is_empty() && verdict.wider.is_none())
            && design.has_plain_likelihood()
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
        let leads: Vec<f64> = ranked[0].iter().map(|&term| evidence.lead(term)).collect();
        self.add_selective_intervals(&leads);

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

    fn add_selective_intervals(&mut self, leads: &[f64]) {
        let fit = &self.best;
        if !fit.converged() {
            return;
        }
        let honest = fit.honest_coefficients();
        let design = fit.design().clone();
        let terms = fit.problem.terms.clone();
        let freedoms = fit.estimates().freedoms();
        let estimated = fit.problem.columns.clone();
        let lines = self.best.coefficients.iter_mut().zip(honest).zip(design.columns_of(&terms));
        for ((line, honest), column) in lines {
            let place =
                terms.iter().position(|&term| design.layout.terms[term].columns.contains(&column));
            if let (Some(place), Some(estimate), Some(std_error)) =
                (place, honest.estimate, honest.std_error.filter(|&error| error > 0.0))
            {
                let freedom = estimated.binary_search(&column).ok().and_then(|k| freedoms[k]);
                line.selective = Selective::new(estimate, std_error, leads[place], freedom);
            }
        }
    }
}
