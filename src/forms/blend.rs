//! A blend of two fits, weighed by how well it predicts each row when that row is left out.
//!
//! The second fit's share has a beta prior, and the likelihood of those predictions. Its posterior mean stays near the
//! prior's where the rows cannot tell the fits apart, and goes to 0 or 1 where they can.

use std::collections::BTreeSet;

use ndarray::Array2;

use crate::engine::{Estimate, Objective, Sample};
use crate::linalg::outer;
use crate::subsets::coefficients_on;

/// The mean is summed over the log odds of the share, up to so many steps of this length from 0.
const STEPS: i32 = 24;
const STEP: f64 = 0.5;

/// A fit of some columns.
pub struct Candidate {
    pub columns: Vec<usize>,
    pub coefficients: Vec<f64>,
    pub covariance: Array2<f64>,
    /// Each row's linear predictor in the fit of the other rows.
    pub left_out: Vec<f64>,
}

/// The rows by which fits are weighed.
pub struct Weighing<'a> {
    pub sample: Sample<'a>,
    pub dispersion: f64,
    /// How many times as much they vary as their likelihood says.
    pub excess: f64,
}

fn mixed(first: &[f64], second: &[f64], share: f64) -> Vec<f64> {
    first.iter().zip(second).map(|(first, second)| first + share * (second - first)).collect()
}

impl Weighing<'_> {
    fn share_of_second(&self, [first, second]: [&Candidate; 2], prior: [f64; 2]) -> f64 {
        let Weighing { sample, dispersion, excess } = *self;
        let log_weight = |share: f64| {
            let eta = mixed(&first.left_out, &second.left_out, share);
            let rows = Sample { offset: Some(&eta), ..sample.with_columns(&[0]) };
            let deviance =
                rows.likelihood().deviance(Estimate::new(vec![0.0], dispersion).on(&[0]));
            prior[0] * (1.0 - share).ln() + prior[1] * share.ln() - 0.5 * deviance / excess
        };
        let shares = (-STEPS..=STEPS).map(|k| 1.0 / (1.0 + (STEP * f64::from(k)).exp()));
        let weighed = Vec::from_iter(
            shares.map(|share| (share, log_weight(share))).filter(|found| found.1.is_finite()),
        );
        // Where some row's prediction leaves the family's range at every share, the rows say nothing.
        let Some(most) = weighed.iter().map(|found| found.1).reduce(f64::max) else {
            return prior[1] / (prior[0] + prior[1]);
        };
        let sum = |of: fn(f64) -> f64| {
            weighed.iter().map(|(share, log)| of(*share) * (log - most).exp()).sum::<f64>()
        };
        sum(|share| share) / sum(|_| 1.0)
    }

    /// The blend of two fits whose shares have a beta prior with these parameters. Its covariance is that within
    /// them and between them.
    pub fn blend(&self, fits: [&Candidate; 2], prior: [f64; 2]) -> Candidate {
        let share = self.share_of_second(fits, prior);
        let columns = Vec::from_iter(BTreeSet::from_iter(
            fits.iter().flat_map(|fit| fit.columns.iter().copied()),
        ));
        let [first, second] =
            fits.map(|fit| coefficients_on(&columns, (&fit.columns, &fit.coefficients)));
        let gap = Vec::from_iter(first.iter().zip(&second).map(|(first, second)| second - first));
        let mut covariance = outer(&gap, &gap) * (share * (1.0 - share));
        for (fit, share) in fits.into_iter().zip([1.0 - share, share]) {
            let places = Vec::from_iter(
                fit.columns.iter().map(|j| columns.partition_point(|other| other < j)),
            );
            fit.covariance
                .indexed_iter()
                .for_each(|((i, j), entry)| covariance[[places[i], places[j]]] += share * entry);
        }
        let left_out = mixed(&fits[0].left_out, &fits[1].left_out, share);
        Candidate { columns, coefficients: mixed(&first, &second, share), covariance, left_out }
    }
}
