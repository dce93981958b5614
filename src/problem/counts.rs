//! How often each count occurs, beside how often a fit expects it.

use robglm_families::Support;

use super::Problem;
use crate::base::{Advice, Warning};
use crate::engine::Estimate;
use crate::kernels::{Matrix, add_linear_predictor};

/// Zeros are in excess if they pass their expected number by this many standard errors, and by this share.
const CLEAR_EXCESS: f64 = 3.0;
const LARGE_EXCESS: f64 = 0.1;
/// So many rows show whether all need be examined.
const SCREENED_ROWS: usize = 20_000;

/// Of one count, among the rows in use.
#[derive(Clone, Copy, Default)]
pub(crate) struct Frequency {
    pub observed: f64,
    pub expected: f64,
    variance: f64,
}

impl Problem {
    /// Those of some counts in some rows. `None` unless the family is a distribution of counts.
    pub(crate) fn frequencies(
        &self,
        at: &Estimate,
        counts: &[f64],
        rows: impl Iterator<Item = usize>,
    ) -> Option<Vec<Frequency>> {
        let (sample, Estimate { coefficients, dispersion, .. }) = (self.sample(), at);
        let family = sample.glm.family();
        let has_counts = matches!(family.support(), Support::Counts | Support::PositiveCounts)
            && !family.is_quasi();
        let mut frequencies = has_counts.then(|| vec![Frequency::default(); counts.len()])?;
        let rows: Vec<usize> = rows.filter(|&row| sample.x_weight(row) > 0.0).collect();
        for block in rows.chunks(SCREENED_ROWS) {
            let mut eta: Vec<f64> = block.iter().map(|&row| sample.offset_of(row)).collect();
            add_linear_predictor(
                Matrix::of_rows(sample.x, block.iter().copied()).view(),
                coefficients,
                &mut eta,
            );
            for (&row, eta) in block.iter().zip(eta) {
                let (at, times) =
                    (sample.glm.point(eta, 1.0, *dispersion), sample.occurrences_of(row));
                for (found, &count) in frequencies.iter_mut().zip(counts) {
                    let chance = family.log_density(count, at).exp();
                    found.observed += times * f64::from(sample.y[row] == count);
                    found.expected += times * chance;
                    found.variance += times * chance * (1.0 - chance);
                }
            }
        }
        Some(frequencies)
    }

    pub fn excess_zeros(&self, at: &Estimate) -> Option<Warning> {
        // A truncated family has no zeros, and no chance of one to compute.
        let rows =
            (self.glm.family().support() == Support::Counts).then(|| self.design().row_count())?;
        let zeros = |step: usize| self.frequencies(at, &[0.0], (0..rows).step_by(step))?.pop();
        let may_have_excess =
            |found: &Frequency| found.observed > (1.0 + 0.5 * LARGE_EXCESS) * found.expected;
        zeros(rows.div_ceil(SCREENED_ROWS))
            .filter(|found| at.converged && may_have_excess(found))?;

        let Frequency { observed, expected, variance } = zeros(1)?;
        // A few zeros where none is expected are strays, and no heap.
        let noise = CLEAR_EXCESS * variance.max(observed.min(CLEAR_EXCESS.powi(2))).sqrt();
        let message = format!(
            "excess zeros: {observed:.0} responses are zero, where this model expects {expected:.0}; to model them apart, use"
        );
        let is_in_excess = observed - expected > noise.max(LARGE_EXCESS * expected);
        is_in_excess.then(|| {
            Warning::new("excess_zeros", message).advising([Advice::value("hurdle", true)])
        })
    }
}
