//! Chained equations: each column is filled from all the others in turn, until the start is forgotten.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::features::{Column, Features};
use super::matching::Matching;
use crate::Cancellation;
use crate::base::error::Result;
use crate::data::design::Donors;
use crate::kernels::{Columns, transposed_product};

/// Sweeps over the columns. Five are enough unless columns are nearly collinear and both often missing.
const SWEEPS: usize = 5;
/// An equation has at most so many features, and this many donors for each. More add noise and no fit.
const MOST_FEATURES: usize = 40;
const DONORS_PER_FEATURE: usize = 4;

/// How one column is filled.
struct Equation<'a> {
    /// Its place among the columns.
    place: usize,
    column: &'a Column,
    predictors: Vec<usize>,
    donors: Vec<usize>,
    /// Its holes, and then its far values.
    recipients: Vec<usize>,
}

pub struct Equations<'a> {
    features: &'a Features,
    equations: Vec<Equation<'a>>,
}

/// The fixed features, and those of the other columns that go most closely with this one or the response.
fn predictors(features: &Features, column: &Column, donors: usize) -> Vec<usize> {
    let all = Vec::from_iter(0..features.x.len());
    let mut others: Vec<usize> =
        all[features.fixed..].iter().copied().filter(|j| !column.features.contains(j)).collect();
    let room = MOST_FEATURES.min(donors / DONORS_PER_FEATURE).saturating_sub(features.fixed);
    if others.len() > room {
        let x = Columns::new(&features.x, &all, column.target.len());
        let mut closeness = vec![0.0_f64; all.len()];
        for own in column.features.clone().chain(1..features.fixed) {
            let products = transposed_product(x, &features.x[own]);
            closeness
                .iter_mut()
                .zip(products)
                .for_each(|(most, product)| *most = most.max(product.abs()));
        }
        others.sort_by(|&a, &b| closeness[b].total_cmp(&closeness[a]));
        others.truncate(room);
    }
    (0..features.fixed).chain(others).collect()
}

impl<'a> Equations<'a> {
    /// The `damaged` rows are no donors, unless a column has no others.
    pub fn new(features: &'a Features, damaged: &[usize]) -> Self {
        let rows = features.x[0].len();
        let without = |all: &[usize], barred: &[usize]| {
            let mut is_barred = vec![false; rows];
            barred.iter().for_each(|&row| is_barred[row] = true);
            Vec::from_iter(all.iter().copied().filter(|&row| !is_barred[row]))
        };
        let equation = |(place, column): (usize, &'a Column)| {
            let recipients = [&column.holes[..], &column.far].concat();
            let known = without(&Vec::from_iter(0..rows), &recipients);
            let sound = without(&known, &[damaged, &features.far_responses].concat());
            let donors = if sound.is_empty() { known } else { sound };
            Equation {
                place,
                column,
                predictors: predictors(features, column, donors.len()),
                donors,
                recipients,
            }
        };
        let wanting = features
            .columns
            .iter()
            .enumerate()
            .filter(|(_, column)| column.holes.len() + column.far.len() > 0);
        Equations { features, equations: wanting.map(equation).collect() }
    }

    /// One imputation, from a start of donors that are drawn blindly.
    pub fn run(&self, random: &mut impl Rng, cancellation: &Cancellation) -> Result<Donors> {
        let mut x = self.features.x.clone();
        let mut chosen: Donors = vec![Vec::new(); self.features.columns.len()];
        let sweeps = if self.equations.len() > 1 { SWEEPS } else { 1 };
        for sweep in 0..=sweeps {
            for Equation { place, column, predictors, donors, recipients } in &self.equations {
                cancellation.check()?;
                let mut given = match sweep {
                    0 => recipients.iter().filter_map(|_| donors.choose(random).copied()).collect(),
                    _ => {
                        let x = Columns::new(&x, predictors, column.target.len());
                        Matching { x, column }.donors(&resample(donors, random), recipients, random)
                    }
                };
                for feature in &mut x[column.features.clone()] {
                    recipients
                        .iter()
                        .zip(&given)
                        .for_each(|(&row, &donor)| feature[row] = feature[donor]);
                }
                given.truncate(column.holes.len());
                chosen[*place] = given;
            }
        }
        Ok(chosen)
    }
}

/// A bootstrap resample, in order. It makes the imputations as unsure of their own equations as the data are.
fn resample(rows: &[usize], random: &mut impl Rng) -> Vec<usize> {
    let mut times = vec![0_u32; rows.len()];
    for _ in rows {
        times[random.random_range(0..rows.len() as u32) as usize] += 1;
    }
    rows.iter()
        .zip(times)
        .flat_map(|(&row, times)| std::iter::repeat_n(row, times as usize))
        .collect()
}
