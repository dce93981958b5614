//! Rows that are tested with their groups' effects as offsets.

use std::sync::Arc;

use crate::data::Design;
use crate::engine::{Estimate, Sample};

/// Below this deviance, a row's likelihood is taken to be a quadratic in its linear predictor.
const NEARLY_QUADRATIC: f64 = 4.0;

/// Which pass of the ordinary triage this is. The first has no such offsets, and need only find what is gross.
#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    First,
    Last,
}

/// Each row's part from its groups as the other rows give it, and the variance of that.
pub struct GroupOffsets {
    pub values: Vec<f64>,
    pub variances: Vec<f64>,
    /// What overdispersion adds to the variance of any row, on the scale of the linear predictor.
    pub extra_variance: f64,
}

impl GroupOffsets {
    /// The design with these offsets. A row with the variance e, whose offset has the variance v, keeps the share e/(e + v) of
    /// its deviance. Otherwise the only row of a group would be a stray for its group's effect. `fit` is of the columns of `whole`.
    pub fn added_to(&self, design: &Design, whole: &Sample, fit: &Estimate) -> Design {
        let (mut within, glm) = (design.with_more_offset(&self.values), whole.glm);
        let sample = Sample::new(glm, &within, whole.x.picked(), None, whole.seed);
        let (deviances, scale) = (sample.deviances(fit), glm.deviance_scale(fit.dispersion));
        let mut rows = 0..;
        let reliabilities = sample.map_rows(fit, |values| {
            let row = rows.next().unwrap_or_default();
            let deviance = deviances[row] / scale;
            let way = || {
                glm.link().link(glm.family().starting_mean(values.y, sample.trials_of(row)))
                    - values.eta
            };
            let information = if deviance > NEARLY_QUADRATIC {
                deviance / way().powi(2)
            } else {
                values.gain.powi(2)
            };
            let own = (information * sample.multipliers.map_or(1.0, |all| all[row])).recip()
                + self.extra_variance;
            Some(own / (own + self.variances[row])).filter(|share| share.is_normal()).unwrap_or(1.0)
        });
        Arc::make_mut(&mut within.rows).weights.reliabilities = Some(reliabilities);
        within
    }
}
