//! What counts as one independent observation in a sandwich: a row, a cluster, or the sampling unit of a survey.
//!
//! The variance of a total is then a sum of squared subtotals, each with a factor. G clusters have G/(G − 1), as their scores
//! add up to zero. Two ways of clustering give V(a) + V(b) − V(a and b) (Cameron, Gelbach and Miller 2011). In a survey the
//! units are centred within their strata, which takes off the square of each stratum's total (Binder 1983).

use std::borrow::Cow;

use ndarray::Array2;
use rustc_hash::FxHashMap;

use super::Sample;
use crate::data::Design;
use crate::data::design::{CountKind, Survey};
use crate::kernels::Columns;
use crate::linalg::{weighted_gram, without_negative_part};

#[derive(Clone, Copy)]
pub struct Units<'a> {
    /// For each way of clustering, the cluster of each row.
    pub ways: &'a [Vec<u32>],
    pub survey: Option<&'a Survey>,
    /// Whether a row's count is a sampling weight, and not how often it occurs.
    pub are_sampled: bool,
    /// The share of their variance that the scores show beside absorbed effects. Some are used up by effects that reach across
    /// clusters, and the expected information overstates the slope of the others.
    pub share_seen: f64,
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

/// The number of clusters that have a row in use.
fn count_of(clusters: &[u32], is_in_use: impl Fn(usize) -> bool) -> f64 {
    let rows = cluster_totals(clusters, (0..clusters.len()).map(|row| f64::from(is_in_use(row))));
    rows.into_iter().filter(|&rows| rows > 0.0).count() as f64
}

/// The clusters of the rows that are together in both of two ways.
fn intersection(a: &[u32], b: &[u32]) -> Vec<u32> {
    let mut known = FxHashMap::default();
    let code = |pair| {
        let next = known.len() as u32;
        *known.entry(pair).or_insert(next)
    };
    a.iter().zip(b).map(code).collect()
}

/// Some ways to divide the rows, each with the part of every row and the factor of every part.
pub struct Subtotals<'a>(Vec<(Cow<'a, [u32]>, Vec<f64>)>);

impl Subtotals<'_> {
    /// The variance of Σ score·x.
    pub fn of_squares(&self, x: Columns, scores: &[f64]) -> Array2<f64> {
        let all = Vec::from_iter(0..x.width());
        self.0.iter().fold(Array2::zeros((all.len(), all.len())), |sum, (parts, factors)| {
            let totals = |&j: &usize| {
                cluster_totals(parts, x.values(j).iter().zip(scores).map(|(x, u)| x * u))
            };
            let totals = Vec::from_iter(all.iter().map(totals));
            sum + weighted_gram(Columns::new(&totals, &all, slots(parts)), |part| factors[part])
        })
    }

    /// For each row, what another's value is multiplied by in its covariance with the total of these.
    pub fn for_each_row(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; values.len()];
        for (parts, factors) in &self.0 {
            let totals = cluster_totals(parts, values.iter().copied());
            sums.iter_mut()
                .zip(parts.iter())
                .for_each(|(sum, &part)| *sum += factors[part as usize] * totals[part as usize]);
        }
        sums
    }
}

impl<'a> Units<'a> {
    /// Each occurrence of a row.
    pub const OCCURRENCES: Self =
        Units { ways: &[], survey: None, are_sampled: false, share_seen: 1.0 };

    pub fn of(design: &'a Design) -> Self {
        let dependence = &design.rows.dependence;
        let share_seen = design.rows.within.as_ref().map_or(1.0, |within| {
            let across = if dependence.is_none() { 0.0 } else { within.rank_across_clusters };
            within.share_observed.powi(2)
                * (1.0 - across / design.occurrences().iter().sum::<f64>())
        });
        Units {
            ways: &dependence.ways,
            survey: dependence.survey.as_ref(),
            are_sampled: design.rows.weights.kind == CountKind::Sampling,
            share_seen,
        }
    }

    /// Whether the rows' own likelihood overstates or understates what they show.
    pub fn need_sandwich(self) -> bool {
        !self.ways.is_empty() || self.survey.is_some() || self.are_sampled
    }

    /// The clusters that have a row in use, in the way that has the fewest.
    pub fn cluster_count(self, sample: &Sample) -> Option<f64> {
        self.ways
            .iter()
            .map(|way| count_of(way, |row| sample.count_in_use(row) > 0.0))
            .reduce(f64::min)
    }

    /// The clusters less 1, or a survey's units less its strata.
    pub fn freedom(self, sample: &Sample) -> Option<f64> {
        let (clusters, is_in_use) =
            (self.cluster_count(sample), |row| sample.count_in_use(row) > 0.0);
        let Some(Survey { of_rows, .. }) = self.survey else {
            return clusters.map(|count| count - 1.0);
        };
        let units = clusters
            .unwrap_or_else(|| (0..of_rows.len()).filter(|&row| is_in_use(row)).count() as f64);
        Some((units - count_of(of_rows, is_in_use)).max(1.0))
    }

    /// The clusters of each combination of the ways, with the sign of their variance.
    pub fn combinations(self) -> Vec<(Cow<'a, [u32]>, f64)> {
        let mut all: Vec<(Cow<[u32]>, f64)> = Vec::new();
        for way in self.ways {
            let with_earlier = Vec::from_iter(
                all.iter().map(|(other, sign)| (intersection(other, way).into(), -sign)),
            );
            all.extend([(way[..].into(), 1.0)].into_iter().chain(with_earlier));
        }
        all
    }

    /// `None` if the units are single rows without strata.
    pub fn sums(self, is_in_use: impl Fn(usize) -> bool) -> Option<Subtotals<'a>> {
        let Some(Survey { of_rows, strata }) = self.survey else {
            let with_factors = |(clusters, sign): (Cow<'a, [u32]>, f64)| {
                let (count, slots) = (count_of(&clusters, &is_in_use), slots(&clusters));
                (clusters, vec![sign * count / (count - 1.0); slots])
            };
            return (!self.ways.is_empty())
                .then(|| Subtotals(self.combinations().into_iter().map(with_factors).collect()));
        };
        // A stratum's only unit is centred at the mean of all, which is zero.
        let (of_units, of_strata): (Vec<f64>, Vec<f64>) = strata
            .iter()
            .map(|own| match own.drawn - 1.0 {
                0.0 => (own.unsampled, 0.0),
                freedom => (own.unsampled * own.drawn / freedom, -own.unsampled / freedom),
            })
            .unzip();
        let units: Cow<[u32]> = self
            .ways
            .first()
            .map_or_else(|| (0..of_rows.len() as u32).collect(), |way| way[..].into());
        let mut factors = vec![0.0; slots(&units)];
        units
            .iter()
            .zip(of_rows)
            .for_each(|(&unit, &stratum)| factors[unit as usize] = of_units[stratum as usize]);
        Some(Subtotals(vec![(units, factors), (of_rows[..].into(), of_strata)]))
    }

    /// With several ways, a difference of squares may be negative in some direction. It is raised to zero there, in the
    /// coordinates in which Σ weight·xx′ is the identity, so that the coding of the columns does not matter.
    pub fn as_variance(self, squares: Array2<f64>, x: Columns, weights: &[f64]) -> Array2<f64> {
        if self.ways.len() > 1 {
            without_negative_part(squares, &weighted_gram(x, |row| weights[row]))
        } else {
            squares
        }
    }
}
