//! Covariances of the form A⁻¹BA⁻¹.

use std::collections::HashSet;

use ndarray::Array2;

use super::{Estimate, Estimator, NormalEquations, Sample, Weighting};
use crate::data::Design;
use crate::data::design::CountKind;
use crate::kernels::Columns;
use crate::linalg::{outer, sandwich, weighted_gram};

impl Sample<'_> {
    /// The covariance of an estimator's coefficients, from the observed curvature and scores. It holds
    /// even if the family is wrong. This is the default of [`Estimator::covariance`].
    pub fn sandwich<E: Estimator + ?Sized>(&self, estimator: &E, at: &Estimate) -> Array2<f64> {
        sandwich(
            &self.normal_equations(estimator, at, Weighting::Damped(0.0)).matrix(),
            &self.score_squares(estimator, at, Units::OCCURRENCES),
        )
    }
}

impl NormalEquations {
    /// The variance of scores whose squares and whose sum these are.
    pub fn about_its_mean(&self, size: f64) -> Array2<f64> {
        self.matrix() - outer(&self.gradient, &self.gradient) / size
    }
}

/// What counts as one independent observation in a sandwich: a cluster, or else a row.
#[derive(Clone, Copy)]
pub struct Units<'a> {
    pub clusters: Option<&'a [u32]>,
    /// Whether a row's count is a sampling weight, and not how often it occurs.
    pub are_sampled: bool,
}

impl<'a> Units<'a> {
    /// Each occurrence of a row.
    pub const OCCURRENCES: Self = Units { clusters: None, are_sampled: false };

    pub fn of(design: &'a Design) -> Self {
        Units {
            clusters: design.rows.clusters.as_deref(),
            are_sampled: design.rows.weights.kind == CountKind::Sampling,
        }
    }

    /// Whether the rows' own likelihood overstates or understates what they show.
    pub fn need_sandwich(self) -> bool {
        self.clusters.is_some() || self.are_sampled
    }

    /// The clusters that have a row in use.
    pub fn cluster_count(self, sample: &Sample) -> Option<f64> {
        let in_use =
            self.clusters?.iter().enumerate().filter(|row| sample.count_in_use(row.0) > 0.0);
        Some(in_use.map(|row| row.1).collect::<HashSet<_>>().len() as f64)
    }
}

fn slots(clusters: &[u32]) -> usize {
    clusters.iter().max().map_or(0, |&last| last as usize + 1)
}

/// The sum of the rows' values in each cluster.
pub fn cluster_totals(clusters: &[u32], values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut totals = vec![0.0; slots(clusters)];
    for (&cluster, value) in clusters.iter().zip(values) {
        totals[cluster as usize] += value;
    }
    totals
}

impl Sample<'_> {
    /// The sum over the units of the square of each one's total score. For G clusters it is raised by
    /// G/(G − 1), as their scores add up to zero.
    pub(crate) fn score_squares<E: Estimator + ?Sized>(
        &self,
        estimator: &E,
        at: &Estimate,
        units: Units,
    ) -> Array2<f64> {
        let scores = &self.working_terms(estimator, at).score;
        match units.clusters {
            None => {
                let totals = self.unit_totals(scores, units);
                weighted_gram(self.x, |row| scores[row] * totals[row])
            }
            Some(clusters) => {
                let totals = |j: usize| {
                    cluster_totals(
                        clusters,
                        self.x.values(j).iter().zip(scores).map(|(x, u)| x * u),
                    )
                };
                let all = Vec::from_iter(0..self.column_count());
                let totals = Vec::from_iter(all.iter().copied().map(totals));
                let count = units.cluster_count(self).unwrap_or(f64::NAN);
                let raised = count / (count - 1.0);
                weighted_gram(Columns::new(&totals, &all, slots(clusters)), |_| raised)
            }
        }
    }

    /// The expected squares of scores that are clipped at a corner, and their expected sum.
    pub(crate) fn clipped_spread(&self, at: &Estimate, corner: f64) -> NormalEquations {
        self.cross_products(at, Some(corner), |_, row| {
            let gain = row.x_weight * row.gain;
            (row.moments.psi_squared * gain * gain, row.moments.psi * gain)
        })
    }

    /// The slope of the scores that errors rest on. For the likelihood it is the expected one, as in R,
    /// unless a shape's observed information goes with it. A robust score's expected slope holds only
    /// if the family does.
    pub(crate) fn bread(&self, estimator: &dyn Estimator, at: &Estimate) -> Weighting {
        let is_likelihood = estimator.is_maximum_likelihood() || !estimator.is_sum_over_rows();
        let is_expected = is_likelihood && !self.leans_on_shape(at);
        if is_expected { Weighting::Working } else { Weighting::Damped(0.0) }
    }

    /// For each row, the total of `values` over its unit, as it enters a sum of squares.
    pub(super) fn unit_totals(&self, values: &[f64], units: Units) -> Vec<f64> {
        let rows = 0..values.len();
        match units.clusters {
            None if units.are_sampled => values.to_vec(),
            None => rows
                .map(|row| values[row] / self.occurrences_of(row).max(f64::MIN_POSITIVE))
                .collect(),
            Some(clusters) => {
                let totals = cluster_totals(clusters, values.iter().copied());
                let count = units.cluster_count(self).unwrap_or(f64::NAN);
                rows.map(|row| totals[clusters[row] as usize] * count / (count - 1.0)).collect()
            }
        }
    }
}
