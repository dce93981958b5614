//! The rows as an estimator sees them.

use robglm_families::Moments;

use crate::glm::Glm;
use crate::kernels::{Block, dispatch};

/// Responses over which an expectation is summed. A smooth ψ needs far fewer, and a kinked one gets
/// about five digits.
const EXPECTATION_NODES: usize = 4000;

/// One row at the current fit. With s its standard deviation under the model, primes are
/// derivatives in the linear predictor η.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Row {
    /// The response.
    pub y: f64,
    /// The linear predictor, offset included.
    pub eta: f64,
    /// The mean μ.
    pub mean: f64,
    /// The Pearson residual r = (y − μ)/s.
    pub residual: f64,
    /// μ′/s. The score of maximum likelihood is `residual * gain`.
    pub gain: f64,
    /// s′/s, so that r′ = −(`gain` + r·`sd_growth`).
    pub sd_growth: f64,
    /// `gain`′/`gain`.
    pub gain_growth: f64,
    /// The weight for the row's predictors.
    pub x_weight: f64,
    /// The moments of Huber's ψ. Meaningful only if the estimator has a
    /// [`huber_corner`](crate::Estimator::huber_corner).
    pub moments: Moments,
    /// (Eψ)′, under the same condition.
    pub psi_slope: f64,
}

impl Row {
    #[inline(always)]
    pub(crate) fn of(block: &Block, i: usize) -> Self {
        let mut moments = Moments::UNCLIPPED;
        moments.psi = block.psi[i];
        moments.psi_squared = block.psi_squared[i];
        moments.psi_residual = block.psi_residual[i];
        Row {
            y: block.y[i],
            eta: block.eta[i],
            mean: block.mean[i],
            residual: block.residual[i],
            gain: block.gain[i],
            sd_growth: block.sd_growth[i],
            gain_growth: block.gain_growth[i],
            x_weight: block.x_weight[i],
            moments,
            psi_slope: block.psi_slope[i],
        }
    }
}

/// One row's part in the estimating equation Σ score·x = 0, before its frequency weight and
/// x-weight, which are applied for the estimator.
#[derive(Debug, Clone, Copy)]
pub struct RowTerms {
    score: f64,
    weight: f64,
    curvature: f64,
    cautious: f64,
    robustness: f64,
}

impl RowTerms {
    /// A score, and a working weight that is not negative: the expected value of −score′, or the
    /// weight of reweighted least squares.
    #[inline(always)]
    pub fn new(score: f64, weight: f64) -> Self {
        RowTerms { score, weight, curvature: weight, cautious: weight, robustness: 1.0 }
    }

    /// The observed −score′. With it, the last steps are Newton's and converge much faster.
    #[inline(always)]
    pub fn with_curvature(self, curvature: f64) -> Self {
        RowTerms { curvature, ..self }
    }

    /// How much the row counts, from 0 to 1. It is reported, and does not enter the fit.
    #[inline(always)]
    pub fn with_robustness(self, robustness: f64) -> Self {
        RowTerms { robustness, ..self }
    }

    /// The weight for steps far from the solution, where the working weight may be too large.
    #[inline(always)]
    pub(crate) fn with_cautious_weight(self, cautious: f64) -> Self {
        RowTerms { cautious, ..self }
    }
}

/// Which weight a pass asks for.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub enum Weighting {
    Working,
    /// This share of the cautious weight, and the rest of the curvature.
    Damped(f64),
}

/// A run of rows for which an [`Estimator`](crate::Estimator) is to give its terms.
pub struct Rows<'a> {
    pub(crate) block: &'a mut Block,
    pub(crate) weighting: Weighting,
    pub(crate) glm: &'a Glm,
}

impl Rows<'_> {
    /// Gives the rows the moments of a ψ of the estimator's own, in place of Huber's. Call it before
    /// [`fill`](Self::fill), and subtract `row.moments.psi` from ψ to make the score unbiased. It sums
    /// over each row's distribution, which takes some microseconds a row.
    pub fn expect(&mut self, psi: impl Fn(f64) -> f64) {
        let block = &mut *self.block;
        let family = self.glm.family();
        for i in (0..block.len).filter(|&i| block.residual[i].is_finite()) {
            let at = self.glm.point(block.eta[i], block.trials[i], block.dispersion);
            let sd = family.variance(at).sqrt();
            let mut sums = [0.0; 3];
            for (y, probability) in robglm_families::atoms(family, at, EXPECTATION_NODES) {
                let r = (y - block.mean[i]) / sd;
                if probability > 0.0 {
                    let value = psi(r);
                    sums = [
                        sums[0] + probability * value,
                        sums[1] + probability * value * value,
                        sums[2] + probability * value * r,
                    ];
                }
            }
            [block.psi[i], block.psi_squared[i], block.psi_residual[i]] = sums;
            block.psi_slope[i] = 0.0;
        }
    }

    /// Computes the terms of every row. The loop is compiled for the processor's widest vectors,
    /// and may also call `terms` on padding, whose result is discarded.
    #[inline(always)]
    pub fn fill(&mut self, terms: impl Fn(Row) -> RowTerms) {
        let block = &mut *self.block;
        let (working, damping) = match self.weighting {
            Weighting::Working => (true, 0.0),
            Weighting::Damped(damping) => (false, damping),
        };
        dispatch!(|_| for i in 0..block.padded() {
            let row = Row::of(block, i);
            let multiplier = block.multiplier[i];
            let terms = terms(row);
            let weight = if working {
                terms.weight
            } else {
                (1.0 - damping) * terms.curvature + damping * terms.cautious
            };
            // A clipped residual would hide that the mean is impossible.
            let score = if row.residual.abs() < f64::INFINITY { terms.score } else { f64::NAN };
            block.score[i] = if multiplier > 0.0 { multiplier * score } else { 0.0 };
            block.weight[i] = if multiplier > 0.0 { multiplier * weight } else { 0.0 };
            block.robustness[i] = terms.robustness;
        })
    }
}
