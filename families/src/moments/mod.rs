//! The moments of Huber's ψ under a distribution, and helpers that compute them.
//!
//! Each helper needs the true mean and variance. It sums or integrates up to the upper corner of
//! ψ, and takes the tail beyond from the facts that the mass is 1 and the mean residual 0.
//!
//! ```
//! use robglm_families::moments::from_pmf;
//!
//! // The geometric distribution with mean 3 and variance 12.
//! let moments = from_pmf(|k| 0.25 * 0.75f64.powf(k), 3.0, 12.0, 1.345);
//! assert!(moments.psi < 0.0 && moments.psi_squared < 1.0);
//! ```

mod romberg;

use std::f64::consts::{SQRT_2, TAU};

use romberg::{Romberg, Sums, add};

/// A corner beyond this many standard deviations is never reached by the bulk of a distribution.
/// The range up to it is split there, or a single panel would step over the peak.
pub(crate) const BULK: f64 = 4.0;
/// The mass below which a tail is taken to have ended.
const NEGLIGIBLE: f64 = 1e-17;
/// What is left of a total mass of 1 after summing all of it.
const SUMMATION_ERROR: f64 = 1e-11;
/// Doubling panels that reach past every f64 logarithm, and 1e18 standard deviations.
const MAX_TAIL_PANELS: usize = 60;
/// Below this coefficient of variation a built-in is normal but for its skewness, to ten digits,
/// and its density is too narrow for f64 to sum.
pub(crate) const NEARLY_NORMAL: f64 = 2e-5;
/// Beyond this, 1 − y has lost half of its digits.
const NEARLY_ONE: f64 = 1.0 - 1e-8;
/// Up to this standard deviation a recurrence over every count beats strided sums.
const RECURRENCE_UP_TO: f64 = 100.0;

/// Expectations of Huber's ψ(r), where r is the Pearson residual.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Moments {
    /// E ψ(r).
    pub psi: f64,
    /// E ψ(r)².
    pub psi_squared: f64,
    /// E ψ(r) r.
    pub psi_residual: f64,
}

impl Moments {
    /// The moments with no corner, where ψ(r) = r.
    pub const UNCLIPPED: Moments = Moments { psi: 0.0, psi_squared: 1.0, psi_residual: 1.0 };

    /// From E ψ(r), E ψ(r)² and E ψ(r) r.
    #[inline]
    pub fn new(psi: f64, psi_squared: f64, psi_residual: f64) -> Self {
        Moments { psi, psi_squared, psi_residual }
    }

    /// From the partial moments of r below the lower corner and between the corners.
    pub(crate) fn from_parts(below: Sums, inside: Sums, c: f64) -> Self {
        Self::with_upper_tail(below, inside, (1.0 - below[0] - inside[0]).max(0.0), c)
    }

    /// The same with the mass above the upper corner, where 1 less the rest would cancel.
    pub(crate) fn with_upper_tail(below: Sums, inside: Sums, above: f64, c: f64) -> Self {
        // Where no mass lies above, what is left of the two totals is rounding, which c magnifies.
        let (above, mean_above) = if c > BULK && above < SUMMATION_ERROR {
            (0.0, 0.0)
        } else {
            (above, -below[1] - inside[1])
        };
        Moments {
            psi: c * (above - below[0]) + inside[1],
            psi_squared: c * c * (above + below[0]) + inside[2],
            psi_residual: c * (mean_above - below[1]) + inside[2],
        }
    }

    /// The first two terms of Edgeworth's series. The next is of the order of the squared skewness.
    pub(crate) fn nearly_normal(skewness: f64, c: f64) -> Self {
        let tails = 2.0 * normal_cdf(-c);
        if tails == 0.0 {
            return Moments::UNCLIPPED;
        }
        let edge = c * normal_density(c);
        Moments::new(-skewness * edge / 3.0, 1.0 - tails - 2.0 * edge + c * c * tails, 1.0 - tails)
    }

    /// The moments of −r.
    pub(crate) fn mirrored(self) -> Self {
        Moments { psi: -self.psi, ..self }
    }
}

/// The standard normal distribution function.
pub fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

pub(crate) fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / TAU.sqrt()
}

fn powers(mass: f64, r: f64) -> Sums {
    [mass, mass * r, mass * r * r]
}

/// The moments of a distribution on 0, 1, 2, …
///
/// `pmf` is called at whole numbers only. A wide distribution is summed in strides and
/// extrapolated, so the cost does not grow with the mean.
pub fn from_pmf(pmf: impl Fn(f64) -> f64, mean: f64, variance: f64, c: f64) -> Moments {
    if c.is_infinite() {
        return Moments::UNCLIPPED;
    }
    let sd = variance.sqrt();
    let mut sums = Romberg::over_counts(|k| powers(pmf(k), (k - mean) / sd), mean);
    let low = (mean - c * sd).floor().max(-1.0);
    let high = (mean + c * sd).floor();
    // Panels double in width away from the mean, and run all the way down: a spike at zero counts.
    let mut outward = |from: f64, to: f64, direction: f64| {
        let mut total = [0.0; 3];
        let mut edge = from;
        let mut width = (BULK * sd).ceil();
        while (to - edge) * direction >= 0.0 && width.is_normal() {
            let far = edge + direction * width.min((to - edge).abs());
            let panel = sums.between(edge.min(far), edge.max(far));
            total = add(total, panel);
            // Above the mean, a panel that adds nothing even to the variance ends the tail.
            if panel[0].is_nan()
                || (direction > 0.0 && panel[0] + panel[2] < NEGLIGIBLE && edge > from)
            {
                break;
            }
            if far == to {
                break;
            }
            edge = far + direction;
            width *= 2.0;
        }
        total
    };
    let middle = mean.floor();
    let inside = add(outward(middle, low + 1.0, -1.0), outward(middle + 1.0, high, 1.0));
    Moments::from_parts(outward(low, 0.0, -1.0), inside, c)
}

/// The moments of a distribution on 1, 2, 3, … `pmf` is never called at zero.
pub fn from_positive_pmf(pmf: impl Fn(f64) -> f64, mean: f64, variance: f64, c: f64) -> Moments {
    from_pmf(|k| pmf(k + 1.0), mean - 1.0, variance, c)
}

/// The moments of a distribution with a density on the whole line.
pub fn from_density(density: impl Fn(f64) -> f64, mean: f64, variance: f64, c: f64) -> Moments {
    let sd = variance.sqrt();
    let integrand = |r: f64| powers(sd * density(mean + sd * r), r);
    integrate_about_zero(integrand, (-c, c), 1.0, [0.0; 3], c)
}

/// The moments of a distribution with a density on the positive numbers, which may be infinite
/// at zero.
pub fn from_positive_density(
    density: impl Fn(f64) -> f64,
    mean: f64,
    variance: f64,
    c: f64,
) -> Moments {
    from_zero_and_density(|y| if y > 0.0 { density(y) } else { 0.0 }, mean, variance, c)
}

/// The moments of a distribution with the probability `density(0.0)` at zero, and a density above it.
pub fn from_zero_and_density(
    density: impl Fn(f64) -> f64,
    mean: f64,
    variance: f64,
    c: f64,
) -> Moments {
    // In t = log(y/μ) a pole at zero becomes a tail that dies out.
    let spread = variance.sqrt() / mean;
    let integrand = |t: f64| {
        let y = mean * t.exp();
        let mass = if y.is_normal() { y * density(y) } else { 0.0 };
        powers(mass, t.exp_m1() / spread)
    };
    let low = (-c * spread).max(-1.0).ln_1p();
    let at_zero = powers(density(0.0), -spread.recip());
    integrate_about_zero(integrand, (low, (c * spread).ln_1p()), spread.min(1.0), at_zero, c)
}

/// The moments of a distribution with a density between 0 and 1, which may be infinite at both.
pub fn from_unit_density(
    density: impl Fn(f64) -> f64,
    mean: f64,
    variance: f64,
    c: f64,
) -> Moments {
    if c.is_infinite() {
        return Moments::UNCLIPPED;
    }
    let sd = variance.sqrt();
    let log_odds = |y: f64| (y / (1.0 - y)).ln();
    let centre = log_odds(mean);
    // In the log odds a pole becomes a tail. What lies nearer 1 than f64 can tell is added below.
    let integrand = |t: f64| {
        let y = (1.0 + (-centre - t).exp()).recip();
        powers(
            if y.is_normal() && y <= NEARLY_ONE { y * (1.0 - y) * density(y) } else { 0.0 },
            (y - mean) / sd,
        )
    };
    let corner = |y: f64| log_odds(y.clamp(0.0, NEARLY_ONE)) - centre;
    let unit = (sd / (mean * (1.0 - mean))).min(1.0);
    let (below, mut inside) =
        partial_moments(integrand, (corner(mean - c * sd), corner(mean + c * sd)), unit);
    if mean + c * sd >= NEARLY_ONE {
        inside = add(inside, powers((1.0 - below[0] - inside[0]).max(0.0), (1.0 - mean) / sd));
    }
    Moments::from_parts(below, inside, c)
}

/// The moments, with `atom` added on the side of the lower corner on which it lies.
fn integrate_about_zero(
    integrand: impl Fn(f64) -> Sums,
    corners: (f64, f64),
    unit: f64,
    atom: Sums,
    c: f64,
) -> Moments {
    if c.is_infinite() {
        return Moments::UNCLIPPED;
    }
    let (below, inside) = partial_moments(integrand, corners, unit);
    if corners.0.is_finite() {
        Moments::from_parts(add(below, atom), inside, c)
    } else {
        Moments::from_parts(below, add(inside, atom), c)
    }
}

/// The integrals below `low`, and from there to `high`, in a variable that is zero at the mean.
fn partial_moments(
    integrand: impl Fn(f64) -> Sums,
    (low, high): (f64, f64),
    unit: f64,
) -> (Sums, Sums) {
    let mut integrals = Romberg::over_reals(integrand);
    let mut outward = |from: f64, to: f64| {
        let mut total = [0.0; 3];
        let mut edge = from;
        let mut width = 0.5 * BULK * unit;
        for _ in 0..MAX_TAIL_PANELS {
            if edge == to {
                break;
            }
            let far = if to < edge { (edge - width).max(to) } else { (edge + width).min(to) };
            let panel = integrals.between(edge.min(far), edge.max(far));
            total = add(total, panel);
            if panel[0] < NEGLIGIBLE {
                break;
            }
            edge = far;
            width *= 2.0;
        }
        total
    };
    let inside = add(outward(0.0, low), outward(0.0, high));
    (outward(low, f64::NEG_INFINITY), inside)
}

/// A distribution on 0, 1, …, `last` whose neighbouring probabilities have a simple ratio.
pub(crate) struct Lattice<P, R> {
    pub ln_pmf: P,
    /// f(k − 1)/f(k).
    pub ratio: R,
    pub mean: f64,
    pub variance: f64,
    pub last: f64,
}

impl<P: Fn(f64) -> f64, R: Fn(f64) -> f64> Lattice<P, R> {
    pub fn moments(&self, c: f64) -> Moments {
        let mean = self.mean;
        let sd = self.variance.sqrt();
        if sd < NEARLY_NORMAL * mean && sd * NEARLY_NORMAL > 1.0 {
            return Moments::nearly_normal((2.0 * self.variance / mean - 1.0) / sd, c);
        } else if sd > RECURRENCE_UP_TO || c > BULK {
            let pmf = |k: f64| if k <= self.last { (self.ln_pmf)(k).exp() } else { 0.0 };
            return from_pmf(pmf, mean, self.variance, c);
        }
        let mut k = (mean + c * sd).floor().min(self.last);
        let ln_mass = (self.ln_pmf)(k);
        let mut mass = ln_mass.exp();
        if k == 0.0 && mean < c * sd {
            // 1 − f(0) would cancel for a tiny mean.
            return Moments::with_upper_tail(
                [0.0; 3],
                powers(mass, -mean / sd),
                -ln_mass.exp_m1(),
                c,
            );
        }
        let mut below = [0.0; 3];
        let mut inside = [0.0; 3];
        loop {
            let r = (k - mean) / sd;
            let part = if r > -c { &mut inside } else { &mut below };
            *part = add(*part, powers(mass, r));
            if !(k > 0.0 && (r > -c || mass > NEGLIGIBLE)) {
                return Moments::from_parts(below, inside, c);
            }
            mass *= (self.ratio)(k);
            k -= 1.0;
        }
    }
}
