//! A family and a link together, working on runs of rows.

mod block;
mod chebyshev;
mod general;
mod moment_table;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use robglm_families::{
    Binomial, Dispersion, Family, Gaussian, Identity, Link, Log, Logit, NegativeBinomial, Point,
    Poisson,
};

pub(crate) use block::{BLOCK_ROWS, Block, blocks};
use general::FamilyRows;
use moment_table::MomentTables;

use crate::kernels;

/// Means below the exponential of this are held there while a row is standardised. At zero its
/// residual would be 0/0.
pub(crate) const LOWEST_LOG_MEAN: f64 = -600.0;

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
    family: Arc<dyn FamilyRows>,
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

fn is<T: Any>(value: &dyn Any) -> bool {
    value.is::<T>()
}

impl Glm {
    /// A family with its usual link.
    pub fn new(family: impl Family) -> Self {
        let link = family.default_link();
        let glm = Glm {
            family: Arc::new(family),
            link: Arc::new(Identity),
            pair: Pair::Other,
            tables: Arc::default(),
        };
        glm.with_link(link)
    }

    /// Replaces the link.
    pub fn with_link(self, link: impl Into<Box<dyn Link>>) -> Self {
        self.linked(link.into().into())
    }

    fn linked(self, link: Arc<dyn Link>) -> Self {
        let family = self.family();
        let pair = if is::<Poisson>(family) && is::<Log>(&*link) {
            Pair::PoissonLog
        } else if is::<NegativeBinomial>(family) && is::<Log>(&*link) {
            Pair::NegativeBinomialLog
        } else if is::<Binomial>(family) && is::<Logit>(&*link) {
            Pair::BinomialLogit
        } else if is::<Gaussian>(family) && is::<Identity>(&*link) {
            Pair::GaussianIdentity
        } else {
            Pair::Other
        };
        Glm { link, pair, ..self }
    }

    /// The family.
    pub fn family(&self) -> &dyn Family {
        &*self.family
    }

    /// The link.
    pub fn link(&self) -> &dyn Link {
        &*self.link
    }

    /// Whether this is linear regression: Gaussian with the identity link.
    pub fn is_linear(&self) -> bool {
        self.pair == Pair::GaussianIdentity
    }

    /// Another family under the same link.
    pub(crate) fn with_family(&self, family: impl Family) -> Self {
        Glm::new(family).linked(self.link.clone())
    }

    /// Whether a small step is known never to leave the family's range.
    pub(crate) fn has_no_edge(&self) -> bool {
        self.pair != Pair::Other
    }

    pub(crate) fn is_poisson(&self) -> bool {
        is::<Poisson>(self.family())
    }

    pub(crate) fn is_logistic(&self) -> bool {
        self.pair == Pair::BinomialLogit
    }

    pub(crate) fn shared_link(&self) -> Arc<dyn Link> {
        self.link.clone()
    }

    /// What divides the unit deviance: the dispersion if it is a scale, and otherwise 1.
    pub(crate) fn deviance_scale(&self, dispersion: f64) -> f64 {
        if self.family.dispersion() == Dispersion::Scale { dispersion } else { 1.0 }
    }

    pub(crate) fn point(&self, eta: f64, trials: f64, dispersion: f64) -> Point {
        let inverse = self.link.inverse(eta);
        Point::new(inverse.mean)
            .with_complement(inverse.complement)
            .with_trials(trials)
            .with_dispersion(dispersion)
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
                    (block.gain[i], block.sd_growth[i], block.gain_growth[i]) = (gain, 0.0, 0.0);
                })
            }
            _ => self.family.standardise(self.link(), block),
        }
    }

    /// Fills the Huber moments of a standardised block.
    pub(crate) fn moments(&self, block: &mut Block, c: f64) {
        match self.pair {
            Pair::PoissonLog if c <= kernels::POISSON_MAX_CORNER => {
                kernels::poisson_log_moments(block, c)
            }
            Pair::BinomialLogit if !block.has_trials => kernels::bernoulli_logit_moments(block, c),
            _ => {
                if self.pair == Pair::PoissonLog || self.is_linear() {
                    (0..block.len).for_each(|i| block.complement[i] = 1.0 - block.mean[i]);
                }
                self.family.moments(&self.tables.get(c, block.dispersion), block);
            }
        }
    }

    /// The unit deviance of one row; NaN where the family cannot have that mean.
    pub(crate) fn deviance(&self, y: f64, trials: f64, dispersion: f64, eta: f64) -> f64 {
        general::deviance(self.family(), y, self.point(eta, trials, dispersion))
    }

    /// Of a negative binomial, whose variance is μ + μ²/θ.
    fn theta(&self, dispersion: f64) -> f64 {
        (self.family.variance(Point::new(1.0).with_dispersion(dispersion)) - 1.0).recip()
    }

    /// Appends the unit deviances of a standardised block.
    pub(crate) fn row_deviances(&self, block: &mut Block, values: &mut Vec<f64>) {
        if self.is_logistic() && !block.has_trials {
            // A failure at η costs what a success does at −η.
            (0..block.len).for_each(|i| block.eta[i] *= 2.0 * block.y[i] - 1.0);
            let padded = block.padded();
            kernels::binomial_logit_deviances(1.0, 1.0, 0.0, &mut block.eta[..padded]);
            values.extend_from_slice(&block.eta[..block.len]);
        } else {
            values.extend((0..block.len).map(|i| {
                self.deviance(block.y[i], block.trials[i], block.dispersion, block.eta[i])
            }));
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

    /// Turns one row's linear predictors under many estimates into its squared errors.
    pub(crate) fn squared_errors(&self, y: f64, eta: &mut [f64]) {
        if is::<Log>(self.link()) {
            kernels::exponentiate(eta);
        } else if !is::<Identity>(self.link()) {
            chebyshev::map_smooth(eta, |eta| self.link.inverse(eta).mean);
        }
        kernels::squared_gaps(y, eta);
    }
}

#[cfg(test)]
mod tests;
