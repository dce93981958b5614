//! How sure a selection is: the weights of models, the probabilities of terms, and their average.
//!
//! Under a goal, half of a gap between scores, in deviance, is the log odds between two models.

use std::collections::BTreeSet;

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::driver::Entry;
use super::neighbourhood::{Average, Neighbourhood};
use crate::engine::{Estimate, MaximumLikelihood, Sample, Units};
use crate::linalg::partial_inverse;
use crate::search::Rules;
use crate::subsets::{SubsetFit, Subsets, coefficients_on};
use crate::{Design, Warning};

/// Beside the terms of the leading models, this many others are in the neighbourhood. The rest
/// count only as single additions to the best model.
const MORE_TERMS: usize = 32;
/// Only so many of the models that were scored lend their terms.
const LEADING_MODELS: usize = 20;
/// With less of the weight than this accounted for, the reader is told.
const NEARLY_ALL: f64 = 0.9;

/// Models that were not scored are fitted until those left hold this share of the weight, or they
/// reach this number, or this many cells of design, which take a tenth of a second.
const LEFT_TO_QUADRATIC: f64 = 0.05;
const MOST_REFITS: usize = 300;
const REFITTED_CELLS: usize = 2_000_000;

/// The scored models of a selection, with what turns their scores into evidence.
pub struct Contest<'a> {
    pub subsets: Subsets<'a>,
    /// `None` if only the models that were named count.
    pub rules: Option<&'a Rules>,
    pub entries: &'a [Entry],
    /// What one unit of deviance adds to a score.
    pub per_deviance: f64,
    /// What a coefficient costs, in deviance.
    pub cost: f64,
}

pub struct Evidence {
    /// Of each entry.
    pub weights: Vec<f64>,
    /// Of each term of the design.
    pub probabilities: Vec<f64>,
    /// For each chosen term, the deviance by which the best model without it is behind.
    pub leads: Vec<f64>,
    /// The terms that the average is over.
    pub terms: Vec<usize>,
    pub coefficients: Vec<f64>,
    pub covariance: Array2<f64>,
    pub warning: Option<Warning>,
}

impl Contest<'_> {
    /// The terms of the neighbourhood, and the other terms with their net gains.
    fn nearby_terms(&self, best: &SubsetFit) -> (Vec<usize>, Vec<(usize, f64)>) {
        let design = self.subsets.design;
        let leading = self.entries.iter().take(if self.rules.is_some() {
            LEADING_MODELS
        } else {
            usize::MAX
        });
        let mut terms: Vec<usize> = leading
            .flat_map(|entry| entry.terms.clone())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let Some(rules) = self.rules else { return (terms, Vec::new()) };
        let absent: Vec<usize> =
            design.all_terms().into_iter().filter(|term| !terms.contains(term)).collect();
        if absent.len() <= MORE_TERMS {
            return (design.all_terms(), Vec::new());
        }
        let mut gains = self.subsets.net_gains(best, &absent, self.cost);
        for (term, _) in gains.drain(..MORE_TERMS) {
            terms = rules.joined(&terms, term);
        }
        gains.retain(|&(term, _)| {
            !terms.contains(&term) && rules.toggled(&best.terms, term).is_some()
        });
        (terms, gains)
    }

    /// The gaps of the heaviest models that were not scored, from fits of their own. Far from the best
    /// model, the quadratic can be out by a factor of two or three in weight.
    fn refitted(
        &self,
        best: &SubsetFit,
        average: &Average,
        scored: &[(&[usize], Option<f64>)],
    ) -> Vec<(Vec<usize>, f64)> {
        let scored: BTreeSet<&[usize]> = scored.iter().map(|model| model.0).collect();
        let mut guessed: Vec<(&Vec<usize>, f64)> = average
            .gaps
            .iter()
            .filter(|(model, _)| !scored.contains(&model[..]))
            .map(|(model, gap)| (model, (-0.5 * gap).exp() / average.total()))
            .collect();
        guessed.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut left: f64 = guessed.iter().map(|model| model.1).sum();
        let cells = self.subsets.sample.row_count() * (best.columns.len() + 1);
        guessed.truncate(MOST_REFITS.min(REFITTED_CELLS / cells));
        guessed.retain(|(_, weight)| {
            let is_needed = left > LEFT_TO_QUADRATIC;
            left -= weight;
            is_needed
        });
        let score = |fit: &SubsetFit| fit.deviance + self.cost * fit.columns.len() as f64;
        let gap = |&(model, _): &(&Vec<usize>, f64)| {
            let fit = self.subsets.fit(model, Some(best.as_start()))?;
            Some((model.clone(), score(&fit) - score(best)))
        };
        guessed.par_iter().filter_map(gap).collect()
    }

    pub fn weigh(&self) -> Option<Evidence> {
        let design = self.subsets.design;
        let first = &self.entries[0];
        let best = self.subsets.fit(&first.terms, None)?;
        let (terms, others) = self.nearby_terms(&best);
        let columns = design.columns_of(&terms);
        let sample = self.subsets.sample.with_columns(&columns);
        let estimate =
            Estimate::new(coefficients_on(&columns, best.as_start()), self.subsets.dispersion);
        let mut neighbourhood = Neighbourhood::at(design, terms, &sample, &estimate);
        let is_dependent = !matches!(Units::of(design), Units::Occurrences);
        if is_dependent {
            allow_for_dependence(&mut neighbourhood, design, &sample, &estimate)?;
        }

        let is_nearby =
            |entry: &&Entry| entry.terms.iter().all(|term| neighbourhood.terms.contains(term));
        let gap = |entry: &Entry| (entry.score.value - first.score.value) / self.per_deviance;
        let known: Vec<(&[usize], Option<f64>)> = self
            .entries
            .iter()
            .filter(is_nearby)
            .map(|entry| (&entry.terms[..], (!is_dependent).then(|| gap(entry))))
            .collect();
        let mut average = neighbourhood.average(design, self.rules, self.cost, &known);
        let is_quadratic_exact = sample.glm.is_linear();
        if !is_dependent && !is_quadratic_exact {
            let refitted = self.refitted(&best, &average, &known);
            neighbourhood.correct(design, &mut average, refitted);
        }

        let mut probabilities = vec![0.0; design.layout.terms.len()];
        for (model, gap) in &average.gaps {
            for &term in model {
                probabilities[term] =
                    (probabilities[term] + (-0.5 * gap).exp() / average.total()).min(1.0);
            }
        }
        let mut total = average.total();
        for (term, net_gain) in others {
            let odds = (0.5 * net_gain.min(0.0)).exp();
            probabilities[term] = odds / (1.0 + odds);
            total *= 1.0 + odds;
        }
        let weight = |entry: &Entry| {
            (-0.5 * average.gaps.get(&entry.terms).copied().unwrap_or(gap(entry))).exp() / total
        };
        let lead = |term: &usize| {
            average
                .gaps
                .iter()
                .filter(|(model, _)| !model.contains(term))
                .map(|(_, &gap)| gap)
                .fold(f64::INFINITY, f64::min)
        };
        let held = average.settled() * average.total() / total;
        let warning = (held < NEARLY_ALL).then(|| Warning::new("diffuse_weights", format!("the evidence is spread over very many models, and those that were fully explored hold only {:.0}% of it, so the weights and probabilities are rough", 100.0 * held)));
        Some(Evidence {
            weights: self.entries.iter().map(weight).collect(),
            probabilities,
            leads: first.terms.iter().map(lead).collect(),
            terms: neighbourhood.terms,
            coefficients: average.coefficients(),
            covariance: average.covariance(),
            warning,
        })
    }
}

/// Replaces the information H by the inverse of the sandwich, H V⁻¹ H. `None` if the clusters are
/// too few for V to have an inverse.
pub fn allow_for_dependence(
    neighbourhood: &mut Neighbourhood,
    design: &Design,
    sample: &Sample,
    estimate: &Estimate,
) -> Option<()> {
    let units = Units::of(design);
    units
        .cluster_count()
        .is_none_or(|count| count > 1.5 * sample.column_count() as f64)
        .then_some(())?;
    let (inverse, _) = partial_inverse(&sample.score_squares(&MaximumLikelihood, estimate, units));
    let factor = neighbourhood.information.dot(&inverse);
    neighbourhood.target = factor.dot(&Array1::from(neighbourhood.target.clone())).to_vec();
    neighbourhood.information = factor.dot(&neighbourhood.information);
    // The ranking allows for dependence in another way, and no model may outweigh its winner.
    neighbourhood.lowest_gap = 0.0;
    Some(())
}
