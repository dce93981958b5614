//! The model and a share of stray responses, fitted together by EM.
//!
//! The E-step gives each row its probability of being sound. The M-step fits the model with those
//! as weights, moves the dispersion by one Newton step, and sets the share to that of the strays.

mod rough;
mod shift;
mod strays;
mod tail;

pub use rough::RoughFit;
pub use strays::stray_log_densities;

use rayon::prelude::*;
use robglm_families::Dispersion;

use crate::Glm;
use crate::engine::{Effort, Estimate, MaximumLikelihood, Sample, Solver};
use shift::Shift;

/// The share of strays at the start. It must be well above zero, or EM would never find any.
const STARTING_SHARE: f64 = 0.1;
/// With more strays than this, a mixture can explain any data by a tight fit to a part of it.
const LARGEST_SHARE: f64 = 0.35;
/// The share stays above zero, so that one gross row among the rest is still seen.
const SMALLEST_SHARE: f64 = 1e-9;
const ROUNDS: usize = 30;
/// A round that lowers −2 log likelihood by less than this is the last.
const SETTLED: f64 = 0.02;
/// A row is set aside at these log odds of being a stray, which is a probability of 0.8.
pub const STRAY_LOG_ODDS: f64 = 1.386;
/// A row this surely a stray gets no weight at all, since its score may be vast.
const NEGLIGIBLE: f64 = 1e-9;
/// The step of the differences in the logarithm of the dispersion, and the longest move in it.
const DIFFERENCE_STEP: f64 = 0.05;
const LONGEST_MOVE: f64 = 1.0;
/// What the family's overdispersed form must take off −2 log likelihood: the 2.3% point.
const WIDER_EVIDENCE: f64 = 4.0;
/// The same for a shift, which has three parameters.
const SHIFT_EVIDENCE: f64 = 6.0;

/// A quick look ends at this change, and takes this many steps on the share alone in each round.
const QUICKLY_SETTLED: f64 = 1.0;
const SHARE_STEPS: usize = 20;
/// Strays that hide by inflating the dispersion leave it at least this many times its robust start.
const INFLATED: f64 = 1.5;

/// How closely EM is followed.
#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Careful,
    Quick,
}

/// Rows, with the logarithm of the stray density at each one's response.
#[derive(Clone, Copy)]
pub struct Suspects<'a> {
    pub sample: Sample<'a>,
    pub stray: &'a [f64],
}

#[derive(Clone)]
pub struct Mixture {
    /// The family by which rows are judged.
    pub glm: Glm,
    pub estimate: Estimate,
    share: f64,
    shift: Option<Shift>,
    /// −2 log likelihood.
    misfit: f64,
}

/// What the E-step finds.
struct Expectation {
    /// That each row is a stray.
    log_odds: Vec<f64>,
    /// With a shift: each row's residual, and its frequency weight times its chance to be shifted.
    residuals: Vec<f64>,
    shifted: Vec<f64>,
    misfit: f64,
}

fn log_sum(a: f64, b: f64) -> f64 {
    let low = a.min(b);
    let high = a.max(b);
    if low.is_finite() { high + (low - high).exp().ln_1p() } else { high }
}

impl Mixture {
    /// The best mixture from any of these coefficients. It is in the family's overdispersed form,
    /// or has a shift, only if that is clearly better.
    pub fn best(suspects: Suspects, starts: &[Vec<f64>]) -> Self {
        let sample = suspects.sample;
        let wider = sample.glm.overdispersed().filter(|_| !sample.is_binary());
        let starting = |start: &Vec<f64>| Mixture::starting(&sample, sample.glm, start);
        let in_own_family = |start: &Vec<f64>| {
            let (shifted, plain) = rayon::join(
                || starting(start).with_shift(suspects),
                || starting(start).refined(suspects),
            );
            shifted.into_iter().chain([plain])
        };
        let in_wider_family = || {
            let wider = wider.as_ref()?;
            let wide = Mixture::starting(&sample, wider, starts.first()?).refined(suspects);
            let at = wider.point(wider.link().link(0.5), 1.0, wide.estimate.dispersion);
            let is_wider =
                wider.family().variance(at) > sample.glm.family().variance(at.with_dispersion(1.0));
            is_wider.then(|| Mixture { misfit: wide.misfit + WIDER_EVIDENCE, ..wide })
        };
        let (mut found, wide): (Vec<Mixture>, _) = rayon::join(
            || starts.par_iter().flat_map_iter(in_own_family).collect(),
            in_wider_family,
        );
        found.extend(wide);
        // Strays are one more parameter, like the wider family's, and must pay as much.
        for mixture in found
            .iter_mut()
            .filter(|mixture| wider.is_some() && mixture.share * sample.size() > 1.0)
        {
            mixture.misfit += WIDER_EVIDENCE;
        }
        // A family that needs many strays for its tail has lost to the wider one, which has that tail.
        if found.iter().any(|mixture| mixture.glm.family().name() != sample.glm.family().name()) {
            found.retain(|mixture| {
                mixture.glm.family().name() != sample.glm.family().name()
                    || !mixture.damage_log_odds(suspects).1
            });
        }
        found
            .into_iter()
            .reduce(Mixture::better)
            .unwrap_or_else(|| Mixture::starting(&sample, sample.glm, &[]))
    }

    /// A mixture in the sample's own family that is good enough to name gross strays. The `flat`
    /// coefficients are tried too if the `rough` ones may have been bent.
    pub fn quick(suspects: Suspects, rough: &[f64], flat: &[f64]) -> Self {
        let start = |coefficients: &[f64]| {
            Mixture::starting(&suspects.sample, suspects.sample.glm, coefficients)
        };
        let first = start(rough);
        let robust_dispersion = first.estimate.dispersion;
        let first = first.run(suspects, Pace::Quick);
        let looks_sound =
            first.share < tail::FEW && first.estimate.dispersion < INFLATED * robust_dispersion;
        if looks_sound { first } else { first.better(start(flat).run(suspects, Pace::Quick)) }
    }

    /// At these coefficients, with the dispersion that gives the residuals their usual MAD.
    fn starting(sample: &Sample, glm: &Glm, coefficients: &[f64]) -> Self {
        let own = Sample { glm, ..*sample };
        let dispersion = match glm.family().dispersion() {
            _ if sample.is_binary() => 1.0,
            Dispersion::Scale if sample.has_scale() && !rough::has_whole_counts(sample) => {
                let (low, high) = rough::dispersion_bounds(sample);
                rough::scale(sample, coefficients).powi(2).clamp(low, high)
            }
            Dispersion::Scale | Dispersion::Shape => rough::wide_dispersion(&own, coefficients),
            _ => 1.0,
        };
        Mixture {
            glm: glm.clone(),
            estimate: Estimate::new(coefficients.to_vec(), dispersion),
            share: STARTING_SHARE,
            shift: None,
            misfit: f64::INFINITY,
        }
    }

    fn better(self, other: Mixture) -> Mixture {
        if other.misfit < self.misfit { other } else { self }
    }

    /// The mixture that EM reaches from here with a shift, if that ends as a clear one.
    fn with_shift(mut self, suspects: Suspects) -> Option<Self> {
        let sample = Sample { glm: &self.glm, ..suspects.sample };
        if sample.is_binary() {
            return None;
        }
        let eta = sample.linear_predictor(&self.estimate.coefficients);
        let residuals: Vec<f64> = (0..eta.len())
            .map(|row| shift::residual(&sample, row, eta[row], self.estimate.dispersion).0)
            .collect();
        self.shift = Some(Shift::starting(&sample, &residuals)?);
        self.share = 0.1 * STARTING_SHARE;
        let fitted = self.refined(suspects);
        fitted
            .shift
            .is_some_and(|shift| shift.is_clear(fitted.glm.family().support()))
            .then(|| Mixture { misfit: fitted.misfit + SHIFT_EVIDENCE, ..fitted })
    }

    /// The best mixture in the same family from another estimate, which may have other columns.
    pub fn restarted(&self, suspects: Suspects, estimate: Estimate) -> Self {
        let start = Mixture { estimate, share: STARTING_SHARE, shift: None, ..self.clone() };
        let is_own_family = self.glm.family().name() == suspects.sample.glm.family().name();
        let shifted = is_own_family.then(|| start.clone().with_shift(suspects)).flatten();
        shifted.into_iter().fold(start.refined(suspects), Mixture::better)
    }

    /// Runs EM from here.
    pub fn refined(self, suspects: Suspects) -> Self {
        self.run(suspects, Pace::Careful)
    }

    fn run(mut self, suspects: Suspects, pace: Pace) -> Self {
        let settled = if pace == Pace::Quick { QUICKLY_SETTLED } else { SETTLED };
        let glm = self.glm.clone();
        let sample = Sample { glm: &glm, ..suspects.sample };
        let has_dispersion = glm.family().dispersion() != Dispersion::Known && !sample.is_binary();
        let mut solver = Solver::default();
        self.misfit = f64::INFINITY;
        for _ in (0..ROUNDS).take_while(|_| !sample.is_cancelled()) {
            let Expectation { log_odds, residuals, shifted, misfit } = self.expectation(suspects);
            let has_settled = (self.misfit - misfit).abs() < settled;
            self.misfit = misfit;
            if has_settled {
                break;
            }
            let counts = sample.counts_times(|row| soundness(log_odds[row]));
            let sound = sample.with_counts(&counts);
            let strays = match pace {
                Pace::Careful => (sample.size() - sound.size()) / (sample.size() + 1.0),
                Pace::Quick => likeliest_share(&sample, self.share, &log_odds),
            };
            self.shift = self
                .shift
                .and_then(|_| Shift::fitted(&sample, &residuals, &shifted))
                .filter(|shift| shift.share < LARGEST_SHARE);
            self.share = (strays.min(LARGEST_SHARE) - self.shifted_share()).max(SMALLEST_SHARE);
            let Estimate { coefficients, dispersion, .. } = &mut self.estimate;
            solver.solve(&sound, &MaximumLikelihood, coefficients, *dispersion, Effort::ROUGH);
            if has_dispersion {
                self.estimate.dispersion = improved_dispersion(&sound, &self.estimate);
            }
        }
        self
    }

    /// The share of strays, without any shifted rows.
    pub fn share(&self) -> f64 {
        self.share
    }

    pub fn has_shift(&self) -> bool {
        self.shift.is_some()
    }

    fn shifted_share(&self) -> f64 {
        self.shift.map_or(0.0, |shift| shift.share)
    }

    /// The log odds that each row is a stray.
    pub fn log_odds(&self, suspects: Suspects) -> Vec<f64> {
        self.expectation(suspects).log_odds
    }

    /// The same, but −∞ for the rows of an unbroken tail. Also whether there is such a tail.
    pub fn damage_log_odds(&self, suspects: Suspects) -> (Vec<f64>, bool) {
        let mut log_odds = self.log_odds(suspects);
        let sample = Sample { glm: &self.glm, ..suspects.sample };
        let is_stray = |row: usize| log_odds[row] > STRAY_LOG_ODDS;
        let mut rows: Vec<usize> =
            (0..log_odds.len()).filter(|&row| sample.count(row) > 0.0).collect();
        let strays = rows.iter().filter(|&&row| is_stray(row)).count();
        let has_only_shifted = self.shift.is_some() && self.share < tail::FEW;
        if strays == 0 || has_only_shifted || sample.is_binary() {
            return (log_odds, false);
        }
        let sizes = sample.map_rows(&self.estimate, |row| {
            if row.residual.is_nan() { f64::INFINITY } else { row.residual.abs() }
        });
        rows.sort_unstable_by(|&a, &b| {
            is_stray(b).cmp(&is_stray(a)).then(sizes[b].total_cmp(&sizes[a])).then(a.cmp(&b))
        });
        let damaged = tail::damaged(&sample, &rows, &sizes, strays);
        if damaged < strays {
            for &row in &rows[damaged..] {
                log_odds[row] = f64::NEG_INFINITY;
            }
        }
        (log_odds, damaged < strays)
    }

    fn expectation(&self, suspects: Suspects) -> Expectation {
        let sample = Sample { glm: &self.glm, ..suspects.sample };
        let dispersion = self.estimate.dispersion;
        let log_sound_share = (-self.share - self.shifted_share()).ln_1p();
        let log_stray_share = self.share.ln();
        let mut found = Expectation {
            log_odds: Vec::new(),
            residuals: Vec::new(),
            shifted: Vec::new(),
            misfit: 0.0,
        };
        for (row, eta) in
            sample.linear_predictor(&self.estimate.coefficients).into_iter().enumerate()
        {
            let sound = log_sound_share + sample.working_log_density(row, eta, dispersion);
            let mut stray = log_stray_share + suspects.stray[row];
            if let Some(shift) = &self.shift {
                let (residual, log_unit) = shift::residual(&sample, row, eta, dispersion);
                let shifted = if residual.is_finite() && stray.is_finite() {
                    shift.log_density(residual) + log_unit
                } else {
                    f64::NEG_INFINITY
                };
                stray = log_sum(stray, shifted);
                found.residuals.push(residual);
                found.shifted.push(sample.count(row) * (shifted - log_sum(sound, stray)).exp());
            }
            found.log_odds.push(if stray.is_finite() { stray - sound } else { stray });
            found.misfit -= 2.0 * sample.count(row) * log_sum(sound, stray);
        }
        found
    }
}

/// The probability that a row with these log odds of being a stray is sound.
pub fn soundness(log_odds: f64) -> f64 {
    let probability = (1.0 + log_odds.exp()).recip();
    if probability > NEGLIGIBLE { probability } else { 0.0 }
}

/// EM on the share alone, from the one that gave these log odds. Where there are no strays, a single
/// step only about halves it.
fn likeliest_share(sample: &Sample, mut share: f64, log_odds: &[f64]) -> f64 {
    let prior_odds = share / (1.0 - share);
    let ratios: Vec<f64> = log_odds.iter().map(|log_odds| (-log_odds).exp() * prior_odds).collect();
    for _ in 0..SHARE_STEPS {
        let chance = |(row, ratio): (usize, &f64)| {
            sample.count(row) * share / (share + (1.0 - share) * ratio)
        };
        share = ratios.iter().enumerate().map(chance).sum::<f64>() / (sample.size() + 1.0);
        share = share.max(SMALLEST_SHARE);
    }
    share
}

/// One Newton step on the logarithm of the dispersion. The likelihood is credited half a log
/// variance for each coefficient, which in a linear model turns RSS/n into RSS/(n − p).
pub fn improved_dispersion(sample: &Sample, at: &Estimate) -> f64 {
    let eta = sample.linear_predictor(&at.coefficients);
    let credit = 0.5 * sample.column_count() as f64 / sample.size();
    let likelihood = |step: f64| -> f64 {
        let dispersion = at.dispersion * step.exp();
        let of_row = |row: usize| {
            let variance = sample.glm.family().variance(sample.glm.point(
                eta[row],
                sample.trials_of(row),
                dispersion,
            ));
            let log_variance = if variance > 0.0 { variance.ln() } else { 0.0 };
            sample.count(row)
                * (sample.working_log_density(row, eta[row], dispersion) + credit * log_variance)
        };
        (0..eta.len()).filter(|&row| sample.count(row) > 0.0).map(of_row).sum()
    };
    let [below, here, above] = [-DIFFERENCE_STEP, 0.0, DIFFERENCE_STEP].map(likelihood);
    let slope = (above - below) / (2.0 * DIFFERENCE_STEP);
    let curvature = (2.0 * here - above - below) / (DIFFERENCE_STEP * DIFFERENCE_STEP);
    let step = slope / curvature.max(slope.abs() / LONGEST_MOVE);
    let (low, high) = rough::dispersion_bounds(sample);
    if step.is_finite() { (at.dispersion * step.exp()).clamp(low, high) } else { at.dispersion }
}
