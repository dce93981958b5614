//! Rubin's rules: one estimate from a fit of each imputation.

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::Problem;
use crate::Warning;
use crate::base::error::Result;
use crate::engine::Estimate;
use crate::linalg::mean_and_between;

/// What is known of a model's coefficients, in the design's units.
#[derive(Clone)]
pub struct Pooled {
    pub estimate: Estimate,
    pub covariance: Array2<f64>,
    pub deviance: f64,
    /// Of each coefficient's t test.
    pub freedoms: Vec<f64>,
    /// That of any imputation.
    pub boundary: Option<Warning>,
}

/// The fit of one imputation.
struct Single {
    estimate: Estimate,
    covariance: Array2<f64>,
    deviance: f64,
    boundary: Option<Warning>,
}

/// Barnard and Rubin's (1999), from the share of a variance that the missing cells have caused.
fn freedom(missing_share: f64, imputations: f64, if_complete: Option<f64>) -> f64 {
    let of_imputations = (imputations - 1.0) / missing_share.powi(2).max(f64::EPSILON);
    let of_rows =
        |complete: f64| (complete + 1.0) / (complete + 3.0) * complete * (1.0 - missing_share);
    (of_imputations.recip() + if_complete.map_or(0.0, |complete| of_rows(complete).recip())).recip()
}

impl Problem {
    /// `None` if no cell was filled. Every imputation has the same rows and x-weights.
    pub(super) fn pooled(&self) -> Result<Option<Pooled>> {
        let count = self.design.imputation_count();
        let fit = |imputation: usize| {
            let problem = Problem { design: self.design.completion(imputation), ..self.clone() };
            let (mut estimate, sample) = (problem.fit()?, problem.sample());
            problem.review(&sample, &mut estimate);
            let covariance = problem.covariance(&sample, &estimate);
            let boundary = problem.boundary(&sample, &estimate, &covariance);
            Ok(Single {
                deviance: sample.total_deviance(&estimate),
                estimate,
                covariance,
                boundary,
            })
        };
        let fits: Vec<_> = (0..count).into_par_iter().map(fit).collect::<Result<_>>()?;
        let Some(Single { estimate: first, .. }) = fits.first() else { return Ok(None) };
        let (m, p) = (count as f64, self.columns.len());
        let (coefficients, between) =
            mean_and_between(fits.iter().map(|fit| &fit.estimate.coefficients[..]), p);
        let covariance = fits.iter().fold(between.clone(), |sum, fit| sum + &fit.covariance / m);

        let if_complete = self.cluster_freedoms(first);
        let freedom = |k: usize| {
            let contrast = Array1::from(self.contrast(k));
            let variance = |matrix: &Array2<f64>| contrast.dot(&matrix.dot(&contrast));
            let if_complete = if_complete.as_ref().map(|freedoms| freedoms[k]).or(self.freedom());
            freedom(variance(&between) / variance(&covariance), m, if_complete)
        };
        let dispersion = fits.iter().map(|fit| fit.estimate.dispersion).sum::<f64>() / m;
        Ok(Some(Pooled {
            freedoms: (0..p).map(freedom).map(|freedom| freedom.max(1.0)).collect(),
            estimate: Estimate {
                converged: fits.iter().all(|fit| fit.estimate.converged),
                ..Estimate::new(coefficients, dispersion)
            },
            deviance: fits.iter().map(|fit| fit.deviance).sum::<f64>() / m,
            boundary: fits.iter().find_map(|fit| fit.boundary.clone()),
            covariance,
        }))
    }
}
