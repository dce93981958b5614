//! Robust distances from the minimum covariance determinant (Rousseeuw and Van Driessen 1999).

use rand::seq::SliceRandom;
use rayon::prelude::*;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::base::distributions::chi_squared_quantile;
use crate::base::order::{mad, median, order, spaced_rows};
use crate::base::random::{Purpose, generator};
use crate::data::Design;
use crate::kernels::Columns;
use crate::linalg::{Cholesky, inverse_forms, weighted_sums};

/// Rows on which the centre and scatter are found. More would not move them much.
const POOL_ROWS: usize = 1500;
/// With fewer rows to a column, half of the rows cannot show a covariance.
const ROWS_PER_COLUMN: usize = 4;
/// Two fixed starts do most of the work, and these guard against their failing.
const RANDOM_STARTS: usize = 30;
/// Concentration steps for every start, and at most for the best.
const STEPS: (usize, usize) = (2, 50);
/// Two steps rank the starts only roughly.
const FINALISTS: usize = 3;
/// The share of a normal that the reweighting step keeps.
const KEPT: f64 = 0.975;
/// A column that the others explain to within this share of its variance adds no direction.
const DEPENDENT: f64 = 1e-9;

struct Scatter {
    centre: Vec<f64>,
    factor: Cholesky,
}

impl Scatter {
    fn of(x: Columns, rows: &[usize]) -> Self {
        let q = x.width();
        let mut weights = vec![0.0; x.height()];
        for &row in rows.iter() {
            weights[row] = 1.0 / rows.len() as f64;
        }
        let (mut gram, centre) = weighted_sums(x, |row| weights[row]);
        for k in 0..q * q {
            gram[k] -= centre[k / q] * centre[k % q];
        }
        Scatter { centre, factor: Cholesky::with_tolerance(&gram, q, DEPENDENT) }
    }

    fn distances(&self, x: Columns) -> Vec<f64> {
        inverse_forms(x, Some(&self.centre), &self.factor)
    }

    /// Moves to the half of the rows that are nearest, until that no longer shrinks the scatter.
    fn concentrate(mut self, x: Columns, steps: usize) -> Self {
        let half = (x.height() + x.width()).div_ceil(2);
        let mut rows: Vec<usize> = (0..x.height()).collect();
        for _ in 0..steps {
            let distances = self.distances(x);
            rows.select_nth_unstable_by(half - 1, |&a, &b| {
                distances[a].total_cmp(&distances[b]).then(a.cmp(&b))
            });
            let next = Scatter::of(x, &rows[..half]);
            if next.centre == self.centre {
                break;
            }
            self = next;
        }
        self
    }
}

/// The smallest first. Half of the rows in a plane would hide the rest, so rank comes before size.
fn concentrated(starts: Vec<Scatter>, x: Columns, steps: usize) -> Vec<Scatter> {
    let mut scatters: Vec<Scatter> =
        starts.into_par_iter().map(|start| start.concentrate(x, steps)).collect();
    scatters.sort_by(|Scatter { factor: a, .. }, Scatter { factor: b, .. }| {
        b.rank().cmp(&a.rank()).then(a.log_determinant().total_cmp(&b.log_determinant()))
    });
    scatters
}

/// Whether a column has no value that half of its rows share, as dummies do.
fn is_continuous(values: &[f64]) -> bool {
    let mut others = values.iter().filter(|&&value| value != values[0]);
    mad(values) > 0.0 && others.next().is_some_and(|second| others.any(|value| value != second))
}

/// Each row's squared distance in the continuous columns, and their rank. `None` without any.
pub fn squared_distances(design: &Design, columns: &[usize]) -> Option<(Vec<f64>, usize)> {
    let rows = spaced_rows(design.row_count(), design.rows.weights.counts.as_deref(), POOL_ROWS);
    let numeric = columns.iter().filter(|&&j| {
        design.layout.columns[j]
            .parts
            .iter()
            .all(|part| !part.is_of_a_factor() && part.basis.is_none())
    });
    let pooled = numeric.map(|&j| {
        (j, rows.iter().map(|&row| design.rows.x.view().value(row, j)).collect::<Vec<f64>>())
    });
    let (continuous, mut pool): (Vec<usize>, Vec<Vec<f64>>) =
        pooled.filter(|column| is_continuous(&column.1)).unzip();
    let n = rows.len();
    let q = continuous.len();
    if q == 0 || n < ROWS_PER_COLUMN * q {
        return None;
    }
    // Centred, so that a covariance from sums of squares keeps its digits.
    let medians: Vec<f64> = pool.iter().map(|column| median(&mut column.clone())).collect();
    for (column, median) in pool.iter_mut().zip(&medians) {
        for value in column {
            *value -= median;
        }
    }
    let all: Vec<usize> = (0..q).collect();
    let x = Columns::new(&pool, &all, n);

    // With many columns a random start is seldom clean, and the rows nearest the medians are.
    let lengths: Vec<f64> = (0..n).map(|row| x.row(row).map(|value| value * value).sum()).collect();
    let mut shuffled = order(&lengths);
    let mut starts = vec![Scatter::of(x, &shuffled[..n / 2]), Scatter::of(x, &shuffled)];
    shuffled.sort_unstable();
    let mut random = generator(0, Purpose::Subsample, 0);
    starts.extend(
        (0..RANDOM_STARTS).map(|_| Scatter::of(x, shuffled.partial_shuffle(&mut random, q + 1).0)),
    );
    let mut finalists = concentrated(starts, x, STEPS.0);
    finalists.truncate(FINALISTS);
    let raw = concentrated(finalists, x, STEPS.1).into_iter().next()?;

    let distances = raw.distances(x);
    let freedom = raw.factor.rank() as f64;
    let cutoff = median(&mut distances.clone()) * chi_squared_quantile(freedom, KEPT)
        / chi_squared_quantile(freedom, 0.5);
    let mut fitted =
        Scatter::of(x, &(0..n).filter(|&row| distances[row] <= cutoff).collect::<Vec<_>>());
    let rank = fitted.factor.rank();
    let freedom = rank as f64;
    let consistency =
        ChiSquared::new(freedom + 2.0).ok()?.cdf(chi_squared_quantile(freedom, KEPT)) / KEPT;
    for (centre, median) in fitted.centre.iter_mut().zip(medians) {
        *centre += median;
    }
    let distances =
        fitted.distances(design.x(&continuous)).into_iter().map(|distance| distance * consistency);
    (rank > 0).then(|| (distances.collect(), rank))
}
