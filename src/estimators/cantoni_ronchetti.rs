//! Robust quasi-likelihood (Cantoni and Ronchetti 2001).

use ndarray::Array2;

use super::{Estimate, Estimator, RowTerms, Rows, Sample, finite_corner, require_corner};
use crate::base::distributions::{HUBER_CORNER, WIDEST_CORNER};
use crate::base::{Advice, Result, Settings, ensure};
use crate::engine::{MaximumLikelihood, Weighting};
use crate::glm::Glm;
use crate::linalg::sandwich;

/// The Cantoni-Ronchetti estimator, `cr`, for any family and link. It clips each Pearson residual
/// at ±c, and corrects for the bias that clipping brings.
#[derive(Debug, Clone, Copy)]
pub struct CantoniRonchetti {
    corner: f64,
}

impl Default for CantoniRonchetti {
    fn default() -> Self {
        CantoniRonchetti { corner: HUBER_CORNER }
    }
}

impl CantoniRonchetti {
    /// Sets c, which is 1.345 by default. Infinity gives maximum likelihood.
    pub fn tuning(self, c: f64) -> Self {
        CantoniRonchetti { corner: finite_corner(c) }
    }
}

impl Estimator for CantoniRonchetti {
    fn name(&self) -> &str {
        "cr"
    }

    fn huber_corner(&self) -> Option<f64> {
        Some(self.corner)
    }

    fn check(&self, _: &Glm) -> Result<()> {
        require_corner(self.corner)
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        let c = self.corner;
        rows.fill(|row| {
            let r = row.residual;
            let inside = row.residual.abs() <= c;
            let robustness = if inside { 1.0 } else { c / r.abs() };
            let score = (robustness * r - row.moments.psi) * row.gain;
            let weight = row.moments.psi_residual * row.gain * row.gain;
            let falling = if inside { row.gain + r * row.sd_growth } else { 0.0 };
            RowTerms::new(score, weight)
                .with_curvature((falling + row.psi_slope) * row.gain - score * row.gain_growth)
                .with_cautious_weight(weight * robustness)
                .with_robustness(robustness)
        });
    }

    /// The robust dispersion does not depend on this fit, so one solve at it is enough.
    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        // Where every residual has one distribution, proposal 2 is sound until the strays are many, and it
        // agrees with R's `glmrob`.
        let suits_proposal_2 = !sample.has_skewed_dispersion()
            || (sample.glm.has_one_shape() && sample.many_strays()?.is_empty());
        if suits_proposal_2 {
            return sample.solve(self);
        }
        if self.corner == WIDEST_CORNER {
            return sample.solve(&MaximumLikelihood);
        }
        let dispersion = sample.robust_dispersion();
        ensure!(
            dispersion.is_finite(),
            Model,
            [Advice::value("estimator", "ml")],
            "the dispersion could not be estimated robustly; check the family and the link, or use"
        );
        let fit = sample.solve_at(self, dispersion)?;
        Ok(Estimate { converged: fit.converged && !sample.is_dispersion_vast(dispersion), ..fit })
    }

    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        if sample.is_binary() {
            1.0
        } else if sample.glm.has_one_shape() || !sample.has_skewed_dispersion() {
            sample.proposal_2(at, self.corner)
        } else {
            sample.robust_dispersion()
        }
    }

    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        let filling = sample.clipped_spread(at, self.corner).about_its_mean(sample.size());
        sandwich(&sample.normal_equations(self, at, Weighting::Working).matrix(), &filling)
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("tuning", self.corner);
    }
}
