use statrs::function::gamma::checked_gamma_lr;

use crate::moments::{BULK, NEARLY_NORMAL, from_positive_density};
use crate::saddle_point::{half_deviance, ln_poisson};
use crate::{Dispersion, Family, Link, Moments, Point, StandardFamily, StandardLink, Support};

/// Above this shape the incomplete gamma function loses digits, and quadrature is used.
const CLOSED_FORM_UP_TO: f64 = 1e3;

/// Positive responses with a constant coefficient of variation, whose square is the dispersion.
#[derive(Debug, Clone, Copy, Default)]
pub struct Gamma;

impl Family for Gamma {
    fn name(&self) -> &str {
        "gamma"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        link.standard() == Some(StandardLink::Log)
    }
    fn support(&self) -> Support {
        Support::Positive
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn standard(&self) -> Option<StandardFamily> {
        Some(StandardFamily::Gamma)
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion * at.mean * at.mean
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        2.0 * half_deviance(1.0, y / at.mean)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        // The gamma density is a Poisson probability with the roles of count and mean exchanged.
        let shape = 1.0 / at.dispersion;
        ln_poisson(shape, shape * y / at.mean) + shape.ln() - y.ln()
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        // The standardised distribution is the same at every mean.
        let shape = 1.0 / at.dispersion;
        let unit = Point::new(1.0).with_dispersion(at.dispersion);
        if at.dispersion.sqrt() < NEARLY_NORMAL {
            return Moments::nearly_normal(2.0 * at.dispersion.sqrt(), c);
        } else if shape > CLOSED_FORM_UP_TO || c > BULK {
            return from_positive_density(
                |y| self.log_density(y, unit).exp(),
                1.0,
                at.dispersion,
                c,
            );
        }
        let up_to = |r: f64| {
            let x = shape + r * shape.sqrt();
            let Ok(mass) = checked_gamma_lr(shape, x) else { return [0.0; 3] };
            let edge = ln_poisson(shape, x).exp();
            [mass, -edge * shape.sqrt(), mass - edge * (x - shape + 1.0)]
        };
        let below = up_to(-c);
        let upper = up_to(c);
        Moments::from_parts(below, std::array::from_fn(|i| upper[i] - below[i]), c)
    }
}
