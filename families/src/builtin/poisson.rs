use crate::moments::Lattice;
use crate::saddle_point::{half_deviance, ln_poisson};
use crate::{
    Family, Link, Moments, NegativeBinomial, Point, StandardFamily, StandardLink, Support,
};

/// Counts whose variance equals their mean.
#[derive(Debug, Clone, Copy, Default)]
pub struct Poisson;

impl Family for Poisson {
    fn name(&self) -> &str {
        "poisson"
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        matches!(link.standard(), Some(StandardLink::Identity | StandardLink::Log))
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn standard(&self) -> Option<StandardFamily> {
        Some(StandardFamily::Poisson)
    }
    fn overdispersed(&self) -> Option<Box<dyn Family>> {
        Some(Box::new(NegativeBinomial::estimated()))
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        2.0 * half_deviance(y, at.mean)
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        ln_poisson(y, at.mean)
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        let mean = at.mean;
        let ln_pmf = |k| ln_poisson(k, mean);
        let ratio = |k| k / mean;
        Lattice { ln_pmf, ratio, mean, variance: mean, last: f64::INFINITY }.moments(c)
    }
}
