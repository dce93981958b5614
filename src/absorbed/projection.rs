//! Weighted least squares on the levels of the absorbed factors.
//!
//! Given the other factors' effects, those of the largest are weighted means. So only the others are solved for, by conjugate
//! gradients on the cells.

use rayon::prelude::*;

use super::cells::Cells;
use crate::base::Cancellation;
use crate::kernels::{Columns, Matrix};
use crate::linalg::{Cholesky, dot, weighted_sums};

/// Levels that few rows connect need about as many steps as the longest chain of them.
const MOST_STEPS: usize = 20_000;
/// The share of a sum of squares that is lost in rounding.
const ROUNDING: f64 = 1e-28;
/// A column is aliased if the effects leave less than this share of its square.
const EXPLAINED: f64 = 1e-14;
/// Or if the earlier columns leave less than this share of the rest.
const ALIASED: f64 = 1e-11;
/// The tolerances of a projection that gives errors or shows aliasing, and of one that only gives a step.
pub const TIGHT: f64 = 1e-20;
pub const LOOSE: f64 = 1e-7;

pub struct Projection<'a> {
    cells: &'a Cells<'a>,
    of_rows: &'a [f64],
    of_cells: Vec<f64>,
    /// For each level, the inverse of its weight, or 0 if it has none. Beyond the largest factor, that weight is what is left
    /// once the means of the largest are taken out.
    inverses: Vec<f64>,
    cancellation: Option<&'a Cancellation>,
}

/// Columns without their levels' effects.
pub struct Demeaned {
    pub x: Matrix,
    /// What each has lost.
    pub effects: Vec<Vec<f64>>,
    /// Whether that is all of it.
    pub is_explained: Vec<bool>,
    pub is_solved: bool,
}

impl Demeaned {
    /// Those of some of its columns that are not aliased.
    pub fn identified(&self, among: &[usize], weights: &[f64]) -> Vec<usize> {
        let left = Vec::from_iter(among.iter().copied().filter(|&k| !self.is_explained[k]));
        let gram = weighted_sums(self.x.view().picking(&left), |row| weights[row]).0;
        let factor = Cholesky::with_tolerance(&gram, left.len(), ALIASED);
        (0..left.len()).filter(|&k| factor.identifies(k)).map(|k| left[k]).collect()
    }
}

impl<'a> Projection<'a> {
    pub fn new(
        cells: &'a Cells<'a>,
        weights: &'a [f64],
        cancellation: Option<&'a Cancellation>,
    ) -> Self {
        let (of_cells, mut inverses) =
            (cells.totals(weights.iter().copied()), vec![0.0; cells.level_count()]);
        for (level, run) in cells.runs() {
            let whole: f64 = of_cells[run.clone()].iter().sum();
            inverses[level] = whole;
            for levels in cells.others.iter().filter(|_| whole > 0.0) {
                run.clone().for_each(|cell| {
                    inverses[levels[cell] as usize] +=
                        of_cells[cell] * (1.0 - of_cells[cell] / whole)
                });
            }
        }
        inverses.iter_mut().for_each(|own| *own = if own.is_normal() { own.recip() } else { 0.0 });
        Projection { cells, of_rows: weights, of_cells, inverses, cancellation }
    }

    /// From the cells' weighted `totals` it takes the means of the largest factor, which it puts into `effects`.
    fn demean(&self, totals: &mut [f64], effects: &mut [f64]) {
        for (level, run) in self.cells.runs() {
            let (totals, weights) = (&mut totals[run.clone()], &self.of_cells[run]);
            let mean = totals.iter().sum::<f64>() * self.inverses[level];
            totals.iter_mut().zip(weights).for_each(|(total, weight)| *total -= weight * mean);
            effects[level] = mean;
        }
    }

    /// The sums of the cells' values for the levels of the other factors.
    fn of_others(&self, totals: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.inverses.len()];
        for levels in &self.cells.others {
            levels.iter().zip(totals).for_each(|(&level, total)| sums[level as usize] += total);
        }
        sums
    }

    /// The effects that fit some values best, from each row's weight times its value. `tolerance` is the share of what the
    /// largest factor leaves that the others may still explain. It says whether that was reached.
    pub fn effects(
        &self,
        weighted: impl IntoIterator<Item = f64>,
        tolerance: f64,
    ) -> (Vec<f64>, bool) {
        let squares = |totals: &[f64]| {
            totals
                .iter()
                .zip(&self.of_cells)
                .filter(|own| own.1.is_normal())
                .map(|(total, weight)| total * total / weight)
                .sum::<f64>()
        };
        let (mut totals, mut effects) =
            (self.cells.totals(weighted), vec![0.0; self.inverses.len()]);
        let whole = squares(&totals);
        self.demean(&mut totals, &mut effects);
        let (enough, mut residuals) =
            (tolerance * squares(&totals) + ROUNDING * whole, self.of_others(&totals));
        let (mut direction, mut means, mut last) =
            (vec![0.0; effects.len()], vec![0.0; effects.len()], f64::INFINITY);
        for _ in 0..MOST_STEPS {
            let size: f64 = residuals
                .iter()
                .zip(&self.inverses)
                .map(|(own, inverse)| own * own * inverse)
                .sum();
            if size <= enough
                || size.is_nan()
                || self.cancellation.is_some_and(Cancellation::is_cancelled)
            {
                return (effects, size <= enough);
            }
            let scaled = residuals.iter().zip(&self.inverses);
            direction.iter_mut().zip(scaled).for_each(|(own, (residual, inverse))| {
                *own = residual * inverse + *own * (size / last)
            });
            totals = self.cells.summed(&direction);
            totals.iter_mut().zip(&self.of_cells).for_each(|(total, weight)| *total *= weight);
            self.demean(&mut totals, &mut means);
            let change = self.of_others(&totals);
            let length = size / dot(&direction, &change);
            if !(length > 0.0 && length.is_finite()) {
                return (effects, true);
            }
            effects
                .iter_mut()
                .zip(direction.iter().zip(&means))
                .for_each(|(effect, (own, mean))| *effect += length * (own - mean));
            residuals
                .iter_mut()
                .zip(change)
                .for_each(|(residual, change)| *residual -= length * change);
            last = size;
        }
        (effects, false)
    }

    pub fn demeaned(&self, x: Columns, tolerance: f64) -> Demeaned {
        // No row counts for more than a typical one, or one vast group would hide all others.
        let square = |values: &[f64], given: &[f64]| {
            values
                .iter()
                .zip(given)
                .zip(self.of_rows)
                .map(|((value, given), weight)| weight * value * value / (1.0 + given * given))
                .sum::<f64>()
        };
        let column = |j: usize| {
            let given = x.values(j);
            let mut values = given.to_vec();
            let (effects, is_solved) = self.effects(
                values.iter().zip(self.of_rows).map(|(value, weight)| value * weight),
                tolerance,
            );

            self.cells.add(-1.0, &effects, &mut values);
            (
                square(&values, &given) <= EXPLAINED * square(&given, &given),
                values,
                effects,
                is_solved,
            )
        };
        let mut all = Demeaned {
            x: Matrix::with_height(x.height()),
            effects: Vec::new(),
            is_explained: Vec::new(),
            is_solved: true,
        };
        for (is_explained, values, effects, is_solved) in
            (0..x.width()).into_par_iter().map(column).collect::<Vec<_>>()
        {
            all.x.push(values);
            all.effects.push(effects);
            all.is_explained.push(is_explained);
            all.is_solved &= is_solved;
        }
        all
    }

    /// For each row, the variance of the sum of its levels' effects, with the other factors taken one at a time. It is infinite
    /// where its level in the largest factor has no weight.
    pub fn variances(&self) -> Vec<f64> {
        let mut variances = vec![f64::INFINITY; self.of_cells.len()];
        for (level, run) in self.cells.runs().filter(|own| self.inverses[own.0] > 0.0) {
            for cell in run {
                let others: f64 = self
                    .cells
                    .others
                    .iter()
                    .map(|levels| self.inverses[levels[cell] as usize])
                    .sum();
                variances[cell] = self.inverses[level]
                    + (1.0 - self.of_cells[cell] * self.inverses[level]).powi(2) * others;
            }
        }
        self.cells.for_rows(&variances).collect()
    }
}
