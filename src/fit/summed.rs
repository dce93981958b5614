//! A fit of rows that lie in partitions, from their sums alone.

use ndarray::Array2;
use robglm_families::{Dispersion, Point, Support};

use super::Fit;
use super::coefficients::Estimates;
use crate::base::{Advice, Result, Warning, ensure, error};
use crate::engine::{Estimate, Units};
use crate::estimators::Firth;
use crate::large::{Large, Solved, Sums, View, Viewed};
use crate::linalg::{inverse_information, sandwich};
use crate::model::Totals;
use crate::problem::Problem;
use crate::triage::{bad_leverage, curvature_warning};
use crate::x_weights::XWeights;

/// What an ordinary fit would work out from its rows.
#[derive(Clone)]
pub(super) struct Summed {
    pub log_likelihood: Option<f64>,
    pub shape_information: Option<f64>,
    pub total_set_aside: Option<f64>,
}

/// Refuses a problem whose rows are in partitions, unless its fit and its errors are sums.
pub(crate) fn check_partitioned(problem: &Problem, x_weights: XWeights) -> Result<()> {
    if problem.design.layout.elsewhere.is_none() {
        return Ok(());
    }
    let (estimator, family) = (&problem.estimator, problem.glm.family());
    let is_clipped = estimator.huber_corner().is_some() && family.dispersion() == Dispersion::Known;
    ensure!(
        estimator.is_maximum_likelihood() || is_clipped,
        Option,
        [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
        "with rows in partitions, the estimator `{}` cannot fit the {} family; use",
        estimator.name(),
        family.name()
    );
    ensure!(
        x_weights == XWeights::None,
        Option,
        [Advice::option("x_weights")],
        "with rows in partitions, leave out"
    );
    let leans_on_shape =
        family.dispersion() == Dispersion::Shape && family.response_mean(Point::new(1.0)).is_some();
    ensure!(
        !leans_on_shape,
        Option,
        [Advice::option("theta")],
        "with rows in partitions, the {} family needs",
        family.name()
    );
    Ok(())
}

/// A fit with the sums of its summary.
struct Closed {
    solved: Solved,
    sums: Sums,
    /// With the counts of the rows.
    size: f64,
}

impl Closed {
    fn of(rows: &Viewed, problem: &Problem, near: Option<&[f64]>) -> Result<Self> {
        Ok(Closed::at(rows, problem, rows.fit(&problem.columns, near)?))
    }

    /// Firth's fit of all rows, from that of the stand-in, whose penalty it takes.
    fn penalised(rows: &Viewed, problem: &Problem, near: &Estimate) -> Result<Self> {
        let sample = problem.sample();
        let penalty_score = |at: &Estimate| Firth::penalty_score(&sample, at);
        Ok(Closed::at(rows, problem, rows.solve_penalised(&problem.columns, near, &penalty_score)?))
    }

    fn at(rows: &Viewed, problem: &Problem, solved: Solved) -> Self {
        let family = rows.glm.family();
        let likeliest = match (family.dispersion(), family.support()) {
            _ if family.is_quasi() || !problem.estimator.is_maximum_likelihood() => None,
            (Dispersion::Scale, Support::Real | Support::Positive) => {
                Some(solved.deviance / rows.sizes.occurrences)
            }
            (Dispersion::Scale, _) => None,
            _ => Some(solved.estimate.dispersion),
        };
        Closed {
            sums: rows.last_sums(&solved, Vec::from_iter(likeliest)),
            solved,
            size: rows.sizes.counts,
        }
    }

    /// The problem's design is the stand-in, which gives a sandwich its correction for small samples.
    fn covariance(&self, problem: &Problem) -> Array2<f64> {
        let Sums { equations, score_squares, clipped_spread, .. } = &self.sums;
        if problem.has_sandwich() {
            let (sample, at) = (problem.sample(), &self.solved.estimate);
            let correction = problem.score_variance(&sample, at)
                - sample.score_squares(&*problem.estimator, at, Units::OCCURRENCES);
            sandwich(&equations.matrix(), &(score_squares.matrix() + correction))
        } else if clipped_spread.gradient.is_empty() {
            inverse_information(&equations.matrix(), |inverse| inverse)
        } else {
            sandwich(&equations.matrix(), &clipped_spread.about_its_mean(self.size))
        }
    }
}

/// What a fit shows on the sample, whose rows are at hand.
fn warnings_of_sample(problem: &Problem, large: &Large, at: &Estimate) -> Vec<Warning> {
    let problem = Problem { design: large.sample.clone(), x_weights: None, ..problem.clone() };
    let Problem { design, terms, estimator, .. } = &problem;
    let sample = problem.sample();
    let Ok(own) = problem.fit() else { return Vec::new() };
    let in_sample = |warning: Warning| warning.within("in a sample of the rows");
    let of_predictors = match problem.triage_result {
        Some(_) => curvature_warning(design, terms, &sample, &own),
        None => bad_leverage(design, terms, &sample, &**estimator, &own).map(in_sample),
    };
    let zeros = problem.excess_zeros(&own).map(in_sample);
    [problem.overdispersion(&sample, at), zeros, of_predictors].into_iter().flatten().collect()
}

impl Fit {
    /// The problem's design is the stand-in of its rows. Any coefficients are `near` the fit.
    pub(crate) fn of_sums(
        problem: Problem,
        near: Option<&[f64]>,
        mut warnings: Vec<Warning>,
    ) -> Result<Fit> {
        let large =
            problem.large.clone().ok_or_else(|| error!(Model, "the rows have not been sampled"))?;
        let lost = problem.triage_result.as_ref().map_or(0, |found| found.set_aside.len());
        let mut views = vec![(View::default(), near)];
        views.extend((lost > 0).then_some((View { has_all_rows: true, ..View::default() }, None)));
        let mut fits = large.together(&views, |rows, &near| Closed::of(rows, &problem, near))?;
        let mut own = fits.remove(0)?;

        let mut estimate = own.solved.estimate.clone();
        // Every level has its rare outcomes in the stand-in, so that shows where the rows are separated.
        let checks = problem.check(&problem.sample(), &mut estimate);
        let (mut problem, mut checks) = (problem.with_variance_checked(&estimate), checks);
        let mut covariance = own.covariance(&problem);
        let with_all_rows = Problem { x_weights: None, ..problem.clone() };
        if let Some((penalised, near, remedied)) = Fit::remedy(&problem, &checks) {
            own =
                large.alone(View::default(), |rows| Closed::penalised(rows, &penalised, &near))?;
            (estimate, checks) = (own.solved.estimate.clone(), remedied);
            problem = penalised.with_variance_checked(&estimate);
            covariance = own.covariance(&problem);
        }
        warnings.extend(checks.warnings(&problem));
        warnings.extend(warnings_of_sample(&problem, &large, &estimate));
        warnings.extend(problem.no_errors(&covariance).filter(|_| estimate.converged));

        let table_of = |fit: &Closed, problem: &Problem| {
            let (at, covariance) = (&fit.solved.estimate, fit.covariance(problem));
            let freedoms = problem.coefficient_freedoms(at);
            Estimates { freedoms: freedoms.as_deref(), ..Estimates::new(problem, at, &covariance) }
                .tabulate()
        };
        // The stand-in has the rows set aside, which the variance of this fit must allow for.
        let checked = |fit: &Closed| {
            Problem { large: None, ..with_all_rows.clone() }
                .with_variance_checked(&fit.solved.estimate)
        };
        let is_sound =
            |fit: &Closed| fit.solved.estimate.converged && !fit.solved.estimate.diverged;
        let with_all_rows = match fits.pop() {
            Some(all) => all.ok().filter(is_sound).map(|all| table_of(&all, &checked(&all))),
            None => problem.triage_result.as_ref().map(|_| table_of(&own, &with_all_rows)),
        };
        let (unit, all, kept) = (problem.design.layout.weight_unit, large.all, large.kept);
        let has_total =
            problem.triage_result.is_some() && all.amount > 0.0 && all.negative_responses == 0.0;
        let summed = Summed {
            log_likelihood: own.sums.log_likelihoods.first().copied(),
            shape_information: own.solved.shape_information,
            total_set_aside: has_total.then(|| 1.0 - kept.amount / all.amount),
        };
        let totals = Totals { fitted: unit * own.sums.fitted_total, observed: unit * kept.amount };
        let totals = Some(totals).filter(|_| problem.glm.family().support() != Support::Real);
        let is_robust =
            !problem.estimator.is_maximum_likelihood() && problem.triage_result.is_none();
        let biased_totals =
            totals.filter(|totals| is_robust && estimate.converged && totals.differ());
        warnings.extend(biased_totals.map(Totals::warning));
        let fit = Fit {
            robustness: (0..problem.design.row_count()).map(|row| f64::from(row >= lost)).collect(),
            freedoms: problem.coefficient_freedoms(&estimate),
            problem,
            estimate,
            covariance,
            coefficients: Vec::new(),
            checks,
            needed_shares: Vec::new(),
            omitted_variance: 0.0,
            deviance: own.sums.deviance,
            totals,
            has_biased_totals: biased_totals.is_some(),
            with_all_rows,
            groups: Vec::new(),
            exact: false,
            summed: Some(summed),
            warnings,
        };
        Ok(fit.tabulated().with_warnings_of_consequences())
    }

    /// Refuses what needs a figure for every row.
    #[cfg(feature = "plots")]
    pub(crate) fn require_its_rows(&self, what: &str) -> Result<()> {
        ensure!(self.has_its_rows(), Option, "there is no {what}, as the rows lie in partitions");
        Ok(())
    }

    /// False if its rows lie in partitions. It then has no figures for single rows, but for those set aside.
    pub(crate) fn has_its_rows(&self) -> bool {
        self.summed.is_none()
    }
}
