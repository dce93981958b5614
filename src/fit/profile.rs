//! Tests and intervals from the profile of Firth's penalised likelihood (Heinze and Schemper 2002).
//!
//! Near separation a likelihood is far from a quadratic, so an estimate over its error misleads. Here a
//! coefficient is held at other values while the rest are refitted. The signed root of the rise in the
//! penalised deviance takes the place of Wald's z. It is scaled by what a sandwich or imputation has
//! added to the coefficient's variance.

use ndarray::{Array1, Array2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Fit;
use crate::engine::{Estimate, Estimator, Sample};
use crate::estimators::Firth;
use crate::kernels::Matrix;
use crate::linalg::dot;
use crate::problem::Problem;

/// The roots near which the profile is evaluated on each side. Those of the usual levels are among them.
const ROOTS: [f64; 6] = [0.7, 1.3, 1.645, 1.96, 2.576, 3.3];
/// A step along the profile is at most this many times the last, since a flat side may turn.
const GROWTH: f64 = 4.0;
/// Profiles times rows times squared coefficients may come to this, which takes about a second. Beyond
/// it, the coefficients whose likelihood is nearest to a quadratic keep Wald's tests.
const WORK: f64 = 3e7;

/// A coefficient's values along its profile.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// The signed root for the test of zero.
    pub statistic: f64,
    /// Signed roots in rising order, each with the coefficient's value there.
    points: Vec<[f64; 2]>,
}

impl Profile {
    /// By the cubic through the four nearest points, or beyond the last by the line through two.
    pub fn value_at(&self, root: f64) -> f64 {
        let above = self.points.partition_point(|point| point[0] < root);
        let count = if above == 0 || above == self.points.len() { 2 } else { 4 };
        let first = above.saturating_sub(count / 2).min(self.points.len().saturating_sub(count));
        let near = || self.points.iter().skip(first).take(count);
        let term = |own: &[f64; 2]| {
            let others = near().filter(|other| other[0] != own[0]);
            others.fold(own[1], |term, other| term * (root - other[0]) / (own[0] - other[0]))
        };
        near().map(term).sum()
    }
}

/// Firth's fit of some rows, against which smaller models are tested.
pub(super) struct Penalised {
    rows: Problem,
    fit: Estimate,
    deviance: f64,
    /// The covariance of the coefficients by the model, without any sandwich.
    covariance: Array2<f64>,
}

impl Penalised {
    /// `None` unless the estimator is Firth's, and the likelihood is a sum over the rows.
    pub fn of(fit: &Fit) -> Option<Self> {
        let is_firth = fit.estimator() == Firth::default().name() && fit.converged() && !fit.exact;
        let rows = (is_firth && !fit.problem.has_likelihood_of_groups())
            .then(|| fit.problem.on_few_rows())?;
        let sample = rows.sample();
        let (own, deviance) = Firth::within(sample.x, &sample, &fit.estimate)?;
        let covariance = Firth::default().covariance(&sample, &own);
        Some(Penalised { rows, fit: own, deviance, covariance })
    }

    /// The rise in the penalised deviance to a smaller model of the same rows.
    pub fn rise(&self, smaller: &Sample) -> Option<f64> {
        let start = Estimate::new(smaller.starting_coefficients().ok()?, self.fit.dispersion);
        let (_, deviance) = Firth::within(self.rows.sample().x, smaller, &start)?;
        Some((deviance - self.deviance).max(0.0))
    }

    /// The same to the model without the coefficients at these places.
    pub fn rise_without(&self, places: &[usize]) -> Option<f64> {
        if places.is_empty() {
            return Some(0.0);
        }
        let others =
            self.rows.columns.iter().enumerate().filter(|found| !places.contains(&found.0));
        self.rise(&self.rows.sample_of(&Vec::from_iter(others.map(|found| *found.1))))
    }

    /// The mean factor by which the fit's variances of these coefficients pass the model's.
    pub fn design_effect(&self, fit: &Fit, places: &[usize]) -> f64 {
        let effect = |&k: &usize| {
            let contrast = Array1::from(self.rows.contrast(k));
            contrast.dot(&fit.covariance.dot(&contrast))
                / contrast.dot(&self.covariance.dot(&contrast))
        };
        let has_own_errors = fit.problem.has_sandwich() || !fit.imputed().is_empty();
        if has_own_errors {
            places.iter().map(effect).sum::<f64>() / places.len() as f64
        } else {
            1.0
        }
    }

    /// The mean squared change in the logarithms of the rows' weights, over one standard error.
    fn nonlinearity(&self, k: usize) -> f64 {
        let (sample, direction) = (self.rows.sample(), self.covariance.column(k).to_vec());
        let moves = sample.x.times(&direction);
        let growths = sample.map_rows(&self.fit, |row| (row.gain * row.gain_growth).powi(2));
        let terms = Vec::from_iter(moves.iter().zip(growths).map(|(d, growth)| growth * d.powi(4)));
        sample.total_in_use(&terms) / direction[k].powi(2)
    }

    /// The profile of the estimated coefficient at this place, with its values as moves from the
    /// estimate in the units of its scaled column. Its roots are divided by `widening`.
    fn profile(&self, k: usize, estimate: f64, widening: f64) -> Option<Profile> {
        let (whole, contrast) = (self.rows.sample(), self.rows.contrast(k));
        // With the coefficient held, any other moves the rows by its column less its part in that one.
        let others = Vec::from_iter((0..contrast.len()).filter(|&j| j != k));
        let own = whole.x.values(k);
        let mut x = Matrix::with_height(own.len());
        for &j in &others {
            x.push(
                whole.x.values(j).iter().zip(&*own).map(|(x, own)| x - contrast[j] * own).collect(),
            );
        }
        let eta = whole.linear_predictor(&self.fit.coefficients);
        let direction = self.covariance.dot(&Array1::from(contrast.clone())).to_vec();
        let error = dot(&direction, &contrast).sqrt();
        let root_at = |shift: f64, start: &mut Vec<f64>| {
            let offset = Vec::from_iter(eta.iter().zip(&*own).map(|(eta, own)| eta + shift * own));
            let held = Sample { x: x.view(), offset: Some(&offset), intercept: false, ..whole };
            let (fit, deviance) =
                Firth::within(whole.x, &held, &Estimate::new(start.clone(), self.fit.dispersion))?;
            *start = fit.coefficients;
            Some((deviance - self.deviance).max(0.0).sqrt().copysign(shift) / widening)
        };

        // How the others follow a move, by the quadratic at first and then as they last did.
        let following = Vec::from_iter(others.iter().map(|&j| direction[j] / (error * error)));
        let mut points = vec![[0.0, 0.0]];
        let mut towards_zero = following.clone();
        for side in [-1.0, 1.0] {
            let (mut last, mut slope, mut following) =
                ([0.0, 0.0], error * widening, following.clone());
            for target in ROOTS {
                let shift = last[1] + side * slope * (target - side * last[0]).max(0.1);
                let mut start = Vec::from_iter(following.iter().map(|rate| rate * shift));
                let Some(root) =
                    root_at(shift, &mut start).filter(|root| side * (root - last[0]) > 0.0)
                else {
                    slope /= GROWTH;
                    continue;
                };
                following = start.iter().map(|moved| moved / shift).collect();
                slope = ((shift - last[1]) / (root - last[0])).min(GROWTH * slope);
                last = [root, shift];
                points.push(last);
            }
            if side * estimate < 0.0 {
                towards_zero = following;
            }
        }
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let is_two_sided = points[0][0] < 0.0 && points[points.len() - 1][0] > 0.0;
        let mut start = Vec::from_iter(towards_zero.iter().map(|rate| -rate * estimate));
        let statistic = -root_at(-estimate, &mut start)?;
        is_two_sided.then_some(Profile { statistic, points })
    }
}

impl Fit {
    /// Under Firth's estimator, takes the tests and intervals from the profiles.
    pub(super) fn with_profiles(mut self) -> Self {
        let Some(penalised) = Penalised::of(&self) else { return self };
        let (sample, p) = (penalised.rows.sample(), self.problem.columns.len());
        let affordable = ((WORK / (sample.row_count() * p * p) as f64) as usize).max(2);
        let mut places = Vec::from_iter(0..p);
        if affordable < p {
            let nonlinearities = Vec::from_iter((0..p).map(|k| penalised.nonlinearity(k)));
            places.sort_by(|&a, &b| nonlinearities[b].total_cmp(&nonlinearities[a]));
            places.truncate(affordable);
        }
        let lines = Vec::from_iter(
            (0..self.coefficients.len()).filter(|&line| self.coefficients[line].estimate.is_some()),
        );
        let profile = |&k: &usize| {
            let scale = self.problem.design().layout.columns[self.problem.columns[k]].scale;
            let estimate = self.coefficients[lines[k]].estimate?;
            let widening = penalised.design_effect(&self, &[k]).sqrt();
            let mut profile = penalised.profile(k, estimate * scale, widening)?;
            profile.points.iter_mut().for_each(|point| point[1] = estimate + point[1] / scale);
            Some((lines[k], profile))
        };
        let profiles: Vec<_> = places.par_iter().filter_map(profile).collect();
        for (line, profile) in profiles {
            self.coefficients[line].take_profile(profile);
        }
        self
    }
}
