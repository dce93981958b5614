//! The likelihood of each row by itself, for models that add effects of their own to the linear predictor.

use std::ops::Range;

use robglm_families::Dispersion;

use super::{Estimate, MaximumLikelihood, SLAB_ROWS, Sample, Weighting};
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
        for values in [&mut *misfit, score, curvature] {
            values.clear();
            values.reserve(eta.len());
        }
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

    /// The same a run of rows at a time, which stays in the cache. `eta_of` appends the linear predictors of a run.
    pub(crate) fn each_run_of_likelihoods(
        &self,
        dispersion: f64,
        eta_of: impl Fn(Range<usize>, &mut Vec<f64>),
        mut visit: impl FnMut(Range<usize>, &[f64], &RowLikelihoods),
    ) {
        let (mut eta, mut found) = (Vec::new(), RowLikelihoods::default());
        for rows in (0..self.row_count())
            .step_by(SLAB_ROWS)
            .map(|first| first..self.row_count().min(first + SLAB_ROWS))
        {
            eta.clear();
            eta_of(rows.clone(), &mut eta);
            self.run_of(rows.clone()).row_likelihoods(&eta, dispersion, &mut found);
            visit(rows, &eta, &found);
        }
    }
}
