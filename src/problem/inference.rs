//! What is known of a model's coefficients: from one fit, or by Rubin's rules from a fit of each imputation.

use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::Problem;
use crate::base::{Result, Warning};
use crate::engine::{Estimate, Sample};
use crate::linalg::mean_and_between;

/// In the design's centred and scaled units.
pub struct Inference {
    pub estimate: Estimate,
    pub covariance: Array2<f64>,
    pub deviance: f64,
    /// After pooling, the mean of the imputations' own covariances.
    pub within: Option<Array2<f64>>,
    /// Those of each coefficient's t test, after pooling or with a sandwich.
    pub freedoms: Option<Vec<f64>>,
    /// Why the errors are missing or not to be trusted.
    pub doubt: Option<Warning>,
}

/// Barnard and Rubin's (1999), from the share of a variance that the missing cells have caused.
fn freedom(missing_share: f64, imputations: f64, if_complete: Option<f64>) -> f64 {
    let of_imputations = (imputations - 1.0) / missing_share.powi(2).max(f64::EPSILON);
    let of_rows =
        |complete: f64| (complete + 1.0) / (complete + 3.0) * complete * (1.0 - missing_share);
    (of_imputations.recip() + if_complete.map_or(0.0, |complete| of_rows(complete).recip())).recip()
}

impl Problem {
    /// Of one fit of its own rows.
    pub fn inference(&self, sample: &Sample, estimate: Estimate) -> Inference {
        self.inference_from(sample, estimate, |at| {
            (self.covariance(sample, at), self.coefficient_freedoms(at))
        })
    }

    /// The same with the covariance and the degrees of freedom that `errors` gives, unless the fit is exact.
    pub fn inference_from(
        &self,
        sample: &Sample,
        estimate: Estimate,
        errors: impl FnOnce(&Estimate) -> (Array2<f64>, Option<Vec<f64>>),
    ) -> Inference {
        let (p, is_exact) = (self.columns.len(), sample.is_exact(estimate.dispersion));
        let (mut covariance, freedoms) = match is_exact {
            true => (
                Array2::from_elem((p, p), if sample.freedom() > 0.0 { 0.0 } else { f64::NAN }),
                None,
            ),
            false => errors(&estimate),
        };
        covariance
            .diag_mut()
            .mapv_inplace(|variance| if variance >= 0.0 { variance } else { f64::NAN });
        let no_errors = || self.no_errors(&covariance).filter(|_| estimate.converged && !is_exact);
        let doubt = self.boundary(sample, &estimate, &covariance).or_else(no_errors);
        let deviance = sample.total_deviance(&estimate).max(0.0);
        Inference { estimate, covariance, within: None, deviance, freedoms, doubt }
    }

    /// `None` if no cell was filled. Every imputation has the same rows and x-weights.
    pub fn pooled(&self) -> Result<Option<Inference>> {
        let count = self.design().imputation_count();
        let fit = |imputation: usize| {
            let problem = self.with_design(self.design().completion(imputation));
            let (mut estimate, sample) = (problem.fit()?, problem.sample());
            problem.check(&sample, &mut estimate);
            Ok(problem.inference(&sample, estimate))
        };
        let fits: Vec<_> = (0..count).into_par_iter().map(fit).collect::<Result<_>>()?;
        let Some(Inference { freedoms: if_complete, .. }) = fits.first() else { return Ok(None) };
        let (m, p) = (count as f64, self.columns.len());
        let (coefficients, between) =
            mean_and_between(fits.iter().map(|fit| &fit.estimate.coefficients[..]), p);
        let covariance = fits.iter().fold(between.clone(), |sum, fit| sum + &fit.covariance / m);

        let freedom = |k: usize| {
            let contrast = Array1::from(self.contrast(k));
            let variance = |matrix: &Array2<f64>| contrast.dot(&matrix.dot(&contrast));
            let if_complete = if_complete.as_ref().map(|freedoms| freedoms[k]).or(self.freedom());
            freedom(variance(&between) / variance(&covariance), m, if_complete)
        };
        let dispersion = fits.iter().map(|fit| fit.estimate.dispersion).sum::<f64>() / m;
        Ok(Some(Inference {
            freedoms: Some((0..p).map(|k| freedom(k).max(1.0)).collect()),
            estimate: Estimate {
                converged: fits.iter().all(|fit| fit.estimate.converged),
                ..Estimate::new(coefficients, dispersion)
            },
            deviance: fits.iter().map(|fit| fit.deviance).sum::<f64>() / m,
            doubt: fits.iter().find_map(|fit| fit.doubt.clone()),
            within: Some(&covariance - &between),
            covariance,
        }))
    }
}
