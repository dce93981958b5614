//! The loops over rows for any family, compiled once for each.

use std::sync::Arc;

use robglm_families::{Family, Link, Point, Support};

use super::moment_table::MomentTable;
use crate::kernels::{Block, LOWEST_LOG_MEAN};

/// The relative step of central differences in the mean. They serve Newton steps only, so their
/// error of 1e-10 does not reach an estimate.
const DIFFERENCE_STEP: f64 = 1e-5;
/// About the exponential of [`LOWEST_LOG_MEAN`].
const LOWEST_MEAN: f64 = 2.65e-261;
const _: () = assert!(LOWEST_LOG_MEAN == -600.0);
/// A link this flat is in a tail, and a mean of zero there has underflowed. On a steeper link it
/// has left the family's range.
const FLAT: f64 = 1e-200;

pub trait FamilyRows: Send + Sync {
    fn standardise(&self, link: &dyn Link, block: &mut Block);
    fn moments(&self, table: &MomentTable, block: &mut Block);
}

/// Keeps a mean that has underflowed just inside the support.
fn off_the_edge(support: Support, mut at: Point) -> Point {
    if support != Support::Real {
        at.mean = at.mean.max(LOWEST_MEAN);
    }
    if support.is_at_most_one() {
        at.complement = at.complement.max(LOWEST_MEAN);
    }
    at
}

pub fn deviance(family: &dyn Family, y: f64, at: Point) -> f64 {
    let support = family.support();
    if support.admits(at) { family.deviance(y, off_the_edge(support, at)) } else { f64::NAN }
}

fn difference_step(support: Support, at: Point) -> f64 {
    DIFFERENCE_STEP
        * match support {
            Support::Real => at.mean.abs().max(DIFFERENCE_STEP),
            _ if support.is_at_most_one() => at.mean.min(at.complement),
            _ => at.mean,
        }
}

/// The pointer lets one implementation serve both a known family and a `dyn Family`.
impl<F: Family + ?Sized> FamilyRows for Arc<F> {
    fn standardise(&self, link: &dyn Link, block: &mut Block) {
        let support = self.support();
        for i in 0..block.len {
            let inverse = link.inverse(block.eta[i]);
            block.mean[i] = inverse.mean;
            block.complement[i] = inverse.complement;
            let at = off_the_edge(support, block.point(i));
            let moved = at != block.point(i);
            let valid = support.admits(block.point(i)) && !(moved && inverse.slope.abs() > FLAT);
            let slope = if moved { LOWEST_MEAN.copysign(inverse.slope) } else { inverse.slope };

            let variance = self.variance(at);
            let per_sd = variance.sqrt().recip();
            let step = difference_step(support, at);
            let rise = self.variance(at.shifted(step)) - self.variance(at.shifted(-step));
            let sd_growth = rise * per_sd * per_sd * (0.25 * slope / step);
            let mut gain_growth =
                if moved { sd_growth } else { link.slope_growth(block.eta[i]) - sd_growth };
            let mut centre = at;
            let mut gain = slope * per_sd;
            if let Some(response) = self.response_mean(at) {
                let slope_at = |step: f64| {
                    self.response_mean(at.shifted(step)).map_or(1.0, |other| other.slope)
                };
                gain_growth +=
                    slope * (slope_at(step) - slope_at(-step)) / (2.0 * step * response.slope);
                gain *= response.slope;
                centre = Point::new(response.mean).with_complement(response.complement);
                block.linked_mean[i] = at.mean;
            }
            block.mean[i] = centre.mean;
            block.complement[i] = centre.complement;
            block.residual[i] = if valid { centre.residual(block.y[i]) * per_sd } else { f64::NAN };
            block.gain[i] = gain;
            block.sd_growth[i] = sd_growth;
            block.gain_growth[i] = gain_growth;
        }
    }

    fn moments(&self, table: &MomentTable, block: &mut Block) {
        let support = self.support();
        for i in 0..block.len {
            if !block.residual[i].is_finite() {
                continue;
            }
            let mut at = block.point(i);
            let mut response_slope = 1.0;
            if let Some(response) =
                self.response_mean(Point::new(block.linked_mean[i]).with_dispersion(at.dispersion))
            {
                at = Point::new(block.linked_mean[i]).with_dispersion(at.dispersion);
                response_slope = response.slope;
            }
            let sd = self.variance(at).sqrt();
            let [psi, psi_squared, psi_residual, slope] =
                table.look_up(&**self, at, sd).unwrap_or_else(|| {
                    let here = self.huber_moments(at, table.corner);
                    let step = difference_step(support, at);
                    let slope =
                        (self.huber_moments(at.shifted(step), table.corner).psi - here.psi) / step;
                    [here.psi, here.psi_squared, here.psi_residual, slope]
                });
            block.psi[i] = psi;
            block.psi_squared[i] = psi_squared;
            block.psi_residual[i] = psi_residual;
            block.psi_slope[i] = slope * block.gain[i] * sd / response_slope;
        }
    }
}
