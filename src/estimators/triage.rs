//! Maximum likelihood on the rows that triage keeps.

use ndarray::Array2;

use super::MaximumLikelihood;
use crate::engine::{Estimate, Estimator, Rows, Sample};

/// `triage`: sets aside the rows against which there is strong evidence, and fits the others by
/// maximum likelihood. On sound data it is `ml`. [`Fit::set_aside`](crate::Fit::set_aside) lists the rows.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Fitter, Table, estimators::Triage, families::Gaussian};
///
/// let design = Design::from_formula(&Table::read("data/hbk.csv")?, "Y ~ .")?;
/// let fit = Fitter::new(Gaussian).estimator(Triage::default()).fit(&design)?;
/// assert!(fit.set_aside().iter().any(|aside| aside.row == 1));
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Triage {}

impl Estimator for Triage {
    fn name(&self) -> &str {
        "triage"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        MaximumLikelihood.terms(rows);
    }

    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        MaximumLikelihood.dispersion(sample, at)
    }

    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        MaximumLikelihood.covariance(sample, at)
    }

    fn is_maximum_likelihood(&self) -> bool {
        true
    }

    fn uses_triage(&self) -> bool {
        true
    }

    fn huber_loss_corner(&self) -> Option<f64> {
        MaximumLikelihood.huber_loss_corner()
    }
}
