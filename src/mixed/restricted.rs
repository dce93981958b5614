//! What the rows say of the fixed effects once the random ones are allowed for.
//!
//! That information is S = X′WX − X′WA H⁻¹ A′WX. The restricted likelihood (REML) has −½ log det S added, which makes up
//! for the part of each variance that the fixed effects have taken. Beyond the linear model the weights W are held at
//! those of one fit, as in Cox and Reid's (1987) adjustment.

use super::structure::Structure;
use crate::engine::Sample;
use crate::kernels::inner_product;
use crate::linalg::{Cholesky, SparseFactor, dot, weighted_sums};

pub struct Reduced {
    /// The upper triangle of S.
    pub information: Vec<f64>,
    /// The columns of M = H⁻¹A′WX.
    pub falls: Vec<Vec<f64>>,
}

/// What the restricted likelihood adds, and its slopes.
pub struct Restriction {
    pub value: f64,
    pub by_entries: Vec<f64>,
    pub by_log_scale: f64,
}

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
        let weighted = structure.weighted(weights);
        let crossed = |j: usize| weighted.summed(&sample.x.values(j));
        FixedInformation {
            weights: weights.to_vec(),
            scale: sample.glm.deviance_scale(dispersion),
            own: weighted_sums(sample.x, |row| weights[row]).0,
            crossed: (0..sample.column_count()).map(crossed).collect(),
        }
    }

    /// At the weights' own scale, from the factor of H for some entries of Λ.
    pub fn given(&self, structure: &Structure, entries: &[f64], factor: &SparseFactor) -> Reduced {
        let p = self.crossed.len();
        let crossed = Vec::from_iter(
            self.crossed.iter().map(|column| structure.times_transposed_factor(entries, column)),
        );
        let falls = Vec::from_iter(crossed.iter().map(|column| factor.solved(column)));
        let mut information = vec![0.0; p * p];
        for (i, fall) in falls.iter().enumerate() {
            (i..p).for_each(|j| {
                information[i * p + j] = self.own[i * p + j] - inner_product(fall, &crossed[j])
            });
        }
        Reduced { information, falls }
    }

    /// For any entries of Λ and whatever divides the deviance. To multiply the weights is to multiply Λ by the root, and S by
    /// the whole. It returns that factor and those entries too, and M goes with them.
    fn scaled(
        &self,
        structure: &Structure,
        entries: &[f64],
        scale: f64,
    ) -> Option<(Reduced, f64, Vec<f64>)> {
        let gain = self.scale / scale;
        let entries = Vec::from_iter(entries.iter().map(|entry| entry * gain.sqrt()));
        let reduced =
            self.given(structure, &entries, &structure.loadings(&entries).factor(&self.weights)?);
        Some((reduced, gain, entries))
    }

    /// The upper triangle of S there.
    pub fn at(&self, structure: &Structure, entries: &[f64], scale: f64) -> Option<Vec<f64>> {
        let (reduced, gain, _) = self.scaled(structure, entries, scale)?;
        Some(reduced.information.iter().map(|entry| gain * entry).collect())
    }

    /// −½ log det S and its slopes. With V = Z′W(X − AM), which is Λ′⁻¹M, the slope in an entry of Λ is the sum over the
    /// levels of v S⁻¹m′, where v is the row of V for the entry's row, and m the row of M for its column.
    pub fn restriction(
        &self,
        structure: &Structure,
        entries: &[f64],
        scale: f64,
    ) -> Option<Restriction> {
        let (Reduced { information, falls }, gain, entries) =
            self.scaled(structure, &structure.invertible(entries), scale)?;
        let (p, mut slopes) = (falls.len(), vec![0.0; entries.len()]);
        let factor = Cholesky::of(&information, p);
        for (fall, inverse) in falls.iter().zip(factor.inverse().chunks(p.max(1))) {
            let mut solved = vec![0.0; fall.len()];
            for (other, entry) in falls.iter().zip(inverse) {
                solved.iter_mut().zip(other).for_each(|(sum, value)| *sum += entry * value);
            }
            structure.add_products(
                &structure.over_transposed_factor(&entries, fall),
                &solved,
                &mut slopes,
            );
        }
        let rank = factor.rank() as f64;
        Some(Restriction {
            value: -0.5 * (factor.log_determinant() + rank * gain.ln()),
            by_log_scale: 0.5 * (rank - dot(&entries, &slopes)),
            by_entries: slopes.iter().map(|slope| slope * gain.sqrt()).collect(),
        })
    }
}
