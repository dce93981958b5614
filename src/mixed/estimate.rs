//! What a fit with random effects finds at its maximum: the errors, the groups' effects, and the intervals of the variances.

use ndarray::{Array1, Array2, ArrayView1};

use super::conditional::{Conditional, Information, TermEstimate};
use super::maximum::Maximum;
use super::mode::Mode;
use super::profile::{Combination, Profile};
use super::start::no_fit;
use super::variances::Variances;
use crate::base::Result;
use crate::engine::Estimate;
use crate::linalg::{Cholesky, inverse_information, outer, partial_inverse, sandwich, symmetric};

/// The step in the coefficients for a curvature, in standard errors.
const COEFFICIENT_STEP: f64 = 0.01;

#[derive(Clone)]
pub struct MixedEstimate {
    pub fixed: Estimate,
    pub covariance: Array2<f64>,
    /// Under the restricted likelihood, for each of the contrasts that were given.
    pub freedoms: Option<Vec<f64>>,
    pub terms: Vec<TermEstimate>,
    pub variances: Variances,
    pub log_likelihood: f64,
}

impl Maximum<'_> {
    /// The curvature in the coefficients. Beyond the linear model S is only near it, and too large where groups are
    /// small. The differences are taken along directions that S makes uncorrelated, so collinear columns cost no digits.
    fn fixed_curvature(&self, rows: &Conditional, near: &Array2<f64>) -> Option<Array2<f64>> {
        let (Maximum { marginal, parameters, .. }, p) = (self, near.nrows());
        let slopes = |mode: &Mode, at: &[f64]| {
            marginal.fixed_gradient(at, &marginal.row_slopes(mode, at, &marginal.rough_rule))
        };
        let (own, mut curvature) = (slopes(&rows.mode, parameters), Array2::zeros((p, p)));
        for direction in Cholesky::root(partial_inverse(near).0.as_slice()?, p, 0.0) {
            let (mut beside, mut effects) = (parameters.clone(), rows.mode.effects.clone());
            for ((at, by), fall) in beside.iter_mut().zip(&direction).zip(&rows.falls) {
                *at += COEFFICIENT_STEP * by;
                effects
                    .iter_mut()
                    .zip(fall)
                    .for_each(|(effect, fall)| *effect -= COEFFICIENT_STEP * by * fall);
            }
            *marginal.last.lock().ok()? = effects;
            let beside = slopes(&marginal.mode(&beside)?, &beside);
            let change = Vec::from_iter((0..p).map(|k| (own[k] - beside[k]) / COEFFICIENT_STEP));
            curvature += &outer(&change, &near.dot(&Array1::from(direction)).to_vec());
        }
        Some(0.5 * (&curvature + &curvature.t()))
    }

    /// The covariance of the coefficients by the model, and that of all the parameters.
    fn covariances(&self, rows: &Conditional) -> [Array2<f64>; 2] {
        let (p, is_linear) = (rows.falls.len(), self.marginal.sample.glm.is_linear());
        let (near, mut whole) = (symmetric(&rows.information, p), self.curvature.clone());
        let fixed =
            (!is_linear).then(|| self.fixed_curvature(rows, &near)).flatten().unwrap_or(near);
        fixed.indexed_iter().for_each(|(place, entry)| whole[place] = *entry);
        let of_all = partial_inverse(&whole).0;
        // Beyond the linear model, a coefficient is correlated with the variances, and shares their uncertainty.
        let joint = Array2::from_shape_fn((p, p), |place| of_all[place]);
        let is_joint =
            |own: &Array2<f64>| !is_linear && (0..p).all(|k| joint[[k, k]] >= own[[k, k]]);
        [
            inverse_information(&fixed, |own| if is_joint(&own) { joint.clone() } else { own }),
            of_all,
        ]
    }

    /// The `contrasts` get degrees of freedom.
    pub fn estimate(&self, contrasts: &[Vec<f64>]) -> Result<MixedEstimate> {
        let Maximum { marginal, parameters, converged, has_sandwich, .. } = self;
        let (rows, variances) =
            (Conditional::of(marginal, parameters).ok_or_else(no_fit)?, Variances::at(self));
        let [mut covariance, of_all] = self.covariances(&rows);
        let Information { curvature, excess, freedoms } =
            rows.information(&variances.spread, contrasts, *has_sandwich).ok_or_else(no_fit)?;
        if let Some(excess) = excess {
            covariance += &sandwich(&curvature, &excess);
        }

        let averages = marginal.averages(&rows.mode, parameters, &marginal.rule);
        let top = marginal.objective(
            &rows.mode,
            parameters,
            averages.as_ref(),
            &marginal.restriction(parameters).ok_or_else(no_fit)?,
        );
        let (profile, p) = (
            Profile { marginal, parameters, covariance: &of_all, top },
            marginal.sample.column_count(),
        );
        let mut terms = rows.terms();
        for (term, block) in terms.iter_mut().zip(&marginal.structure.blocks) {
            let interval = |multiples: ArrayView1<f64>| match converged {
                true => profile.interval(&Combination::new(block, p, multiples)),
                false => [0.0, f64::INFINITY],
            };
            term.intervals =
                block.grouping.to_user_units().rows().into_iter().map(interval).collect();
        }
        Ok(MixedEstimate {
            fixed: Estimate { converged: *converged, ..rows.estimate() },
            covariance,
            freedoms: marginal.restricted.as_ref().map(|_| freedoms),
            terms,
            variances,
            log_likelihood: match marginal.excess {
                1.0 => marginal.log_likelihood(&rows.mode, parameters, averages.as_ref()),
                _ => self.log_likelihood()?,
            },
        })
    }
}
