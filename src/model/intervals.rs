//! From a linear predictor and its error to a prediction and its interval.

use robglm_families::Link;

use super::Prediction;
use super::part::ModelPart;

/// Halvings that find where an interval leaves the range of a link.
const EDGE_STEPS: usize = 60;
/// An end that those halvings take to this many times the prediction is at a pole, and unbounded.
const POLE: f64 = 1e9;

impl ModelPart {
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
            linear: [None; 2],
            is_outside: false,
            prediction: self.response_mean(centre.mean),
            lower: ends.map(|[a, b]| a.min(b)),
            upper: ends.map(|[a, b]| a.max(b)),
        })
    }
}
