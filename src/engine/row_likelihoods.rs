//! The likelihood of each row by itself, for models that add effects of their own to the linear predictor.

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
    /// At a linear predictor that has any offset in it. `found` is storage to reuse.
    pub(crate) fn row_likelihoods(&self, eta: &[f64], dispersion: f64, found: &mut RowLikelihoods) {
        let (rows, scale) =
            (Sample { known: Some((&[], eta)), ..*self }, self.glm.deviance_scale(dispersion));
        let RowLikelihoods { misfit, score, curvature } = found;
        [&mut *misfit, score, curvature].into_iter().for_each(Vec::clear);
        rows.each_block(
            &Estimate::new(Vec::new(), dispersion),
            &mut Block::new(),
            |rows, block| {
                self.glm.row_deviances(block, misfit);
                misfit[rows.clone()]
                    .iter_mut()
                    .zip(&block.multiplier)
                    .for_each(|(misfit, count)| *misfit *= count / scale);
                self.fill_terms(&MaximumLikelihood, block, Weighting::Damped(0.0));
                score.extend_from_slice(&block.score[..rows.len()]);
                curvature.extend(block.weight[..rows.len()].iter().map(|weight| weight.max(0.0)));
            },
        );
    }
}
