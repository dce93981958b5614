//! From a linear predictor and its error to a prediction and its interval.

use robglm_families::{Family, Link, Point, StandardFamily};

use super::student::half_width;
use super::{Model, Prediction};

/// Halvings that find where an interval leaves the range of a link.
const EDGE_STEPS: usize = 60;
/// An end that those halvings take to this many times the prediction is at a pole, and unbounded.
const POLE: f64 = 1e9;
/// Responses over which a new observation's distribution is summed, at each of the places below.
const NODES: usize = 1000;
/// Gauss and Hermite's rule for the error of the linear predictor, as places and weights.
const ERROR_RULE: [(f64, f64); 5] = [
    (-2.857, 0.011_257),
    (-1.355_6, 0.222_076),
    (0.0, 0.533_334),
    (1.355_6, 0.222_076),
    (2.857, 0.011_257),
];

impl Model {
    pub(super) fn prediction(
        &self,
        link: &dyn Link,
        eta: f64,
        reach: Option<f64>,
    ) -> Option<Prediction> {
        let [least, most] = self.contents.mean_range;
        let range = least.unwrap_or(f64::NEG_INFINITY)..=most.unwrap_or(f64::INFINITY);
        let centre = link.inverse(eta);
        if !range.contains(&centre.mean) || !centre.mean.is_finite() {
            return None;
        }
        // Past a pole of the link the mean comes back from the other side.
        let is_reached = |other: f64| {
            let mean = link.inverse(other).mean;
            range.contains(&mean) && (mean - centre.mean) * (other - eta) * centre.slope >= 0.0
                || mean == centre.mean
        };
        let end = |mut far: f64| {
            if is_reached(far) {
                return link.inverse(far).mean;
            }
            let mut near = eta;
            for _ in 0..EDGE_STEPS {
                let middle = 0.5 * (near + far);
                if is_reached(middle) {
                    near = middle;
                } else {
                    far = middle;
                }
            }
            let mean = link.inverse(near).mean;
            if mean.abs() > POLE * centre.mean.abs().max(f64::MIN_POSITIVE)
                && link.inverse(far).mean.abs() > POLE * centre.mean.abs()
            {
                f64::INFINITY.copysign(mean)
            } else {
                mean
            }
        };
        let ends = reach
            .map(|reach| [end(eta - reach), end(eta + reach)].map(|mean| self.response_mean(mean)));
        Some(Prediction {
            is_outside: false,
            prediction: self.response_mean(centre.mean),
            lower: ends.map(|[a, b]| a.min(b)),
            upper: ends.map(|[a, b]| a.max(b)),
        })
    }

    /// The mean of the response, from the inverse link.
    pub(super) fn response_mean(&self, linked: f64) -> f64 {
        let at =
            Point::new(linked.max(f64::MIN_POSITIVE)).with_dispersion(self.contents.dispersion);
        let family =
            self.family.as_ref().filter(|_| self.contents.mean_from_family && linked.is_finite());
        family.map_or(linked, |glm| glm.response_mean(at))
    }

    /// The central interval of a new observation, under the family and the error of the prediction.
    pub(super) fn observation_interval(
        &self,
        family: &dyn Family,
        link: &dyn Link,
        (eta, error): (f64, f64),
        level: f64,
    ) -> Option<(f64, f64)> {
        let at = |eta: f64| {
            let inverse = link.inverse(eta);
            Point::new(inverse.mean)
                .with_complement(inverse.complement)
                .with_dispersion(self.contents.dispersion)
        };
        let normal = || {
            let variance = family.variance(at(eta)) + (link.inverse(eta).slope * error).powi(2);
            let reach = half_width(level, self.contents.degrees_of_freedom) * variance.sqrt();
            let [least, most] = self.contents.mean_range;
            let mean = self.response_mean(at(eta).mean);
            (
                (mean - reach).max(least.unwrap_or(f64::MIN)),
                (mean + reach).min(most.unwrap_or(f64::MAX)),
            )
        };
        if family.standard() == Some(StandardFamily::Gaussian) {
            return Some(normal());
        }
        let mut atoms = Vec::new();
        for (place, weight) in ERROR_RULE
            .into_iter()
            .filter(|&(place, _)| family.support().admits(at(eta + place * error)))
        {
            atoms.extend(
                robglm_families::atoms(family, at(eta + place * error), NODES)
                    .into_iter()
                    .map(|(y, chance)| (y, weight * chance)),
            );
        }
        let total: f64 = atoms.iter().map(|atom| atom.1).sum();
        if !total.is_normal() {
            // A quasi family may have no distribution.
            return Some(normal()).filter(|ends| ends.0 <= ends.1);
        }
        atoms.sort_by(|a, b| a.0.total_cmp(&b.0));
        let quantile = |share: f64| {
            let mut left = share * total;
            atoms
                .iter()
                .find(|atom| {
                    left -= atom.1;
                    left <= 0.0
                })
                .map(|atom| atom.0)
        };
        quantile(0.5 - 0.5 * level).zip(quantile(0.5 + 0.5 * level))
    }
}
