//! The knots and breaks of all rows, from sums.
//!
//! An expression's values are counted in bins between those of the schema sample. Two values with a bin's mean
//! and variance stand for its rows. Where a knot or a break then falls, the bins are asked for their
//! very values, and the formula learns again. So its quantiles are exact.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Channel, Task};
use crate::base::Result;
use crate::base::order::tally;
use crate::data::design::Roles;
use crate::data::design::encoding::Encoding;
use crate::data::formula::frame::Frame;
use crate::data::formula::learn::Learner;
use crate::data::formula::syntax::{self, Expr, Kind};

/// Two rounds settle an expression, and each that it lies within needs two more.
const ROUNDS: usize = 12;

#[derive(Clone, Serialize, Deserialize)]
pub struct Bins {
    expression: String,
    /// Each but the first bin starts at one of these.
    edges: Vec<f64>,
    /// Those whose values are wanted. The outermost always are.
    opened: BTreeSet<usize>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Filling {
    /// Of each closed bin that has rows: their count, their distances from its start, and the squares of those.
    sums: BTreeMap<usize, [f64; 3]>,
    values: Vec<(f64, f64)>,
}

impl Bins {
    fn place(&self, value: f64) -> usize {
        self.edges.partition_point(|&edge| edge <= value)
    }

    /// Of the frame's rows before `end`.
    pub fn fill(&self, frame: &Frame, end: u32, roles: &Roles) -> Result<Filling> {
        let expr = syntax::parse_condition(&self.expression)?;
        let (frame, counts) = Learner::new(frame, roles.frequency.as_deref()).rows(&expr)?;
        let own = frame.rows.partition_point(|&row| row < end);
        let mut filling = Filling::default();
        for (value, count) in tally(&frame.numbers(&expr)?[..own], counts.as_deref()) {
            let place = self.place(value);
            if self.opened.contains(&place) {
                filling.values.push((value, count));
            } else {
                let distance = value - self.edges[place - 1];
                filling.add(place, [count, count * distance, count * distance * distance]);
            }
        }
        Ok(filling)
    }

    fn tally<'a>(&self, parts: impl Iterator<Item = &'a Filling>) -> Vec<(f64, f64)> {
        let mut all = Filling::default();
        for part in parts {
            part.sums.iter().for_each(|(&place, &sums)| all.add(place, sums));
            all.values.extend(&part.values);
        }
        for (place, [count, distances, squares]) in all.sums {
            let mean = distances / count;
            let spread = (squares / count - mean * mean).max(0.0).sqrt();
            let centre = self.edges[place - 1] + mean;
            all.values.extend([centre - spread, centre + spread].map(|value| (value, 0.5 * count)));
        }
        let (values, counts): (Vec<f64>, Vec<f64>) = all.values.into_iter().unzip();
        tally(&values, Some(&counts))
    }

    /// Opens the bins around these numbers, and returns whether any was closed.
    fn open(&mut self, numbers: &[f64]) -> bool {
        let (before, last) = (self.opened.len(), self.edges.len());
        for place in Vec::from_iter(numbers.iter().map(|&number| self.place(number))) {
            self.opened.extend(place.saturating_sub(1)..=last.min(place + 1));
        }
        self.opened.len() > before
    }
}

impl Filling {
    fn add(&mut self, place: usize, sums: [f64; 3]) {
        let totals = self.sums.entry(place).or_default();
        totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }
}

/// The numbers in those of an encoding's expressions that have learned from this one.
fn numbers_from(encoding: &Encoding, expression: &str) -> Vec<f64> {
    let learned = encoding.expressions().map(|pair| pair.1);
    let users = learned.filter(|user| user.to_string().contains(expression));
    let number = |part: &Expr| if let Kind::Number(value) = part.kind { Some(value) } else { None };
    users.flat_map(Expr::parts).filter_map(number).collect()
}

/// The encoding of all rows.
pub(super) fn learn(channel: &Channel, text: &str, roles: &Roles) -> Result<Encoding> {
    let table = channel.sample.table();
    let mut known: BTreeMap<String, (Bins, Vec<(f64, f64)>)> = BTreeMap::new();
    let mut round = 0;
    loop {
        let new = RefCell::new(BTreeMap::new());
        let of_all_rows = |expr: &Expr, own: Vec<(f64, f64)>| {
            let expression = expr.to_string();
            if let Some((_, tally)) = known.get(&expression) {
                return tally.clone();
            }
            let edges = own.iter().map(|pair| pair.0).collect();
            let opened = BTreeSet::from([0, own.len()]);
            new.borrow_mut().insert(expression.clone(), Bins { expression, edges, opened });
            own
        };
        let encoding = Encoding::learn_with(&table, text, roles, Some(&of_all_rows));
        let encoding = encoding.map_err(|error| channel.sample.locate(error))?;
        let mut wanted = Vec::from_iter(new.into_inner().into_values());
        for (bins, _) in known.values_mut() {
            let has_opened = bins.open(&numbers_from(&encoding, &bins.expression));
            wanted.extend(has_opened.then(|| bins.clone()));
        }
        if wanted.is_empty() || round == ROUNDS {
            return Ok(encoding);
        }
        let replies: Vec<Vec<Filling>> = channel.ask(Task::Tallies(wanted.clone()))?;
        for (k, bins) in wanted.into_iter().enumerate() {
            let tally = bins.tally(replies.iter().filter_map(|reply| reply.get(k)));
            known.insert(bins.expression.clone(), (bins, tally));
        }
        round += 1;
    }
}
