//! What the rows of a cluster say of each other's cells.

use std::collections::HashMap;

use crate::base::order::tally;
use crate::data::design::scrambled;

/// A column is a trait of the clusters if it never differs within one, where by chance it would about so often.
const DIFFERENCES_BY_CHANCE: f64 = 5.0;

pub struct Clusters {
    /// The number of each row's cluster.
    pub of_rows: Vec<usize>,
    pub sizes: Vec<f64>,
}

/// How the holes of a trait of the clusters are filled. One row stands for each cluster.
pub struct Trait {
    /// Those of the clusters that have a value, and of those that lack one.
    pub known: Vec<usize>,
    pub holes: Vec<usize>,
    /// Every other hole, with the row that stands for its cluster.
    pub followers: Vec<(usize, usize)>,
}

impl Clusters {
    /// They are numbered anew, in the order of these rows.
    pub fn new(labels: impl Iterator<Item = u32>) -> Self {
        let (mut numbers, mut sizes) = (HashMap::new(), Vec::new());
        let number = |label: u32| {
            let number = *numbers.entry(label).or_insert(sizes.len());
            sizes.resize(numbers.len(), 0.0);
            sizes[number] += 1.0;
            number
        };
        Clusters { of_rows: labels.map(number).collect(), sizes }
    }

    /// For each row, the sum of the values in the other rows of its cluster, over the cluster's size.
    pub fn means_of_others(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.sizes.len()];
        self.of_rows.iter().zip(values).for_each(|(&cluster, value)| sums[cluster] += value);
        let mean = |(&cluster, own): (&usize, &f64)| (sums[cluster] - own) / self.sizes[cluster];
        self.of_rows.iter().zip(values).map(mean).collect()
    }

    /// `None` unless the values, in which NaN is a hole, are a trait. A hash of their places picks the row that
    /// stands for each cluster, since the rows are in the order of the response.
    pub fn trait_in(&self, values: &[f64]) -> Option<Trait> {
        let rank = |row: usize| (values[row].is_nan(), scrambled(row as u64));
        let mut leaders: Vec<Option<usize>> = vec![None; self.sizes.len()];
        for (row, &cluster) in self.of_rows.iter().enumerate() {
            leaders[cluster] =
                leaders[cluster].filter(|&other| rank(other) <= rank(row)).or(Some(row));
        }
        let leaders = Vec::from_iter(leaders.into_iter().flatten());
        let pairs = self.of_rows.iter().enumerate().map(|(row, &cluster)| (row, leaders[cluster]));
        let (followers, compared): (Vec<_>, Vec<_>) =
            pairs.filter(|pair| pair.0 != pair.1).partition(|pair| values[pair.0].is_nan());
        compared.iter().all(|&(row, leader)| values[row] == values[leader]).then_some(())?;

        let (mut holes, mut known): (Vec<usize>, Vec<usize>) =
            leaders.iter().partition(|&&row| values[row].is_nan());
        holes.sort_unstable();
        known.sort_unstable();
        let counts = tally(&Vec::from_iter(known.iter().map(|&row| values[row])), None);
        let commonest = counts.iter().map(|pair| pair.1).fold(0.0, f64::max) / known.len() as f64;
        (compared.len() as f64 * (1.0 - commonest) >= DIFFERENCES_BY_CHANCE).then_some(Trait {
            known,
            holes,
            followers,
        })
    }
}
