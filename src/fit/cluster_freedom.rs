//! How many clusters a coefficient really rests on.
//!
//! A clustered error is a sum over the clusters. If a few of them make up most of it, it is as
//! unsure as one from those few. So each t test takes the effective number of clusters of Carter,
//! Schnepel and Steigerwald (2017), from each cluster's share of the coefficient's variance.

use super::Fit;
use crate::engine::{Sample, WorkingTerms};
use crate::kernels::Block;
use crate::linalg::weighted_factor;

impl Fit {
    /// The degrees of freedom of each estimated coefficient. `None` without clusters.
    pub(super) fn cluster_freedoms(&self) -> Option<Vec<f64>> {
        let clusters = self.design().rows.clusters.as_ref()?;
        let sample = Sample { offset: None, known: None, ..self.problem.sample() };
        let mut working = WorkingTerms::default();
        self.problem.sample().per_row(
            &*self.problem.estimator,
            &self.estimate,
            &mut Block::new(),
            &mut working,
        );
        let information = weighted_factor(sample.x, |row| working.weight[row]);
        let slots = *clusters.iter().max()? as usize + 1;

        let freedom = |k: usize| {
            let mut direction = self.contrast(k);
            information.solve(&mut direction);
            let mut shares = vec![0.0; slots];
            for (row, influence) in sample.linear_predictor(&direction).into_iter().enumerate() {
                shares[clusters[row] as usize] += working.weight[row] * influence * influence;
            }
            let total: f64 = shares.iter().sum();
            let effective_clusters =
                total * total / shares.iter().map(|share| share * share).sum::<f64>();
            (effective_clusters - 1.0).max(1.0)
        };
        Some((0..sample.column_count()).map(freedom).collect())
    }

    /// A coefficient in the user's terms, as a combination of those of the centred columns.
    fn contrast(&self, k: usize) -> Vec<f64> {
        let columns = self.problem.columns.iter().map(|&j| &self.design().layout.columns[j]);
        let mut contrast: Vec<f64> = columns
            .map(|column| if k == 0 { -column.centre / column.scale } else { 0.0 })
            .collect();
        contrast[k] = 1.0;
        contrast
    }
}
