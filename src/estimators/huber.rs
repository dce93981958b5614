//! Huber regression and its weighted form (Hill and Ryan; Qian and Künsch 1996, 1.3).

use ndarray::Array2;

use super::{
    Estimate, Estimator, RowTerms, Rows, Sample, finite_corner, require_corner, require_linear,
};
use crate::base::distributions::{HUBER_CORNER, PsiMoments};
use crate::base::order::mad_about_zero;
use crate::base::{Result, Settings};
use crate::glm::Glm;
use crate::linalg::sandwich;

/// How [`Huber`] estimates the scale.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HuberScale {
    /// Huber's proposal 2, on n − p degrees of freedom.
    #[default]
    Proposal2,
    /// The normalised median absolute residual.
    Mad,
}

/// Huber's estimator, `huber`, for linear regression. With x-weights w it minimises Σρ(w·r).
#[derive(Debug, Clone, Copy)]
pub struct Huber {
    corner: f64,
    scale: HuberScale,
}

impl Default for Huber {
    fn default() -> Self {
        Huber { corner: HUBER_CORNER, scale: HuberScale::default() }
    }
}

impl Huber {
    /// Sets the corner c, which is 1.345 by default. Infinity gives least squares.
    pub fn tuning(self, c: f64) -> Self {
        Huber { corner: finite_corner(c), ..self }
    }

    /// Sets the estimator of scale.
    pub fn scale(self, scale: HuberScale) -> Self {
        Huber { scale, ..self }
    }
}

impl Estimator for Huber {
    fn name(&self) -> &str {
        "huber"
    }

    fn check(&self, glm: &Glm) -> Result<()> {
        require_corner(self.corner).and(require_linear(self.name(), glm))
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        let c = self.corner;
        rows.fill(|row| {
            let r = row.x_weight * row.residual;
            let information = row.x_weight * row.gain * row.gain;
            let robustness = if r.abs() <= c { 1.0 } else { c / r.abs() };
            RowTerms::new(robustness * r * row.gain, robustness * information)
                .with_curvature(if r.abs() <= c { information } else { 0.0 })
                .with_robustness(robustness)
        });
    }

    fn dispersion(&self, sample: &Sample<'_>, at: &Estimate) -> f64 {
        let residuals = sample.map_rows(at, |row| (row.x_weight * (row.y - row.mean)).abs());
        if self.scale == HuberScale::Mad {
            let counts: Vec<f64> =
                (0..residuals.len()).map(|row| sample.count_in_use(row)).collect();
            return mad_about_zero(residuals, Some(&counts)).powi(2);
        }
        let c = self.corner;
        let expected = sample.freedom() * PsiMoments::at_corner(c).square;
        sample.solve_dispersion(at, |at| {
            let clipped = residuals
                .iter()
                .enumerate()
                .map(|(row, r)| sample.count(row) * (r * r / at.dispersion).min(c * c));
            clipped.sum::<f64>() - expected
        })
    }

    /// The sandwich with the moments of ψ taken at the normal. Observed ones are unstable, since
    /// few rows of a rare level may lie inside the corner.
    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        let moments = |weight: f64| PsiMoments::at_corner(self.corner / weight);
        let bread = sample.cross_products(at, None, |_, row| {
            ((row.x_weight * row.gain).powi(2) * moments(row.x_weight).slope, 0.0)
        });
        let filling = sample.cross_products(at, None, |_, row| {
            ((row.x_weight.powi(2) * row.gain).powi(2) * moments(row.x_weight).square, 0.0)
        });
        sandwich(&bread.matrix(), &filling.matrix())
    }

    fn is_reweighting(&self) -> bool {
        true
    }

    fn huber_loss_corner(&self) -> Option<f64> {
        Some(self.corner)
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("tuning", self.corner);
        settings
            .set("huber_scale", if self.scale == HuberScale::Mad { "mad" } else { "proposal-2" });
    }
}
