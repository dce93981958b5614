//! What can be wrong with a fit, as values, and the warnings that follow from them.

use std::sync::Arc;

use ndarray::Array2;
use robglm_families::{Dispersion, Support};

use super::Problem;
use super::separation::Separation;
use crate::base::text::{list, quoted_list, significant};
use crate::base::{Advice, Warning};
use crate::engine::{
    Boundary, Estimate, LEAST_FREEDOM, NO_SHAPE, Sample, VarianceCheck, overdispersion,
};
use crate::estimators::Firth;

/// Where the link has less than this share of its slope at a typical row, it has gone flat.
const FLAT: f64 = 1e-8;
/// A smaller share of flat rows are only far out in their predictors.
const MANY_FLAT: f64 = 0.2;
/// The flat rows that are examined, each of which costs a product with the covariance.
const FLAT_ROWS: usize = 20;

/// Pearson's statistic passes its degrees of freedom by so many standard deviations once in a thousand.
const BEYOND_CHANCE: f64 = 3.0;

/// Why a fit is of no use.
#[derive(Clone)]
pub enum Failure {
    Separated(Separation),
    VastDispersion,
    Diverged,
    Unsolved,
}

/// What the checks of one fit have found.
#[derive(Clone, Default)]
pub struct Checks {
    /// The design's columns that were not estimated.
    pub aliased: Vec<usize>,
    pub failure: Option<Failure>,
    /// The separation for which the fit is Firth's.
    pub remedied: Option<Separation>,
    /// If the scale is 0, the number of rows that fit exactly.
    exact_rows: Option<f64>,
    has_no_shape: bool,
    /// The terms with a column that sets only one cluster apart.
    lone_cluster_terms: Vec<usize>,
}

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
            list(rows.iter().map(|&row| self.design().rows.origins[row] + 1)),
            self.glm.family().name(),
            self.glm.link().name()
        );
        (!rows.is_empty()).then(|| Warning::new("boundary", message))
    }

    pub fn no_errors(&self, covariance: &Array2<f64>) -> Option<Warning> {
        let lacking =
            self.columns.iter().zip(covariance.diag()).filter(|found| !found.1.is_finite());
        let names: Vec<&String> =
            lacking.map(|found| &self.design().layout.columns[*found.0].name).collect();
        let message = format!(
            "the data give no standard error for {}, as the fit is too flat there; try fewer terms, the family's usual link, or another estimator",
            quoted_list(&names)
        );
        (!names.is_empty()).then(|| Warning::new("no_errors", message))
    }

    /// Checks a fit. One that is separated or has diverged is marked as not converged.
    pub fn check(&self, sample: &Sample, at: &mut Estimate) -> Checks {
        // Under a vast dispersion every row looks settled, and that is not the terms' fault. A
        // penalty keeps the coefficients finite.
        let is_vast = sample.is_dispersion_vast(at.dispersion);
        let may_separate = self.estimator.is_sum_over_rows() && !is_vast;
        let separation = may_separate.then(|| Separation::of(self, sample, at)).flatten();
        at.converged &= !at.diverged && separation.is_none();
        let failure = match separation {
            Some(separation) => Some(Failure::Separated(separation)),
            None if at.converged => None,
            None if is_vast => Some(Failure::VastDispersion),
            None if at.diverged => Some(Failure::Diverged),
            None => Some(Failure::Unsolved),
        };

        // Exact rows are within a few floors of the scale, and the others some 1e12 away.
        let exact_rows = || sample.sum(at, None, |row| f64::from(row.residual.abs() < 100.0));
        Checks {
            aliased: self.aliased(),
            failure,
            remedied: None,
            exact_rows: sample.is_exact(at.dispersion).then(exact_rows),
            has_no_shape: self.glm.family().dispersion() == Dispersion::Shape
                && at.dispersion < NO_SHAPE,
            lone_cluster_terms: self.lone_cluster_terms(),
        }
    }

    /// Whether triage has given way to Firth's estimator.
    pub fn is_remedied(&self) -> bool {
        self.triage().is_some() && !self.estimator.is_maximum_likelihood()
    }

    /// Under triage, Firth's fit of the same rows with its checks, if they are separated or tiny levels bias their likelihood.
    pub fn remedy(&self, checks: &Checks) -> Option<(Problem, Estimate, Checks)> {
        let separation = match &checks.failure {
            Some(Failure::Separated(separation)) => Some(separation.clone()),
            _ if !self.is_remedied() && self.factor_of_tiny_levels().is_some() => None,
            _ => return None,
        };
        let estimator = self.triage().map(|_| Arc::new(Firth::default()))?;
        let problem = Problem { estimator, ..self.clone() };
        let mut estimate = problem.fit().ok()?;
        let mut checks = problem.check(&problem.sample(), &mut estimate);
        checks.remedied = separation;
        estimate.converged.then_some((problem, estimate, checks))
    }

    /// The columns of its terms that are not estimated.
    fn aliased(&self) -> Vec<usize> {
        let mut aliased = self.design().columns_of(&self.terms);
        aliased.retain(|j| !self.columns.contains(j));
        aliased
    }

    /// For the largest model of a selection. A curve holds its variable's straight line, and is offered
    /// beside it on purpose.
    pub fn unexpected_aliasing(&self) -> Option<Warning> {
        let aliased = self.aliased();
        self.aliasing(&aliased).filter(|_| aliased.len() > self.design().lines_in_curves().len())
    }

    fn aliasing(&self, aliased: &[usize]) -> Option<Warning> {
        let of_effects =
            if self.design().has_absorbed_effects() { " and the groups' effects" } else { "" };
        let message = format!(
            "aliased, being constant or a combination of earlier columns{of_effects}, and so not estimated: {}; remove one of the terms that say the same, or merge levels",
            quoted_list(aliased.iter().map(|&j| &self.design().layout.columns[j].name))
        );
        (!aliased.is_empty()).then(|| Warning::new("aliased", message))
    }

    /// The fit leaves such a cluster no residual, so nothing shows how far it differs by chance.
    fn lone_cluster_terms(&self) -> Vec<usize> {
        let Some(clusters) = self.design().clusters() else { return Vec::new() };
        let marks_one = |j: usize| {
            let column = self.design().rows.x.values(j);
            // The first row, or else the first of another cluster, has the value of all the rest.
            let other = clusters.iter().position(|&cluster| cluster != clusters[0]);
            [Some(0), other].into_iter().flatten().any(|usual| {
                let mut apart = (0..column.len()).filter(|&row| column[row] != column[usual]);
                apart.next().is_some_and(|first| apart.all(|row| clusters[row] == clusters[first]))
            })
        };
        let is_lone =
            |&term: &usize| self.design().layout.terms[term].columns.clone().any(marks_one);
        self.terms.iter().copied().filter(is_lone).collect()
    }

    /// Warns if the rows in use vary more than the family allows.
    pub fn overdispersion(&self, sample: &Sample, at: &Estimate) -> Option<Warning> {
        if !self.checks_variance() || sample.freedom() < LEAST_FREEDOM {
            // The median of a few discrete residuals can be wide though their variance is the family's.
            let is_wide = |_: &_| {
                let freedom = sample.freedom().max(1.0);
                sample.sum(at, None, |row| row.residual * row.residual)
                    > freedom + BEYOND_CHANCE * (2.0 * freedom).sqrt()
            };
            let found = (!self.has_sandwich()).then(|| overdispersion(sample, at))?;
            return found.filter(is_wide).map(|(_, warning)| warning);
        }
        self.excess_variance()
    }

    /// The same from the check of the variance that it has had.
    pub fn excess_variance(&self) -> Option<Warning> {
        let VarianceCheck::Overdispersed(ratio) = self.variance else { return None };
        let finding = format!(
            "overdispersion: the rows have {} times the variance that the {} family allows",
            significant(ratio, 3),
            self.glm.family().name()
        );
        let warning = |message| Warning::new("overdispersion", message);
        Some(match (self.has_sandwich(), self.glm.overdispersed()) {
            (false, _) => warning(format!("{finding}, so the standard errors are too small; use"))
                .advising([Advice::value("errors", "auto")]),
            (true, None) => warning(format!("{finding}, which the standard errors allow for")),
            (true, Some(wider)) => warning(format!(
                "{finding}, which the standard errors allow for; for a likelihood, or intervals of single responses, use"
            ))
            .advising([Advice::value("family", wider.family().name())]),
        })
    }
}

impl Failure {
    pub fn warning(&self, problem: &Problem) -> Warning {
        let family = problem.glm.family();
        let has_usual_link = problem.glm.link().name() == family.default_link().name();
        let remedy = match self {
            Failure::Separated(separation) => return separation.warning(problem),
            Failure::VastDispersion => {
                "the dispersion grows without bound, so check the family and the largest responses"
            }
            Failure::Diverged => {
                "some coefficients run off to infinity, so try fewer terms or another link"
            }
            Failure::Unsolved if family.support() == Support::Real || has_usual_link => {
                "try fewer terms or another estimator"
            }
            Failure::Unsolved => {
                "the best fit may need a mean outside the family's range; try its usual link"
            }
        };
        let message =
            format!("the fit did not converge, so its figures are not to be trusted; {remedy}");
        Warning::new("not_converged", message)
    }
}

impl Checks {
    pub fn is_separated(&self) -> bool {
        self.remedied.is_some() || matches!(self.failure, Some(Failure::Separated(_)))
    }

    pub fn warnings(&self, problem: &Problem) -> Vec<Warning> {
        let no_shape = || {
            let message = format!(
                "no overdispersion: the counts vary no more than Poisson ones, so the dispersion of the {} family is at its bound and means nothing",
                problem.glm.family().name()
            );
            Warning::new("no_overdispersion", message)
        };
        let warnings = [
            problem.aliasing(&self.aliased),
            self.failure.as_ref().map(|failure| failure.warning(problem)),
            self.remedied.as_ref().map(|separation| separation.remedy(problem)),
            self.exact_fit(problem),
            self.has_no_shape.then(no_shape),
            self.lone_clusters(problem),
            problem.tiny_levels(),
        ];
        warnings.into_iter().flatten().collect()
    }

    fn exact_fit(&self, problem: &Problem) -> Option<Warning> {
        let fitting = self.exact_rows?;
        let message = match problem.sample().size() {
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

    fn lone_clusters(&self, problem: &Problem) -> Option<Warning> {
        let consequence = match problem.corrects_sandwich() {
            true => {
                "its standard error takes that cluster to vary by chance as much as the others do"
            }
            false => "its standard error is too small; draw no conclusion about it",
        };
        let message = format!(
            "{} distinguishes only one cluster, so its effect is confounded with that cluster's own, and {consequence}",
            quoted_list(problem.design().term_names(&self.lone_cluster_terms))
        );
        (!self.lone_cluster_terms.is_empty()).then(|| Warning::new("lone_cluster", message))
    }
}
