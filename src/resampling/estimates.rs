//! A model's estimates on every resample, as moves β* − β̂ from its fit to all rows.
//!
//! The fast bootstrap (Salibian-Barrera and Van Aelst 2008) does not refit. It keeps each row's
//! score u and working weight W from the fit to all rows, and takes the one scoring step
//! (Σ* W xx′)⁻¹ Σ* u x over the rows drawn. An outlier then has its small weight in every resample,
//! however often it is drawn.

use super::Resamples;
use super::draws::RUN_ROWS;
use crate::engine::{
    Effort, Ending, Estimate, Estimator, Gathered, Sample, Solver, Weighting, WorkingTerms,
    separated_rows,
};
use crate::kernels::{Buffer, Columns, ResampledSystems, WIDEST, add_drawn_rows};
use crate::linalg::{partial_inverse, weighted_factor, weighted_gram};

/// With this many rows in a resample, and this many to a coefficient, its own matrix differs
/// little from its share of the whole sample's, which costs nothing to form again.
const LARGE_RESAMPLE: (usize, usize) = (1000, 50);

/// How a model is estimated on a resample.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resampling {
    /// Weighted least squares with the scores and weights of the fit to all rows.
    #[default]
    Fast,
    /// Iteration to convergence, from the fit to all rows and at its scale.
    Refit,
    /// A fit from nothing: for `mm`, a new S-search and a new scale.
    Full,
}

impl Resampling {
    /// The name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            Resampling::Fast => "fast",
            Resampling::Refit => "refit",
            Resampling::Full => "full",
        }
    }
}

/// Resamples on which an estimate could not be had as asked.
#[derive(Debug, Clone, Copy, Default)]
pub struct FailedResamples {
    pub unidentified: usize,
    pub diverged: usize,
}

/// The moves β* − β̂ of one model, and the scratch that finds them.
#[derive(Default)]
pub struct Replicates {
    /// By coefficient, then by resample.
    pub moves: Vec<Vec<f64>>,
    identified: Vec<bool>,
    terms: WorkingTerms,
    rows: Buffer,
    totals: Buffer,
    systems: ResampledSystems,
    drawn: Vec<u32>,
    gathered: Gathered,
    coefficients: Vec<f64>,
}

impl Replicates {
    pub fn estimate(
        &mut self,
        solver: &mut Solver,
        sample: &Sample,
        estimator: &dyn Estimator,
        fit: &Estimate,
        resamples: &Resamples,
        method: Resampling,
    ) -> FailedResamples {
        let p = sample.x.width();
        let count = resamples.each.len();
        self.moves.resize_with(p, Vec::new);
        for moves in self.moves.iter_mut() {
            moves.resize(count, 0.0);
        }
        self.identified.clear();
        self.identified.resize(count, true);
        sample.per_row(estimator, fit, &mut solver.block, &mut self.terms);
        if resamples.shares_matrix || resamples.size >= LARGE_RESAMPLE.0.max(LARGE_RESAMPLE.1 * p) {
            self.step_with_shared_matrix(sample, resamples);
        } else {
            self.step_with_own_matrices(sample, resamples);
        }
        if estimator.is_reweighting() {
            self.correct(sample, estimator, fit);
        }
        // A step too wild for f64 is no step.
        for step in self.moves.iter_mut().flatten().filter(|step| !step.is_finite()) {
            *step = 0.0;
        }
        let diverged = if method == Resampling::Fast {
            0
        } else {
            self.refit_all(solver, sample, estimator, fit, resamples, method)
        };
        FailedResamples {
            unidentified: self.identified.iter().filter(|&&all| !all).count(),
            diverged,
        }
    }

    /// (Σ* W xx′)⁻¹ Σ* u x, as least squares of u/√W on √W·x.
    fn step_with_own_matrices(&mut self, sample: &Sample, resamples: &Resamples) {
        let p = sample.x.width();
        let stride = ResampledSystems::stride(sample.x.width());
        let rows = self.rows.reset(sample.y.len() * stride);
        for (i, row) in
            rows.chunks_exact_mut(stride).enumerate().filter(|&(i, _)| self.terms.weight[i] > 0.0)
        {
            let root = self.terms.weight[i].sqrt();
            for (entry, value) in row.iter_mut().zip(sample.x.row(i)) {
                *entry = root * value;
            }
            row[p] = self.terms.score[i] / root;
        }
        self.systems.resize(p);
        for (batch, resamples) in resamples.each.chunks(WIDEST).enumerate() {
            if sample.is_cancelled() {
                return;
            }
            for (slot, resample) in resamples.iter().enumerate() {
                resample.list(&mut self.drawn);
                self.systems.set(slot, rows, &self.drawn);
            }
            let (solutions, identified) = self.systems.solve();
            let places = batch * WIDEST..batch * WIDEST + resamples.len();
            for (moves, solved) in self.moves.iter_mut().zip(solutions.chunks_exact(WIDEST)) {
                moves[places.clone()].copy_from_slice(&solved[..places.len()]);
            }
            self.identified[places].copy_from_slice(&identified[..resamples.len()]);
        }
    }

    /// The same with m/n of the whole sample's matrix. Each run of rows is read once for all resamples.
    fn step_with_shared_matrix(&mut self, sample: &Sample, resamples: &Resamples) {
        let n = sample.y.len();
        let p = sample.x.width();
        let stride = sample.x.width().max(1).next_multiple_of(WIDEST);
        let rows = self.rows.reset(RUN_ROWS * WIDEST);
        let totals = self.totals.reset(resamples.each.len() * stride);
        let Some(panel) = rows.as_chunks_mut::<WIDEST>().0.first_chunk_mut::<RUN_ROWS>() else {
            return;
        };
        for (run, scores) in self.terms.score.chunks(RUN_ROWS).enumerate() {
            if sample.is_cancelled() {
                return;
            }
            let x = sample.x.rows(run * RUN_ROWS..run * RUN_ROWS + scores.len());
            for first in (0..p).step_by(WIDEST) {
                for j in first..p.min(first + WIDEST) {
                    let values = x.values(j);
                    for (row, (score, value)) in panel.iter_mut().zip(scores.iter().zip(&*values)) {
                        row[j - first] = score * value;
                    }
                }
                for (resample, total) in resamples.each.iter().zip(totals.chunks_exact_mut(stride))
                {
                    add_drawn_rows(
                        panel,
                        resample.run(run),
                        &mut total.as_chunks_mut().0[first / WIDEST],
                    );
                }
            }
        }
        let share = resamples.size as f64 / n as f64;
        let factor = weighted_factor(sample.x, |row| share * self.terms.weight[row]);
        for (replicate, total) in totals.chunks_exact_mut(stride).enumerate() {
            factor.solve(&mut total[..p]);
            for (moves, step) in self.moves.iter_mut().zip(total) {
                moves[replicate] = *step;
            }
        }
    }

    /// The linear correction of the fast and robust bootstrap (Salibian-Barrera and Van Aelst 2008, 16).
    fn correct(&mut self, sample: &Sample, estimator: &dyn Estimator, fit: &Estimate) {
        let (inverse, unidentified) = partial_inverse(
            &sample.normal_equations(estimator, fit, Weighting::Damped(0.0)).matrix(),
        );
        if unidentified.is_empty() {
            let correction = inverse.dot(&weighted_gram(sample.x, |row| self.terms.weight[row]));
            let plain = self.moves.clone();
            let all = (0..self.moves.len()).collect::<Vec<_>>();
            for (moves, factors) in self.moves.iter_mut().zip(correction.rows()) {
                *moves = Columns::new(&plain, &all, moves.len()).times(&factors.to_vec());
            }
        }
    }

    /// Replaces the fast steps by refits, and returns how many diverged and so keep theirs.
    fn refit_all(
        &mut self,
        solver: &mut Solver,
        sample: &Sample,
        estimator: &dyn Estimator,
        fit: &Estimate,
        resamples: &Resamples,
        method: Resampling,
    ) -> usize {
        let mut diverged = 0;
        for (replicate, resample) in resamples.each.iter().enumerate() {
            if sample.is_cancelled() {
                break;
            }
            resample.list(&mut self.drawn);
            let drawn = self.gathered.sample(sample, &self.drawn);
            // Only a refit can leave at β̂ what the resample does not identify.
            let method = if self.identified[replicate] { method } else { Resampling::Refit };
            if refit(solver, &drawn, estimator, fit, method, &mut self.coefficients) {
                for ((moves, refitted), fitted) in
                    self.moves.iter_mut().zip(&self.coefficients).zip(&fit.coefficients)
                {
                    moves[replicate] = refitted - fitted;
                }
            } else {
                diverged += 1;
            }
        }
        diverged
    }
}

/// Leaves in `coefficients` the estimate on a part of the rows that gave `fit`. False if it diverged.
pub fn refit(
    solver: &mut Solver,
    part: &Sample,
    estimator: &dyn Estimator,
    fit: &Estimate,
    method: Resampling,
    coefficients: &mut Vec<f64>,
) -> bool {
    if method == Resampling::Full {
        let found = part
            .fit_checked(estimator)
            .ok()
            .filter(|found| found.converged && separated_rows(part, estimator, found).is_none());
        return found.map(|found| *coefficients = found.coefficients).is_some();
    }
    fit.coefficients.clone_into(coefficients);
    matches!(
        solver.solve(part, estimator, coefficients, fit.dispersion, Effort::REFIT),
        Ending::Converged | Ending::Unidentified
    )
}
