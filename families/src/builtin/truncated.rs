//! Counts that are seen only when they are not zero. The link gives the mean before truncation.

use crate::{
    Dispersion, Family, InverseLink, NegativeBinomial, Point, Poisson, StandardFamily, Support,
};

/// Below this mean the chance of two or more is taken from its series, since a difference cancels.
const TINY: f64 = 1e-5;
/// Newton's steps to the mean that fits a count exactly. Six reach rounding.
const NEWTON_STEPS: usize = 30;

/// A Poisson or negative binomial count, given that it is at least 1.
#[derive(Debug, Clone, Copy)]
pub struct Truncated<F>(F);

impl Truncated<Poisson> {
    /// The zero-truncated Poisson.
    pub fn poisson() -> Self {
        Truncated(Poisson)
    }
}

impl Truncated<NegativeBinomial> {
    /// The zero-truncated form of a negative binomial, whose θ is given or estimated.
    pub fn negative_binomial(parent: NegativeBinomial) -> Self {
        Truncated(parent)
    }
}

impl<F: Family> Truncated<F> {
    /// 1/θ, which is zero for the Poisson.
    fn shape(&self, at: Point) -> f64 {
        self.0.variance(Point::new(1.0).with_dispersion(at.dispersion)) - 1.0
    }

    /// The chance that the count before truncation is above zero.
    fn chance_seen(&self, at: Point) -> f64 {
        let shape = self.shape(at);
        let hazard = if shape > 0.0 { (shape * at.mean).ln_1p() / shape } else { at.mean };
        -(-hazard).exp_m1()
    }

    /// The mean less 1.
    fn excess(&self, at: Point) -> f64 {
        let spread = 1.0 + self.shape(at);
        if at.mean * spread < TINY {
            0.5 * at.mean * spread * (1.0 + at.mean * (2.0 - spread) / 6.0)
        } else {
            at.mean / self.chance_seen(at) - 1.0
        }
    }

    fn variance_with(&self, at: Point, excess: f64) -> f64 {
        (1.0 + excess) * (at.mean * (1.0 + self.shape(at)) - excess)
    }
}

impl<F: Family> Family for Truncated<F> {
    fn name(&self) -> &str {
        if self.0.name() == "poisson" { "truncated-poisson" } else { "truncated-negative-binomial" }
    }
    fn support(&self) -> Support {
        Support::PositiveCounts
    }
    fn standard(&self) -> Option<StandardFamily> {
        Some(StandardFamily::TruncatedCount)
    }
    fn dispersion(&self) -> Dispersion {
        self.0.dispersion()
    }
    fn variance(&self, at: Point) -> f64 {
        self.variance_with(at, self.excess(at))
    }
    /// In an exponential family the mean's slope is the ratio of the variances.
    fn response_mean(&self, at: Point) -> Option<InverseLink> {
        let excess = self.excess(at);
        Some(
            InverseLink::new(1.0 + excess, self.variance_with(at, excess) / self.0.variance(at))
                .with_complement(-excess),
        )
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        self.0.log_density(y, at) - self.chance_seen(at).ln()
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        // A count of 1 is certain in the limit of no mean.
        let mut best = Point::new(y).with_dispersion(at.dispersion);
        for _ in (0..NEWTON_STEPS).take_while(|_| y > 1.0) {
            let excess = self.excess(best);
            let step =
                (1.0 + excess - y) * self.0.variance(best) / self.variance_with(best, excess);
            best.mean = (best.mean - step).max(0.1 * best.mean);
            if step.abs() < 1e-7 * best.mean {
                break;
            }
        }
        let saturated = if y > 1.0 { self.log_density(y, best) } else { 0.0 };
        (2.0 * (saturated - self.log_density(y, at))).max(0.0)
    }
    fn parameters(&self, dispersion: f64) -> Vec<(&'static str, f64)> {
        self.0.parameters(dispersion)
    }
    fn overdispersed(&self) -> Option<Box<dyn Family>> {
        self.0
            .overdispersed()
            .map(|_| Box::new(Truncated(NegativeBinomial::estimated())) as Box<dyn Family>)
    }
}
