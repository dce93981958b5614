//! What the rows say of the fixed effects once the random ones are allowed for.
//!
//! That information is S = X′WX − X′WA H⁻¹ A′WX. The restricted likelihood (REML) has −½ log det S added, which makes up
//! for the part of each variance that the fixed effects have taken. Beyond the linear model the weights W are held at
//! those of one fit, as in Cox and Reid's (1987) adjustment.

use super::structure::Structure;
use crate::engine::Sample;
use crate::kernels::inner_product;
use crate::linalg::weighted_sums;

/// The sums that S needs of some weights, which do not depend on Λ.
pub struct FixedInformation {
    weights: Vec<f64>,
    /// What divides the deviance where the weights were taken.
    scale: f64,
    /// The upper triangle of X′WX, and the columns of Z′WX.
    own: Vec<f64>,
    crossed: Vec<Vec<f64>>,
}

impl FixedInformation {
    pub fn new(sample: &Sample, structure: &Structure, weights: &[f64], dispersion: f64) -> Self {
        let plain = structure.plain();
        let crossed = |j: usize| {
            plain.summed(&Vec::from_iter(
                sample.x.values(j).iter().zip(weights).map(|(x, weight)| x * weight),
            ))
        };
        FixedInformation {
            weights: weights.to_vec(),
            scale: sample.glm.deviance_scale(dispersion),
            own: weighted_sums(sample.x, |row| weights[row]).0,
            crossed: (0..sample.column_count()).map(crossed).collect(),
        }
    }

    /// The columns of Λ′Z′WX.
    pub fn crossed(&self, structure: &Structure, entries: &[f64]) -> Vec<Vec<f64>> {
        self.crossed
            .iter()
            .map(|column| structure.times_transposed_factor(entries, column))
            .collect()
    }

    /// The upper triangle of S, for some entries of Λ and for what divides the deviance.
    pub fn at(&self, structure: &Structure, entries: &[f64], scale: f64) -> Option<Vec<f64>> {
        let (gain, p) = (self.scale / scale, self.crossed.len());
        // To multiply the weights is to multiply Λ by the root, and S by the whole.
        let entries = Vec::from_iter(entries.iter().map(|entry| entry * gain.sqrt()));
        let factor = structure.loadings(&entries).factor(&self.weights)?;
        let crossed = self.crossed(structure, &entries);
        let mut information = vec![0.0; p * p];
        for (i, column) in crossed.iter().enumerate() {
            let solved = factor.solved(column);
            (i..p).for_each(|j| {
                information[i * p + j] =
                    gain * (self.own[i * p + j] - inner_product(&solved, &crossed[j]))
            });
        }
        Some(information)
    }
}
