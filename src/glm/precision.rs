//! A family whose rows have prior weights, which it finds in the place of the trials.

use robglm_families::{Dispersion, Family, InverseLink, Link, Moments, Point, Support};

use super::{Glm, WIDEST_IN_INTERVAL};

/// The variance of a row is the inner family's over its weight.
#[derive(Debug)]
struct WithPrecisions(Glm);

impl Glm {
    /// The same for rows whose trials hold their prior weights.
    pub(crate) fn with_precisions(&self) -> Self {
        Glm::new(WithPrecisions(self.clone())).with_shared_link(self.shared_link())
    }
}

/// The point at which the inner family has the row's distribution.
fn inner(at: Point) -> Point {
    at.with_dispersion(at.dispersion / at.trials).with_trials(1.0)
}

impl WithPrecisions {
    /// The same for the shape of the distribution. A row of little weight may have a variance that
    /// no response between 0 and 1 can have, and then gets the widest shape that there is.
    fn shaped(&self, at: Point) -> Point {
        let at = inner(at);
        let is_bounded = self.support() == Support::UnitInterval;
        if is_bounded { at.with_dispersion(at.dispersion.min(WIDEST_IN_INTERVAL)) } else { at }
    }
}

impl Family for WithPrecisions {
    fn name(&self) -> &str {
        self.0.family().name()
    }
    fn is_convex_under(&self, link: &dyn Link) -> bool {
        self.0.family().is_convex_under(link)
    }
    fn support(&self) -> Support {
        self.0.family().support()
    }
    fn variance(&self, at: Point) -> f64 {
        self.0.family().variance(inner(at))
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        at.trials * self.0.family().deviance(y, inner(at))
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        self.0.family().log_density(y, self.shaped(at))
    }
    fn dispersion(&self) -> Dispersion {
        Dispersion::Scale
    }
    fn is_quasi(&self) -> bool {
        self.0.family().is_quasi()
    }
    fn default_link(&self) -> Box<dyn Link> {
        self.0.family().default_link()
    }
    fn starting_mean(&self, y: f64, _: f64) -> f64 {
        self.0.family().starting_mean(y, 1.0)
    }
    fn huber_moments(&self, at: Point, c: f64) -> Moments {
        self.0.family().huber_moments(self.shaped(at), c)
    }
    fn parameters(&self, dispersion: f64) -> Vec<(&'static str, f64)> {
        self.0.family().parameters(dispersion)
    }
    fn response_mean(&self, at: Point) -> Option<InverseLink> {
        self.0.family().response_mean(inner(at))
    }
}
