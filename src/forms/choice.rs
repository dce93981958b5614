//! The simplest forms that fit.
//!
//! 1. Each variable takes its cheapest form beside the others, at BIC's cost for each coefficient.
//! 2. The dispersion is found again under those forms, and the descent goes on.
//! 3. Products of the strongest terms are added where they pay.
//! 4. Plain lines are the answer after all, unless this model is clearly better than the best of theirs.

use std::collections::BTreeMap;

use super::descent::Descent;
use super::menu::{Menu, MenuEntry, Offer, Slot};
use super::variable::{Shape, Variable};
use crate::base::Result;
use crate::data::Design;
use crate::problem::Problem;
use crate::subsets::{SubsetFit, coefficient_cost, is_wide, with_term};

/// The lead that forms need over plain lines, or chance alone would often curve one of several lines.
const LEAD_OVER_LINES: f64 = 4.0;
/// Among very many terms, only a pilot's and so many of the most promising others are considered.
const PROMISING_TERMS: usize = 30;
/// Products are offered among so many of the strongest terms, and have at most so many coefficients.
const PAIRED: usize = 8;
const WIDEST_PRODUCT: usize = 12;
/// What the caller requires of the model.
pub struct Demands<'a> {
    /// Terms that stay, though a variable among them may change its form.
    pub kept: &'a [usize],
    /// Terms that stay as they are written, and are in no product. The design need not have them.
    pub fixed: &'a [String],
    /// Those of a model that can be fitted, if the terms are too many.
    pub pilot: &'a [usize],
    /// The forms are chosen on a subsample of about so many rows, if there are more.
    pub most_rows: usize,
}

/// The terms of the best model, by their names.
#[derive(Default)]
pub struct Chosen {
    /// All but the new products.
    pub terms: Vec<String>,
    pub products: Vec<[String; 2]>,
    /// What each term that was on offer makes of its variable.
    pub offers: BTreeMap<String, Offer>,
}

fn on_fewer_rows(design: &Design, most: usize) -> Design {
    match design.row_count() > most {
        true => design.with_counted_rows(&design.subsample(most)),
        false => design.clone(),
    }
}

fn entries(
    problem: &Problem,
    Demands { kept, pilot, .. }: &Demands,
    cost: f64,
) -> Result<Vec<MenuEntry>> {
    let (mut considered, mut first) = (problem.design().all_terms(), problem.design().all_terms());
    if is_wide(problem.design(), &problem.glm, kept) {
        let absent = Vec::from_iter(
            first.extract_if(.., |term| !pilot.contains(term) && !kept.contains(term)),
        );
        let mut descent = Descent::new(problem.clone(), cost);
        descent.set_dispersion(first.clone())?;
        let gains = descent.subsets().net_gains(&descent.fit(&first)?, &absent, cost);
        let promising = gains.into_iter().take(PROMISING_TERMS);
        considered = promising.fold(first.clone(), |terms, (term, _)| with_term(&terms, term));
    }
    // The descent visits the strongest terms first, so the order in which they were written does not matter.
    let descent = Descent::new(problem.clone(), cost);
    let gains = descent.subsets().net_gains(&descent.fit(&[])?, &considered, 0.0);
    let entry = |term| MenuEntry {
        term,
        is_kept: kept.contains(&term),
        is_first: first.contains(&term),
        rank: gains.iter().position(|gain| gain.0 == term).unwrap_or(gains.len()),
    };
    Ok(considered.into_iter().map(entry).collect())
}

/// The pairs of a model's terms whose products are on offer.
fn pairs(descent: &Descent, menu: &Menu, fit: &SubsetFit) -> Vec<[String; 2]> {
    let (subsets, terms) = (descent.subsets(), &menu.design.layout.terms);
    let minimum = subsets.minimum(fit);
    let may_pair = |&term: &usize| {
        terms[term].key.len() == 1
            && !menu.fixed.contains(&term)
            && !menu.has_shape(term, Shape::Far)
    };
    let strength = |term: usize| (subsets.net_rise(&minimum, term, descent.cost), &terms[term]);
    let mut strongest: Vec<_> = fit.terms.iter().copied().filter(may_pair).map(strength).collect();
    strongest.sort_by(|a, b| b.0.total_cmp(&a.0));
    let pair = |(i, j): (usize, usize)| {
        let (a, b) = (strongest[i].1, strongest[j].1);
        let names = [a.name.clone(), b.name.clone()];
        let is_offered = a.columns.len() * b.columns.len() <= WIDEST_PRODUCT
            && !a.shares_a_column_with(b)
            && !terms.iter().any(|term| names.iter().all(|name| term.key.contains(name)));
        is_offered.then_some(names)
    };
    (0..strongest.len().min(PAIRED))
        .flat_map(|j| (0..j).map(move |i| (i, j)))
        .filter_map(pair)
        .collect()
}

/// The problem has the rows that triage kept, and the family that it judged them by.
pub fn choose(problem: &Problem, variables: &[Variable], demands: &Demands) -> Result<Chosen> {
    let problem =
        problem.with_design(on_fewer_rows(&problem.design().completion(0), demands.most_rows));
    let free_terms = problem.design().layout.terms.len() - demands.kept.len();
    let cost = coefficient_cost(problem.sample().observations(), free_terms);
    let menu =
        Menu::new(problem.design(), entries(&problem, demands, cost)?, variables, demands.fixed)?;
    let mut descent = Descent::new(problem.with_design(menu.design.clone()), cost);
    descent.penalties = menu.penalties().collect();

    let slots = menu.slots();
    descent.set_dispersion(menu.filled(&[], &slots))?;
    let rough = descent.best_below(&menu.filled(&[], &slots), &slots)?;
    descent.set_dispersion(menu.filled(&rough.terms, &slots))?;
    let additive = descent.descend(descent.fit(&rough.terms)?, &slots);

    let pairs = pairs(&descent, &menu, &additive);
    let (design, _) =
        menu.design.extended(&Vec::from_iter(pairs.iter().map(|pair| pair.join(" * "))))?;
    let products = menu.design.layout.terms.len()..design.layout.terms.len();
    // The best of many products gains this much by luck, as in the extended BIC.
    descent.penalties.extend(products.clone().map(|term| (term, 2.0 * (pairs.len() as f64).ln())));
    descent.problem = descent.problem.with_design(design);
    let formed = descent.descend(additive, &Vec::from_iter(products.clone().map(Slot::optional)));

    let slots = menu.plain_slots();
    let straight = descent.best_below(&menu.filled(&[], &slots), &slots).ok();
    let is_close =
        |straight: &SubsetFit| descent.score(straight) < descent.score(&formed) + LEAD_OVER_LINES;
    let best = straight.filter(is_close).unwrap_or(formed).terms;

    let name = |term: usize| menu.design.layout.terms[term].name.clone();
    let (terms, chosen) = best.split_at(best.partition_point(|term| !products.contains(term)));
    Ok(Chosen {
        terms: terms.iter().copied().map(name).collect(),
        products: chosen.iter().map(|term| pairs[term - products.start].clone()).collect(),
        offers: menu.offers.iter().map(|(&term, &offer)| (name(term), offer)).collect(),
    })
}
