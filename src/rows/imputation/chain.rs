//! Chained equations: each column is filled from all the others in turn, until the start is forgotten.

use std::ops::Range;

use rand::Rng;

use super::completion::Completion;
use super::features::Features;
use super::matching::Matching;
use super::sorted_donors::SortedDonors;
use crate::base::order::sorted;
use crate::base::{Cancellation, Result};
use crate::kernels::{Columns, transposed_product};

/// A sweep over the columns leaves about the share of the start's error that the holes have of a column. There are
/// enough sweeps to leave only this much of it, but at most so many.
const FORGOTTEN: f64 = 0.01;
const MOST_SWEEPS: usize = 5;
/// An equation has at most so many features, and this many donors for each. More add noise and no fit.
const MOST_FEATURES: usize = 40;
const DONORS_PER_FEATURE: usize = 4;
/// An equation is fitted to no more donors than this, or than so many for each hole. Its own error then adds at most a
/// quarter to the variance between imputations.
const AMPLE_DONORS: usize = 4000;
const DONORS_PER_HOLE: usize = 4;
/// The donor is drawn from so many rows with the closest predictions.
const CLOSEST: usize = 5;

/// Rows are matched within at most so many strata of the response, with this many donors to a feature in each.
/// Outside a linear model, how closely the response ties a predictor down depends on the response.
const MOST_STRATA: usize = 10;
const STRATUM_DONORS_PER_FEATURE: usize = 8;

/// How one column is filled.
pub struct Equation {
    /// Its place among the columns.
    pub column: usize,
    pub predictors: Vec<usize>,
    pub donors: Vec<usize>,
    pub donors_in_order: SortedDonors,
    /// The stratum of every row.
    strata: Vec<u8>,
}

pub struct Equations<'a> {
    pub features: &'a Features,
    pub equations: Vec<Equation>,
    /// Whether each row may give to holes and shape equations.
    pub is_sound: Vec<bool>,
    sweeps: usize,
}

/// The fixed features, and those of the other columns that go most closely with this one or the response.
fn predictors(features: &Features, own: &Range<usize>, donors: usize) -> Vec<usize> {
    let all = Vec::from_iter(0..features.x.len());
    let mut others: Vec<usize> =
        all[features.fixed..].iter().copied().filter(|j| !own.contains(j)).collect();
    let room = MOST_FEATURES.min(donors / DONORS_PER_FEATURE).saturating_sub(features.fixed);
    if others.len() > room {
        let x = Columns::new(&features.x, &all, features.rows.len());
        let mut closeness = vec![0.0_f64; all.len()];
        for own in own.clone().chain(1..features.fixed) {
            let products = transposed_product(x, &features.x[own]);
            for (most, product) in closeness.iter_mut().zip(products) {
                *most = most.max(product.abs());
            }
        }
        others.sort_by(|&a, &b| closeness[b].total_cmp(&closeness[a]));
        others.truncate(room);
    }
    (0..features.fixed).chain(others).collect()
}

/// The responses at which strata begin, after the first. Equal responses stay together.
fn strata_edges(responses: &[f64], features: usize) -> Vec<f64> {
    let least = STRATUM_DONORS_PER_FEATURE * features;
    let size = responses.len() / (responses.len() / least).clamp(1, MOST_STRATA);
    let mut rest = &sorted(responses.iter().copied())[..];
    let mut edges = Vec::new();
    while let Some(&last) = rest.get(size - 1) {
        rest = &rest[rest.partition_point(|&response| response <= last)..];
        edges.extend(rest.first().filter(|_| 2 * rest.len() >= least));
    }
    edges
}

impl<'a> Equations<'a> {
    /// The `doubtful` rows of the design are no donors, unless a column has no others.
    pub fn new(features: &'a Features, doubtful: &[usize]) -> Self {
        let response = features.response();
        let mut is_sound = vec![true; response.len()];
        doubtful.iter().for_each(|&row| is_sound[row] = false);
        let is_sound = Vec::from_iter(features.rows.iter().map(|&row| is_sound[row]));
        let (mut equations, mut share) = (Vec::new(), 0.0_f64);
        for (place, column) in
            features.columns.iter().enumerate().filter(|found| !found.1.holes.is_empty())
        {
            let (sound, others): (Vec<usize>, Vec<usize>) =
                column.known.iter().partition(|&&row| is_sound[row]);
            let donors = if sound.is_empty() { others } else { sound };
            let predictors = predictors(features, &column.features, donors.len());
            let edges = strata_edges(
                &Vec::from_iter(donors.iter().map(|&row| response[row])),
                predictors.len(),
            );
            let donors_in_order = SortedDonors::new(&column.forms, &donors);
            let stratum = |&response: &f64| edges.partition_point(|&edge| edge <= response) as u8;
            let strata = response.iter().map(stratum).collect();
            share = share
                .max(column.holes.len() as f64 / (column.holes.len() + column.known.len()) as f64);
            equations.push(Equation { column: place, predictors, donors, donors_in_order, strata });
        }
        let sweeps = match equations.len() > 1 || features.clusters.is_some() {
            true => (FORGOTTEN.log(share).ceil() as usize).clamp(2, MOST_SWEEPS),
            false => 1,
        };
        Equations { features, equations, is_sound, sweeps }
    }

    /// One imputation. In the first sweep a column is filled only from those that are already whole. A blind
    /// start would never be forgotten by columns that determine each other and are missing together.
    pub fn run(
        &self,
        random: &mut impl Rng,
        cancellation: &Cancellation,
    ) -> Result<Completion<'a>> {
        let mut completion = Completion::new(self.features);
        let mut is_whole = vec![true; completion.x.len()];
        for equation in &self.equations {
            is_whole[self.features.columns[equation.column].features.clone()].fill(false);
        }
        for equation in self.equations.iter().cycle().take(self.sweeps * self.equations.len()) {
            cancellation.check()?;
            let column = &self.features.columns[equation.column];
            let predictors =
                Vec::from_iter(equation.predictors.iter().copied().filter(|&j| is_whole[j]));
            let matching = Matching {
                x: Columns::new(&completion.x, &predictors, equation.strata.len()),
                column,
                suppliers: completion.suppliers(equation.column),
                donors_in_order: &equation.donors_in_order,
                strata: &equation.strata,
                closest: CLOSEST,
            };
            let donors = matching.donors(
                &self.features.resample(
                    &equation.donors,
                    AMPLE_DONORS.max(DONORS_PER_HOLE * column.holes.len()),
                    random,
                ),
                &column.holes,
                random,
            );
            completion.fill(equation.column, column.holes.iter().copied().zip(donors));
            is_whole[column.features.clone()].fill(true);
        }
        Ok(completion)
    }
}
