//! Covariances of the form A⁻¹BA⁻¹.

use std::collections::HashSet;

use ndarray::Array2;

use super::{Estimate, Estimator, Sample, Weighting, WorkingTerms};
use crate::Design;
use crate::kernels::{Block, Columns};
use crate::linalg::{partial_inverse, symmetric, weighted_sums};

/// The inverse of an information matrix, with NaN on the diagonal where it has none.
pub fn inverse_information(
    information: &Array2<f64>,
    around: impl FnOnce(Array2<f64>) -> Array2<f64>,
) -> Array2<f64> {
    let (inverse, unidentified) = partial_inverse(information);
    let mut covariance = around(inverse);
    for j in unidentified {
        covariance[[j, j]] = f64::NAN;
    }
    covariance
}

pub fn sandwich(bread: &Array2<f64>, filling: &Array2<f64>) -> Array2<f64> {
    inverse_information(bread, |inverse| inverse.dot(filling).dot(&inverse))
}

impl Sample<'_> {
    /// The covariance of an estimator's coefficients, from the observed curvature and scores. It holds
    /// even if the family is wrong. This is the default of [`Estimator::covariance`].
    pub fn sandwich<E: Estimator + ?Sized>(&self, estimator: &E, at: &Estimate) -> Array2<f64> {
        sandwich(
            &self.normal_equations(estimator, at, Weighting::Damped(0.0)).matrix(),
            &self.score_squares(estimator, at, Units::Occurrences),
        )
    }
}

/// What counts as one independent observation in a sandwich.
#[derive(Clone, Copy)]
pub enum Units<'a> {
    /// Each occurrence of a row.
    Occurrences,
    /// Each row, whose count is a sampling weight.
    SampledRows,
    Clusters(&'a [u32]),
}

impl<'a> Units<'a> {
    pub fn of(design: &'a Design) -> Self {
        match &design.rows.clusters {
            Some(clusters) => Units::Clusters(clusters),
            None if design.layout.roles.sampling.is_some() => Units::SampledRows,
            None => Units::Occurrences,
        }
    }

    pub fn cluster_count(self) -> Option<f64> {
        let Units::Clusters(clusters) = self else { return None };
        Some(clusters.iter().collect::<HashSet<_>>().len() as f64)
    }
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
        let p = self.column_count();
        let mut terms = WorkingTerms::default();
        self.per_row(estimator, at, &mut Block::new(), &mut terms);
        let scores = &terms.score;
        let (upper, _) = match units {
            Units::Occurrences => weighted_sums(self.x, |row| {
                scores[row] * scores[row] / self.count(row).max(f64::MIN_POSITIVE)
            }),
            Units::SampledRows => weighted_sums(self.x, |row| scores[row] * scores[row]),
            Units::Clusters(clusters) => {
                let slots = clusters.iter().max().map_or(0, |&last| last as usize + 1);
                let mut totals = vec![vec![0.0; slots]; p];
                for (j, totals) in totals.iter_mut().enumerate() {
                    for ((&cluster, score), value) in
                        clusters.iter().zip(scores).zip(self.x.column(j))
                    {
                        totals[cluster as usize] += score * value;
                    }
                }
                let count = units.cluster_count().unwrap_or(f64::NAN);
                weighted_sums(Columns::new(&totals, &(0..p).collect::<Vec<_>>(), slots), |_| {
                    count / (count - 1.0)
                })
            }
        };
        symmetric(&upper, p)
    }

    /// The sandwich over these units. Its bread is the expected slope of the scores, as in R, unless
    /// the working weights are only those of a reweighting.
    pub(crate) fn sandwich_over(
        &self,
        estimator: &dyn Estimator,
        at: &Estimate,
        units: Units,
    ) -> Array2<f64> {
        let weighting =
            if estimator.is_reweighting() { Weighting::Damped(0.0) } else { Weighting::Working };
        sandwich(
            &self.normal_equations(estimator, at, weighting).matrix(),
            &self.score_squares(estimator, at, units),
        )
    }
}
