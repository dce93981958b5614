//! Making a fit's tests, intervals and predictions allow for its having been selected.

use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::selective::given_selection;
use super::{Coefficient, Fit, Plain, Selective};
use crate::base::student::{LEVEL, p_value};
use crate::engine::{MaximumLikelihood, Weighting, WorkingTerms};
use crate::kernels::Block;

/// The steps in which the share of a left-out term's gain that is real is tried, from 0 to 1.
const SHARES: usize = 50;

/// What a term did to the deviance of the chosen model, or would do, with the other terms as they are.
#[derive(Clone, Copy)]
pub(crate) struct Gain {
    /// The deviance that it removes.
    pub deviance: f64,
    /// What its coefficients cost.
    pub cost: f64,
    pub coefficients: usize,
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
        let design = self.problem.design().clone();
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
