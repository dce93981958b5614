use crate::{Dispersion, Family, Gamma, Link, Point, Poisson, StandardLink, Support};

/// A term this far below the largest, as a logarithm, is lost in rounding.
const NEGLIGIBLE: f64 = -37.0;
/// Below this the largest term alone will do, and differences between terms are mostly rounding.
const FAR_TAIL: f64 = -1e6;
/// A sum that has not died out after this many terms on a side has a NaN in it.
const MOST_TERMS: usize = 200;

/// A total of a Poisson number of gamma amounts, such as a year's claims: zero or positive, with
/// variance φμᵖ for a power between 1 and 2.
#[derive(Debug, Clone, Copy)]
pub struct Tweedie {
    power: f64,
}

impl Tweedie {
    /// `None` unless the power is strictly between 1 and 2.
    pub fn with_power(power: f64) -> Option<Self> {
        (power > 1.0 && power < 2.0).then_some(Tweedie { power })
    }
}

impl Family for Tweedie {
    fn name(&self) -> &str {
        "tweedie"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        link.standard() == Some(StandardLink::Log)
    }
    fn support(&self) -> Support {
        Support::NonNegative
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn variance(&self, at: Point) -> f64 {
        at.dispersion * at.mean.powf(self.power)
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        let q = 2.0 - self.power;
        let ratio = y / at.mean;
        (2.0 * at.mean.powf(q) * (ratio.powf(q) / (q * (q - 1.0)) - ratio / (q - 1.0) + 1.0 / q))
            .max(0.0)
    }
    /// The sum over the number of amounts, outward from the likeliest (Dunn and Smyth 2005). The
    /// terms are a smooth bell, so where it is wide every few of them give the same sum.
    fn log_density(&self, y: f64, at: Point) -> f64 {
        let q = 2.0 - self.power;
        let rate = at.mean.powf(q) / (at.dispersion * q);
        if y == 0.0 {
            return -rate;
        }
        let shape = q / (self.power - 1.0);
        let term = |count: f64| {
            let total = Point::new(count * at.mean / rate).with_dispersion((count * shape).recip());
            Poisson.log_density(count, Point::new(rate)) + Gamma.log_density(y, total)
        };
        let likeliest = (y.powf(q) / (at.dispersion * q)).round().max(1.0);
        let stride = (0.5 * (likeliest / (1.0 + shape)).sqrt()).floor().max(1.0);
        let peak = term(likeliest);
        if peak < FAR_TAIL {
            return peak;
        }
        let side = |step: f64| -> f64 {
            let counts = (1..MOST_TERMS)
                .map(|k| likeliest + k as f64 * step)
                .take_while(|&count| count >= 1.0);
            counts
                .map(|count| term(count) - peak)
                .take_while(|&log| log > NEGLIGIBLE)
                .map(f64::exp)
                .sum()
        };
        peak + (stride * (1.0 + side(stride) + side(-stride))).ln()
    }
    fn refuses(&self, _y: f64, _trials: f64) -> Option<String> {
        None
    }
    fn parameters(&self, _dispersion: f64) -> Vec<(&'static str, f64)> {
        vec![("power", self.power)]
    }
}
