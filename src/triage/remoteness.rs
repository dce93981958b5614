//! How far each row lies from the others in the predictors, in standard deviations of a normal.

use std::collections::HashSet;

use ndarray::Array2;
use rayon::prelude::*;

use super::skew::SkewScale;
use crate::Design;
use crate::base::order::{quantile, sorted, spaced_rows};
use crate::kernels::Columns;
use crate::linalg::{Cholesky, inverse_forms, weighted_sums};

/// Rows that fix the scales. More would hardly move them.
pub const SCALE_ROWS: usize = 4000;
/// Rows that are scored at a time, which bounds the memory.
const CHUNK_ROWS: usize = 8192;
/// Taken off a row's worst single score, since it is the worst of many.
const WORST_OF_MANY: f64 = 0.6;
/// The share of the rows that gives the scatter of the scores, and the normal quantile there.
const NEAR_SHARE: f64 = 0.8;
const NEAR_QUANTILE: f64 = 0.841_621;
const CONCENTRATION_STEPS: usize = 3;
/// Added to each variance. Without it a row is remote for a tiny break in a near collinearity.
const RIDGE: f64 = 0.2;
/// Variances are first raised to this, as a column that is mostly one value has almost none.
const LEAST_VARIANCE: f64 = 0.6;
/// Discrete columns can leave the distances no spread. They get this share of a χ²'s at least.
const LEAST_SPREAD: f64 = 0.8;

#[derive(Clone, Copy, Default)]
pub struct Remoteness {
    pub distance: f64,
    /// The column of the design in which the row lies farthest out.
    pub column: usize,
}

/// The columns that stand for the terms' variables. A product or a power of earlier variables is
/// left out: it has long tails however sound they are.
pub fn variable_columns(design: &Design, terms: &[usize]) -> Vec<usize> {
    let layout = &design.layout;
    let mut seen = HashSet::new();
    let mut columns = Vec::new();
    for term in terms.iter().map(|&term| &layout.terms[term]) {
        let new_sources = term.sources.iter().filter(|&source| seen.insert(source)).count();
        let is_numeric = |&j: &usize| {
            layout.columns[j].parts.iter().any(|part| part.level.is_none() && part.basis.is_none())
        };
        match term.variable {
            _ if new_sources == 0 => {}
            Some(variable) => columns.push(variable),
            None => columns.extend(term.columns.clone().filter(is_numeric)),
        }
    }
    columns
}

/// The centre and scatter of the scores of the nearer rows.
struct Scatter {
    centre: Vec<f64>,
    factor: Cholesky,
}

impl Scatter {
    fn of(scores: Columns) -> Self {
        let q = scores.width();
        let mut scatter = Scatter {
            centre: vec![0.0; q],
            factor: Cholesky::of(Array2::eye(q).as_slice().unwrap_or_default(), q),
        };
        for _ in 0..CONCENTRATION_STEPS {
            let distances = scatter.distances(scores);
            let cut = quantile(&sorted(distances.iter().copied()), NEAR_SHARE);
            let near = distances.iter().filter(|&&distance| distance <= cut).count() as f64;
            let (mut gram, centre) =
                weighted_sums(scores, |row| f64::from(distances[row] <= cut) / near);
            for i in 0..q {
                for j in i..q {
                    gram[i * q + j] -= centre[i] * centre[j];
                }
                gram[i * q + i] = gram[i * q + i].max(LEAST_VARIANCE) + RIDGE;
            }
            scatter = Scatter { centre, factor: Cholesky::of(&gram, q) };
        }
        scatter
    }

    /// Cube roots of squared Mahalanobis distances, which are nearly normal (Wilson and Hilferty).
    fn distances(&self, scores: Columns) -> Vec<f64> {
        inverse_forms(scores, Some(&self.centre), &self.factor).into_iter().map(f64::cbrt).collect()
    }
}

/// The larger of the worst single score and the joint distance of each of the `rows`, on the scale
/// that the rows themselves show.
pub fn remoteness(design: &Design, terms: &[usize], rows: &[usize]) -> Vec<Remoteness> {
    let n = design.row_count();
    let x = &design.rows.x;
    let pool = spaced_rows(n, design.rows.counts.as_deref(), SCALE_ROWS);
    let scale_of = |j: usize| Some((j, SkewScale::of(pool.iter().map(|&row| x[j][row]))?));
    let scales: Vec<(usize, SkewScale)> =
        variable_columns(design, terms).into_iter().filter_map(scale_of).collect();
    let mut found = vec![Remoteness::default(); rows.len()];
    if scales.is_empty() {
        return found;
    }
    let all: Vec<usize> = (0..scales.len()).collect();
    let scores_of = |rows: &[usize]| -> Vec<Vec<f64>> {
        scales
            .iter()
            .map(|(j, scale)| rows.iter().map(|&row| scale.score(x[*j][row])).collect())
            .collect()
    };

    let pooled = scores_of(&pool);
    let pooled = Columns::new(&pooled, &all, pool.len());
    let scatter = Scatter::of(pooled);
    let usual = sorted(scatter.distances(pooled));
    let middle = quantile(&usual, 0.5);
    let least_spread = LEAST_SPREAD * middle * (2.0 / (9.0 * scales.len() as f64)).sqrt();
    let spread = ((quantile(&usual, NEAR_SHARE) - middle) / NEAR_QUANTILE).max(least_spread);

    found.par_chunks_mut(CHUNK_ROWS).zip(rows.par_chunks(CHUNK_ROWS)).for_each(|(found, rows)| {
        let scores = scores_of(rows);
        for (scores, &(column, _)) in scores.iter().zip(&scales) {
            for (row, score) in found.iter_mut().zip(scores) {
                if score.abs() > row.distance {
                    *row = Remoteness { distance: score.abs(), column };
                }
            }
        }
        for (row, joint) in
            found.iter_mut().zip(scatter.distances(Columns::new(&scores, &all, rows.len())))
        {
            let joint = if spread > 0.0 { (joint - middle) / spread } else { 0.0 };
            row.distance = (row.distance - WORST_OF_MANY).max(joint);
        }
    });
    found
}
