//! A fit of rows that lie in partitions, from their sums alone.

use ndarray::Array2;
use robglm_families::{Dispersion, Point, Support};

use super::coefficients::Estimates;
use super::{Fit, Problem, Totals};
use crate::base::error::{Result, ensure, error};
use crate::large::{Large, Solved, Sums, View, Viewed};
use crate::linalg::{inverse_information, sandwich};
use crate::triage::{Verdict, bad_leverage};
use crate::{Advice, Warning, XWeights};

/// The warnings that the sample's own fit is trusted with.
const SEEN_IN_A_SAMPLE: [&str; 6] =
    ["aliased", "overdispersion", "excess_zeros", "curvature", "no_overdispersion", "bad_leverage"];

/// What an ordinary fit would work out from its rows.
#[derive(Clone)]
pub(super) struct Summed {
    pub log_likelihood: Option<f64>,
    pub shape_information: Option<f64>,
    pub total_set_aside: Option<f64>,
    /// The sandwich, if the rows vary more than the family allows.
    pub honest_covariance: Array2<f64>,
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
        let solved = rows.fit(&problem.columns, near)?;
        let family = rows.glm.family();
        let likeliest = match (family.dispersion(), family.support()) {
            _ if family.is_quasi() || !problem.estimator.is_maximum_likelihood() => None,
            (Dispersion::Scale, Support::Real | Support::Positive) => {
                Some(solved.deviance / rows.sizes.occurrences)
            }
            (Dispersion::Scale, _) => None,
            _ => Some(solved.estimate.dispersion),
        };
        Ok(Closed {
            sums: rows.last_sums(&solved, Vec::from_iter(likeliest)),
            solved,
            size: rows.sizes.counts,
        })
    }

    fn covariance(&self, is_sandwich: bool) -> Array2<f64> {
        let Sums { equations, score_squares, clipped_spread, .. } = &self.sums;
        if is_sandwich {
            sandwich(&equations.matrix(), &score_squares.matrix())
        } else if clipped_spread.gradient.is_empty() {
            inverse_information(&equations.matrix(), |inverse| inverse)
        } else {
            sandwich(&equations.matrix(), &clipped_spread.about_its_mean(self.size))
        }
    }
}

/// What the same model shows on the sample, whose rows are at hand.
fn warnings_of_sample(problem: &Problem, large: &Large) -> Vec<Warning> {
    let verdict = problem
        .verdict
        .as_deref()
        .map(|verdict| Verdict { wider: verdict.wider.clone(), ..Default::default() }.into());
    let problem =
        Problem { design: large.sample.clone(), x_weights: None, verdict, ..problem.clone() };
    let warnings_of = |estimate| {
        let Problem { design, terms, estimator, .. } = &problem;
        if problem.verdict.is_some() {
            return Ok(Fit::new(problem.clone(), estimate, Vec::new())?
                .with_curvature_check()
                .warnings);
        }
        let leverage = bad_leverage(design, terms, &problem.sample(), &**estimator, &estimate);
        Ok(Fit::new(problem.clone(), estimate, Vec::from_iter(leverage))?.warnings)
    };
    let mut warnings = problem.fit().and_then(warnings_of).unwrap_or_default();
    warnings.retain(|warning| SEEN_IN_A_SAMPLE.contains(&warning.code));
    for warning in warnings
        .iter_mut()
        .filter(|warning| matches!(warning.code, "excess_zeros" | "bad_leverage"))
    {
        *warning = warning.clone().within("in a sample of the rows");
    }
    warnings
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
        let lost = problem.verdict.as_ref().map_or(0, |verdict| verdict.set_aside.len());
        let mut views = vec![(View::default(), near)];
        views.extend((lost > 0).then_some((View { has_all_rows: true, ..View::default() }, None)));
        let mut fits = large.together(&views, |rows, &near| Closed::of(rows, &problem, near))?;
        let own = fits.remove(0)?;

        let seen = warnings_of_sample(&problem, &large);
        let is_overdispersed = seen.iter().any(|warning| warning.code == "overdispersion");
        let mut estimate = own.solved.estimate.clone();
        // Every level has its rare outcomes in the stand-in, so that shows where the rows are separated.
        let mut faults = problem.review(&problem.sample(), &mut estimate);
        faults.retain(|fault| !SEEN_IN_A_SAMPLE.contains(&fault.code));
        let covariance = own.covariance(problem.has_sandwich());
        warnings.extend(
            seen.into_iter()
                .chain(faults)
                .chain(problem.no_errors(&covariance).filter(|_| estimate.converged)),
        );

        let table_of = |fit: &Closed| {
            let problem = &Problem { x_weights: None, ..problem.clone() };
            Estimates::new(problem, &fit.solved.estimate, &fit.covariance(problem.has_sandwich()))
                .tabulate()
        };
        let is_sound =
            |fit: &Closed| fit.solved.estimate.converged && !fit.solved.estimate.diverged;
        let with_all_rows = match fits.pop() {
            Some(all) => all.ok().filter(is_sound).map(|all| table_of(&all)),
            None => problem.verdict.as_ref().map(|_| table_of(&own)),
        };
        let (unit, all, kept) = (problem.design.layout.weight_unit, large.all, large.kept);
        let has_total =
            problem.verdict.is_some() && all.amount > 0.0 && all.negative_responses == 0.0;
        let summed = Summed {
            log_likelihood: own.sums.log_likelihoods.first().copied(),
            shape_information: own.solved.shape_information,
            total_set_aside: has_total.then(|| 1.0 - kept.amount / all.amount),
            honest_covariance: own.covariance(problem.has_sandwich() || is_overdispersed),
        };
        let totals = Totals { fitted: unit * own.sums.fitted_total, observed: unit * kept.amount };
        let totals = Some(totals).filter(|_| problem.glm.family().support() != Support::Real);
        let is_robust = !problem.estimator.is_maximum_likelihood();
        warnings.extend(
            totals
                .filter(|totals| is_robust && estimate.converged && totals.differ())
                .map(Totals::warning),
        );
        let mut fit = Fit {
            robustness: (0..problem.design.row_count()).map(|row| f64::from(row >= lost)).collect(),
            problem: problem.outliving_its_run(),
            estimate,
            covariance,
            pooled_freedoms: None,
            coefficients: Vec::new(),
            deviance: own.sums.deviance,
            totals,
            with_all_rows,
            exact: false,
            summed: Some(summed),
            warnings,
        };
        fit.coefficients = fit.estimates().tabulate();
        Ok(fit.with_warnings_of_consequences())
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
