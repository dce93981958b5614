//! Putting the evidence of a selection into its result.

use super::Selection;
use super::driver::Entry;
use super::evidence::Evidence;
use crate::engine::Estimate;
use crate::fit::Problem;
use crate::{Coefficient, Errors, Fit, Goal, Selective};

/// Models in which the kept terms are shown. Each costs a fit.
const MODELS_WITH_KEPT: usize = 10;

impl Selection {
    /// Adds the weights, the probabilities, the average and the selective intervals. `entries` are
    /// the models as they are ranked.
    pub(super) fn assess(&mut self, evidence: Evidence, entries: &[Entry], kept: &[usize]) {
        let design = self.best.design().clone();
        for (model, &weight) in self.models.iter_mut().zip(&evidence.weights) {
            model.weight = Some(weight);
        }
        self.term_probabilities = design
            .term_names(&design.all_terms())
            .into_iter()
            .zip(evidence.probabilities)
            .collect();
        self.warnings.extend(evidence.warning);
        self.add_selective_intervals(&evidence.leads);

        let problem = Problem {
            columns: design.columns_of(&evidence.terms),
            terms: evidence.terms,
            ..self.best.problem.clone()
        };
        let estimate = Estimate {
            converged: self.best.converged() || self.goal() == Goal::Predict,
            ..Estimate::new(evidence.coefficients, self.best.estimate.dispersion)
        };
        self.average = Some(Fit::averaged(problem, estimate, evidence.covariance));

        let kept_columns: Vec<usize> =
            kept.iter().flat_map(|&term| design.layout.terms[term].columns.clone()).collect();
        let is_kept =
            |c: &Coefficient| kept_columns.iter().any(|&j| design.layout.columns[j].name == c.name);
        let listed = if kept.is_empty() { 0 } else { self.listed().len().min(MODELS_WITH_KEPT) };
        for (model, entry) in self.models.iter_mut().zip(entries).take(listed) {
            let problem = self.best.problem.with_terms(entry.terms.clone());
            if let Ok(fit) =
                problem.fit().and_then(|estimate| Fit::new(problem, estimate, Vec::new()))
            {
                model.kept = fit.coefficients.into_iter().filter(is_kept).collect();
            }
        }
    }

    fn add_selective_intervals(&mut self, leads: &[f64]) {
        let fit = &self.best;
        if !fit.converged() {
            return;
        }
        // The plain errors trust the user's family, even where triage has found it too narrow.
        let sample = fit.problem.sample();
        let is_too_narrow = fit.problem.overdispersion(&sample, &fit.estimate).is_some();
        let sandwich = is_too_narrow.then(|| {
            let problem = Problem { errors: Errors::Sandwich, ..fit.problem.clone() };
            Fit::new(problem, fit.estimate.clone(), Vec::new()).ok()
        });
        let honest =
            sandwich.flatten().map_or_else(|| fit.coefficients.clone(), |fit| fit.coefficients);
        let design = fit.design().clone();
        let terms = fit.problem.terms.clone();
        let freedoms = fit.freedoms();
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
