//! The forms on offer, as the terms of one design.

use std::collections::{BTreeMap, BTreeSet};

use super::variable::{Shape, Variable};
use crate::base::Result;
use crate::data::Design;

/// The numbers of coefficients that a curve may have.
const CURVE_WIDTHS: [usize; 4] = [2, 3, 5, 8];
/// The deviance that a logarithm, a step, or the holding of far values must gain beyond its coefficient's cost.
const FORM_PENALTY: f64 = 2.0;

/// A term that a variable may enter by.
#[derive(Clone, Copy)]
pub struct Offer {
    /// The variable's place among the variables.
    pub variable: usize,
    pub shape: Shape,
    /// Whether it stops short of some far values.
    pub is_held: bool,
}

impl Offer {
    fn penalty(self) -> f64 {
        match self.shape {
            Shape::Line => FORM_PENALTY * f64::from(self.is_held),
            Shape::Log => FORM_PENALTY * (1.0 + f64::from(self.is_held)),
            Shape::Curve => 0.0,
            Shape::Jump | Shape::Far => FORM_PENALTY,
        }
    }
}

/// The plain line comes first, and the line that holds all far values is the last of the lines.
fn offers(place: usize, variable: &Variable) -> Vec<(String, Offer)> {
    let offer = |shape, is_held| move |text| (text, Offer { variable: place, shape, is_held });
    let mut ranges = vec![variable.whole, variable.attached, variable.ordinary];
    ranges.dedup();
    let mut offers = Vec::new();
    for range in ranges {
        let (held, is_held) = (variable.held(range), range != variable.whole);
        offers.push(offer(Shape::Line, is_held)(held.text.clone()));
        offers.extend(variable.logarithm(&held).map(offer(Shape::Log, is_held)));
    }
    let curves = CURVE_WIDTHS.into_iter().filter_map(|width| variable.curve(width));
    offers.extend(curves.map(offer(Shape::Curve, variable.attached != variable.whole)));
    offers.extend(variable.jump().map(offer(Shape::Jump, false)));
    let far = variable.steps_beyond(variable.attached).into_iter().flatten();
    offers.extend(far.map(offer(Shape::Far, true)));
    offers
}

/// A level for a few far rows that all have one response would be infinite, or fit them by luck.
fn has_one_response(design: &Design, step: usize) -> bool {
    let is_beyond = design.rows.x.values(design.layout.terms[step].columns.start);
    let mut responses = design.response().iter().zip(is_beyond.iter()).filter(|row| *row.1 != 0.0);
    responses.next().is_none_or(|first| responses.all(|row| row.0 == first.0))
}

/// Terms of which a model has at most one.
pub struct Slot {
    pub terms: Vec<usize>,
    pub may_be_empty: bool,
    /// The one that a descent starts with.
    pub start: Option<usize>,
}

impl Slot {
    pub fn optional(term: usize) -> Self {
        Slot { terms: vec![term], may_be_empty: true, start: None }
    }
}

/// A term of the user's formula that is considered.
pub struct MenuEntry {
    pub term: usize,
    pub is_kept: bool,
    /// Whether a descent starts with it.
    pub is_first: bool,
    /// Its place in the order in which a descent visits them.
    pub rank: usize,
}

pub struct Menu {
    /// Its first terms are those of the entries.
    pub design: Design,
    pub offers: BTreeMap<usize, Offer>,
    /// The terms that every model has.
    pub fixed: Vec<usize>,
    entries: Vec<MenuEntry>,
    /// For each entry, its other forms.
    rivals: Vec<Vec<usize>>,
    /// For each variable, the rank of its entry.
    ranks: Vec<Option<usize>>,
}

impl Menu {
    pub fn new(
        plain: &Design,
        entries: Vec<MenuEntry>,
        variables: &[Variable],
        fixed: &[String],
    ) -> Result<Self> {
        let terms: Vec<usize> = entries.iter().map(|entry| entry.term).collect();
        let is_open = |(_, variable): &(usize, &Variable)| terms.contains(&variable.term);
        let open = variables.iter().enumerate().filter(is_open);
        let (texts, offered): (Vec<String>, Vec<Offer>) =
            open.flat_map(|(place, variable)| offers(place, variable)).unzip();
        let (design, places) = plain.with_terms(&terms).extended(&[&texts, fixed].concat())?;
        let fixed = places[offered.len()..].concat();
        let mut offers: BTreeMap<usize, Offer> =
            places.iter().map(|own| own[0]).zip(offered).collect();
        offers.retain(|&term, offer| offer.shape != Shape::Far || !has_one_response(&design, term));

        let rivals_of = |(line, entry): (usize, &MenuEntry)| {
            let is_rival = |&(&term, offer): &(&usize, &Offer)| {
                variables[offer.variable].term == entry.term
                    && !offer.shape.is_step()
                    && term != line
            };
            offers.iter().filter(is_rival).map(|found| *found.0).collect()
        };
        let rivals = entries.iter().enumerate().map(rivals_of).collect();
        let rank = |variable: &Variable| {
            Some(entries.iter().find(|entry| entry.term == variable.term)?.rank)
        };
        let ranks = variables.iter().map(rank).collect();
        Ok(Menu { design, offers, fixed, entries, rivals, ranks })
    }

    /// The penalty of each term that the user did not write.
    pub fn penalties(&self) -> impl Iterator<Item = (usize, f64)> {
        self.offers.range(self.entries.len()..).map(|(&term, offer)| (term, offer.penalty()))
    }

    pub fn has_shape(&self, term: usize, shape: Shape) -> bool {
        self.offers.get(&term).is_some_and(|offer| offer.shape == shape)
    }

    /// A slot for each entry whose form is not fixed, with the rivals that are given. A line starts with its far values held.
    fn slots_with(&self, rivals: impl Fn(usize) -> Vec<usize>) -> Vec<Slot> {
        let slot = |line: usize| {
            let MenuEntry { is_kept, is_first, .. } = self.entries[line];
            let terms = [vec![line], rivals(line)].concat();
            let most_held = terms.iter().copied().rfind(|&term| self.has_shape(term, Shape::Line));
            Slot {
                start: is_first.then(|| most_held.unwrap_or(line)),
                terms,
                may_be_empty: !is_kept,
            }
        };
        let is_open = |line: &usize| {
            !self.rivals[*line].iter().chain([line]).any(|term| self.fixed.contains(term))
        };
        let mut lines = Vec::from_iter((0..self.entries.len()).filter(is_open));
        lines.sort_by_key(|&line| self.entries[line].rank);
        lines.into_iter().map(slot).collect()
    }

    /// The terms as the user wrote them.
    pub fn plain_slots(&self) -> Vec<Slot> {
        self.slots_with(|_| Vec::new())
    }

    /// A variable's forms share its slot, but each step has one of its own.
    pub fn slots(&self) -> Vec<Slot> {
        let is_free_step =
            |(term, offer): &(&usize, &Offer)| offer.shape.is_step() && !self.fixed.contains(term);
        let mut steps = Vec::from_iter(self.offers.iter().filter(is_free_step));
        steps.sort_by_key(|found| self.ranks[found.1.variable]);
        let steps = steps.into_iter().map(|found| Slot::optional(*found.0));
        self.slots_with(|line| self.rivals[line].clone()).into_iter().chain(steps).collect()
    }

    /// A model with the fixed terms, and with the start of each slot that it leaves empty.
    pub fn filled(&self, model: &[usize], slots: &[Slot]) -> Vec<usize> {
        let empty = slots.iter().filter(|slot| !slot.terms.iter().any(|term| model.contains(term)));
        let terms =
            model.iter().chain(&self.fixed).copied().chain(empty.filter_map(|slot| slot.start));
        Vec::from_iter(BTreeSet::from_iter(terms))
    }
}
