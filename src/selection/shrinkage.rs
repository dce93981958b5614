//! The model that predicts: half a ridge fit of every term, and half an average of ridge fits of
//! some of them.
//!
//! Many small effects favour the first, and a few large ones the second. The size of the ridge is
//! the one under which the data are likeliest, with the effects drawn from one normal.

use ndarray::Array2;

use super::evidence::Contest;
use super::neighbourhood::Neighbourhood;
use crate::Glm;
use crate::base::roots::falling_root;
use crate::engine::{Estimate, MaximumLikelihood, Sample, separated_rows};
use crate::linalg::{Cholesky, partial_inverse, submatrix};
use crate::subsets::{SubsetFit, coefficients_on};

/// The squared z of a typical effect is sought among these powers of √2.
const SIGNAL_POWERS: std::ops::Range<i32> = -2..40;
/// Newton's steps to the ridge fit. They start from the best model, and so need few.
const STEPS: usize = 12;
/// No step moves a linear predictor by more than this, or one far row could overflow.
const LONGEST_MOVE: f64 = 3.0;
/// A step that moves none by more than this is the last.
const SETTLED: f64 = 1e-3;
/// Overdispersed counts are fitted at this share of their shape. With none the largest counts
/// decide, and with all of it the many zeros do.
const TEMPERING: f64 = 0.2;
/// Where an effect levels off, even that overshoots the largest counts. This share is then taken,
/// if the other leaves this many times its deviance.
const SLIGHT_TEMPERING: f64 = 1e-5;
const MUCH_WORSE: f64 = 1.15;
/// The weight of the fit of every term. Data seldom show which of the two kinds they are.
const DENSE_SHARE: f64 = 0.5;

/// Each column's information about its own coefficient, beyond the intercept.
fn own_information(neighbourhood: &Neighbourhood, has_intercept: bool) -> Vec<f64> {
    let h = &neighbourhood.information;
    let own = |j: usize| {
        if has_intercept { (h[[j, j]] - h[[0, j]].powi(2) / h[[0, 0]]).max(0.0) } else { h[[j, j]] }
    };
    (0..h.nrows()).map(|j| if has_intercept && j == 0 { 0.0 } else { own(j) }).collect()
}

/// The ridge that maximises the marginal likelihood.
fn likeliest_ridge(neighbourhood: &Neighbourhood, own: &[f64]) -> Vec<f64> {
    let p = own.len();
    let all: Vec<usize> = (0..p).collect();
    let misfit = |signal: f64| {
        let mut matrix = submatrix(&neighbourhood.information, &all);
        for j in 0..p {
            matrix[j * p + j] += own[j] / signal;
        }
        let factor = Cholesky::of(&matrix, p);
        let shrunken = own.iter().filter(|&&own| own > 0.0).count() as f64;
        factor.log_determinant() + shrunken * signal.ln()
            - factor.inverse_form(&neighbourhood.target)
    };
    let signals = SIGNAL_POWERS.map(|power| std::f64::consts::SQRT_2.powi(power));
    let best = signals.map(|signal| (signal, misfit(signal))).min_by(|a, b| a.1.total_cmp(&b.1));
    own.iter().map(|own| own / best.map_or(1.0, |best| best.0)).collect()
}

/// Coefficients for the columns of `terms`, and their covariance. `family` is the user's.
pub fn predictive_average(
    contest: &Contest,
    terms: &[usize],
    family: &Glm,
) -> Option<(Vec<f64>, Array2<f64>)> {
    let best = contest.subsets.fit(&contest.entries[0].terms, None)?;
    let sample = contest.subsets.sample;
    if sample.glm.family().name() == family.family().name() || sample.has_scale() {
        return average_at(contest, &best, terms, family, None);
    }
    let columns = contest.subsets.design.columns_of(terms);
    let own = Sample { glm: family, ..sample.with_columns(&columns) };
    let [tempered, plain] = [TEMPERING, SLIGHT_TEMPERING].map(|share| {
        let average = average_at(contest, &best, terms, family, Some(share))?;
        Some((own.total_deviance(&Estimate::new(average.0.clone(), 1.0)), average))
    });
    match (tempered, plain) {
        (Some(tempered), Some(plain)) if tempered.0 > MUCH_WORSE * plain.0 => Some(plain.1),
        (tempered, plain) => tempered.or(plain).map(|found| found.1),
    }
}

/// `tempering` is given where triage has judged the counts by a wider family with a shape.
fn average_at(
    contest: &Contest,
    best: &SubsetFit,
    terms: &[usize],
    family: &Glm,
    tempering: Option<f64>,
) -> Option<(Vec<f64>, Array2<f64>)> {
    let design = contest.subsets.design;

    let columns = design.columns_of(terms);
    let sample = contest.subsets.sample.with_columns(&columns);
    let is_wider_shape = tempering.is_some();
    let dispersion = contest.subsets.dispersion * tempering.unwrap_or(1.0);
    let mut estimate = Estimate::new(coefficients_on(&columns, best.as_start()), dispersion);
    if is_wider_shape
        || !best.estimate.converged
        || separated_rows(&sample, &MaximumLikelihood, &estimate).is_some()
    {
        estimate.coefficients = sample.starting_coefficients().ok()?;
    }

    // The quadratic is divided by whatever dispersion the family has not allowed for.
    let quadratic_at = |estimate: &Estimate, ridge: &[f64]| {
        let excess = if is_wider_shape {
            (sample.sum(estimate, None, |row| row.residual.powi(2)) / sample.freedom().max(1.0))
                .max(1.0)
        } else {
            1.0
        };
        let mut neighbourhood = Neighbourhood::at(design, terms.to_vec(), &sample, estimate);
        neighbourhood.information /= excess;
        for value in &mut neighbourhood.target {
            *value /= excess;
        }
        let own = own_information(&neighbourhood, sample.intercept);
        let ridge =
            if ridge.is_empty() { likeliest_ridge(&neighbourhood, &own) } else { ridge.to_vec() };
        for (entry, ridge) in neighbourhood.information.diag_mut().into_iter().zip(&ridge) {
            *entry += ridge;
        }
        (neighbourhood, ridge)
    };
    let mut ridge = Vec::new();
    let mut neighbourhood;
    let mut steps = 0;
    loop {
        // The ridge is held once the fit is near, so that the steps can settle.
        (neighbourhood, ridge) =
            quadratic_at(&estimate, if steps < STEPS / 2 { &[] } else { &ridge });
        let step: Vec<f64> = neighbourhood
            .solution(design)
            .iter()
            .zip(&estimate.coefficients)
            .map(|(new, old)| new - old)
            .collect();
        let widest = Sample { offset: None, ..sample }
            .linear_predictor(&step)
            .into_iter()
            .fold(0.0, |widest: f64, shift| widest.max(shift.abs()));
        let length = if sample.glm.is_linear() { 1.0 } else { (LONGEST_MOVE / widest).min(1.0) };
        for (coefficient, step) in estimate.coefficients.iter_mut().zip(step) {
            *coefficient += length * step;
        }
        steps += 1;
        if steps == STEPS || widest < SETTLED || sample.glm.is_linear() {
            break;
        }
    }

    let named: Vec<(&[usize], Option<f64>)> = contest
        .entries
        .iter()
        .take(if contest.rules.is_some() { 1 } else { usize::MAX })
        .map(|entry| (&entry.terms[..], None))
        .collect();
    let sparse = neighbourhood.average(design, contest.rules, contest.cost, &named);
    // Terms that were picked from many have been flattered, and a limit on size must hold.
    let may_be_dense = terms.len() == design.layout.terms.len()
        && contest.rules.is_some_and(|rules| rules.max_terms >= terms.len());
    let dense_share = if may_be_dense { DENSE_SHARE } else { 0.0 };
    let blend = |(dense, sparse): (&f64, &f64)| dense_share * dense + (1.0 - dense_share) * sparse;
    let mut coefficients: Vec<f64> =
        estimate.coefficients.iter().zip(&sparse.coefficients()).map(blend).collect();
    let covariance = partial_inverse(&neighbourhood.information).0 * dense_share
        + sparse.covariance() * (1.0 - dense_share);
    keep_the_total(
        &Sample { glm: family, ..sample },
        contest.subsets.dispersion,
        &mut coefficients,
    );
    coefficients
        .iter()
        .all(|coefficient| coefficient.is_finite())
        .then_some((coefficients, covariance))
}

/// Moves the intercept until the fitted means add up to the responses.
fn keep_the_total(sample: &Sample, dispersion: f64, coefficients: &mut [f64]) {
    if !sample.intercept {
        return;
    }
    let eta = sample.linear_predictor(coefficients);
    let unit = (sample.glm.link().inverse(eta[0]).slope).signum()
        * if sample.glm.is_linear() { dispersion.sqrt() } else { 1.0 };
    let shortfall = |shift: f64| -> f64 {
        let mean = |row: usize| {
            sample.glm.response_mean(sample.glm.point(eta[row] + unit * shift, 1.0, dispersion))
        };
        (0..eta.len())
            .map(|row| sample.count(row) * sample.trials_of(row) * (sample.y[row] - mean(row)))
            .sum()
    };
    coefficients[0] +=
        unit * falling_root(shortfall, 0.0, (-LONGEST_MOVE, LONGEST_MOVE), 1e-12).unwrap_or(0.0);
}
