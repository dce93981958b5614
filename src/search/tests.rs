//! The searches and their bounds against every subset.

use std::cell::Cell;

use robglm_families::{Binomial, Gaussian, Poisson};

use super::forecast::Forecast;
use super::{Exact, Hierarchy, Proof, Rules, Search, Space};
use crate::data::{Design, Roles};
use crate::engine::{Objective, Sample, Weighting};
use crate::glm::Glm;
use crate::subsets::{Approximation, Cache, Subsets};

const TERMS: &str = "a * b + c * d + e + f";

fn every_subset() -> impl Iterator<Item = Vec<usize>> {
    (0..256).map(|bits: usize| (0..8).filter(|term| bits >> term & 1 == 1).collect())
}

/// The terms 6 and 7 are the products of 0 and 1, and of 2 and 3.
fn is_hierarchical(model: &[usize]) -> bool {
    [(6, [0, 1]), (7, [2, 3])].iter().all(|(product, parents)| {
        !model.contains(product) || parents.iter().all(|parent| model.contains(parent))
    })
}

fn cases() -> impl Iterator<Item = (Glm, Design)> {
    (0..9).map(|seed| {
        let (glm, y) =
            [(Gaussian.into(), "real"), (Poisson.into(), "count"), (Glm::new(Binomial), "binary")]
                [seed % 3]
                .clone();
        (glm, Design::simulated(seed as u64, 120, &format!("{y} ~ {TERMS}"), &Roles::new()))
    })
}

/// Runs the exact search, and holds its three best scores against those of all models.
fn assert_exact(design: &Design, objective: &dyn Objective, cost: f64) {
    let subsets = Subsets { design, objective, dispersion: 1.0, cache: &Cache::default() };
    let score = |model: &Vec<usize>| subsets.fit(model, None).unwrap().score(cost);
    let (rules, scored) =
        (Rules::new(design, Hierarchy::Interactions, Vec::new(), None).unwrap(), Cell::new(0));
    let mut score_all = |models: &[Vec<usize>]| {
        scored.set(scored.get() + models.len());
        Ok(models.iter().map(score).collect())
    };
    let mut space = Space {
        subsets: Some(subsets),
        floor: Some(Box::new(|deviance, rank| deviance + cost * rank as f64)),
        cost: Some(cost),
        wanted: 3,
        ..Space::new(&rules, &mut score_all)
    };
    Exact::default().run(&mut space).unwrap();
    assert_eq!(space.proof, Proof::List);
    let found = crate::base::order::sorted(space.scores.values().copied());
    let all = crate::base::order::sorted(
        every_subset().filter(|model| is_hierarchical(model)).map(|model| score(&model)),
    );
    assert_eq!(found[..3], all[..3]);
    assert!(scored.get() < all.len(), "nothing was ruled out");
}

#[test]
fn the_exact_search_finds_the_best_subsets_of_rows_and_of_their_quadratic() {
    for ((glm, design), cost) in cases().zip([2.0, 5.0].into_iter().cycle()) {
        let (terms, columns) = (design.all_terms(), design.columns_of(&design.all_terms()));
        let rows = Sample::new(&glm, &design, &columns, None, 0).likelihood();
        assert_exact(&design, &rows, cost);

        let subsets = Subsets {
            design: &design,
            objective: &rows,
            dispersion: 1.0,
            cache: &Cache::default(),
        };
        let quadratic =
            subsets.quadratic(&subsets.fit(&terms, None).unwrap(), &columns, Weighting::Working);
        assert_exact(&design, &Approximation::new(quadratic, 120.0), cost);
    }
}

#[test]
fn no_subset_has_less_deviance_than_its_bound_and_a_linear_one_has_just_that() {
    for (glm, design) in cases() {
        let (terms, columns) = (design.all_terms(), design.columns_of(&design.all_terms()));
        let rows = Sample::new(&glm, &design, &columns, None, 0).likelihood();
        let subsets = Subsets {
            design: &design,
            objective: &rows,
            dispersion: 1.0,
            cache: &Cache::default(),
        };
        let whole = Forecast::from(&subsets, &subsets.fit(&terms, None).unwrap());
        for model in every_subset() {
            let mut forecast = whole.clone();
            for &term in terms.iter().filter(|term| !model.contains(term)) {
                forecast.minimum.drop(&subsets.places(&forecast.minimum, term));
            }
            let slack = subsets.fit(&model, None).unwrap().deviance - forecast.bound();
            assert!(slack > -1e-4 && (slack < 1e-6 || !glm.is_linear()), "{model:?}: {slack}");
        }
    }
}

#[test]
fn the_rules_list_just_the_subsets_that_they_allow() {
    let design = Design::simulated(1, 30, &format!("real ~ {TERMS}"), &Roles::new());
    for (kept, most) in [(vec![], 8), (vec![4], 3), (vec![7], 5)] {
        let rules = Rules::new(&design, Hierarchy::Interactions, kept.clone(), Some(most)).unwrap();
        let is_allowed = |model: &Vec<usize>| {
            is_hierarchical(model)
                && model.len() <= most
                && kept.iter().all(|term| model.contains(term))
        };
        let (mut found, mut expected) =
            (rules.all_models(256).unwrap(), Vec::from_iter(every_subset().filter(is_allowed)));
        found.sort();
        expected.sort();
        assert_eq!(found, expected);
    }
}
