//! What can be wrong with a fit: aliasing, separation, no convergence, a boundary, or a scale of zero.

use ndarray::Array2;
use robglm_families::{Dispersion, Support};

use super::{Problem, separation};
use crate::base::text::{list, quoted_list};
use crate::engine::{Boundary, Estimate, NO_SHAPE, Sample, overdispersion};
use crate::{Advice, Warning};

/// Where the link has less than this share of its slope at a typical row, it has gone flat.
const FLAT: f64 = 1e-8;
/// A smaller share of flat rows are only far out in their predictors.
const MANY_FLAT: f64 = 0.2;
/// The flat rows that are examined, each of which costs a product with the covariance.
const FLAT_ROWS: usize = 20;

/// Pearson's statistic passes its degrees of freedom by so many standard deviations once in a thousand.
const BEYOND_CHANCE: f64 = 3.0;

/// The rows in use whose means have run to where the link is flat, if they are many and within two
/// standard errors could be typical ones. Such a fit is nearly separated.
fn rows_run_off(sample: &Sample, at: &Estimate, covariance: &Array2<f64>) -> Vec<usize> {
    let Ok(start) = sample.starting_coefficients() else { return Vec::new() };
    let eta = sample.linear_predictor(&at.coefficients);
    let typical = sample.linear_predictor(&start);
    let slope = |eta: f64| sample.glm.link().inverse(eta).slope.abs();
    let is_flat = |&row: &usize| {
        // No link goes flat within a unit, and most rows are spared the exponentials.
        (eta[row] - typical[row]).abs() > 1.0
            && sample.count_in_use(row) > 0.0
            && slope(eta[row]) < FLAT * slope(typical[row])
    };
    let is_sure = |&row: &usize| {
        let x = ndarray::Array1::from_iter(sample.x.row(row));
        (eta[row] - typical[row]).powi(2) > 4.0 * x.dot(&covariance.dot(&x))
    };
    let flat: Vec<usize> = (0..eta.len()).filter(is_flat).collect();
    let are_many = flat.len() as f64 > MANY_FLAT * eta.len() as f64;
    if are_many && !flat.iter().take(FLAT_ROWS).all(is_sure) { flat } else { Vec::new() }
}

impl Problem {
    /// Warns if a fit that has converged lies on the edge of the family's means.
    pub fn boundary(
        &self,
        sample: &Sample,
        at: &Estimate,
        covariance: &Array2<f64>,
    ) -> Option<Warning> {
        if !at.converged || sample.glm.is_linear() {
            return None;
        }
        let touching = Boundary::of(sample).map(|boundary| boundary.rows_touching(sample, at));
        let (rows, consequence) = match touching.filter(|rows| !rows.is_empty()) {
            Some(rows) => (
                rows,
                "so its standard errors are not to be trusted; the family's usual link has no such edge",
            ),
            None => (
                rows_run_off(sample, at, covariance),
                "and the data hardly determine its coefficients; try fewer terms",
            ),
        };
        let message = format!(
            "boundary: in rows {} the fit lies on the edge of the means that the {} family allows under the {} link, {consequence}",
            list(rows.iter().map(|&row| self.design.rows.origins[row] + 1)),
            self.glm.family().name(),
            self.glm.link().name()
        );
        (!rows.is_empty()).then(|| Warning::new("boundary", message))
    }

    pub fn no_errors(&self, covariance: &Array2<f64>) -> Option<Warning> {
        let lacking =
            self.columns.iter().zip(covariance.diag()).filter(|found| !found.1.is_finite());
        let names: Vec<&String> =
            lacking.map(|found| &self.design.layout.columns[*found.0].name).collect();
        let message = format!(
            "the data give no standard error for {}, as the fit is too flat there; try fewer terms, the family's usual link, or another estimator",
            quoted_list(&names)
        );
        (!names.is_empty()).then(|| Warning::new("no_errors", message))
    }

    pub fn aliasing(&self) -> Option<Warning> {
        let aliased =
            self.design.columns_of(&self.terms).into_iter().filter(|j| !self.columns.contains(j));
        let names: Vec<&String> = aliased.map(|j| &self.design.layout.columns[j].name).collect();
        let message = format!(
            "aliased, being constant or a combination of earlier columns, and so not estimated: {}; remove one of the terms that say the same, or merge levels",
            quoted_list(&names)
        );
        (!names.is_empty()).then(|| Warning::new("aliased", message))
    }

    fn exact_fit(&self, at: &Estimate) -> Option<Warning> {
        let sample = self.sample();
        if !sample.is_exact(at.dispersion) {
            return None;
        }
        // Exact rows are within a few floors of the scale, and the others some 1e12 away.
        let fitting = sample.sum(at, None, |row| f64::from(row.residual.abs() < 100.0));
        let message = match sample.size() {
            all if fitting == all => {
                "every row fits exactly, so the scale is 0 and nothing can be tested".to_owned()
            }
            all => format!(
                "over half of the rows ({fitting} of {all}) fit exactly, so the scale is 0 and the others count as outliers; \
                 if the response has few distinct values, try the estimator `ml`, or a family such as poisson"
            ),
        };
        Some(Warning::new("exact_fit", message))
    }

    /// What is wrong with a fit. One that is separated or has diverged is marked as not converged.
    pub fn review(&self, sample: &Sample, at: &mut Estimate) -> Vec<Warning> {
        // Under a vast dispersion every row looks settled, and that is not the terms' fault. A
        // penalty keeps the coefficients finite.
        let may_separate =
            self.estimator.is_sum_over_rows() && !sample.is_dispersion_vast(at.dispersion);
        let separation = may_separate.then(|| separation::warning(self, sample, at)).flatten();
        at.converged &= !at.diverged && separation.is_none();
        let failure = separation.or_else(|| (!at.converged).then(|| self.not_converged(at)));
        [
            self.aliasing(),
            failure,
            self.exact_fit(at),
            self.no_overdispersion(at),
            self.lone_cluster_terms(),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// Whether the rows in use vary more than the family allows.
    pub fn overdispersion(&self, sample: &Sample, at: &Estimate) -> Option<Warning> {
        if self.has_sandwich() {
            return None;
        }
        let Some(verdict) = &self.verdict else {
            // The median of a few discrete residuals can be wide though their variance is the family's.
            let is_wide = |_: &_| {
                let freedom = sample.freedom().max(1.0);
                sample.sum(at, None, |row| row.residual * row.residual)
                    > freedom + BEYOND_CHANCE * (2.0 * freedom).sqrt()
            };
            return overdispersion(sample, at).filter(is_wide).map(|(_, warning)| warning);
        };
        let family = self.glm.family().name();
        let judge = verdict.wider.as_ref()?.family().name();
        let message = format!(
            "overdispersion: the rows vary more than the {family} family allows, so they were judged as {judge}, and the standard errors here are too small; consider"
        );
        Some(Warning::new("overdispersion", message).advising([Advice::value("family", judge)]))
    }

    fn no_overdispersion(&self, at: &Estimate) -> Option<Warning> {
        let is_at_bound =
            self.glm.family().dispersion() == Dispersion::Shape && at.dispersion < NO_SHAPE;
        is_at_bound.then(|| Warning::new("no_overdispersion", format!("no overdispersion: the counts vary no more than Poisson ones, so the dispersion of the {} family is at its bound and means nothing", self.glm.family().name())))
    }

    fn not_converged(&self, at: &Estimate) -> Warning {
        let family = self.glm.family();
        let has_usual_link = self.glm.link().name() == family.default_link().name();
        let remedy = if self.sample().is_dispersion_vast(at.dispersion) {
            "the dispersion grows without bound, so check the family and the largest responses"
        } else if at.diverged {
            "some coefficients run off to infinity, so try fewer terms or another link"
        } else if family.support() == Support::Real || has_usual_link {
            "try fewer terms or another estimator"
        } else {
            "the best fit may need a mean outside the family's range; try its usual link"
        };
        let message =
            format!("the fit did not converge, so its figures are not to be trusted; {remedy}");
        Warning::new("not_converged", message)
    }
}
