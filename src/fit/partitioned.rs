//! The summary of a fit of rows that lie in partitions, from their sums alone.

use robglm_families::{Dispersion, Support};

use super::Coefficient;
use super::coefficients::Estimates;
use super::summary::{FromSums, Summary};
use crate::base::error::error;
use crate::base::{Result, Warning};
use crate::engine::{Estimate, Units};
use crate::estimators::Firth;
use crate::linalg::{inverse_information, sandwich};
use crate::model::Totals;
use crate::problem::{Inference, Problem};
use crate::rows::{ManyRows, Solved, Sums, View};
use crate::triage::{bad_leverage, curvature_warning};

/// The dispersion at which a fit has its log likelihood, if it has one that sums can give.
fn likeliest_dispersion(problem: &Problem, many: &ManyRows, solved: &Solved) -> Option<f64> {
    let family = problem.glm.family();
    match (family.dispersion(), family.support()) {
        _ if family.is_quasi() || !problem.estimator.is_maximum_likelihood() => None,
        (Dispersion::Scale, Support::Real | Support::Positive) => {
            Some(solved.deviance / many.sizes(solved.at.view).occurrences)
        }
        (Dispersion::Scale, _) => None,
        _ => Some(solved.at.estimate.dispersion),
    }
}

/// Each fit with the sums of its summary, from one pass.
fn with_last_sums(
    problem: &Problem,
    many: &ManyRows,
    fits: Vec<Solved>,
) -> Result<Vec<(Solved, Sums)>> {
    let summand = |fit: &Solved| {
        fit.at.last_summand(Vec::from_iter(likeliest_dispersion(problem, many, fit)))
    };
    let sums = many.sums(fits.iter().map(summand).collect())?;
    Ok(fits.into_iter().zip(sums).collect())
}

/// The problem's design is the weighted subsample, which gives a sandwich its correction for small samples.
fn inference(problem: &Problem, estimate: Estimate, sums: &Sums, size: f64) -> Inference {
    let Sums { equations, score_squares, clipped_spread, .. } = sums;
    let covariance = if problem.has_sandwich() {
        let sample = problem.sample();
        let correction = problem.sandwich_meat(&sample, &estimate)
            - sample.score_squares(&*problem.estimator, &estimate, Units::OCCURRENCES);
        sandwich(&equations.matrix(), &(score_squares.matrix() + correction))
    } else if clipped_spread.gradient.is_empty() {
        inverse_information(&equations.matrix(), |inverse| inverse)
    } else {
        sandwich(&equations.matrix(), &clipped_spread.about_its_mean(size))
    };
    Inference {
        within: None,
        freedoms: problem.coefficient_freedoms(&estimate),
        doubt: problem.no_errors(&covariance).filter(|_| estimate.converged),
        deviance: sums.deviance,
        estimate,
        covariance,
    }
}

fn table(problem: &Problem, inference: &Inference) -> Vec<Coefficient> {
    let estimates = Estimates::new(problem, &inference.estimate, &inference.covariance);
    Estimates { freedoms: inference.freedoms.as_deref(), ..estimates }.tabulate()
}

/// The checks of residuals, on the subsample. Score tests need its own fit.
fn misfits(problem: &Problem, many: &ManyRows, at: &Estimate) -> Vec<Warning> {
    let problem = problem.on_all_rows().with_design(many.sample.clone());
    let (design, terms, sample) = (problem.design(), &problem.terms, problem.sample());
    let Ok(own) = problem.fit() else { return Vec::new() };
    let in_sample = |warning: Warning| warning.within("in a sample of the rows");
    let of_predictors = match problem.triage() {
        Some(_) => curvature_warning(design, terms, &sample, &own),
        None => bad_leverage(design, terms, &sample, &*problem.estimator, &own).map(in_sample),
    };
    let zeros = problem.excess_zeros(&own).map(in_sample);
    [problem.overdispersion(&sample, at), zeros, of_predictors].into_iter().flatten().collect()
}

/// The fit of the rows kept, and in the same passes that of all rows.
pub fn summary(problem: &Problem, many: &ManyRows, near: Option<&[f64]>) -> Result<Summary> {
    let mut views = vec![(View::default(), near)];
    views.extend(problem.filter.weights().map(|_| (View::ALL_ROWS, None)));
    let mut attempts = many.fit(&problem.columns, &views)?.into_iter();
    let own = attempts.next().transpose().map_err(|unsolved| unsolved.0)?;
    let is_sound = |fit: &Solved| fit.at.estimate.converged && !fit.at.estimate.diverged;
    let mut fits = with_last_sums(
        problem,
        many,
        own.into_iter().chain(attempts.flatten().filter(is_sound)).collect(),
    )?;
    let (mut solved, mut sums) = fits.remove(0);
    let mut estimate = solved.at.estimate.clone();
    // Every level has its rare outcomes in the subsample, so that shows where the rows are separated.
    let mut checks = problem.check(&problem.sample(), &mut estimate);

    let with_all_rows = fits.pop().map(|(solved, sums)| {
        let all = problem.on_all_rows().with_design(many.weighted.clone());
        let all = all.with_variance_checked(&solved.at.estimate);
        table(&all, &inference(&all, solved.at.estimate, &sums, many.all.counts))
    });
    let mut problem = problem.clone();
    if let Some((penalised, near, remedied)) = problem.remedy(&checks) {
        // Firth's fit of all rows takes its penalty from the subsample.
        let penalty_score =
            |at: &Estimate| Firth::penalty_score(problem.sample().x, &problem.sample(), at);
        let found = many.solve_from(&[solved.at.with(near)], Some(&penalty_score))?.remove(0);
        let found = found.ok_or_else(|| {
            error!(Model, "the rows are separated, and no penalised fit was found")
        })?;
        (solved, sums) = with_last_sums(&penalised, many, vec![found])?.remove(0);
        (problem, estimate, checks) = (penalised, solved.at.estimate.clone(), remedied);
    }
    let problem = problem.with_variance_checked(&estimate);

    let (unit, all, kept) = (problem.design().rows.weights.unit(), many.all, many.kept);
    let has_total = problem.triage().is_some() && all.amount > 0.0 && all.negative_responses == 0.0;
    let totals = Totals { fitted: unit * sums.fitted_total, observed: unit * kept.amount };
    Ok(Summary {
        misfits: misfits(&problem, many, &estimate),
        inference: inference(&problem, estimate, &sums, kept.counts),
        totals: Some(totals).filter(|_| problem.glm.family().support() != Support::Real),
        robustness: many.is_kept.to_vec(),
        is_exact: false,
        from_sums: Some(FromSums {
            log_likelihood: sums.log_likelihoods.first().copied(),
            shape_information: solved.shape_information,
            total_set_aside: has_total.then(|| 1.0 - kept.amount / all.amount),
        }),
        problem,
        checks,
        with_all_rows,
    })
}
