//! Covariances of the form A⁻¹BA⁻¹.

use std::collections::HashSet;

use ndarray::Array2;

use super::{
    Estimate, Estimator, MaximumLikelihood, NormalEquations, Sample, Weighting, WorkingTerms,
};
use crate::Design;
use crate::kernels::{Block, Columns};
use crate::linalg::{
    dot, inverse_forms, mean_and_between, outer, sandwich, symmetric, weighted_factor,
    weighted_sums,
};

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

impl NormalEquations {
    /// The variance of scores whose squares and whose sum these are.
    pub fn about_its_mean(&self, size: f64) -> Array2<f64> {
        self.matrix() - outer(&self.gradient, &self.gradient) / size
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

    /// Whether the rows' own likelihood overstates or understates what they show.
    pub fn need_sandwich(self) -> bool {
        !matches!(self, Units::Occurrences)
    }

    pub fn cluster_count(self) -> Option<f64> {
        let Units::Clusters(clusters) = self else { return None };
        Some(clusters.iter().collect::<HashSet<_>>().len() as f64)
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
        let p = self.column_count();
        let mut terms = WorkingTerms::default();
        self.per_row(estimator, at, &mut Block::new(), &mut terms);
        let scores = &terms.score;
        let (upper, _) = match units {
            Units::Occurrences | Units::SampledRows => {
                let totals = self.unit_totals(scores, units);
                weighted_sums(self.x, |row| scores[row] * totals[row])
            }
            Units::Clusters(clusters) => {
                let totals = self.cluster_products(clusters, scores);
                let count = units.cluster_count().unwrap_or(f64::NAN);
                let all: Vec<usize> = (0..p).collect();
                weighted_sums(Columns::new(&totals, &all, slots(clusters)), |_| {
                    count / (count - 1.0)
                })
            }
        };
        symmetric(&upper, p)
    }

    /// The expected squares of scores that are clipped at a corner, and their expected sum.
    pub(crate) fn clipped_spread(&self, at: &Estimate, corner: f64) -> NormalEquations {
        self.cross_products(at, Some(corner), |_, row| {
            let gain = row.x_weight * row.gain;
            (row.moments.psi_squared * gain * gain, row.moments.psi * gain)
        })
    }

    /// For each column, its sum of products with `values` in each cluster.
    fn cluster_products(&self, clusters: &[u32], values: &[f64]) -> Vec<Vec<f64>> {
        let totals = |j: usize| {
            cluster_totals(
                clusters,
                self.x.values(j).iter().zip(values).map(|(x, value)| x * value),
            )
        };
        (0..self.column_count()).map(totals).collect()
    }

    /// The variance of the likelihood's scores, where the design makes that other than the information.
    /// For stacked imputations it is the mean of their own variances, and that between their scores.
    pub(crate) fn design_variance(&self, at: &Estimate, design: &Design) -> Option<Array2<f64>> {
        let Some(unstacked) = &design.rows.unstacked else {
            let units = Units::of(design);
            return units.need_sandwich().then(|| self.unit_variance(at, units));
        };
        let (m, p) = (unstacked.imputation_count(), self.column_count());
        let (mut within, mut scores) = (Array2::zeros((p, p)), Vec::new());
        for design in (0..m).map(|imputation| unstacked.completion(imputation)) {
            let sample = Sample::new(self.glm, &design, self.x.picked(), None, self.seed);
            let equations = sample.normal_equations(&MaximumLikelihood, at, Weighting::Working);
            within += &sample.design_variance(at, &design).unwrap_or_else(|| equations.matrix());
            scores.push(equations.gradient);
        }
        Some(within / m as f64 + mean_and_between(scores.iter().map(Vec::as_slice), p).1)
    }

    /// The variance of the scores over some units. It is their squares, and what the fit
    /// has hidden of each cluster's own effect: all of it, where a term marks one cluster.
    fn unit_variance(&self, at: &Estimate, units: Units) -> Array2<f64> {
        let squares = self.score_squares(&MaximumLikelihood, at, units);
        let Units::Clusters(clusters) = units else { return squares };
        let mut terms = WorkingTerms::default();
        self.per_row(&MaximumLikelihood, at, &mut Block::new(), &mut terms);
        let weights = cluster_totals(clusters, terms.weight.iter().copied());
        let scores = cluster_totals(clusters, terms.score.iter().copied());
        let pulls = self.cluster_products(clusters, &terms.weight);
        let all: Vec<usize> = (0..pulls.len()).collect();
        let pulls = Columns::new(&pulls, &all, weights.len());

        let forms = inverse_forms(pulls, None, &weighted_factor(self.x, |row| terms.weight[row]));
        let hidden = |g: usize| (forms[g] / weights[g].max(f64::MIN_POSITIVE)).min(1.0);
        let shown: f64 = (0..weights.len()).map(|g| (1.0 - hidden(g)) * weights[g].powi(2)).sum();
        let effect_variance = dot(&scores, &scores) / shown.max(f64::MIN_POSITIVE);
        squares + symmetric(&weighted_sums(pulls, |g| hidden(g) * effect_variance).0, all.len())
    }

    /// The sandwich over these units.
    pub(crate) fn sandwich_over(
        &self,
        estimator: &dyn Estimator,
        at: &Estimate,
        units: Units,
    ) -> Array2<f64> {
        sandwich(
            &self.normal_equations(estimator, at, self.bread(estimator, at)).matrix(),
            &self.score_squares(estimator, at, units),
        )
    }

    /// The slope of the scores that errors rest on. It is the expected one, as in R, unless the working
    /// weights are only those of a reweighting, or a shape's observed information goes with it.
    pub(crate) fn bread(&self, estimator: &dyn Estimator, at: &Estimate) -> Weighting {
        let is_observed = estimator.is_reweighting() || self.leans_on_shape(at);
        if is_observed { Weighting::Damped(0.0) } else { Weighting::Working }
    }

    /// For each row, the total of `values` over its unit, as it enters a sum of squares.
    pub(super) fn unit_totals(&self, values: &[f64], units: Units) -> Vec<f64> {
        let rows = 0..values.len();
        match units {
            Units::Occurrences => rows
                .map(|row| values[row] / self.occurrences_of(row).max(f64::MIN_POSITIVE))
                .collect(),
            Units::SampledRows => values.to_vec(),
            Units::Clusters(clusters) => {
                let totals = cluster_totals(clusters, values.iter().copied());
                let count = units.cluster_count().unwrap_or(f64::NAN);
                rows.map(|row| totals[clusters[row] as usize] * count / (count - 1.0)).collect()
            }
        }
    }
}
