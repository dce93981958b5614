//! The weights of the rows. What a prior weight stands for depends on the family.
//!
//! | the response | a weight is | and goes into |
//! |---|---|---|
//! | a proportion | its trials | the trials |
//! | any with a scale | its precision | the variance, as a share of the mean weight |
//! | a count over its weight | its exposure | the response and the offset |
//! | a whole count | a factor of its likelihood, as in R | the counts |

use std::sync::Arc;

use robglm_families::{Dispersion, StandardLink, Support};

use super::Design;
use crate::base::Result;
use crate::glm::Glm;
use crate::linalg::dot;

/// A rate that was saved with seven digits gives its count to this share.
const RATE_ROUNDING: f64 = 1e-6;

/// What the counts of the rows stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum CountKind {
    /// How often each row occurs.
    Frequencies,
    /// Sampling weights, scaled to their effective number.
    Sampling,
    /// The share that a row has in a resample or in a stack of imputations. It still occurs once.
    Shares,
}

/// What the family has made of the prior weights. Those that are trials have joined the response.
#[derive(Clone, Copy, PartialEq)]
pub enum PriorRole {
    /// No family has seen them yet.
    Unsettled,
    /// They have been divided by this unit, which is their mean.
    Precision { unit: f64 },
    /// They have turned rates into counts.
    Exposure,
    /// The counts have been multiplied by them.
    Multiplier,
}

#[derive(Clone)]
pub struct Weights {
    /// What multiplies each row's log likelihood, unless that is always 1.
    pub counts: Option<Vec<f64>>,
    pub kind: CountKind,
    pub prior: Option<(PriorRole, Vec<f64>)>,
    /// Where the offsets are estimates, the share of each row's deviance that their errors do not account for.
    pub reliabilities: Option<Vec<f64>>,
}

impl Weights {
    /// The prior weights, if they have this role.
    pub fn prior_as(&self, role: PriorRole) -> Option<&[f64]> {
        self.prior.as_ref().filter(|prior| prior.0 == role).map(|prior| &prior.1[..])
    }

    pub fn multipliers(&self) -> Option<&[f64]> {
        self.prior_as(PriorRole::Multiplier)
    }

    /// What the precisions have been divided by, or 1.
    pub fn unit(&self) -> f64 {
        if let Some((PriorRole::Precision { unit }, _)) = self.prior { unit } else { 1.0 }
    }

    pub fn count(&self, row: usize) -> f64 {
        self.counts.as_ref().map_or(1.0, |counts| counts[row])
    }

    /// Those of some rows, with new counts. Multipliers are part of the counts, and go where those go.
    pub(super) fn picked(&self, rows: &[usize], counts: Option<Vec<f64>>) -> Self {
        let prior =
            self.prior.as_ref().filter(|_| counts.is_some() || self.multipliers().is_none());
        let prior = prior.map(|(role, values)| (*role, super::pick(values, rows)));
        let reliabilities = self.reliabilities.as_ref().map(|values| super::pick(values, rows));
        Weights { counts, kind: self.kind, prior, reliabilities }
    }
}

/// Sampling weights that add up to Kish's effective number of rows, whatever their scale.
pub fn effective_weights(weights: &[f64]) -> Vec<f64> {
    let factor = weights.iter().sum::<f64>() / dot(weights, weights);
    weights.iter().map(|weight| weight * factor).collect()
}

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
        let Some(weights) = self.rows.weights.prior_as(PriorRole::Unsettled) else {
            self.check_response(glm)?;
            return Ok((self.clone(), glm.clone()));
        };
        let mut design = self.clone();
        let rows = Arc::make_mut(&mut design.rows);
        if glm.family().support() == Support::Proportion {
            (rows.trials, rows.weights.prior) = (times(&rows.trials, weights), None);
        } else if glm.family().dispersion() == Dispersion::Scale {
            self.check_response(glm)?;
            let occurrences = self.occurrences();
            let unit = unit
                .unwrap_or_else(|| dot(weights, &occurrences) / occurrences.iter().sum::<f64>());
            let precisions = weights.iter().map(|weight| weight / unit).collect();
            rows.weights.prior = Some((PriorRole::Precision { unit }, precisions));
            return Ok((design, glm.with_precisions()));
        } else if let Some(counts) = counts_of_rates(&rows.y, weights, glm) {
            let offset = |row: usize| rows.offset.as_ref().map_or(0.0, |offset| offset[row]);
            rows.offset =
                Some((0..counts.len()).map(|row| offset(row) + weights[row].ln()).collect());
            rows.y = counts;
            rows.weights.prior = Some((PriorRole::Exposure, weights.to_vec()));
        } else {
            rows.weights.counts = times(&rows.weights.counts, weights);
            rows.weights.prior = Some((PriorRole::Multiplier, weights.to_vec()));
        }
        design.check_response(glm)?;
        Ok((design, glm.clone()))
    }

    /// What divides each row's variance: its trials, or its precision.
    pub(crate) fn variance_divisors(&self) -> Option<&[f64]> {
        let weights = &self.rows.weights;
        self.rows
            .trials
            .as_deref()
            .or(weights.prior_as(PriorRole::Precision { unit: weights.unit() }))
    }

    /// What divides a row's response and mean, to give them as the user wrote them.
    pub(crate) fn exposure(&self, row: usize) -> f64 {
        self.rows.weights.prior_as(PriorRole::Exposure).map_or(1.0, |exposures| exposures[row])
    }

    /// The number of observations: the rows, each taken as often as its frequency weight.
    pub(crate) fn size(&self) -> f64 {
        match (&self.rows.weights.counts, self.rows.weights.multipliers()) {
            (Some(counts), Some(multipliers)) => {
                counts.iter().zip(multipliers).map(|(a, b)| a / b).sum()
            }
            (Some(counts), None) => counts.iter().sum(),
            (None, _) => self.row_count() as f64,
        }
    }

    /// How often each row occurs. Prior weights and sampling weights make no more of a row.
    pub(crate) fn occurrences(&self) -> Vec<f64> {
        let Weights { counts, kind, .. } = &self.rows.weights;
        match (
            counts.as_ref().filter(|_| *kind == CountKind::Frequencies),
            self.rows.weights.multipliers(),
        ) {
            (Some(counts), Some(multipliers)) => {
                counts.iter().zip(multipliers).map(|(a, b)| a / b).collect()
            }
            (Some(counts), None) => counts.clone(),
            (None, _) => vec![1.0; self.row_count()],
        }
    }

    /// What multiplies each row's deviance when it is tested: its reliability, and any prior weight that is in the counts,
    /// as a share of their mean.
    pub(crate) fn test_precisions(&self) -> Option<Vec<f64>> {
        let Weights { reliabilities, .. } = &self.rows.weights;
        let Some(multipliers) = self.rows.weights.multipliers() else {
            return reliabilities.clone();
        };
        let counts = self.occurrences();
        let mean = dot(multipliers, &counts) / counts.iter().sum::<f64>();
        times(
            reliabilities,
            &Vec::from_iter(multipliers.iter().map(|multiplier| multiplier / mean)),
        )
    }
}
