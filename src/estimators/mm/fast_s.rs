//! The S-estimate by random starts and reweighting (Salibian-Barrera and Yohai 2006).

use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::Mm;
use super::pool::{Elemental, Pool};
use crate::base::order::{median, spaced_rows};
use crate::base::random::{Purpose, generator};
use crate::engine::{Effort, Estimate, Sample, Solver};
use crate::kernels::{BLOCK_ROWS, Columns, WIDEST, accumulate_gram, add_linear_predictor, blocks};
use crate::linalg::Cholesky;

/// Above this many rows, the starts are tried on groups of rows.
const LARGE: usize = 2000;
/// The starts are shared among this many groups, or batches on the same rows.
const GROUPS: usize = 5;
/// A group has at least this many rows, and this many to a coefficient.
const GROUP_ROWS: (usize, usize) = (400, 10);
/// Candidates that each group passes on. One step ranks them only roughly.
const KEPT_PER_GROUP: usize = 3;
/// Reweighting steps for each of those.
const SIFTING_STEPS: usize = 6;
/// Candidates that are then refined to convergence on few rows. On many, the best one is.
const FINALISTS: usize = 5;
/// Residuals whose median starts the search for a scale.
const GUESSING_ROWS: usize = 15;
/// Relative changes at which a scale is good enough to weight by, and is final.
const ROUGH: f64 = 0.05;
const FINE: f64 = 1e-11;
/// Enough to cross the range of f64 by the largest factor allowed, and then to bisect.
const SCALE_STEPS: usize = 400;
/// Where nearly all residuals are beyond the corner, a Newton step would be endless.
const LARGEST_LOG_STEP: f64 = 3.0;
/// A round that lowers the scale by less than this share has reached the minimum.
const SETTLED: f64 = 3e-9;
/// Ten times what a slow descent takes.
const REFINING_ROUNDS: usize = 200;

#[derive(Clone)]
struct SEstimate {
    coefficients: Vec<f64>,
    scale: f64,
}

/// The S-scale's equation on a set of rows, with scratch padded to whole vectors.
struct ScaleEquation<'a> {
    mm: &'a Mm,
    x: Columns<'a>,
    y: &'a [f64],
    counts: Vec<f64>,
    /// b(n − p).
    target: f64,
    /// The scale of an exact fit.
    floor: f64,
    residuals: Vec<f64>,
    gram: Vec<f64>,
    factor: Cholesky,
}

impl<'a> ScaleEquation<'a> {
    fn new(mm: &'a Mm, x: Columns<'a>, y: &'a [f64], counts: Option<&[f64]>, floor: f64) -> Self {
        let mut counts = counts.map_or_else(|| vec![1.0; y.len()], <[f64]>::to_vec);
        counts.resize(y.len().next_multiple_of(WIDEST), 0.0);
        let target = mm.breakdown * (counts.iter().sum::<f64>() - x.width() as f64);
        ScaleEquation {
            mm,
            x,
            y,
            residuals: vec![0.0; counts.len()],
            counts,
            target,
            floor,
            gram: Vec::new(),
            factor: Cholesky::default(),
        }
    }

    /// Sets the residuals, as fitted less observed.
    fn place(&mut self, coefficients: &[f64]) {
        for rows in blocks(0..self.y.len()) {
            let residuals = &mut self.residuals[rows.clone()];
            for (residual, y) in residuals.iter_mut().zip(&self.y[rows.clone()]) {
                *residual = -y;
            }
            add_linear_predictor(self.x.rows(rows), coefficients, residuals);
        }
    }

    fn sums(&self, scale: f64) -> (f64, f64) {
        self.mm.rho.sums(&self.residuals, &self.counts, (scale * self.mm.s_corner).recip())
    }

    fn guess(&self) -> f64 {
        let mut sizes: [f64; GUESSING_ROWS] =
            std::array::from_fn(|k| self.residuals[k * self.y.len() / GUESSING_ROWS].abs());
        median(&mut sizes).max(self.floor)
    }

    /// The scale of the residuals, by Newton steps on its logarithm inside a shrinking bracket.
    fn scale(&self, mut scale: f64, tolerance: f64) -> f64 {
        let mut low = 0.0;
        let mut high = f64::INFINITY;
        for _ in 0..SCALE_STEPS {
            let (loss, slope) = self.sums(scale);
            // Rows that fit exactly can leave the equation true for every small scale.
            let excess = loss - self.target * (1.0 + f64::EPSILON * 16.0);
            if excess > 0.0 {
                low = scale
            } else {
                high = scale
            }
            let step = (excess / slope).clamp(-LARGEST_LOG_STEP, LARGEST_LOG_STEP);
            if high <= self.floor || step.is_nan() {
                return self.floor;
            } else if step.abs() < tolerance || high < low * (1.0 + FINE) {
                return (scale * step.clamp(-tolerance, tolerance).exp()).max(self.floor);
            }
            let next = (scale * step.exp()).max(self.floor);
            scale = if low < next && next < high { next } else { low.sqrt() * high.sqrt() };
        }
        scale
    }

    /// One step of weighted least squares from the present residuals, which it renews.
    fn reweight(&mut self, coefficients: &mut [f64], scale: f64) {
        let p = coefficients.len();
        let mut weights = [0.0; BLOCK_ROWS];
        let mut scores = [0.0; BLOCK_ROWS];
        let mut step = vec![0.0; p];
        self.gram.clear();
        self.gram.resize(p * p, 0.0);
        for rows in blocks(0..self.y.len()) {
            let padded = rows.start..rows.end.next_multiple_of(WIDEST);
            self.mm.rho.reweight(
                &self.residuals[padded.clone()],
                &self.counts[padded],
                (scale * self.mm.s_corner).recip(),
                &mut weights,
                &mut scores,
            );
            accumulate_gram(self.x.rows(rows), &weights, &scores, &mut self.gram, &mut step);
        }
        self.factor.refactor(&self.gram, p);
        self.factor.solve(&mut step);
        if step.iter().all(|step| step.is_finite()) {
            for (coefficient, step) in coefficients.iter_mut().zip(step) {
                *coefficient -= step;
            }
        }
        self.place(coefficients);
    }

    /// Takes reweighting steps, none of which raises the scale.
    fn improve(
        &mut self,
        SEstimate { mut coefficients, mut scale }: SEstimate,
        steps: usize,
    ) -> SEstimate {
        self.place(&coefficients);
        for _ in 0..steps {
            scale = self.scale(scale, ROUGH);
            self.reweight(&mut coefficients, scale);
        }
        SEstimate { coefficients, scale: self.scale(scale, FINE) }
    }

    /// The best few of some random starts, each after one step.
    fn search(
        &mut self,
        sample: &Sample,
        starts: usize,
        random: &mut impl rand::Rng,
    ) -> Vec<SEstimate> {
        let mut order: Vec<usize> =
            (0..self.y.len()).filter(|&row| self.counts[row] > 0.0).collect();
        let mut elemental = Elemental::default();
        let mut best = Vec::<SEstimate>::new();
        let is_wanted = || sample.starts.is_none_or(|counter| counter.count(GROUPS * starts));
        for _ in (0..starts).take_while(|_| !sample.is_cancelled() && is_wanted()) {
            let mut coefficients = elemental.draw(self.x, self.y, &mut order, random);
            self.place(&coefficients);
            let rough = self.scale(self.guess(), ROUGH);
            self.reweight(&mut coefficients, rough);
            // One sum shows whether the scale beats another, without solving for it.
            if best
                .get(KEPT_PER_GROUP - 1)
                .is_none_or(|worst| self.sums(worst.scale).0 < self.target)
            {
                best.push(SEstimate { coefficients, scale: self.scale(rough, FINE) });
                best = best_of(best, KEPT_PER_GROUP);
            }
        }
        best
    }

    /// Descends to a minimum of the scale. There the scale is stationary in the coefficients, so
    /// solving for each in turn converges as fast as Newton's method.
    fn refine(&mut self, sample: &Sample, mut best: SEstimate) -> Estimate {
        let s_step = Mm { m_corner: self.mm.s_corner, ..self.mm.clone() };
        let mut solver = Solver::default();
        let mut converged = false;
        for _ in (0..REFINING_ROUNDS).take_while(|_| !sample.is_cancelled()) {
            let mut trial = best.clone();
            if best.scale > self.floor {
                solver.solve(
                    sample,
                    &s_step,
                    &mut trial.coefficients,
                    best.scale * best.scale,
                    Effort::FIT,
                );
                trial = self.improve(trial, 0);
            }
            if trial.scale > best.scale * (1.0 + FINE) || trial.scale <= self.floor {
                trial = self.improve(
                    if trial.scale <= self.floor { trial } else { best.clone() },
                    SIFTING_STEPS,
                );
            }
            converged = trial.scale > best.scale * (1.0 - SETTLED);
            best = trial;
            if converged {
                break;
            }
        }
        Estimate { converged, ..Estimate::new(best.coefficients, best.scale * best.scale) }
    }
}

fn best_of(mut candidates: Vec<SEstimate>, count: usize) -> Vec<SEstimate> {
    candidates.sort_by(|a, b| a.scale.total_cmp(&b.scale));
    candidates.truncate(count);
    candidates
}

/// Random groups of rows, each made up to full rank.
fn groups(sample: &Sample, size: usize) -> Vec<Vec<usize>> {
    let n = sample.y.len();
    let mut random = generator(sample.seed, Purpose::Subsample, GROUPS);
    let mut rows = spaced_rows(n, sample.counts, GROUPS * size);
    rows.shuffle(&mut random);
    let mut elemental = Elemental::default();
    let mut order = (0..n).filter(|&row| sample.count(row) > 0.0).collect::<Vec<_>>();
    let anchored = |group: &[usize]| {
        elemental.draw(sample.x, sample.y, &mut order, &mut random);
        [group, &elemental.rows].concat()
    };
    rows.chunks(size).map(anchored).collect()
}

pub fn s_estimate(mm: &Mm, sample: &Sample) -> Estimate {
    // The S-stage resists leverage by itself, so x-weights enter only the M-step.
    let sample = &Sample { x_weights: None, ..*sample };
    let n = sample.y.len();
    let floor = sample.dispersion_bounds().0.sqrt();
    let y: Vec<f64> = (0..n).map(|row| sample.y[row] - sample.offset_of(row)).collect();
    let group_size = GROUP_ROWS.0.max(GROUP_ROWS.1 * sample.x.width());
    let groups =
        if n > LARGE.max(GROUPS * group_size) { groups(sample, group_size) } else { Vec::new() };
    let merged = (!groups.is_empty()).then(|| Pool::new(sample, &groups.concat()));

    let search = |group: usize| {
        let pool = groups.get(group).map(|rows| Pool::new(sample, rows));
        let [mut first, mut second] = [&pool, &merged].map(|pool| match pool {
            Some(pool) => ScaleEquation::new(mm, pool.x.view(), &pool.y, None, floor),
            None => ScaleEquation::new(mm, sample.x, &y, sample.counts, floor),
        });
        let found = first.search(
            sample,
            mm.subsamples.div_ceil(GROUPS),
            &mut generator(sample.seed, Purpose::Subsample, group),
        );
        found
            .into_iter()
            .map(|candidate| second.improve(candidate, SIFTING_STEPS))
            .collect::<Vec<_>>()
    };
    let sifted: Vec<SEstimate> = if sample.parallel {
        (0..GROUPS).into_par_iter().flat_map_iter(search).collect()
    } else {
        (0..GROUPS).flat_map(search).collect()
    };

    let mut equation = ScaleEquation::new(mm, sample.x, &y, sample.counts, floor);
    let mut finalists = best_of(sifted, FINALISTS);
    if merged.is_some() {
        finalists = best_of(
            finalists.into_iter().map(|candidate| equation.improve(candidate, 0)).collect(),
            1,
        );
    }
    let refined = finalists.into_iter().map(|candidate| equation.refine(sample, candidate));
    let nothing = || Estimate {
        converged: false,
        ..Estimate::new(vec![0.0; sample.x.width()], floor * floor)
    };
    refined.min_by(|a, b| a.dispersion.total_cmp(&b.dispersion)).unwrap_or_else(nothing)
}
