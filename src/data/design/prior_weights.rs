//! Working prior weights into a design. What they stand for depends on the family.
//!
//! | the response | a weight is | and goes into |
//! |---|---|---|
//! | a proportion | its trials | the trials |
//! | any with a scale | its precision | the trials, as a share of the mean weight |
//! | a count over its weight | its exposure | the response and the offset |
//! | a whole count | a factor of its likelihood, as in R | the counts |

use std::sync::Arc;

use robglm_families::{Dispersion, StandardLink, Support};

use super::{Design, Observations};
use crate::base::Result;
use crate::glm::Glm;
use crate::linalg::dot;

/// A rate that was saved with seven digits gives its count to this share.
const RATE_ROUNDING: f64 = 1e-6;

fn times(values: &Option<Vec<f64>>, weights: &[f64]) -> Option<Vec<f64>> {
    let value = |row: usize| values.as_ref().map_or(1.0, |values| values[row]);
    Some(weights.iter().enumerate().map(|(row, weight)| weight * value(row)).collect())
}

/// The whole count behind a rate, if it has one.
pub fn count_of_rate(rate: f64, exposure: f64) -> Option<f64> {
    let count = (rate * exposure).round();
    ((rate * exposure - count).abs() <= RATE_ROUNDING * count).then_some(count)
}

/// The counts, if the responses are no counts themselves but rates of some.
fn counts_of_rates(y: &[f64], exposures: &[f64], glm: &Glm) -> Option<Vec<f64>> {
    let are_rates = glm.family().support() == Support::Counts
        && glm.link().standard() == Some(StandardLink::Log)
        && y.iter().any(|y| y.fract() != 0.0);
    are_rates.then(|| y.iter().zip(exposures).map(|(&y, &e)| count_of_rate(y, e)).collect())?
}

impl Design {
    /// The design and the family with any prior weights worked in, checked against each other.
    pub(crate) fn prepared_for(&self, glm: &Glm) -> Result<(Design, Glm)> {
        self.prepared_in(None, glm)
    }

    /// The same where precisions are shares of this `unit`, and not of their own mean.
    pub(crate) fn prepared_in(&self, unit: Option<f64>, glm: &Glm) -> Result<(Design, Glm)> {
        let Some(weights) = &self.rows.precisions else {
            self.check_response(glm)?;
            return Ok((self.clone(), glm.clone()));
        };
        let mut design = self.clone();
        let rows = Arc::make_mut(&mut design.rows);
        rows.precisions = None;
        if glm.family().support() == Support::Proportion {
            rows.trials = times(&rows.trials, weights);
        } else if glm.family().dispersion() == Dispersion::Scale {
            self.check_response(glm)?;
            let occurrences = self.occurrences();
            let unit = unit
                .unwrap_or_else(|| dot(weights, &occurrences) / occurrences.iter().sum::<f64>());
            rows.trials = Some(weights.iter().map(|weight| weight / unit).collect());
            Arc::make_mut(&mut design.layout).weight_unit = unit;
            return Ok((design, glm.with_precisions()));
        } else if let Some(counts) = counts_of_rates(&rows.y, weights, glm) {
            let offset = |row: usize| rows.offset.as_ref().map_or(0.0, |offset| offset[row]);
            rows.offset =
                Some((0..counts.len()).map(|row| offset(row) + weights[row].ln()).collect());
            rows.y = counts;
            rows.exposures = Some(weights.clone());
        } else {
            rows.counts = times(&rows.counts, weights);
            rows.multipliers = Some(weights.clone());
        }
        design.check_response(glm)?;
        Ok((design, glm.clone()))
    }

    /// What divides a row's response and mean, to give them as the user wrote them.
    pub(crate) fn exposure(&self, row: usize) -> f64 {
        self.rows.exposures.as_ref().map_or(1.0, |exposures| exposures[row])
    }

    /// The number of observations: the rows, each taken as often as its frequency weight.
    pub(crate) fn size(&self) -> f64 {
        match (&self.rows.counts, &self.rows.multipliers) {
            (Some(counts), Some(multipliers)) => {
                counts.iter().zip(multipliers).map(|(a, b)| a / b).sum()
            }
            (Some(counts), None) => counts.iter().sum(),
            (None, _) => self.row_count() as f64,
        }
    }

    /// How often each row occurs. Prior weights and sampling weights make no more of a row.
    pub(crate) fn occurrences(&self) -> Vec<f64> {
        let Observations { counts, multipliers, .. } = &*self.rows;
        match (counts.as_ref().filter(|_| self.layout.are_rows_counted), multipliers) {
            (Some(counts), Some(multipliers)) => {
                counts.iter().zip(multipliers).map(|(a, b)| a / b).collect()
            }
            (Some(counts), None) => counts.clone(),
            (None, _) => vec![1.0; self.row_count()],
        }
    }

    /// The prior weights that are in the counts, as shares of their mean.
    pub(crate) fn relative_multipliers(&self) -> Option<Vec<f64>> {
        let (multipliers, counts) = (self.rows.multipliers.as_ref()?, self.occurrences());
        let mean = dot(multipliers, &counts) / counts.iter().sum::<f64>();
        Some(multipliers.iter().map(|multiplier| multiplier / mean).collect())
    }
}
