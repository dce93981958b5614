//! Dropping the terms that do not pay.
//!
//! The quadratic says in which order, and real fits say how far. Wald statistics alone would not do:
//! in a strong logistic model they understate every term, and can drop them all.

use super::fits::{SubsetFit, Subsets, without_term};

/// A model on the way down, as the quadratic forecasts it.
struct Step {
    dropped: usize,
    terms: Vec<usize>,
    columns: Vec<usize>,
    coefficients: Vec<f64>,
    deviance: f64,
}

impl Subsets<'_> {
    /// What is left of a model when terms are dropped, the least useful first, as long as the
    /// deviance rises by less than `cost` for each coefficient.
    pub fn pruned(
        &self,
        fit: &SubsetFit,
        cost: f64,
        may_drop: impl Fn(&[usize], usize) -> bool,
    ) -> SubsetFit {
        let mut fit = fit.clone();
        let mut needed = Vec::new();
        loop {
            let is_spare = |terms: &[usize], term| may_drop(terms, term) && !needed.contains(&term);
            let mut steps = self.way_down(&fit, cost, is_spare);
            if steps.is_empty() {
                return fit;
            }
            // Go as far as the forecast holds, halving the way until it does.
            while let Some(last) = steps.last() {
                let found = self.fit(&last.terms, Some((&last.columns, &last.coefficients)));
                let is_confirmed = |found: &SubsetFit| match steps.len() {
                    1 => {
                        found.deviance + self.cost_of(&found.columns, cost)
                            <= fit.deviance + self.cost_of(&fit.columns, cost)
                    }
                    _ => found.deviance <= last.deviance + cost,
                };
                if let Some(found) = found.filter(is_confirmed) {
                    fit = found;
                    break;
                }
                needed.extend((steps.len() == 1).then_some(last.dropped));
                steps.truncate(steps.len() / 2);
            }
        }
    }

    fn way_down(
        &self,
        fit: &SubsetFit,
        cost: f64,
        may_drop: impl Fn(&[usize], usize) -> bool,
    ) -> Vec<Step> {
        let mut minimum = self.minimum(fit);
        let mut steps: Vec<Step> = Vec::new();
        loop {
            let terms = steps.last().map_or(&fit.terms, |step| &step.terms);
            let weakest = (terms.iter().rev())
                .filter(|&&term| may_drop(terms, term))
                .map(|&term| (term, self.net_rise(&minimum, term, cost)))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((dropped, _)) = weakest.filter(|&(_, net)| net <= 0.0) else { return steps };
            minimum.drop(&self.places(&minimum, dropped));
            steps.push(Step {
                dropped,
                terms: without_term(terms, dropped),
                columns: minimum.columns.clone(),
                coefficients: minimum.coefficients.clone(),
                deviance: minimum.deviance,
            });
        }
    }
}
