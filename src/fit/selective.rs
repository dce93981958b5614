//! Tests and intervals that allow for a term's having been selected.
//!
//! With the other terms as they are, a term is chosen when its z lies beyond some threshold. Given
//! that it was, its z is a normal or a t with the middle cut out, and not a whole one. This takes the
//! threshold as known, and the other terms' selection and triage as fixed. Whether another term could
//! stand in its place is for the terms' probabilities to tell.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::{Coefficient, Fit, Plain};
use crate::base::distributions::normal_density;
use crate::base::roots::falling_root;
use crate::base::student::{LEVEL, half_width, p_value};
use crate::engine::{MaximumLikelihood, Weighting, WorkingTerms};
use crate::kernels::Block;

/// An interval is the plain one if a statistic centred at its near end would so seldom miss the threshold.
const NEGLIGIBLE: f64 = 1e-9;
/// Its ends are sought within so many plain half-widths of the statistic and of its mirror image.
const FARTHEST: f64 = 4.0;
/// The steps in which the share of a left-out term's gain that is real is tried, from 0 to 1.
const SHARES: usize = 50;

/// A coefficient's p-value and 95% interval, given that its term was selected.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selective {
    /// The two-sided p-value.
    pub p_value: f64,
    /// The lower end of the interval.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
    /// The size that the coefficient's t or z had to pass for its term to be selected.
    #[serde(default)]
    pub threshold: f64,
}

/// What a term did to the deviance of the chosen model, or would do, with the other terms as they are.
#[derive(Clone, Copy)]
pub(crate) struct Gain {
    /// The deviance that it removes.
    pub deviance: f64,
    /// What its coefficients cost.
    pub cost: f64,
    pub coefficients: usize,
}

/// The logarithm of the mass of t, or of the standard normal, above `z`.
fn log_tail(z: f64, freedom: Option<f64>) -> f64 {
    let outer = 0.5 * p_value(z, freedom);
    if z < 0.0 {
        (-outer).ln_1p()
    } else if outer > f64::MIN_POSITIVE {
        outer.ln()
    } else {
        (normal_density(0.0) / z).ln() - 0.5 * z * z - (z * z).recip()
    }
}

/// The chance of a statistic above `z`, if it has this centre and is kept only beyond ±`threshold`.
fn chance_above(z: f64, threshold: f64, centre: f64, freedom: Option<f64>) -> f64 {
    let upper = log_tail(threshold - centre, freedom);
    let lower = log_tail(threshold + centre, freedom);
    let larger = upper.max(lower);
    (log_tail(z - centre, freedom) - larger).exp()
        / ((upper - larger).exp() + (lower - larger).exp())
}

impl Selective {
    /// How far the interval at this level reaches below the estimate and above it, in units of the
    /// coefficient's statistic `z`. It holds the values that the test of the p-value would not reject.
    pub(super) fn reach(&self, z: f64, level: f64, freedom: Option<f64>) -> Option<[f64; 2]> {
        let (size, threshold, width) = (z.abs(), self.threshold, half_width(level, freedom));
        if threshold == 0.0 || log_tail(size - width - threshold, freedom) < NEGLIGIBLE.ln() {
            return Some([-width, width]);
        }
        let end = |chance: f64| {
            let bound = size + FARTHEST * width;
            let gap = |centre| chance - chance_above(size, threshold, centre, freedom);
            falling_root(gap, size, (-bound, bound), 1e-9)
        };
        let tail = 0.5 * (1.0 - level);
        let [a, b] = [end(tail)?, end(1.0 - tail)?].map(|centre| (centre - size) * z.signum());
        // Just past the threshold both ends lie near zero. Widening them only adds coverage.
        Some([a.min(b).min(0.0), a.max(b).max(0.0)])
    }
}

/// The p-value of a statistic, given that it passed a threshold with the p-value `of_threshold`.
pub(super) fn given_selection(plain: f64, of_threshold: f64) -> f64 {
    (plain / of_threshold.max(f64::MIN_POSITIVE)).min(1.0)
}

impl Coefficient {
    /// Its term would still have been chosen if its squared statistic were smaller by `spare`.
    fn allow_for_selection(&mut self, spare: f64) -> Option<()> {
        let plain = Plain { p_value: self.p_value?, lower: self.lower?, upper: self.upper? };
        let threshold = (self.z()?.powi(2) - spare).max(0.0).sqrt();
        let p_value = given_selection(plain.p_value, p_value(threshold, self.degrees_of_freedom));
        let selective = Selective { p_value, threshold, lower: plain.lower, upper: plain.upper };
        let given = Coefficient { selective: Some(selective), ..self.clone() };
        let (lower, upper) = given.interval(LEVEL)?;
        (self.p_value, self.lower, self.upper) = (Some(p_value), Some(lower), Some(upper));
        (self.selective, self.plain) = (Some(Selective { lower, upper, ..selective }), Some(plain));
        Some(())
    }
}

/// The deviance that the true effects of the terms left out would remove.
///
/// Their z are taken as normal with the variance 1/(1 − B), and known to have missed their thresholds.
/// Given its gain G, a term with q coefficients then has true effects worth Bq + B²G on average. Such
/// terms say little of B, so it is the largest that is within a standard error of the likeliest.
fn omitted_deviance(left_out: &[Gain]) -> f64 {
    let misfit = |share: f64| {
        let precision = 1.0 - share;
        let of_term = |gain: &Gain| {
            let q = gain.coefficients as f64;
            let missed = ChiSquared::new(q)
                .map_or(1.0, |distribution| distribution.cdf(precision * gain.cost));
            precision * gain.deviance - q * precision.ln()
                + 2.0 * missed.max(f64::MIN_POSITIVE).ln()
        };
        left_out.iter().map(of_term).sum::<f64>()
    };
    let misfits = Vec::from_iter((0..SHARES).map(|step| misfit(step as f64 / SHARES as f64)));
    let least = misfits.iter().copied().fold(f64::INFINITY, f64::min);
    let share = misfits.iter().rposition(|&misfit| misfit <= least + 1.0).unwrap_or(0) as f64
        / SHARES as f64;
    left_out.iter().map(|gain| share * (gain.coefficients as f64 + share * gain.deviance)).sum()
}

impl Fit {
    /// Makes its tests and intervals allow for its having been selected. `chosen` has the gain of each of
    /// its terms that could have been left out.
    pub(crate) fn allow_for_selection(&mut self, chosen: &[Option<Gain>], left_out: &[Gain]) {
        if !self.converged() || self.exact {
            return;
        }
        let needed =
            |gain: &Option<Gain>| gain.map_or(0.0, |gain| (gain.cost / gain.deviance).min(1.0));
        self.needed_shares = chosen.iter().map(needed).collect();
        let design = self.design().clone();
        let columns = design.columns_of(&self.problem.terms);
        for (place, &term) in self.problem.terms.clone().iter().enumerate() {
            let own = &design.layout.terms[term].columns;
            let (statistic, share) = (self.term_statistic(term), self.needed_shares[place]);
            let lines = self.coefficients.iter_mut().zip(&columns);
            for (line, _) in lines.filter(|line| own.contains(line.1)) {
                let whole = if own.len() == 1 { line.z().map(|z| z * z) } else { statistic };
                let spare = whole.filter(|_| share > 0.0).map(|whole| whole * (1.0 - share));
                line.allow_for_selection(spare.unwrap_or(f64::INFINITY));
            }
        }
        self.omitted_variance = omitted_deviance(left_out) * self.variance_per_coefficient();
    }

    /// What one coefficient adds to the variance of a typical row's linear predictor.
    fn variance_per_coefficient(&self) -> f64 {
        let sample = self.problem.sample();
        let mut terms = WorkingTerms::default();
        sample.per_row(&MaximumLikelihood, &self.estimate, &mut Block::new(), &mut terms);
        let design_effect = self.problem.has_sandwich().then(|| {
            let equations =
                sample.normal_equations(&MaximumLikelihood, &self.estimate, Weighting::Working);
            (equations.matrix() * &self.covariance).sum() / sample.column_count() as f64
        });
        let variance = design_effect.unwrap_or(1.0) / terms.weight.iter().sum::<f64>();
        if variance.is_finite() { variance } else { 0.0 }
    }
}
