//! The deviance near one fit, as a quadratic in the coefficients.
//!
//! Setting a coefficient b to zero raises the quadratic by b²/V, its Wald statistic, and moves the
//! others by their regression on it. That is one sweep of the covariance V, as in Furnival and
//! Wilson's leaps and bounds, and needs no pass over the rows. A factor with many levels would take
//! as many sweeps, so it is dropped through the curvature itself.

use std::sync::Arc;

use super::{Start, SubsetFit, Subsets};
use crate::Design;
use crate::engine::Weighting;
use crate::estimators::MaximumLikelihood;
use crate::kernels::FEWEST_CODED;
use crate::linalg::{Cholesky, dot, inverse_forms, quadratic_form};

/// Below this the closed form of the bound cancels, and two terms of its series lie just under it.
const SERIES_BELOW: f64 = 1e-3;
/// A move that may change a row's curvature by e to this power is beyond a quadratic's reach.
const OVERSTRETCHED: f64 = 4.0;

#[derive(Clone)]
pub struct Quadratic {
    /// The design's columns that are still in the model.
    columns: Vec<usize>,
    coefficients: Vec<f64>,
    /// The inverse of the curvature, whole and by rows.
    covariance: Vec<f64>,
    /// The fit's columns, and the upper triangle of its curvature.
    curvature: Arc<(Vec<usize>, Vec<f64>)>,
    /// Of the fit.
    deviance: f64,
    /// The Wald statistic of all that has been dropped.
    rise: f64,
    /// The most that a move of one standard error changes the logarithm of any row's curvature.
    drift: f64,
}

struct Rest {
    columns: Vec<usize>,
    coefficients: Vec<f64>,
    /// Of their curvature.
    factor: Cholesky,
    rise: f64,
}

impl Quadratic {
    /// A quadratic that forecasts, and proves nothing.
    pub fn at(subsets: &Subsets, fit: &SubsetFit) -> Self {
        Self::with_factor(subsets, fit).0
    }

    /// The same with what [`bound`](Self::bound) needs, which may take a pass over the rows.
    pub fn bounding(subsets: &Subsets, fit: &SubsetFit) -> Self {
        let (mut quadratic, factor) = Self::with_factor(subsets, fit);
        let sample = subsets.sample.with_columns(&fit.columns);
        match sample.glm.curvature_drift().filter(|_| factor.has_full_rank()) {
            None => {}
            Some(0.0) => quadratic.drift = 0.0,
            Some(drift) => {
                let widest = inverse_forms(sample.x, None, &factor).into_iter().fold(0.0, f64::max);
                quadratic.drift = drift * widest.sqrt();
            }
        }
        quadratic
    }

    fn with_factor(subsets: &Subsets, fit: &SubsetFit) -> (Self, Cholesky) {
        let sample = subsets.sample.with_columns(&fit.columns);
        let p = fit.columns.len();
        // The observed curvature is what a bound needs, but only some pairs keep it positive.
        let weighting = if sample.glm.curvature_drift().is_some() {
            Weighting::Damped(0.0)
        } else {
            Weighting::Working
        };
        let gram = sample.normal_equations(&MaximumLikelihood, &fit.estimate, weighting).gram;
        let factor = Cholesky::of(&gram, p);
        let quadratic = Quadratic {
            columns: fit.columns.clone(),
            coefficients: fit.estimate.coefficients.clone(),
            covariance: factor.inverse(),
            curvature: Arc::new((fit.columns.clone(), gram)),
            deviance: fit.deviance,
            rise: 0.0,
            drift: f64::INFINITY,
        };
        (quadratic, factor)
    }

    /// The forecast coefficients of the model that is left.
    pub fn as_start(&self) -> Start<'_> {
        (&self.columns, &self.coefficients)
    }

    /// Its forecast deviance.
    pub fn forecast(&self) -> f64 {
        self.deviance + self.rise
    }

    /// Whether the move is so long that the forecast may be far too low, as it is under separation.
    pub fn is_overstretched(&self) -> bool {
        self.drift.is_finite() && self.drift * self.rise.sqrt() > OVERSTRETCHED
    }

    /// A number that its deviance cannot be below.
    ///
    /// At r standard errors from the fit, every row keeps at least exp(−drift·r) of its curvature.
    /// Integrating that twice gives a rise of at least 2(exp(−t) + t − 1)/drift², with t = drift·r.
    /// The model that is left lies at least the root of the Wald statistic away.
    pub fn bound(&self) -> f64 {
        let t = self.drift * self.rise.sqrt();
        let share = if !t.is_finite() {
            0.0
        } else if t < SERIES_BELOW {
            1.0 - t / 3.0
        } else {
            2.0 * ((-t).exp_m1() + t) / (t * t)
        };
        self.deviance + share * self.rise
    }

    fn places(&self, design: &Design, term: usize) -> Vec<usize> {
        let term = &design.layout.terms[term];
        let is_own =
            |column: usize| term.columns.contains(&column) || term.baseline == Some(column);
        (0..self.columns.len()).filter(|&k| is_own(self.columns[k])).collect()
    }

    /// The forecast rise of the deviance if a term is dropped, less `cost` for each coefficient.
    pub fn net_rise(&self, design: &Design, term: usize, cost: f64) -> f64 {
        let places = self.places(design, term);
        let p = self.columns.len();
        if let [k] = places[..] {
            return self.wald(k) - cost;
        }
        if places.len() >= FEWEST_CODED {
            return self.without(&places).rise - cost * places.len() as f64;
        }
        let block: Vec<f64> = places
            .iter()
            .flat_map(|i| places.iter().map(move |j| self.covariance[i * p + j]))
            .collect();
        let own: Vec<f64> = places.iter().map(|&k| self.coefficients[k]).collect();
        Cholesky::of(&block, places.len()).inverse_form(&own) - cost * places.len() as f64
    }

    /// Zero for a coefficient that the rows do not identify.
    fn wald(&self, k: usize) -> f64 {
        let variance = self.covariance[k * self.columns.len() + k];
        if variance > 0.0 { self.coefficients[k].powi(2) / variance } else { 0.0 }
    }

    pub fn drop_term(&mut self, design: &Design, term: usize) {
        let places = self.places(design, term);
        if places.len() < FEWEST_CODED {
            return places.into_iter().rev().for_each(|k| self.sweep_out(k));
        }
        let rest = self.without(&places);
        self.columns = rest.columns;
        self.coefficients = rest.coefficients;
        self.covariance = rest.factor.inverse();
        self.rise += rest.rise;
    }

    /// What is left when the coefficients at these places are set to zero.
    fn without(&self, dropped: &[usize]) -> Rest {
        let (all, upper) = &*self.curvature;
        let in_fit: Vec<usize> =
            self.columns.iter().map(|column| all.partition_point(|other| other < column)).collect();
        let entry = |i: usize, j: usize| upper[in_fit[i.min(j)] * all.len() + in_fit[i.max(j)]];
        let pull_on =
            |i: usize| -> f64 { dropped.iter().map(|&k| entry(i, k) * self.coefficients[k]).sum() };
        let kept: Vec<usize> =
            (0..self.columns.len()).filter(|k| dropped.binary_search(k).is_err()).collect();
        let curvature: Vec<f64> =
            kept.iter().flat_map(|&i| kept.iter().map(move |&j| entry(i, j))).collect();
        let factor = Cholesky::of(&curvature, kept.len());
        let pulls: Vec<f64> = kept.iter().map(|&i| pull_on(i)).collect();
        let mut moves = pulls.clone();
        factor.solve(&mut moves);
        let mut lost = vec![0.0; all.len()];
        for &k in dropped {
            lost[in_fit[k]] = self.coefficients[k];
        }
        let rise_if_fixed = quadratic_form(upper, &lost);
        Rest {
            columns: kept.iter().map(|&k| self.columns[k]).collect(),
            coefficients: kept
                .iter()
                .zip(&moves)
                .map(|(&k, step)| self.coefficients[k] + step)
                .collect(),
            rise: (rise_if_fixed - dot(&pulls, &moves)).max(0.0),
            factor,
        }
    }

    fn sweep_out(&mut self, k: usize) {
        let p = self.columns.len();
        self.rise += self.wald(k);
        let pivot_row = &self.covariance[k * p..][..p];
        let per_variance = if pivot_row[k] > 0.0 { pivot_row[k].recip() } else { 0.0 };
        let mut swept = Vec::with_capacity((p - 1) * (p - 1));
        for i in (0..p).filter(|&i| i != k) {
            let slope = pivot_row[i] * per_variance;
            self.coefficients[i] -= slope * self.coefficients[k];
            let row = &self.covariance[i * p..][..p];
            for part in [0..k, k + 1..p] {
                let pairs = row[part.clone()].iter().zip(&pivot_row[part]);
                swept.extend(pairs.map(|(entry, above)| entry - slope * above));
            }
        }
        self.covariance = swept;
        self.coefficients.remove(k);
        self.columns.remove(k);
    }
}
