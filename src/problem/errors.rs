//! Which standard errors a fit has, and their degrees of freedom.

use ndarray::Array2;
use serde::Serialize;

use super::Problem;
use crate::base::student::rounded_freedom;
use crate::engine::{Estimate, Sample, Units, VarianceCheck};
use crate::estimators::Firth;
use crate::linalg::sandwich;
use crate::rows::Rows;

/// With this share of the expected information observed, an error is 2% too small.
const NEARLY_ALL: f64 = 0.98;

/// Where standard errors are to come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Errors {
    /// The family's variance, unless the residuals contradict it, and then the sandwich.
    #[default]
    Auto,
    /// The estimator's own formula, which trusts the family's variance.
    Model,
    /// The observed scores, so that the variance may be wrong. Clusters and sampling weights imply it.
    /// It is corrected for small samples, except under `ml`, where it is HC0.
    Sandwich,
}

impl Errors {
    /// The name on the command line and in settings.
    pub fn name(self) -> &'static str {
        match self {
            Errors::Auto => "auto",
            Errors::Model => "model",
            Errors::Sandwich => "sandwich",
        }
    }
}

/// The kind of standard errors that a fit has. See [`Fit::errors`](crate::Fit::errors).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum StandardErrors {
    /// From the family's variance.
    Model,
    /// From the scores of the rows.
    Sandwich,
    /// From the scores of the clusters.
    Cluster,
}

impl Problem {
    /// Triage and a penalty check the variance. The other estimators have their published errors.
    pub(super) fn default_errors(&self) -> Errors {
        let checks = self.triage().is_some() || !self.estimator.is_sum_over_rows();
        if checks { Errors::Auto } else { Errors::Model }
    }

    /// Whether the variance is judged by [`VarianceCheck`], where anything rests on it.
    pub fn checks_variance(&self) -> bool {
        let is_wanted = self.errors == Errors::Auto
            || (self.errors == Errors::Model && self.default_errors() == Errors::Auto);
        is_wanted && !Units::of(self.design()).need_sandwich()
    }

    /// The same with the family's variance checked at a fit. Of very many rows, their sample speaks,
    /// and of imputations the first.
    pub fn with_variance_checked(self, at: &Estimate) -> Self {
        let check =
            |design| Sample::new(&self.glm, design, &self.columns, None, 0).check_variance(at);
        let variance = match &self.rows {
            _ if !self.checks_variance() => VarianceCheck::Holds,
            Rows::Many(_, many) | Rows::Partitioned(many) => check(&many.sample),
            Rows::Stacked { imputed, .. } => check(imputed),
            _ => self.sample().check_variance(at),
        };
        Problem { variance, ..self }
    }

    /// Whether the user or the residuals have ruled out the family's variance, or small absorbed groups its information.
    pub fn doubts_variance(&self) -> bool {
        let is_overstated = self
            .design()
            .rows
            .within
            .as_ref()
            .is_some_and(|within| within.share_observed < NEARLY_ALL);
        self.errors == Errors::Sandwich
            || (self.errors == Errors::Auto
                && (self.variance != VarianceCheck::Holds || is_overstated))
    }

    pub fn has_sandwich(&self) -> bool {
        self.doubts_variance() || Units::of(self.design()).need_sandwich()
    }

    pub fn standard_errors(&self) -> StandardErrors {
        match self.design().clusters() {
            Some(_) => StandardErrors::Cluster,
            None if self.has_sandwich() => StandardErrors::Sandwich,
            None => StandardErrors::Model,
        }
    }

    /// Whether a sandwich is corrected for small samples. That of `ml` stays as other programs give it.
    pub fn corrects_sandwich(&self) -> bool {
        let is_classical = self.estimator.is_maximum_likelihood() && self.triage().is_none();
        !is_classical || self.errors == Errors::Auto
    }

    /// The most degrees of freedom that a t test has, where the scale is estimated or there are clusters.
    pub fn freedom(&self) -> Option<f64> {
        let sample = self.sample();
        Units::of(self.design()).freedom(&sample).or(sample.has_scale().then(|| sample.freedom()))
    }

    /// The variance of the total score, for a sandwich.
    pub fn sandwich_meat(&self, sample: &Sample, at: &Estimate) -> Array2<f64> {
        let (estimator, units) = (&*self.estimator, Units::of(self.design()));
        let observed = match self.corrects_sandwich() {
            true => sample.scores(estimator, at, units).variance(),
            false => sample.score_squares(estimator, at, units),
        };
        match estimator.is_sum_over_rows() {
            true => observed,
            false => observed + Firth::penalty_information(sample, at),
        }
    }

    pub fn covariance(&self, sample: &Sample, at: &Estimate) -> Array2<f64> {
        let estimator = &*self.estimator;
        let units = self.has_sandwich().then(|| Units::of(self.design()));
        let at_fixed_shape = match units {
            Some(_) => sandwich(
                &sample.normal_equations(estimator, at, sample.bread(estimator, at)).matrix(),
                &self.sandwich_meat(sample, at),
            ),
            None => estimator.covariance(sample, at),
        };
        let p = sample.column_count();
        if at_fixed_shape.dim() != (p, p) {
            Array2::from_elem((p, p), f64::NAN)
        } else if sample.leans_on_shape(at) {
            at_fixed_shape + sample.covariance_from_shape(estimator, at, units)
        } else {
            at_fixed_shape
        }
    }

    /// The degrees of freedom of a sandwich for each set of contrasts. `None` if the errors have those
    /// of [`freedom`](Self::freedom), and where the likelihood is one of groups.
    pub fn sandwich_freedoms(&self, at: &Estimate, sets: &[Vec<Vec<f64>>]) -> Option<Vec<f64>> {
        if self.design().rows.dependence.survey.is_some() {
            return Some(vec![self.freedom()?; sets.len()]);
        }
        let has_own =
            self.design().clusters().is_some() || (self.has_sandwich() && self.corrects_sandwich());
        let rows = (has_own && !self.has_likelihood_of_groups()).then(|| self.on_few_rows())?;
        let sample = rows.sample();
        let scores = sample.scores(&*self.estimator, at, Units::of(rows.design()));
        let (freedom, most) =
            (scores.freedom(), rows.freedom().unwrap_or_else(|| sample.freedom()));
        Some(sets.iter().map(|set| rounded_freedom(freedom(set).min(most).max(1.0))).collect())
    }

    /// The same for each estimated coefficient.
    pub fn coefficient_freedoms(&self, at: &Estimate) -> Option<Vec<f64>> {
        let contrasts = || Vec::from_iter((0..self.columns.len()).map(|k| vec![self.contrast(k)]));
        self.sandwich_freedoms(at, &self.has_sandwich().then(contrasts)?)
    }

    /// A coefficient in the user's terms, as a combination of those of the centred columns.
    pub fn contrast(&self, k: usize) -> Vec<f64> {
        let columns = self.columns.iter().map(|&j| &self.design().layout.columns[j]);
        let mut contrast: Vec<f64> = columns
            .map(|column| if k == 0 { -column.centre / column.scale } else { 0.0 })
            .collect();
        contrast[k] = 1.0;
        contrast
    }
}
