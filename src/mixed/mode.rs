//! The likeliest effects of the groups, at given parameters.

use super::structure::Loadings;
use crate::engine::{RowLikelihoods, Sample};
use crate::linalg::{SparseFactor, dot};

/// Below this, a step may fail to lower the deviance by rounding alone.
const ROUNDING: f64 = 1e-9;
/// The passes over the rows, for whole steps and for halved ones. A mode on the edge of the means takes them all.
const MOST_PASSES: usize = 150;

pub struct Mode<'a> {
    pub loadings: Loadings<'a>,
    /// The standardised effects u.
    pub effects: Vec<f64>,
    pub eta: Vec<f64>,
    pub rows: RowLikelihoods,
    /// Of the curvature in those effects.
    pub factor: SparseFactor<'a>,
}

impl<'a> Mode<'a> {
    /// By Newton's steps from some effects, or from none if those are impossible. `fixed` is the rest of the linear
    /// predictor. It ends when the mean square of a step, in standard errors, is within the `tolerance`. `None` if no mode is found.
    pub fn find(
        sample: &Sample,
        loadings: Loadings<'a>,
        fixed: &[f64],
        dispersion: f64,
        start: &[f64],
        tolerance: f64,
    ) -> Option<Self> {
        let (mut eta, mut rows) = (Vec::new(), RowLikelihoods::default());
        let at = |effects: &[f64], eta: &mut Vec<f64>, rows: &mut RowLikelihoods| {
            fixed.clone_into(eta);
            *eta = loadings.added_to(std::mem::take(eta), effects);
            sample.row_likelihoods(eta, dispersion, rows);
            // An impossible mean has no score, though it may have a misfit.
            let sums = rows
                .misfit
                .iter()
                .zip(&rows.score)
                .fold([0.0; 2], |sums, (misfit, score)| [sums[0] + misfit, sums[1] + score]);
            if sums[1].is_finite() { sums[0] + dot(effects, effects) } else { f64::NAN }
        };
        let (mut effects, mut deviance) =
            [start.to_vec(), vec![0.0; start.len()]].into_iter().find_map(|effects| {
                let found = at(&effects, &mut eta, &mut rows);
                found.is_finite().then_some((effects, found))
            })?;
        let (mut last, mut passes) = (f64::INFINITY, 0..MOST_PASSES);
        while !sample.is_cancelled() {
            let factor = loadings.factor(&rows.curvature)?;
            let mut gradient = loadings.summed(&rows.score);
            gradient.iter_mut().zip(&effects).for_each(|(slope, effect)| *slope -= effect);
            let step = factor.solved(&gradient);
            let size = dot(&step, &gradient) / step.len() as f64;
            if size <= tolerance || (size < ROUNDING && size >= last) {
                return Some(Mode { loadings, effects, eta, rows, factor });
            }
            let moved = |halvings: usize| {
                let length = 0.5f64.powi(halvings as i32);
                let moved = Vec::from_iter(
                    effects.iter().zip(&step).map(|(effect, step)| effect + length * step),
                );
                let found = at(&moved, &mut eta, &mut rows);
                (found <= deviance || (size < ROUNDING && found.is_finite()))
                    .then_some((moved, found))
            };
            (effects, deviance) =
                passes.by_ref().enumerate().map(|found| found.0).find_map(moved)?;
            last = size;
        }
        None
    }

    /// The rows' scores as one more Newton step would leave them.
    pub fn scores_after_step(&self) -> Vec<f64> {
        let (Mode { loadings, effects, factor, .. }, RowLikelihoods { score, curvature, .. }) =
            (self, &self.rows);
        let gradient = Vec::from_iter(
            loadings.summed(score).iter().zip(effects).map(|(slope, effect)| slope - effect),
        );
        let moves = loadings.times(&factor.solved(&gradient));
        (0..moves.len()).map(|row| score[row] - curvature[row] * moves[row]).collect()
    }

    /// The variance of what its groups' effects add to each row, given all rows.
    pub fn variances(&self) -> Vec<f64> {
        self.loadings.forms(&self.loadings.times_inverse(&self.factor.inverse_entries()))
    }

    /// Each row's linear predictor with its groups' effects as the other rows give them, by one Newton step, and the
    /// variance of those effects. Of a row that occurs several times, one occurrence is left out.
    pub fn left_out(&self, sample: &Sample) -> Vec<(f64, f64)> {
        let without = |(row, variance): (usize, f64)| {
            let share = sample.occurrences_of(row).max(1.0).recip();
            let variance =
                variance / (1.0 - variance * share * self.rows.curvature[row]).max(f64::EPSILON);
            (self.eta[row] - variance * share * self.rows.score[row], variance)
        };
        self.variances().into_iter().enumerate().map(without).collect()
    }
}
