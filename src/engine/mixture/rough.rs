//! A rough robust fit, from which the mixture starts: maximum likelihood with Huber's weights.

use robglm_families::Support;

use crate::base::distributions::HUBER_CORNER;
use crate::base::order::{MAD_TO_SD, counted_median};
use crate::base::roots::falling_root;
use crate::engine::MaximumLikelihood;
use crate::engine::{Effort, Estimate, Sample, Solver};

/// The weights need not settle, since the mixture goes on from here.
const ROUNDS: usize = 15;
/// A round that changes the scale and the total weight by less than this share is the last.
const SETTLED: f64 = 0.003;
/// Far enough above 1 that a difference quotient stays there too.
const NARROWEST_QUASI: f64 = 1.06;
/// Near no overdispersion the likelihood is flat in the logarithm, and EM would not move.
const LEAST_WIDENING: f64 = 1.5;
/// The residuals of binary rows have no useful MAD, and an unlucky row should keep its weight.
const BINARY_SCALE: f64 = 2.0;

pub struct RoughFit {
    pub coefficients: Vec<f64>,
    /// Of the Pearson residuals, with the family's dispersion left at 1.
    pub scale: f64,
    /// Huber's weights, times the frequency weights.
    pub counts: Vec<f64>,
}

impl RoughFit {
    pub fn new(sample: &Sample, start: Vec<f64>) -> Self {
        let mut solver = Solver::default();
        let mut fit = Self::weighed(sample, start);
        for _ in 0..ROUNDS {
            let mut coefficients = fit.coefficients.clone();
            let dispersion = if sample.has_scale() { fit.scale * fit.scale } else { 1.0 };
            solver.solve(
                &sample.with_counts(&fit.counts),
                &MaximumLikelihood,
                &mut coefficients,
                dispersion,
                Effort::ROUGH,
            );
            let last = std::mem::replace(&mut fit, Self::weighed(sample, coefficients));
            let growth = [
                fit.scale / last.scale,
                fit.counts.iter().sum::<f64>() / last.counts.iter().sum::<f64>(),
            ];
            if growth.iter().all(|growth| (growth - 1.0).abs() < SETTLED) {
                break;
            }
        }
        fit
    }

    fn weighed(sample: &Sample, coefficients: Vec<f64>) -> Self {
        let sizes = residual_sizes(sample, &coefficients, 1.0);
        let scale = scale(sample, &coefficients);
        let counts = sample.counts_times(|row| (HUBER_CORNER * scale / sizes[row]).min(1.0));
        RoughFit { coefficients, scale, counts }
    }
}

fn residual_sizes(sample: &Sample, coefficients: &[f64], dispersion: f64) -> Vec<f64> {
    let at = Estimate::new(coefficients.to_vec(), dispersion);
    sample
        .map_rows(&at, |row| if row.residual.is_nan() { f64::INFINITY } else { row.residual.abs() })
}

/// The normalised median size of the Pearson residuals.
fn spread(sample: &Sample, coefficients: &[f64], dispersion: f64) -> f64 {
    MAD_TO_SD
        * counted_median(
            residual_sizes(sample, coefficients, dispersion).into_iter(),
            sample.counts,
        )
}

/// Of the Pearson residuals, with the family's dispersion left at 1.
pub fn scale(sample: &Sample, coefficients: &[f64]) -> f64 {
    if sample.is_binary() {
        BINARY_SCALE
    } else if sample.has_scale() && !has_whole_counts(sample) {
        spread(sample, coefficients, 1.0).max(sample.dispersion_bounds().0.sqrt())
    } else {
        // Where most counts are zero the MAD is too small.
        spread(sample, coefficients, 1.0).max(1.0)
    }
}

/// The dispersion at which the residuals of an overdispersed family have their usual spread, or
/// else at which a typical row has half as much variance again as with none.
pub fn wide_dispersion(sample: &Sample, coefficients: &[f64]) -> f64 {
    let (low, high) = dispersion_bounds(sample);
    let root = |excess: &dyn Fn(f64) -> f64| {
        falling_root(|log| excess(log.exp()).ln(), 0.0, (low.ln(), high.ln()), 0.01)
            .map_or(1.0, f64::exp)
    };
    let eta = counted_median(sample.linear_predictor(coefficients).into_iter(), sample.counts);
    let variance =
        |dispersion: f64| sample.glm.family().variance(sample.glm.point(eta, 1.0, dispersion));
    let narrowest = variance(if sample.has_scale() { 1.0 } else { low });
    let least = root(&|dispersion| LEAST_WIDENING * narrowest / variance(dispersion));
    root(&|dispersion| spread(sample, coefficients, dispersion)).max(least)
}

pub fn has_whole_counts(sample: &Sample) -> bool {
    match sample.glm.family().support() {
        Support::Proportion => sample.trials.is_some(),
        support => support.is_discrete() && sample.y.iter().all(|y| y.fract() == 0.0),
    }
}

/// A quasi family has no distribution on whole counts with less than the usual variance, and its
/// stand-in would make every count above zero a stray.
pub fn dispersion_bounds(sample: &Sample) -> (f64, f64) {
    let (low, high) = sample.dispersion_bounds();
    if sample.glm.family().is_quasi() && has_whole_counts(sample) {
        (NARROWEST_QUASI, high)
    } else {
        (low, high)
    }
}
