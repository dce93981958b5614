//! How sure a selection is: the weights of models, and the probabilities of terms.
//!
//! Half of a gap between scores, in deviance, is the log odds between two models.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::walk::{Gaps, Walk, weight};
use crate::base::{Result, Warning};
use crate::engine::Weighting;
use crate::fit::Gain;
use crate::search::{Proof, Rules, Swap};
use crate::selection::steps::Searched;
use crate::subsets::{Quadratic, SubsetFit, Subsets, with_term, without_term};

/// Beside the terms of the leading models, this many others are near the best. The rest count only
/// as single additions to it.
const MORE_TERMS: usize = 32;
/// The nearby terms are taken from only so many of the models that were scored.
const LEADING_MODELS: usize = 20;
/// So many of the heaviest models are always scored, whatever the length of the list.
const SCORED_MODELS: usize = 10;
/// A model with less than this share of the best one's weight adds nothing to an average.
const NEGLIGIBLE: f64 = 1e-6;
/// With less of the weight than this accounted for, the reader is told.
const NEARLY_ALL: f64 = 0.9;

pub struct Evidence<'a> {
    pub subsets: Subsets<'a>,
    pub rules: &'a Rules,
    /// Whether only the models that were named count.
    pub is_named: bool,
    pub best: SubsetFit,
    /// The terms that the averages are over, and the quadratic in their columns.
    pub nearby: Vec<usize>,
    pub quadratic: Arc<Quadratic>,
    pub gaps: Gaps,
    /// The odds of adding each of the other terms to the best model.
    others: Vec<(usize, f64)>,
    /// What one unit of deviance adds to a score.
    pub per_deviance: f64,
    /// The deviance that a coefficient must remove.
    cost: f64,
}

/// Weighs the models around the best, and scores those that the result lists. `None` if the criterion
/// is not on the scale of the deviance.
pub fn weigh<'a>(searched: &mut Searched<'a>) -> Result<Option<Evidence<'a>>> {
    let evidence = loop {
        let Some(evidence) = Evidence::around_winner(searched)? else { return Ok(None) };
        searched.driver.score(&evidence.heaviest(SCORED_MODELS))?;
        let winner = searched.winner()?;
        if winner == evidence.best.terms {
            break evidence;
        }
        if searched.proof == Proof::None {
            searched.search_on(&Swap::default(), 1, Some(&winner))?;
        }
    };
    let (top, search) = (searched.run.selector.top, &*searched.run.plan.search);
    if searched.proof == Proof::List && top > 1 {
        searched.search_on(search, top, None)?;
    }
    Ok(Some(evidence))
}

impl<'a> Evidence<'a> {
    fn around_winner(searched: &mut Searched<'a>) -> Result<Option<Self>> {
        let Searched { run, scorer, driver, proof } = searched;
        let scorer = *scorer;
        let rules = &run.plan.rules;
        let ranking = driver.ranking(rules)?;
        let (Some(subsets), Some(cost), Some(per_deviance)) =
            (scorer.subsets(), scorer.coefficient_cost(), scorer.score_per_deviance())
        else {
            return Ok(None);
        };
        let Some(best) = subsets.fit(&ranking[0].terms, None) else { return Ok(None) };
        let least = ranking[0].rounded;
        let gap = |score: f64| (score - least) / per_deviance;
        let mut scored: Vec<(Vec<usize>, f64)> =
            ranking.iter().map(|entry| (entry.terms.clone(), gap(entry.rounded))).collect();

        let is_named = !run.selector.models.is_empty();
        let is_complete = is_named || *proof == Proof::All;
        let leading = match is_complete {
            true => scored.partition_point(|model| weight(model.1) > NEGLIGIBLE),
            false => scored.len().min(LEADING_MODELS),
        };
        let leading_terms: BTreeSet<usize> =
            scored[..leading].iter().flat_map(|model| model.0.clone()).collect();
        let (nearby, others) = match is_complete {
            true => (Vec::from_iter(leading_terms), Vec::new()),
            false => nearby_terms(&subsets, rules, &best, Vec::from_iter(leading_terms), cost),
        };
        let columns = subsets.design.columns_within(&nearby);
        let quadratic = Arc::new(subsets.quadratic(&best, &columns, Weighting::Working));

        let gaps = if is_complete {
            let visited = scored[..leading].iter().map(|model| model.0.clone()).collect();
            let total = scored.iter().map(|model| weight(model.1)).sum();
            Gaps { of: scored.into_iter().collect(), visited, total }
        } else {
            scored.retain(|model| model.0.iter().all(|term| nearby.binary_search(term).is_ok()));
            let walk = Walk {
                subsets,
                rules,
                quadratic: &quadratic,
                nearby: &nearby,
                best: &best.terms,
                cost,
            };
            walk.run(scored, &mut |models| {
                Ok(driver.score(models)?.into_iter().map(gap).collect())
            })?
        };
        Ok(Some(Evidence {
            cost,
            subsets,
            rules,
            is_named,
            best,
            nearby,
            quadratic,
            gaps,
            others,
            per_deviance,
        }))
    }

    /// The models that were visited, with their weights beside the best one's.
    pub fn weighted_models(&self) -> impl Iterator<Item = (&Vec<usize>, f64)> {
        self.gaps.visited.iter().map(|model| (model, weight(self.gaps.of[model])))
    }

    pub fn heaviest(&self, count: usize) -> Vec<Vec<usize>> {
        let mut models: Vec<(&Vec<usize>, f64)> = self.weighted_models().collect();
        models.sort_by(|a, b| b.1.total_cmp(&a.1));
        models.into_iter().take(count).map(|model| model.0.clone()).collect()
    }

    /// The weight of all models, those with the other terms included.
    pub fn total(&self) -> f64 {
        self.others.iter().fold(self.gaps.total, |total, (_, odds)| total * (1.0 + odds))
    }

    /// The probability of each term. Each model visited adds the term's chance given the model's
    /// other terms, so the light models that were never reached leave little bias.
    pub fn probabilities(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.subsets.design.layout.terms.len()];
        let mut total = 0.0;
        for (model, own) in self.weighted_models() {
            total += own;
            for &term in &self.nearby {
                let has_term = model.contains(&term);
                let other =
                    if has_term { without_term(model, term) } else { with_term(model, term) };
                let other = self.gaps.of.get(&other).map_or(0.0, |&gap| weight(gap));
                sums[term] += own * if has_term { own } else { other } / (own + other);
            }
        }
        let mut probabilities: Vec<f64> = sums.iter().map(|sum| (sum / total).min(1.0)).collect();
        for &(term, odds) in &self.others {
            probabilities[term] = odds / (1.0 + odds);
        }
        probabilities
    }

    /// What a term does to the best model, or would do. `None` if the rules do not let it leave or join alone.
    pub fn gain(&self, term: usize) -> Option<Gain> {
        let (design, best) = (self.subsets.design, &self.best.terms);
        let is_chosen = best.contains(&term);
        let other = if is_chosen { without_term(best, term) } else { with_term(best, term) };
        let of_odds =
            self.others.iter().find(|other| other.0 == term).map(|other| -2.0 * other.1.ln());
        let gap = self.gaps.of.get(&other).copied().or(of_odds).filter(|gap| gap.is_finite())?;
        let own = &design.layout.terms[term].columns;
        let coefficients = match own.len() {
            1 => 1,
            _ => design.identified_columns(&other).len().abs_diff(self.best.columns.len()),
        };
        let cost = self.cost * coefficients as f64
            + self.subsets.extra_cost(own.clone().take(coefficients));
        let deviance = (if is_chosen { cost + gap } else { cost - gap }).max(0.0);
        (coefficients > 0).then_some(Gain { deviance, cost, coefficients })
    }

    /// The gains of the best model's terms, in their order.
    pub fn gains_of_chosen(&self) -> Vec<Option<Gain>> {
        self.best.terms.iter().map(|&term| self.gain(term)).collect()
    }

    pub fn gains_of_others(&self) -> Vec<Gain> {
        let others = self
            .subsets
            .design
            .all_terms()
            .into_iter()
            .filter(|term| !self.best.terms.contains(term));
        others.filter_map(|term| self.gain(term)).collect()
    }

    pub fn diffuse_warning(&self) -> Option<Warning> {
        let held = self.weighted_models().map(|model| model.1).sum::<f64>() / self.total();
        let message = format!(
            "very many models fit about equally well, and those that were examined hold only {:.0}% of the probability, so the weights and probabilities are rough",
            100.0 * held
        );
        (held < NEARLY_ALL).then(|| Warning::new("diffuse_weights", message))
    }
}

/// The `leading_terms` with the most promising others, and the odds of adding each of the rest.
fn nearby_terms(
    subsets: &Subsets,
    rules: &Rules,
    best: &SubsetFit,
    leading_terms: Vec<usize>,
    cost: f64,
) -> (Vec<usize>, Vec<(usize, f64)>) {
    let all = subsets.design.all_terms();
    let absent: Vec<usize> =
        all.iter().copied().filter(|term| !leading_terms.contains(term)).collect();
    if absent.len() <= MORE_TERMS {
        return (all, Vec::new());
    }
    let mut gains = subsets.net_gains(best, &absent, cost);
    let nearby = gains
        .drain(..MORE_TERMS)
        .fold(leading_terms, |terms, (term, _)| rules.joined(&terms, term));
    gains.retain(|&(term, _)| !nearby.contains(&term) && rules.may_add(&best.terms, term));
    (nearby, gains.into_iter().map(|(term, net_gain)| (term, weight(-net_gain))).collect())
}
