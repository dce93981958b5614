//! The likelihood of matched sets given the number of cases in each, which has no effect of a set in it.
//!
//! Let each row be a case by itself, with chances that give the set its number of cases on average. The chance of each total and
//! the first two moments of Σ y·x at it are then built up row by row (Gail, Lubin and Rubinstein 1981). No sum overflows, and only
//! the totals near the middle matter, so a set of n rows takes at most about n√n steps.

use std::collections::HashSet;

use ndarray::Array2;
use rayon::prelude::*;

use super::cells::Cells;
use super::maximum::informative;
use super::projection::{Projection, TIGHT};
use crate::base::roots::falling_root;
use crate::base::{Cancellation, Result, ensure, limits};
use crate::engine::{
    Effort, Ending, Estimate, NormalEquations, Objective, Parameters, Sample, Solver, Units,
    Weighting,
};
use crate::kernels::{Block, Columns, Matrix};
use crate::linalg::{Cholesky, inverse_information, sandwich};

/// A total this many standard deviations from its mean, and this many cases more, has no chance that matters.
const REACH: f64 = 9.0;
/// The sets are summed in runs of so many, whatever the number of threads.
const RUN: usize = 256;
/// The step for the slope of Firth's penalty, in standard errors.
const PENALTY_STEP: f64 = 1e-4;

/// Where most of a set's trials are cases, its controls are counted, and its signs are turned.
struct Set {
    /// The row of each trial, with the cases first.
    rows: Vec<u32>,
    cases: usize,
    sign: f64,
}

pub struct MatchedSets<'a> {
    sets: Vec<Set>,
    /// All the columns of the design, without their means in each set.
    x: Matrix,
    offset: Option<&'a [f64]>,
    /// Those of the sample that are not aliased.
    pub columns: Vec<usize>,
    /// The columns that have Firth's penalty.
    pub penalised: Option<Vec<usize>>,
    /// The clusters, if the errors are a sandwich.
    pub units: Option<Units<'a>>,
    cancellation: Option<&'a Cancellation>,
}

impl Set {
    /// The log likelihood, and with columns also the score and the upper triangle of the information.
    fn sums(&self, eta: &[f64], x: Columns) -> Vec<f64> {
        let (m, p) = (self.cases, x.width());
        let eta = Vec::from_iter(self.rows.iter().map(|&row| self.sign * eta[row as usize]));
        let chance = |eta: f64| (1.0 + (-eta).exp()).recip();
        let mut sorted = eta.clone();
        let middle = -*sorted.select_nth_unstable_by(m - 1, |a, b| b.total_cmp(a)).1;
        let shortfall =
            |shift: f64| m as f64 - eta.iter().map(|eta| chance(eta + shift)).sum::<f64>();
        let shift =
            falling_root(shortfall, middle, (middle - 50.0, middle + 50.0), 1e-3).unwrap_or(middle);

        // For each total, its chance and that chance times the two moments.
        let width = 1 + p + p * p;
        let (mut table, mut own) = (vec![0.0; (m + 1) * width], Vec::new());
        let (mut sums, mut mean, mut variance) = (vec![0.0; width], 0.0, 0.0);
        table[0] = 1.0;
        let mut lowest = 0;
        for (place, (&row, eta)) in self.rows.iter().zip(eta).enumerate() {
            let (yes, no) = (chance(eta + shift), chance(-eta - shift));
            own.clear();
            own.extend(x.row(row as usize).map(|value| self.sign * value));
            let against = if place < m { -eta - shift } else { eta + shift };
            sums[0] -= against.max(0.0) + (-against.abs()).exp().ln_1p();
            sums[1..=p]
                .iter_mut()
                .zip(&own)
                .for_each(|(sum, value)| *sum += f64::from(place < m) * value);
            (mean, variance) = (mean + yes, variance + yes * no);
            let reach = REACH * (1.0 + f64::sqrt(variance));
            for total in (lowest..=m.min(place + 1).min((mean + reach) as usize)).rev() {
                let (below, here) = table[..(total + 1) * width].split_at_mut(total * width);
                here.iter_mut().for_each(|entry| *entry *= no);
                let Some(below) = below.rchunks(width).next().filter(|_| total > lowest) else {
                    continue;
                };
                here[0] += yes * below[0];
                for i in 0..p {
                    let first = below[1 + i] + own[i] * below[0];
                    here[1 + i] += yes * first;
                    (i..p).for_each(|j| {
                        here[1 + p + i * p + j] += yes
                            * (below[1 + p + i * p + j] + first * own[j] + own[i] * below[1 + j])
                    });
                }
            }
            lowest = lowest.max((mean - reach) as usize).min(m);
        }
        let (chance, moments) = (table[m * width], &table[m * width + 1..]);
        sums[0] -= chance.ln();
        for i in 0..p {
            sums[1 + i] -= moments[i] / chance;
            (i..p).for_each(|j| {
                sums[1 + p + i * p + j] =
                    (moments[p + i * p + j] - moments[i] * moments[j] / chance) / chance
            });
        }
        sums
    }
}

impl<'a> MatchedSets<'a> {
    /// Of the rows that a sample keeps, whose sets are the levels of the cells. `all` has every column of their design.
    pub fn of(sample: &Sample<'a>, all: Columns, cells: &Cells) -> Result<Self> {
        let (in_use, mut members) =
            (informative(sample, cells), vec![[const { Vec::new() }; 2]; cells.level_count()]);
        let weights = Vec::from_iter(
            (0..in_use.len()).map(|row| in_use[row] * sample.count(row) * sample.trials_of(row)),
        );
        let too_large = "the matched sets are too large for a conditional likelihood, and so large that their effects can be estimated; write absorb() in the place of strata()";
        let mut sizes = vec![0.0; members.len()];
        cells.codes[0]
            .iter()
            .zip(&weights)
            .for_each(|(&set, weight)| sizes[set as usize] += weight);
        let steps: f64 =
            sizes.iter().map(|size| size * (REACH * (2.0 + size.sqrt())).min(0.5 * size)).sum();
        ensure!(
            steps * (1.0 + sample.column_count() as f64).powi(2) <= limits::MATCHED_STEPS,
            Limit,
            "{too_large}"
        );
        for (row, (&set, weight)) in cells.codes[0].iter().zip(&weights).enumerate() {
            for (own, share) in
                members[set as usize].iter_mut().zip([sample.y[row], 1.0 - sample.y[row]])
            {
                let count = weight * share;
                ensure!(
                    (count - count.round()).abs() <= 1e-6 * weight,
                    Data,
                    "matched sets need whole numbers of cases and of controls, not {count}"
                );
                own.extend(std::iter::repeat_n(row as u32, count.round() as usize));
            }
        }
        let set = |[cases, controls]: [Vec<u32>; 2]| {
            let (fewer, more, sign) = if cases.len() <= controls.len() {
                (cases, controls, 1.0)
            } else {
                (controls, cases, -1.0)
            };
            (!fewer.is_empty()).then(|| Set {
                cases: fewer.len(),
                rows: [fewer, more].concat(),
                sign,
            })
        };
        let mut demeaned =
            Projection::new(cells, &weights, sample.cancellation).demeaned(all, TIGHT);
        let columns = demeaned.identified(sample.x.picked(), &weights);
        (0..all.width())
            .filter(|&j| demeaned.is_explained[j])
            .for_each(|j| demeaned.x.stored_mut(j).fill(0.0));
        let sets = members.into_iter().filter_map(set).collect();
        Ok(MatchedSets {
            sets,
            x: demeaned.x,
            offset: sample.offset,
            columns,
            penalised: None,
            units: None,
            cancellation: sample.cancellation,
        })
    }

    fn predictor(&self, at: Parameters) -> Vec<f64> {
        let x = self.x.view().picking(at.columns);
        x.added_to(
            self.offset.map_or_else(|| vec![0.0; x.height()], <[f64]>::to_vec),
            at.coefficients,
        )
    }

    /// The log likelihood, with the score and the information in some columns.
    fn sums(&self, at: Parameters, columns: &[usize]) -> (f64, NormalEquations) {
        let (eta, p) = (self.predictor(at), columns.len());
        let add = |mut sums: Vec<f64>, more: Vec<f64>| {
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
            sums
        };
        let of_run = |sets: &[Set]| match self.cancellation.is_some_and(Cancellation::is_cancelled)
        {
            true => vec![f64::NAN; 1 + p + p * p],
            false => sets
                .iter()
                .map(|set| set.sums(&eta, self.x.view().picking(columns)))
                .fold(vec![0.0; 1 + p + p * p], add),
        };
        let runs: Vec<Vec<f64>> = self.sets.par_chunks(RUN).map(of_run).collect();
        let sums = runs.into_iter().fold(vec![0.0; 1 + p + p * p], add);
        (sums[0], NormalEquations { gradient: sums[1..=p].to_vec(), gram: sums[1 + p..].to_vec() })
    }

    /// Without any penalty.
    pub fn log_likelihood(&self, at: Parameters) -> f64 {
        self.sums(at, &[]).0
    }

    /// Half the logarithm of the determinant of the information (Heinze and Puhr 2010).
    fn penalty(&self, at: Parameters) -> f64 {
        let Some(columns) = &self.penalised else { return 0.0 };
        0.5 * Cholesky::with_tolerance(&self.sums(at, columns).1.gram, columns.len(), 0.0)
            .log_determinant()
    }

    pub fn covariance(&self, at: Parameters) -> Array2<f64> {
        let information = self.sums(at, at.columns).1.matrix();
        match self.score_variance(at) {
            Some(variance) => sandwich(&information, &variance),
            None => inverse_information(&information, |inverse| inverse),
        }
    }

    /// The maximum in its own columns.
    pub fn maximum(&self) -> Estimate {
        let mut coefficients = vec![0.0; self.columns.len()];
        let ending =
            Solver::default().minimise(self, &self.columns, &mut coefficients, 1.0, Effort::POLISH);
        Estimate {
            converged: ending.is_solved() && ending != Ending::Diverged,
            ..Estimate::ended(coefficients, 1.0, ending)
        }
    }
}

impl Objective for MatchedSets<'_> {
    fn equations(&self, at: Parameters, _: Weighting, _: &mut Block, sums: &mut NormalEquations) {
        *sums = self.sums(at, at.columns).1;
        for k in (0..at.columns.len()).filter(|_| self.penalised.is_some()) {
            let step = PENALTY_STEP / sums.gram[k * (at.columns.len() + 1)].sqrt().max(1.0);
            let [below, above] = [-step, step].map(|step| {
                let mut coefficients = at.coefficients.to_vec();
                coefficients[k] += step;
                self.penalty(Parameters { coefficients: &coefficients, ..at })
            });
            sums.gradient[k] += (above - below) / (2.0 * step);
        }
    }

    fn deviance(&self, at: Parameters) -> f64 {
        -2.0 * (self.log_likelihood(at) + self.penalty(at))
    }

    fn observations(&self) -> f64 {
        self.sets.iter().map(|set| set.rows.len() as f64).sum()
    }

    /// Each set's score stands in its first row.
    fn score_variance(&self, at: Parameters) -> Option<Array2<f64>> {
        let (units, eta, x) = (self.units?, self.predictor(at), self.x.view().picking(at.columns));
        let (mut scores, mut is_first) =
            (vec![vec![0.0; eta.len()]; x.width()], vec![0.0; eta.len()]);
        for set in &self.sets {
            is_first[set.rows[0] as usize] = 1.0;
            scores
                .iter_mut()
                .zip(&set.sums(&eta, x)[1..])
                .for_each(|(column, score)| column[set.rows[0] as usize] = *score);
        }
        let all = Vec::from_iter(0..x.width());
        let squares = units
            .sums(|row| is_first[row] > 0.0)?
            .of_squares(Columns::new(&scores, &all, eta.len()), &is_first);
        Some(units.as_variance(squares, x, &is_first))
    }

    fn cluster_count(&self) -> Option<f64> {
        let count = |way: &Vec<u32>| {
            HashSet::<u32>::from_iter(self.sets.iter().map(|set| way[set.rows[0] as usize])).len()
                as f64
        };
        self.units?.ways.iter().map(count).reduce(f64::min)
    }
}
