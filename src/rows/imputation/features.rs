//! The columns of numbers by which one column is predicted from the others.

use std::cmp::Reverse;
use std::ops::Range;

use rand::{Rng, RngExt};

use super::clusters::{Clusters, Trait};
use crate::base::order::{ends, spaced, tally};
use crate::data::Design;
use crate::data::design::Predictor;
use crate::triage::Margin;

/// Of a factor, only so many of the commonest levels predict other columns.
const MOST_LEVELS: usize = 32;

/// So many values show the shape of a column.
const SHAPE_ROWS: usize = 2000;

/// A predictor, with its place among the features.
pub struct Column {
    pub features: Range<usize>,
    /// The features that hold their means in the rest of each row's cluster, if there are any.
    pub cluster_means: Range<usize>,
    /// What may be predicted: a number without its skewness and as it is, or else the code of a level.
    pub forms: Vec<Vec<f64>>,
    pub is_factor: bool,
    /// Whether it has one value in each cluster. One row then stands for each among the next two.
    pub is_trait: bool,
    pub known: Vec<usize>,
    pub holes: Vec<usize>,
    /// Further holes, each with the row whose cell it copies.
    pub followers: Vec<(usize, usize)>,
}

/// Their rows are in the order of the response, so that a stratum's lie together in memory. Ties go by the
/// other columns, so that neither the order of the table nor a column's unit matters.
pub struct Features {
    /// The design's row behind each.
    pub rows: Vec<usize>,
    /// The constant, those of the response, those of each predictor, and then any means in clusters. All but the
    /// last are in standard units, and zero where a value is missing.
    pub x: Vec<Vec<f64>>,
    /// The number of features before the first predictor's. Every equation has them.
    pub fixed: usize,
    /// The features that come from the response.
    pub of_response: Vec<usize>,
    pub columns: Vec<Column>,
    pub clusters: Option<Clusters>,
}

/// A measurement as features, and how many of them are forms of it. They are the value without its skewness,
/// the value as it is if that differs, and whether it is one that very many rows share. An effect may then
/// be straight in it or in its logarithm.
///
/// A value in a doubtful row may still say that its row is extreme, but no more so than a sound one.
fn of_numbers(values: &[f64], doubtful: &[usize]) -> (Vec<Vec<f64>>, usize) {
    let mut sound = values.to_vec();
    doubtful.iter().for_each(|&row| sound[row] = f64::NAN);
    let [low, high] = ends(sound.iter().copied());
    let mapped = |map: &dyn Fn(f64) -> f64| {
        values
            .iter()
            .map(|&value| if value.is_nan() { value } else { map(value.max(low).min(high)) })
            .collect()
    };
    let Some(Margin { scale, .. }) = Margin::of(&spaced(&known(&sound), SHAPE_ROWS)) else {
        return (vec![mapped(&|value| value)], 1);
    };
    let mut features = vec![mapped(&|value| scale.unskewed(value))];
    features.extend(scale.is_skewed().then(|| mapped(&|value| value)));
    let forms = features.len();
    features.extend(scale.common.map(|common| mapped(&|value| f64::from(value == common))));
    (features, forms)
}

/// A dummy for each level but the commonest.
fn of_levels(codes: &[f64]) -> Vec<Vec<f64>> {
    let mut levels = tally(&known(codes), None);
    levels.sort_by_key(|level| Reverse(level.1 as usize));
    let dummy = |&(level, _): &(f64, f64)| {
        codes
            .iter()
            .map(|&code| if code.is_nan() { code } else { f64::from(code == level) })
            .collect()
    };
    levels.iter().take(MOST_LEVELS).skip(1).map(dummy).collect()
}

pub fn known(values: &[f64]) -> Vec<f64> {
    values.iter().copied().filter(|value| !value.is_nan()).collect()
}

fn standardised(mut feature: Vec<f64>) -> Vec<f64> {
    let values = known(&feature);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let spread = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
        / values.len() as f64)
        .sqrt();
    for value in &mut feature {
        *value = Some((*value - mean) / spread).filter(|units| units.is_finite()).unwrap_or(0.0);
    }
    feature
}

impl Features {
    pub fn of(design: &Design, sources: &[Predictor], doubtful: &[usize]) -> Self {
        let rows = &design.rows;
        let others = [&rows.trials, &rows.offset, &rows.weights.counts].into_iter().flatten();
        let others = others.chain(rows.weights.prior.iter().map(|prior| &prior.1));
        let mut order = Vec::from_iter(0..rows.y.len());
        let numbers = [&rows.y].into_iter().chain(sources.iter().map(|source| &source.values));
        order.sort_unstable_by(|&a, &b| {
            let mut by_numbers =
                numbers.clone().chain(others.clone()).map(|values| values[a].total_cmp(&values[b]));
            by_numbers.find(|order| order.is_ne()).unwrap_or(rows.keys[a].cmp(&rows.keys[b]))
        });
        let in_order = |values: &[f64]| Vec::from_iter(order.iter().map(|&row| values[row]));
        let mut is_doubtful = vec![false; order.len()];
        doubtful.iter().for_each(|&row| is_doubtful[row] = true);
        let doubtful = &Vec::from_iter((0..order.len()).filter(|&place| is_doubtful[order[place]]));

        let clusters = rows
            .dependence
            .clusters()
            .map(|labels| Clusters::new(order.iter().map(|&row| labels[row])));

        let of_values = |values: &[f64]| {
            of_numbers(&in_order(values), doubtful).0.into_iter().map(standardised)
        };
        let mut x = Vec::from_iter([vec![1.0; order.len()]].into_iter().chain(of_values(&rows.y)));
        let mut of_response = Vec::from_iter(1..x.len());
        x.extend(others.flat_map(|values| of_values(values)));
        let (fixed, mut columns) = (x.len(), Vec::new());
        for &Predictor { ref values, is_factor } in sources {
            let values = in_order(values);
            let (own, forms) =
                if is_factor { (of_levels(&values), 0) } else { of_numbers(&values, doubtful) };
            let first = x.len();
            x.extend(own.into_iter().map(standardised));
            let of_clusters = clusters.as_ref().and_then(|clusters| clusters.trait_in(&values));
            let is_trait = of_clusters.is_some();
            let Trait { known, holes, followers } = of_clusters.unwrap_or_else(|| {
                let (holes, known) = (0..values.len()).partition(|&row| values[row].is_nan());
                Trait { known, holes, followers: Vec::new() }
            });
            for feature in &mut x[first..] {
                followers.iter().for_each(|&(row, leader)| feature[row] = feature[leader]);
            }
            let forms = if is_factor { vec![values] } else { x[first..][..forms].to_vec() };
            columns.push(Column {
                features: first..x.len(),
                cluster_means: 0..0,
                forms,
                is_factor,
                is_trait,
                known,
                holes,
                followers,
            });
        }
        if let Some(clusters) = &clusters {
            let mut add_means = |features: Range<usize>| {
                let first = x.len();
                features.for_each(|j| x.push(clusters.means_of_others(&x[j])));
                first..x.len()
            };
            of_response.extend(add_means(1..1 + of_response.len()));
            for column in columns.iter_mut().filter(|column| !column.is_trait) {
                column.cluster_means = add_means(column.features.clone());
            }
        }
        Features { rows: order, x, fixed, of_response, columns, clusters }
    }

    /// A feature that rises with the response.
    pub fn response(&self) -> &[f64] {
        &self.x[1]
    }

    /// A bootstrap resample of some rows or of their clusters, as the rows that it has and how often. It makes the
    /// imputations as unsure of their own equations as the data are. Of single rows it draws at most `enough`.
    pub fn resample(
        &self,
        rows: &[usize],
        enough: usize,
        random: &mut impl Rng,
    ) -> Vec<(usize, u32)> {
        let units = self.clusters.as_ref().map_or(rows.len(), |clusters| clusters.sizes.len());
        let unit = |place: usize| {
            self.clusters.as_ref().map_or(place, |clusters| clusters.of_rows[rows[place]])
        };
        let draws = if self.clusters.is_some() { units } else { units.min(enough) };
        loop {
            let mut times = vec![0_u32; units];
            (0..draws).for_each(|_| times[random.random_range(0..units as u32) as usize] += 1);
            let mut drawn =
                Vec::from_iter((0..rows.len()).map(|place| (rows[place], times[unit(place)])));
            drawn.retain(|row| row.1 > 0);
            if !drawn.is_empty() || rows.is_empty() {
                return drawn;
            }
        }
    }
}
