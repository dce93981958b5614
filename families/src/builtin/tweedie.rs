use statrs::function::gamma::checked_gamma_lr;

use crate::moments::{BULK, NEARLY_NORMAL, from_zero_and_density};
use crate::saddle_point::ln_poisson;
use crate::{Dispersion, Family, Gamma, Link, Moments, Point, Poisson, StandardLink, Support};

/// A term this far below the largest, as a logarithm, is lost in rounding.
const NEGLIGIBLE: f64 = -37.0;
/// Below this the largest term alone will do, and differences between terms are mostly rounding.
const FAR_TAIL: f64 = -1e6;
/// A sum that has not died out after this many terms on a side has a NaN in it.
const MOST_TERMS: usize = 200;
/// Above this gamma shape of a typical total, its density is smooth and quadrature is as quick.
const CLOSED_FORM_UP_TO: f64 = 300.0;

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

    /// The mean number of amounts, and the gamma shape of one.
    fn rate_and_shape(&self, at: Point) -> (f64, f64) {
        let q = 2.0 - self.power;
        (at.mean.powf(q) / (at.dispersion * q), q / (self.power - 1.0))
    }

    /// The mass and the first two partial moments of the Pearson residual up to `corner`, and the
    /// mass above it. Each number of amounts adds those of a gamma.
    fn up_to(&self, at: Point, corner: f64) -> ([f64; 3], f64) {
        let (rate, shape) = self.rate_and_shape(at);
        // In units of an amount's gamma scale.
        let mean = rate * shape;
        let sd = (mean * (1.0 + shape)).sqrt();
        let end = mean + corner * sd;
        if end <= 0.0 {
            return ([0.0; 3], 1.0);
        }
        let mut chance = (-rate).exp();
        let [mut mass, mut first, mut second] = [chance, 0.0, 0.0];
        let mut above = 0.0;
        for count in (1..).map(f64::from) {
            chance *= rate / count;
            let a = count * shape;
            let share = checked_gamma_lr(a, end).unwrap_or(f64::NAN);
            let edge = ln_poisson(a, end).exp();
            mass += chance * share;
            first += chance * a * (share - edge);
            second += chance * a * ((a + 1.0) * (share - edge) - edge * end);
            above += chance * (1.0 - share);
            if count > rate && chance <= NEGLIGIBLE.exp() * rate.min(1.0) {
                break;
            }
        }
        let centred = first - mean * mass;
        ([mass, centred / sd, (second - mean * (first + centred)) / (sd * sd)], above)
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
        let (rate, shape) = self.rate_and_shape(at);
        if y == 0.0 {
            return -rate;
        }
        let term = |count: f64| {
            let total = Point::new(count * at.mean / rate).with_dispersion((count * shape).recip());
            Poisson.log_density(count, Point::new(rate)) + Gamma.log_density(y, total)
        };
        let likeliest = self.rate_and_shape(Point { mean: y, ..at }).0.round().max(1.0);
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
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        let (rate, shape) = self.rate_and_shape(at);
        let variance = self.variance(at);
        let spread = variance.sqrt() / at.mean;
        if spread < NEARLY_NORMAL {
            Moments::nearly_normal(self.power * spread, c)
        } else if rate * shape.max(1.0) <= CLOSED_FORM_UP_TO && c <= BULK {
            let (below, _) = self.up_to(at, -c);
            let (upper, above) = self.up_to(at, c);
            Moments::with_upper_tail(below, std::array::from_fn(|i| upper[i] - below[i]), above, c)
        } else {
            from_zero_and_density(|y| self.log_density(y, at).exp(), at.mean, variance, c)
        }
    }
    fn refuses(&self, _y: f64, _trials: f64) -> Option<String> {
        None
    }
    fn parameters(&self, _dispersion: f64) -> Vec<(&'static str, f64)> {
        vec![("power", self.power)]
    }
}
