//! The `Family` trait and the values that it works with.

use std::any::Any;
use std::fmt::Debug;

use crate::moments::{self, Moments};
use crate::{Identity, InverseLink, Link, Log, Logit};

/// The mean from which a fit starts at a response of zero, as in R's Tweedie family.
const ZERO_START: f64 = 0.1;

/// The values that a response can take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Support {
    /// Any number.
    Real,
    /// Numbers above zero.
    Positive,
    /// 0, 1, 2, …
    Counts,
    /// Successes divided by [`Point::trials`].
    Proportion,
    /// Zero, with a probability of its own, and the numbers above it.
    NonNegative,
    /// Numbers strictly between 0 and 1.
    UnitInterval,
    /// 1, 2, 3, …
    PositiveCounts,
}

impl Support {
    /// Whether a distribution on this support can have the mean of `at`. The ends count as
    /// inside, because a mean that underflows lands on them.
    #[inline]
    pub fn admits(self, at: Point) -> bool {
        at.mean.is_finite()
            && (self == Support::Real || at.mean >= 0.0)
            && (!self.is_at_most_one() || at.complement >= 0.0)
    }

    /// Whether responses are counts, or counts over trials.
    #[inline]
    pub fn is_discrete(self) -> bool {
        matches!(self, Support::Counts | Support::PositiveCounts | Support::Proportion)
    }

    /// Whether responses lie between 0 and 1.
    #[inline]
    pub fn is_at_most_one(self) -> bool {
        matches!(self, Support::Proportion | Support::UnitInterval)
    }
}

/// The part that [`Point::dispersion`] plays in a family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dispersion {
    /// Nothing is estimated, and the dispersion is 1.
    Known,
    /// An estimated factor of the variance. The unit deviance leaves it out.
    Scale,
    /// An estimated parameter with which the variance grows, such as 1/θ of the negative
    /// binomial. The unit deviance may depend on it.
    Shape,
}

/// The distributions for which `robglm` has vectorised code. See [`Family::standard`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum StandardFamily {
    /// The normal, whose dispersion is its variance.
    Gaussian,
    /// The Poisson.
    Poisson,
    /// The binomial.
    Binomial,
    /// The negative binomial, with variance μ + μ²/θ.
    NegativeBinomial,
    /// The Poisson or the negative binomial, given that it is not zero.
    TruncatedCount,
    /// The gamma, whose dispersion is its squared coefficient of variation.
    Gamma,
}

/// What fixes the distribution of one row.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// The mean μ, or what stands for it in a family with a [`response_mean`](Family::response_mean).
    pub mean: f64,
    /// 1 − μ, accurate even where μ rounds to 1.
    pub complement: f64,
    /// The number of trials behind a proportion, and otherwise 1.
    pub trials: f64,
    /// See [`Dispersion`].
    pub dispersion: f64,
}

impl Point {
    /// A point with this mean, one trial and dispersion 1.
    #[inline]
    pub fn new(mean: f64) -> Self {
        Point { mean, complement: 1.0 - mean, trials: 1.0, dispersion: 1.0 }
    }

    /// Replaces 1 − μ by a more accurate value.
    #[inline]
    pub fn with_complement(self, complement: f64) -> Self {
        Point { complement, ..self }
    }

    /// Sets the number of trials.
    #[inline]
    pub fn with_trials(self, trials: f64) -> Self {
        Point { trials, ..self }
    }

    /// Sets the dispersion.
    #[inline]
    pub fn with_dispersion(self, dispersion: f64) -> Self {
        Point { dispersion, ..self }
    }

    /// Moves the mean by `step`, and its complement with it.
    #[inline]
    pub fn shifted(self, step: f64) -> Self {
        Point { mean: self.mean + step, complement: self.complement - step, ..self }
    }

    /// y − μ, accurate even where μ rounds to 1.
    #[inline]
    pub fn residual(self, y: f64) -> f64 {
        if self.complement.abs() < 0.5 { (y - 1.0) + self.complement } else { y - self.mean }
    }
}

/// The distribution of a response, given its mean.
///
/// Five methods are required. Test an implementation with [`check_family`](crate::check_family).
///
/// ```
/// use robglm_families::{Family, Point, Support, check_family};
///
/// #[derive(Debug)]
/// struct Exponential;
///
/// impl Family for Exponential {
///     fn name(&self) -> &str { "exponential" }
///     fn support(&self) -> Support { Support::Positive }
///     fn variance(&self, at: Point) -> f64 { at.mean * at.mean }
///     fn deviance(&self, y: f64, at: Point) -> f64 {
///         2.0 * (y / at.mean - 1.0 - (y / at.mean).ln())
///     }
///     fn log_density(&self, y: f64, at: Point) -> f64 { -y / at.mean - at.mean.ln() }
/// }
///
/// check_family(&Exponential).unwrap();
/// ```
pub trait Family: Any + Debug + Send + Sync {
    /// The name shown in results.
    fn name(&self) -> &str;

    /// The values that the response can take.
    fn support(&self) -> Support;

    /// The variance of the response, dispersion and trials included.
    fn variance(&self, at: Point) -> f64;

    /// The unit deviance: zero at μ = y, with derivative −2(y − μ)/variance in μ. A
    /// [`Dispersion::Scale`] is left out of it.
    fn deviance(&self, y: f64, at: Point) -> f64;

    /// The logarithm of the density at `y`, or of the probability for counts and proportions.
    fn log_density(&self, y: f64, at: Point) -> f64;

    /// Whether the family has a dispersion to estimate.
    fn dispersion(&self) -> Dispersion {
        Dispersion::Known
    }

    /// Whether the family asserts only a mean and a variance. It then takes fractional counts,
    /// and its density is a working model for the moments, NaN where there is none.
    fn is_quasi(&self) -> bool {
        false
    }

    /// The link used when none is given.
    fn default_link(&self) -> Box<dyn Link> {
        match self.support() {
            Support::Real => Box::new(Identity),
            Support::Positive
            | Support::NonNegative
            | Support::Counts
            | Support::PositiveCounts => Box::new(Log),
            Support::Proportion | Support::UnitInterval => Box::new(Logit),
        }
    }

    /// A mean near `y` and strictly inside the support, from which a fit can start.
    fn starting_mean(&self, y: f64, trials: f64) -> f64 {
        match self.support() {
            Support::Real | Support::Positive | Support::UnitInterval => y,
            Support::NonNegative => {
                if y > 0.0 {
                    y
                } else {
                    ZERO_START
                }
            }
            Support::PositiveCounts => y - 0.5,
            Support::Counts => y + 0.5,
            Support::Proportion => (y * trials + 0.5) / (trials + 1.0),
        }
    }

    /// The moments of Huber's ψ with corner `c`, applied to the Pearson residual. The default sums
    /// or integrates [`log_density`](Family::log_density); override it if there is a closed form.
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        let variance = self.variance(at);
        let trials = at.trials;
        let mean = self.response_mean(at).map_or(at.mean, |response| response.mean);
        let density = |y: f64| self.log_density(y, at).exp();
        match self.support() {
            Support::Real => moments::from_density(density, mean, variance, c),
            Support::Positive => moments::from_positive_density(density, mean, variance, c),
            Support::NonNegative => moments::from_zero_and_density(density, mean, variance, c),
            Support::UnitInterval => moments::from_unit_density(density, mean, variance, c),
            Support::Counts => moments::from_pmf(density, mean, variance, c),
            Support::PositiveCounts => moments::from_positive_pmf(density, mean, variance, c),
            Support::Proportion => {
                let pmf = |k: f64| if k <= trials { density(k / trials) } else { 0.0 };
                moments::from_pmf(pmf, mean * trials, variance * trials * trials, c)
            }
        }
    }

    /// Parameters to show and save beside the name, given the dispersion of a fit.
    fn parameters(&self, _dispersion: f64) -> Vec<(&'static str, f64)> {
        Vec::new()
    }

    /// The mean of the response and its slope in `at.mean`, if the link gives something else. In a
    /// truncated family it gives the mean before truncation, so that coefficients are rate ratios.
    /// The slope of the deviance is then this slope times the usual one.
    fn response_mean(&self, _at: Point) -> Option<InverseLink> {
        None
    }

    /// Why `y` cannot be a response, if it is in the support and still cannot. By default that is
    /// where its density is zero or undefined even at a mean beside it.
    fn refuses(&self, y: f64, trials: f64) -> Option<String> {
        if self.is_quasi() || self.standard().is_some() {
            return None;
        }
        let near = Point::new(self.starting_mean(y, trials)).with_trials(trials);
        let at =
            if self.dispersion() == Dispersion::Known { near } else { near.with_dispersion(0.5) };
        let is_possible = self.log_density(y, at) > f64::NEG_INFINITY;
        (!is_possible).then(|| format!("{y} is impossible in the {} family", self.name()))
    }

    /// The means, trials and dispersions at which [`check_family`](crate::check_family) tests the
    /// family, if the usual ones for its support are outside its range.
    fn test_points(&self) -> Option<Vec<Point>> {
        None
    }

    /// The family with the same mean and an estimated dispersion, by which data that vary more
    /// than this family allows are judged.
    fn overdispersed(&self) -> Option<Box<dyn Family>> {
        None
    }

    /// Whether every row's deviance is convex in the linear predictor under this link. Only then
    /// does a search by bounds prove that its model is the best.
    fn is_convex_under(&self, _link: &dyn Link) -> bool {
        false
    }

    /// The standard distribution that this is exactly, if any. Vectorised code then stands in for
    /// [`variance`](Family::variance), [`deviance`](Family::deviance) and the moments.
    fn standard(&self) -> Option<StandardFamily> {
        None
    }
}
