//! How many clusters a coefficient really rests on.
//!
//! A clustered error is a sum over the clusters. If a few of them make up most of it, it is as
//! unsure as one from those few. So each t test takes the effective number of clusters of Carter,
//! Schnepel and Steigerwald (2017), from each cluster's share of the coefficient's variance.

use super::Problem;
use crate::Warning;
use crate::base::text::quoted_list;
use crate::engine::{Estimate, Sample, WorkingTerms};
use crate::kernels::Block;
use crate::linalg::weighted_factor;

impl Problem {
    /// The degrees of freedom of each estimated coefficient. `None` without clusters.
    pub(super) fn cluster_freedoms(&self, estimate: &Estimate) -> Option<Vec<f64>> {
        let clusters = self.design.rows.clusters.as_ref()?;
        let sample = Sample { offset: None, known: None, ..self.sample() };
        let mut working = WorkingTerms::default();
        self.sample().per_row(&*self.estimator, estimate, &mut Block::new(), &mut working);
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

    /// Names the terms with a column that sets only one cluster apart. The fit leaves that cluster no
    /// residual, so nothing shows how much clusters differ by chance.
    pub fn lone_cluster_terms(&self) -> Option<Warning> {
        let clusters = self.design.rows.clusters.as_ref()?;
        let marks_one = |j: usize| {
            let column = self.design.rows.x.values(j);
            // The first row, or else the first of another cluster, has the value of all the rest.
            let other = clusters.iter().position(|&cluster| cluster != clusters[0]);
            [Some(0), other].into_iter().flatten().any(|usual| {
                let mut apart = (0..column.len()).filter(|&row| column[row] != column[usual]);
                apart.next().is_some_and(|first| apart.all(|row| clusters[row] == clusters[first]))
            })
        };
        let terms = self.terms.iter().map(|&term| &self.design.layout.terms[term]);
        let names: Vec<&String> = terms
            .filter(|term| term.columns.clone().any(marks_one))
            .map(|term| &term.name)
            .collect();
        let message = format!(
            "only one cluster is set apart by {}, so its effect cannot be told from that cluster's own, and its standard error is too small; draw no conclusion about it",
            quoted_list(&names)
        );
        (!names.is_empty()).then(|| Warning::new("lone_cluster", message))
    }

    /// A coefficient in the user's terms, as a combination of those of the centred columns.
    pub(super) fn contrast(&self, k: usize) -> Vec<f64> {
        let columns = self.columns.iter().map(|&j| &self.design.layout.columns[j]);
        let mut contrast: Vec<f64> = columns
            .map(|column| if k == 0 { -column.centre / column.scale } else { 0.0 })
            .collect();
        contrast[k] = 1.0;
        contrast
    }
}
