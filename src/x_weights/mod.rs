//! Weights that limit the pull of rows far out in the predictors.

mod mcd;
pub(crate) mod protection;
pub(crate) mod qian_kunsch;
mod screen;

use crate::base::{Result, Warning};
use crate::data::Design;
use crate::engine::{Estimator, Sample};
use crate::linalg::unit_leverages;

/// A row alone in its level has a leverage of 1, and at weight zero the level would be lost.
const LEAST_HAT_WEIGHT: f64 = 1e-6;

/// Weights for the rows by where their predictors lie. They are computed once, from the full
/// model, and shared by all submodels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum XWeights {
    /// Every row has weight 1.
    None,
    /// Weight 0 for a row that is far out in the predictors and that the fit to the other rows
    /// cannot explain, and otherwise 1.
    Screen,
    /// (1 − h)², with h the leverage.
    Hat,
    /// Falling with the robust (MCD) distance of the continuous predictors.
    RobustDistance,
    /// Qian and Künsch's 3.5, for the least favourable errors.
    LeastFavourable,
    /// Qian and Künsch's 3.6, for normal errors.
    Normal,
    /// Qian and Künsch's 3.7, from the rows of ordinary leverage.
    Leverage,
}

impl XWeights {
    /// The name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            XWeights::None => "none",
            XWeights::Screen => "screen",
            XWeights::Hat => "hat",
            XWeights::RobustDistance => "robust-distance",
            XWeights::LeastFavourable => "least-favourable",
            XWeights::Normal => "normal",
            XWeights::Leverage => "leverage",
        }
    }

    /// The weights for a sample of the design. `None` if all are 1.
    pub(crate) fn compute(
        self,
        design: &Design,

        sample: &Sample,
        estimator: &dyn Estimator,
        warnings: &mut Vec<Warning>,
    ) -> Result<Option<Vec<f64>>> {
        let weights = match self {
            XWeights::None => return Ok(None),
            XWeights::Screen => screen::weights(design, sample, estimator, warnings)?,
            XWeights::Hat => leverages(sample)
                .into_iter()
                .map(|h| (1.0 - h).powi(2).max(LEAST_HAT_WEIGHT))
                .collect(),
            XWeights::RobustDistance => {
                let Some((distances, q)) = mcd::squared_distances(design, sample.x.picked()) else {
                    return Ok(None);
                };
                let q = q as f64;
                distances
                    .into_iter()
                    .map(|d| (1.0 + (8.0 * (d - q) / (2.0 * q).sqrt()).max(0.0)).sqrt().recip())
                    .collect()
            }
            XWeights::Leverage => qian_kunsch::by_leverage(sample),
            XWeights::LeastFavourable | XWeights::Normal => {
                qian_kunsch::self_standardised(sample, self, estimator, warnings)
            }
        };
        Ok(Some(weights).filter(|weights: &Vec<f64>| weights.iter().any(|&weight| weight != 1.0)))
    }
}

fn leverages(sample: &Sample) -> Vec<f64> {
    unit_leverages(sample.x, |row| sample.count(row))
}
