//! The likelihood of each row by itself, for models that add effects of their own to the linear predictor.

use robglm_families::Dispersion;

use super::{Estimate, MaximumLikelihood, Sample, Weighting};
use crate::kernels::Block;

/// What each row's likelihood does in its linear predictor, with its frequency weight in it.
#[derive(Default)]
pub struct RowLikelihoods {
    /// The deviance, over any scale.
    pub misfit: Vec<f64>,
    pub score: Vec<f64>,
    /// The observed one, where that is not negative.
    pub curvature: Vec<f64>,
}

impl Sample<'_> {
    /// At a linear predictor that has any offset in it. A family that has no dispersion takes one as a quasi family does,
    /// which divides the likelihood. `found` is storage to reuse.
    pub(crate) fn row_likelihoods(&self, eta: &[f64], dispersion: f64, found: &mut RowLikelihoods) {
        let (dispersion, share) = match self.glm.family().dispersion() {
            Dispersion::Known => (1.0, dispersion.recip()),
            _ => (dispersion, 1.0),
        };
        let (rows, per_scale) = (
            Sample { known: Some((&[], eta)), ..*self },
            share / self.glm.deviance_scale(dispersion),
        );
        let RowLikelihoods { misfit, score, curvature } = found;
        [&mut *misfit, score, curvature].into_iter().for_each(Vec::clear);
        rows.each_block(
            &Estimate::new(Vec::new(), dispersion),
            &mut Block::new(),
            |rows, block| {
                self.glm.deviances_to_sum(block, misfit);
                misfit[rows.clone()]
                    .iter_mut()
                    .zip(&block.multiplier)
                    .for_each(|(misfit, count)| *misfit *= count * per_scale);
                self.fill_terms(&MaximumLikelihood, block, Weighting::Damped(0.0));
                score.extend(block.score[..rows.len()].iter().map(|score| share * score));
                curvature.extend(
                    block.weight[..rows.len()].iter().map(|weight| share * weight.max(0.0)),
                );
            },
        );
    }
}
