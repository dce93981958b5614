//! The one robust estimate of a dispersion, for every family on a bounded or counted response.
//!
//! Clipping residuals fails here: where most counts are zero the clipped squares hardly depend on
//! the dispersion, and a fifth of outliers carries it away. Instead the strays are named, as in
//! triage, and the dispersion is the classical one of the other rows.
//! On sound data there are none, so it is consistent at any mean.

use robglm_families::{Dispersion, Support};

use super::gathered::Gathered;
use super::strays::{ALARM_RATE, Component, LEAST_FREEDOM, Mixture, TestedRows};
use super::{Effort, Estimate, Estimator, MaximumLikelihood, Row, Sample, Solver};
use crate::base::Result;
use crate::base::order::spaced_rows;

/// Rows that are fitted in the search for strays. All rows are then judged by that fit.
const LEARNING_ROWS: usize = 2000;
const LEARNING_ROWS_PER_COEFFICIENT: usize = 50;
/// The change in the logarithm of the dispersion at which it has settled.
const SETTLED: f64 = 1e-9;
/// Among this many rows it need only settle to this, as its last step gains as many digits again.
const MANY_ROWS: usize = 20_000;
const SETTLED_AMONG_MANY: f64 = 0.05;
/// This share of strays on one side moves a clipped fit by a fifth of a standard deviation.
const MANY_STRAYS: f64 = 0.1;
/// Several times what any case that settles has needed.
const ROUNDS: usize = 40;

/// A dispersion is to be that of the bulk, so a tail that the bulk does not foretell is seldom believed.
const TAIL_PARAMETERS: f64 = 6.0;

impl Sample<'_> {
    fn tested_rows(&self) -> TestedRows<'_> {
        TestedRows {
            sample: *self,
            precisions: None,
            alarm_rate: ALARM_RATE,
            tail_parameters: TAIL_PARAMETERS,
        }
    }

    /// The best mixture of the rows, or of some of them if they are many.
    pub(crate) fn learned_mixture(&self) -> Result<Mixture> {
        let n = self.row_count();
        let wanted = LEARNING_ROWS.max(LEARNING_ROWS_PER_COEFFICIENT * self.column_count());
        if n <= wanted {
            return self.tested_rows().mixture();
        }
        let rows: Vec<u32> =
            spaced_rows(n, self.counts, wanted).into_iter().map(|row| row as u32).collect();
        Gathered::default().sample(self, &rows).tested_rows().mixture()
    }

    /// The frequency weights of the rows in use that are not strays, and the fit that found those.
    /// Strays are not sought where the rows learned from have less than `least_share` of them.
    fn without_strays(&self, least_share: f64) -> Result<(Vec<f64>, Estimate)> {
        let mut counts = self.counts_times(|row| f64::from(self.x_weight(row) > 0.0));
        let occurring = |row: usize| f64::from(counts[row] > 0.0) * self.occurrences_of(row);
        let occurrences: Vec<f64> = (0..counts.len()).map(occurring).collect();
        let whole = Sample { x_weights: None, ..self.with_occurrences(&occurrences) };
        let mixture = whole.learned_mixture()?;
        let strays = mixture.strays().count();
        if whole.freedom() >= LEAST_FREEDOM
            && strays as f64 >= least_share * mixture.parts.len() as f64
        {
            let tested_rows = whole.tested_rows();
            let mut residuals = tested_rows.roots(&mixture.error_model.glm, &mixture.estimate);
            residuals.iter_mut().for_each(|residual| *residual /= mixture.scale.sqrt());
            let parts = tested_rows.split(&mixture, residuals).parts;
            for (count, part) in counts.iter_mut().zip(parts) {
                *count *= f64::from(part != Component::Stray);
            }
        }
        let dispersion = mixture.scale * mixture.estimate.dispersion;
        Ok((counts, Estimate { dispersion, ..mixture.estimate }))
    }

    /// NaN if it cannot be found.
    pub(crate) fn robust_dispersion(&self) -> f64 {
        let Ok((counts, mut estimate)) = self.without_strays(0.0) else { return f64::NAN };
        let sound = Sample { x_weights: None, ..self.with_counts(&counts) };
        let (low, high) = self.dispersion_bounds();
        let has_many_rows = self.row_count() > MANY_ROWS;
        let (settled, effort) = if has_many_rows {
            (SETTLED_AMONG_MANY, Effort::ROUGH)
        } else {
            (SETTLED, Effort::POLISH)
        };
        let mut solver = Solver::default();
        for _ in 0..ROUNDS {
            let last = estimate.dispersion;
            solver.refit(&sound, &MaximumLikelihood, &mut estimate, effort);
            let next = if has_many_rows && !self.has_scale() {
                sound.improved_shape(&estimate)
            } else {
                MaximumLikelihood.dispersion(&sound, &estimate)
            };
            estimate.dispersion = next.clamp(low, high);
            let change = (estimate.dispersion / last).ln();
            if change.abs() < settled || change.is_nan() {
                break;
            }
        }
        estimate.dispersion
    }

    /// Huber's proposal 2, which solves Σψ(r)² = ΣEψ².
    pub(crate) fn proposal_2(&self, at: &Estimate, c: f64) -> f64 {
        if self.glm.has_one_shape() && self.has_skewed_dispersion() && self.trials.is_none() {
            return self.proposal_2_of_one_shape(at, c);
        }
        let excess = |row: Row| (row.residual * row.residual).min(c * c) - row.moments.psi_squared;
        self.solve_dispersion(at, |at| self.sum(at, Some(c), excess))
    }

    /// The same without a pass for each trial. The residuals only change their scale, and all have one Eψ².
    fn proposal_2_of_one_shape(&self, at: &Estimate, c: f64) -> f64 {
        let squares = self.map_rows(&Estimate { dispersion: 1.0, ..at.clone() }, |row| {
            row.residual * row.residual
        });
        let counts = self.counts_times(|row| f64::from(self.x_weight(row) > 0.0));
        let size: f64 = counts.iter().sum();
        self.solve_dispersion(at, |at| {
            let corner = c * c * at.dispersion;
            let clipped: f64 =
                squares.iter().zip(&counts).map(|(square, count)| count * square.min(corner)).sum();
            clipped / at.dispersion - size * self.glm.shared_moments(at.dispersion, c).psi_squared
        })
    }

    /// The strays, if they are so many that clipping them would still bias a fit.
    pub(crate) fn many_strays(&self) -> Result<Vec<usize>> {
        if !self.has_skewed_dispersion() {
            return Ok(Vec::new());
        }
        let (counts, _) = self.without_strays(0.5 * MANY_STRAYS)?;
        let strays: Vec<usize> = (0..counts.len())
            .filter(|&row| counts[row] == 0.0 && self.count_in_use(row) > 0.0)
            .collect();
        let are_many =
            strays.iter().map(|&row| self.count(row)).sum::<f64>() > MANY_STRAYS * self.size();
        Ok(if are_many { strays } else { Vec::new() })
    }

    /// Whether [`robust_dispersion`](Self::robust_dispersion) is the estimate for this family. A
    /// symmetric response on the whole line is served as well by Huber's proposal 2.
    pub(crate) fn has_skewed_dispersion(&self) -> bool {
        let family = self.glm.family();
        family.dispersion() != Dispersion::Known
            && family.support() != Support::Real
            && !self.is_binary()
    }
}
