//! A family and a link together, working on runs of rows.

mod chebyshev;
mod counts;
mod general;
mod moment_table;
mod named;
mod precision;

use std::fmt;
use std::sync::Arc;

use robglm_families::{
    Dispersion, Family, Link, Moments, Point, Poisson, StandardFamily, StandardLink,
};

use crate::kernels;
use crate::kernels::Block;
use counts::LogCounts;
use general::FamilyRows;
use moment_table::MomentTables;

/// At a dispersion of 1, all the mass of a response between 0 and 1 would be at the ends.
pub const WIDEST_IN_INTERVAL: f64 = 0.999;

/// At this mean the linear part of a variance is lost in rounding, which leaves the quadratic one.
const VAST_MEAN: f64 = 1e60;

/// With a larger count or θ, the binomial form of a negative binomial deviance cancels.
const BINOMIAL_FORM_UP_TO: f64 = 1e5;

/// The pairs that have kernels of their own.
#[derive(Clone, Copy, PartialEq)]
enum Pair {
    PoissonLog,
    /// Only its deviances have one.
    NegativeBinomialLog,
    BinomialLogit,
    GaussianIdentity,
    Other,
}

/// A family with a link. Any [`Family`] converts into one, with its usual link.
///
/// ```
/// use robglm::{Glm, families::{Binomial, Probit}};
///
/// let glm = Glm::new(Binomial).with_link(Probit);
/// assert_eq!(glm.link().name(), "probit");
/// ```
#[derive(Clone)]
pub struct Glm {
    family: Arc<dyn Family>,
    /// The same family, with its loops over rows.
    rows: Arc<dyn FamilyRows>,
    link: Arc<dyn Link>,
    pair: Pair,
    tables: Arc<MomentTables>,
}

impl<F: Family> From<F> for Glm {
    fn from(family: F) -> Self {
        Glm::new(family)
    }
}

impl fmt::Debug for Glm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Glm").field(&self.family()).field(&self.link).finish()
    }
}

impl Glm {
    /// A family with its usual link.
    pub fn new(family: impl Family) -> Self {
        let link = family.default_link();
        let family = Arc::new(family);
        Glm::from_parts(family.clone(), Arc::new(family), link.into())
    }

    /// Replaces the link.
    pub fn with_link(self, link: impl Into<Box<dyn Link>>) -> Self {
        self.with_shared_link(link.into().into())
    }

    pub(crate) fn with_shared_link(self, link: Arc<dyn Link>) -> Self {
        Glm::from_parts(self.family, self.rows, link)
    }

    fn from_parts(family: Arc<dyn Family>, rows: Arc<dyn FamilyRows>, link: Arc<dyn Link>) -> Self {
        let pair = match (family.standard(), link.standard()) {
            (Some(StandardFamily::Poisson), Some(StandardLink::Log)) => Pair::PoissonLog,
            (Some(StandardFamily::NegativeBinomial), Some(StandardLink::Log)) => {
                Pair::NegativeBinomialLog
            }
            (Some(StandardFamily::Binomial), Some(StandardLink::Logit)) => Pair::BinomialLogit,
            (Some(StandardFamily::Gaussian), Some(StandardLink::Identity)) => {
                Pair::GaussianIdentity
            }
            _ => Pair::Other,
        };
        Glm { family, rows, link, pair, tables: Arc::default() }
    }

    /// The family.
    pub fn family(&self) -> &dyn Family {
        &*self.family
    }

    /// The link.
    pub fn link(&self) -> &dyn Link {
        &*self.link
    }

    /// Whether another shape would move every coefficient, as in a truncated family.
    pub(crate) fn leans_on_shape(&self) -> bool {
        let family = self.family();
        family.dispersion() == Dispersion::Shape && family.response_mean(Point::new(1.0)).is_some()
    }

    /// Whether this is linear regression: Gaussian with the identity link.
    pub fn is_linear(&self) -> bool {
        self.pair == Pair::GaussianIdentity
    }

    /// The family's [overdispersed](Family::overdispersed) form under the same link, if it has one.
    pub(crate) fn overdispersed(&self) -> Option<Self> {
        let family: Arc<dyn Family> = self.family.overdispersed()?.into();
        Some(Glm::from_parts(family.clone(), Arc::new(family), self.shared_link()))
    }

    /// Whether a small step is known never to leave the family's range.
    pub(crate) fn has_no_edge(&self) -> bool {
        self.pair != Pair::Other
    }

    /// A bound on |w′/w|, with w the curvature of a row's deviance in η, if one is known.
    pub(crate) fn curvature_drift(&self) -> Option<f64> {
        match self.pair {
            Pair::GaussianIdentity => Some(0.0),
            Pair::Other => None,
            _ => Some(1.0),
        }
    }

    /// Whether every row's deviance is known to be convex in η, so that a fit's is the least there is.
    pub(crate) fn is_convex(&self) -> bool {
        self.family().is_convex_under(self.link())
    }

    /// Whether the Pearson residual has the same distribution at every mean.
    pub(crate) fn has_one_shape(&self) -> bool {
        matches!(self.family().standard(), Some(StandardFamily::Gaussian | StandardFamily::Gamma))
    }

    /// The Huber moments of every row, where they have [one shape](Self::has_one_shape).
    pub(crate) fn shared_moments(&self, dispersion: f64, c: f64) -> Moments {
        self.family().huber_moments(Point::new(1.0).with_dispersion(dispersion), c)
    }

    pub(crate) fn is_logistic(&self) -> bool {
        self.pair == Pair::BinomialLogit
    }

    pub(crate) fn shared_link(&self) -> Arc<dyn Link> {
        self.link.clone()
    }

    /// What divides the unit deviance: the dispersion if it is a scale, and otherwise 1.
    pub(crate) fn deviance_scale(&self, dispersion: f64) -> f64 {
        if self.family().dispersion() == Dispersion::Scale { dispersion } else { 1.0 }
    }

    pub(crate) fn point(&self, eta: f64, trials: f64, dispersion: f64) -> Point {
        let inverse = self.link.inverse(eta);
        Point::new(inverse.mean)
            .with_complement(inverse.complement)
            .with_trials(trials)
            .with_dispersion(dispersion)
    }

    pub(crate) fn response_mean(&self, at: Point) -> f64 {
        self.family().response_mean(at).map_or(at.mean, |response| response.mean)
    }

    /// Fills the means and the standardised rows of a block from its linear predictor.
    pub(crate) fn standardise(&self, block: &mut Block) {
        match self.pair {
            Pair::PoissonLog if block.dispersion == 1.0 => kernels::standardise_poisson_log(block),
            Pair::BinomialLogit if block.dispersion == 1.0 => {
                kernels::standardise_binomial_logit(block)
            }
            Pair::GaussianIdentity => {
                let gain = block.dispersion.sqrt().recip();
                kernels::dispatch!(|_| for i in 0..block.padded() {
                    block.mean[i] = block.eta[i];
                    block.residual[i] = (block.y[i] - block.eta[i]) * gain;
                    block.gain[i] = gain;
                    block.sd_growth[i] = 0.0;
                    block.gain_growth[i] = 0.0;
                })
            }
            _ => {
                let is_done =
                    self.quadratic_variance(block.dispersion).is_some_and(|(linear, quadratic)| {
                        kernels::standardise_quadratic_log(block, linear, quadratic)
                    });
                let is_truncated = self.family().standard() == Some(StandardFamily::TruncatedCount);
                let is_done = is_done
                    || is_truncated
                        && LogCounts::new(self.family(), block.dispersion, true)
                            .standardise_truncated(self.link(), block);
                if !is_done {
                    self.rows.standardise(self.link(), block)
                }
            }
        }
    }

    fn log_counts(&self, dispersion: f64) -> Option<LogCounts<'_>> {
        let is_truncated = match (self.family().standard()?, self.link.standard()?) {
            (StandardFamily::NegativeBinomial, StandardLink::Log) => false,
            (StandardFamily::TruncatedCount, StandardLink::Log) => true,
            _ => return None,
        };
        Some(LogCounts::new(self.family(), dispersion, is_truncated))
    }

    /// Gives the log density of one row after another, from its response, its trials and its η.
    pub(crate) fn log_densities(&self, dispersion: f64) -> impl FnMut(f64, f64, f64) -> f64 {
        let mut counts = self.log_counts(dispersion);
        move |y, trials, eta| {
            let quick = counts.as_mut().and_then(|counts| counts.log_density(y, eta));
            quick.unwrap_or_else(|| {
                self.family().log_density(y, self.point(eta, trials, dispersion))
            })
        }
    }

    /// The log likelihood of rows that are each a frequency, a response, its trials and its η.
    pub(crate) fn log_likelihood(
        &self,
        rows: impl Iterator<Item = [f64; 4]>,
        dispersion: f64,
    ) -> f64 {
        let density =
            |y, trials, eta| self.family().log_density(y, self.point(eta, trials, dispersion));
        match self.log_counts(dispersion) {
            Some(mut counts) => counts.log_likelihood(
                rows.map(|[frequency, y, _, eta]| [frequency, y, eta]),
                |y, eta| density(y, 1.0, eta),
            ),
            None => {
                rows.map(|[frequency, y, trials, eta]| frequency * density(y, trials, eta)).sum()
            }
        }
    }

    /// The a and b of a variance aμ + bμ², if the family has one and the link is the logarithm.
    fn quadratic_variance(&self, dispersion: f64) -> Option<(f64, f64)> {
        if self.link().standard()? != StandardLink::Log {
            return None;
        }
        let variance =
            |mean: f64| self.family().variance(Point::new(mean).with_dispersion(dispersion));
        match self.family().standard()? {
            StandardFamily::Poisson => Some((variance(1.0), 0.0)),
            StandardFamily::Gamma => Some((0.0, variance(1.0))),
            StandardFamily::NegativeBinomial => {
                Some((1.0, variance(VAST_MEAN) / (VAST_MEAN * VAST_MEAN)))
            }
            _ => None,
        }
    }

    /// Fills the Huber moments of a standardised block.
    pub(crate) fn moments(&self, block: &mut Block, c: f64) {
        match self.pair {
            Pair::PoissonLog if c <= kernels::POISSON_MAX_CORNER => {
                kernels::poisson_log_moments(block, c)
            }
            Pair::BinomialLogit if !block.has_trials => kernels::bernoulli_logit_moments(block, c),
            _ if self.has_one_shape() => {
                let moments = self.shared_moments(block.dispersion, c);
                block.psi.fill(moments.psi);
                block.psi_squared.fill(moments.psi_squared);
                block.psi_residual.fill(moments.psi_residual);
                block.psi_slope.fill(0.0);
            }
            _ => {
                if self.pair == Pair::PoissonLog {
                    for i in 0..block.len {
                        block.complement[i] = 1.0 - block.mean[i];
                    }
                }
                self.rows.moments(&self.tables.get(c, block.dispersion), block);
            }
        }
    }

    /// The unit deviance of one row; NaN where the family cannot have that mean.
    pub(crate) fn deviance(&self, y: f64, trials: f64, dispersion: f64, eta: f64) -> f64 {
        general::deviance(self.family(), y, self.point(eta, trials, dispersion))
    }

    /// The θ of a negative binomial, whose variance is μ + μ²/θ.
    fn theta(&self, dispersion: f64) -> f64 {
        (self.family().variance(Point::new(1.0).with_dispersion(dispersion)) - 1.0).recip()
    }

    /// Appends the unit deviances of a standardised block.
    pub(crate) fn row_deviances(&self, block: &mut Block, values: &mut Vec<f64>) {
        if self.is_logistic() && !block.has_trials {
            // A failure at η costs what a success does at −η.
            for i in 0..block.len {
                block.eta[i] *= 2.0 * block.y[i] - 1.0;
            }
            let padded = block.padded();
            kernels::binomial_logit_deviances(1.0, 1.0, 0.0, &mut block.eta[..padded]);
            values.extend_from_slice(&block.eta[..block.len]);
        } else if self.pair == Pair::PoissonLog {
            let deviance = |i: usize| Poisson.deviance(block.y[i], Point::new(block.mean[i]));
            values.extend((0..block.len).map(deviance));
        } else if self.is_linear() {
            values.extend((0..block.len).map(|i| (block.y[i] - block.eta[i]).powi(2)));
        } else {
            let mut counts = self.log_counts(block.dispersion);
            values.extend((0..block.len).map(|i| {
                let (y, eta) = (block.y[i], block.eta[i]);
                let quick = counts.as_mut().and_then(|counts| counts.deviance(block, i));
                quick.unwrap_or_else(|| self.deviance(y, block.trials[i], block.dispersion, eta))
            }));
        }
    }

    /// The same for a sum over very many rows, in which an error of 1e-12 in each does not show.
    pub(crate) fn deviances_to_sum(&self, block: &mut Block, values: &mut Vec<f64>) {
        match self.pair {
            Pair::PoissonLog => values.extend((0..block.len).map(|i| {
                let (y, mean) = (block.y[i], block.mean[i]);
                kernels::small_count_deviance(y, block.eta[i], mean)
                    .unwrap_or_else(|| Poisson.deviance(y, Point::new(mean)))
            })),
            _ => self.row_deviances(block, values),
        }
    }

    /// Turns one row's linear predictors under many estimates into its unit deviances.
    pub(crate) fn deviances(&self, y: f64, trials: f64, dispersion: f64, eta: &mut [f64]) {
        match self.pair {
            Pair::PoissonLog => kernels::poisson_log_deviances(y, eta),
            Pair::BinomialLogit => chebyshev::map_kernel(eta, |eta| {
                kernels::binomial_logit_deviances(y, trials, 0.0, eta)
            }),
            Pair::NegativeBinomialLog
                if y < BINOMIAL_FORM_UP_TO
                    && let theta = self.theta(dispersion)
                    && theta < BINOMIAL_FORM_UP_TO =>
            {
                // It is the binomial deviance of y successes and θ failures, at the odds μ/θ.
                chebyshev::map_kernel(eta, |eta| {
                    kernels::binomial_logit_deviances(y / (y + theta), y + theta, -theta.ln(), eta)
                })
            }
            Pair::GaussianIdentity => kernels::squared_gaps(y, eta),
            _ => chebyshev::map_smooth(eta, |eta| self.deviance(y, trials, dispersion, eta)),
        }
    }

    /// Turns one row's linear predictors under many estimates into its means.
    pub(crate) fn means(&self, dispersion: f64, eta: &mut [f64]) {
        let is_plain = self.family().response_mean(Point::new(1.0)).is_none();
        match self.link.standard() {
            Some(StandardLink::Identity) if is_plain => {}
            Some(StandardLink::Log) if is_plain => kernels::exponentiate(eta),
            _ => chebyshev::map_smooth(eta, |eta| {
                self.response_mean(self.point(eta, 1.0, dispersion))
            }),
        }
    }
}

#[cfg(test)]
mod tests;
