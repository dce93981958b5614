//! Chained equations: each column is filled from all the others in turn, until the start is forgotten.

use rand::{Rng, RngExt};

use super::features::{Column, Features};
use super::matching::Matching;
use super::sorted_donors::SortedDonors;
use crate::base::order::sorted;
use crate::base::{Cancellation, Result};
use crate::data::design::Donors;
use crate::kernels::{Columns, transposed_product};

/// Sweeps over the columns. From a start that is already close, five are enough.
const SWEEPS: usize = 5;
/// An equation has at most so many features, and this many donors for each. More add noise and no fit.
const MOST_FEATURES: usize = 40;
const DONORS_PER_FEATURE: usize = 4;

/// Rows are matched within at most so many strata of the response, with this many donors to a feature in each.
/// Outside a linear model, how closely the response ties a predictor down depends on the response.
const MOST_STRATA: usize = 10;
const STRATUM_DONORS_PER_FEATURE: usize = 8;

/// How one column is filled.
struct Equation {
    /// Its place among the columns.
    column: usize,
    predictors: Vec<usize>,
    donors: Vec<usize>,
    donors_in_order: SortedDonors,
    /// The stratum of every row.
    strata: Vec<u8>,
}

pub struct Equations<'a> {
    features: &'a Features,
    equations: Vec<Equation>,
}

/// The fixed features, and those of the other columns that go most closely with this one or the response.
fn predictors(features: &Features, column: &Column, donors: usize) -> Vec<usize> {
    let all = Vec::from_iter(0..features.x.len());
    let mut others: Vec<usize> =
        all[features.fixed..].iter().copied().filter(|j| !column.features.contains(j)).collect();
    let room = MOST_FEATURES.min(donors / DONORS_PER_FEATURE).saturating_sub(features.fixed);
    if others.len() > room {
        let x = Columns::new(&features.x, &all, column.forms[0].len());
        let mut closeness = vec![0.0_f64; all.len()];
        for own in column.features.clone().chain(1..features.fixed) {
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
    /// The `doubtful` rows are no donors, unless a column has no others.
    pub fn new(features: &'a Features, doubtful: &[usize]) -> Self {
        let response = features.response();
        let mut is_sound = vec![true; response.len()];
        doubtful.iter().for_each(|&row| is_sound[row] = false);
        let mut equations = Vec::new();
        for (place, column) in
            features.columns.iter().enumerate().filter(|found| !found.1.holes.is_empty())
        {
            let known = (0..response.len()).filter(|row| column.holes.binary_search(row).is_err());
            let (sound, others): (Vec<usize>, Vec<usize>) =
                known.partition(|&place| is_sound[features.rows[place]]);
            let donors = if sound.is_empty() { others } else { sound };
            let predictors = predictors(features, column, donors.len());
            let edges = strata_edges(
                &Vec::from_iter(donors.iter().map(|&row| response[row])),
                predictors.len(),
            );
            let donors_in_order = SortedDonors::new(column, &donors);
            let stratum = |&response: &f64| edges.partition_point(|&edge| edge <= response) as u8;
            let strata = response.iter().map(stratum).collect();
            equations.push(Equation { column: place, predictors, donors, donors_in_order, strata });
        }
        Equations { features, equations }
    }

    /// One imputation. In the first sweep a column is filled only from those that are already whole. A blind
    /// start would never be forgotten by columns that determine each other and are missing together.
    pub fn run(&self, random: &mut impl Rng, cancellation: &Cancellation) -> Result<Donors> {
        let Equations { features, equations } = self;
        let mut x = features.x.clone();
        let mut is_whole = vec![true; x.len()];
        for equation in equations {
            is_whole[features.columns[equation.column].features.clone()].fill(false);
        }
        let mut chosen: Donors = vec![Vec::new(); features.columns.len()];
        let sweeps = if equations.len() > 1 { SWEEPS } else { 1 };
        for _ in 0..sweeps {
            for Equation { column: place, predictors, donors, donors_in_order, strata } in equations
            {
                cancellation.check()?;
                let column = &features.columns[*place];
                let predictors: Vec<usize> =
                    predictors.iter().copied().filter(|&j| is_whole[j]).collect();
                let matching = Matching {
                    x: Columns::new(&x, &predictors, strata.len()),
                    column,
                    donors_in_order,
                    strata,
                };
                chosen[*place] = matching.donors(&resample(donors, random), &column.holes, random);
                for feature in &mut x[column.features.clone()] {
                    for (&row, &donor) in column.holes.iter().zip(&chosen[*place]) {
                        feature[row] = feature[donor];
                    }
                }
                is_whole[column.features.clone()].fill(true);
            }
        }
        Ok(features
            .columns
            .iter()
            .zip(chosen)
            .map(|(column, donors)| features.in_design(column, &donors))
            .collect())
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
