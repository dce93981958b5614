//! The edge of the means that a family allows. Some links reach it at a finite η, as the logarithm reaches a
//! probability of 1.

use robglm_families::Support;

use super::{Estimate, Sample};

/// A step may cover this share of the way to the edge.
const SHARE_OF_THE_WAY: f64 = 0.9;
/// The share of the way to the flat start that clears a fit of the edge.
const WAY_BACK: f64 = 0.01;
/// A mean within this share of a typical response is on the edge. A barrier leaves it within √ε.
const TOUCHING: f64 = 1e-4;

/// The ends of a family's responses that its link can reach.
#[derive(Clone, Copy)]
pub struct Boundary {
    lowest: Option<f64>,
    highest: Option<f64>,
    /// The linear predictors at which the link reaches them.
    edges: [Option<f64>; 2],
    /// The size of a typical response.
    pub(super) unit: f64,
}

impl Boundary {
    /// `None` if the link reaches no end that a response can lie on.
    pub fn of(sample: &Sample) -> Option<Self> {
        let support = sample.glm.family().support();
        let is_reached = |mean: f64| sample.glm.link().link(mean).is_finite();
        if sample.glm.has_no_edge() || !(support.is_discrete() || support == Support::NonNegative) {
            return None;
        }
        let lowest = is_reached(0.0).then_some(f64::from(support == Support::PositiveCounts));
        let highest = (support.is_at_most_one() && is_reached(1.0)).then_some(1.0);
        lowest.or(highest)?;
        let unit = if support.is_discrete() { 1.0 } else { sample.mean(sample.y) };
        let edges =
            [lowest.and(Some(0.0)), highest].map(|mean| Some(sample.glm.link().link(mean?)));
        Some(Boundary { lowest, highest, edges, unit })
    }

    /// Whether a response lies on it.
    pub fn holds(self, y: f64) -> bool {
        [self.lowest, self.highest].contains(&Some(y))
    }

    /// The linear predictor of each edge, and how far that is from the one of a mean this much further in.
    pub(super) fn edges_within(self, sample: &Sample, distance: f64) -> Vec<(f64, f64)> {
        let inner = [distance, 1.0 - distance].map(|mean| sample.glm.link().link(mean));
        self.edges
            .into_iter()
            .zip(inner)
            .filter_map(|(edge, inner)| Some((edge?, inner - edge?)))
            .collect()
    }

    /// The share of a step that may be taken before some row in use comes too near the edge.
    pub(super) fn room(self, sample: &Sample, from: &[f64], step: &[f64]) -> f64 {
        let (eta, moves) = (sample.linear_predictor(from), sample.x.times(step));
        let mut room = f64::INFINITY;
        for edge in self.edges.into_iter().flatten() {
            for row in (0..eta.len()).filter(|&row| sample.count_in_use(row) > 0.0) {
                let reach = (edge - eta[row]) / moves[row];
                room = if reach > 0.0 { room.min(reach) } else { room };
            }
        }
        (SHARE_OF_THE_WAY * room).min(1.0)
    }

    /// The rows in use whose means have reached it.
    pub fn rows_touching(self, sample: &Sample, at: &Estimate) -> Vec<usize> {
        let touches = sample.map_rows(at, |row| {
            self.holds(row.y) && (row.y - row.mean).abs() < TOUCHING * self.unit
        });
        (0..touches.len()).filter(|&row| touches[row] && sample.count_in_use(row) > 0.0).collect()
    }
}

impl Sample<'_> {
    /// For a fit that touches the edge, one that has gone a little way back to the flat start. On the edge itself a
    /// row's working weight has no bound.
    pub(crate) fn clear_of_the_edge(&self, fit: &Estimate) -> Option<Estimate> {
        Boundary::of(self)?.rows_touching(self, fit).first()?;
        let flat = self.starting_coefficients().ok()?;
        let moved =
            fit.coefficients.iter().zip(flat).map(|(own, flat)| own + WAY_BACK * (flat - own));
        Some(Estimate { coefficients: moved.collect(), ..fit.clone() })
    }

    /// The link's pole, if the family has means on both sides of it.
    pub(crate) fn pole(&self) -> Option<f64> {
        self.glm.link().pole().filter(|_| self.glm.family().support() == Support::Real)
    }

    /// Whether some row in use has the pole between its linear predictors at two sets of coefficients.
    pub(crate) fn crosses_pole(&self, from: &[f64], to: &[f64]) -> bool {
        self.pole().is_some_and(|pole| {
            let (from, to) = (self.linear_predictor(from), self.linear_predictor(to));
            let crosses = |row: usize| (from[row] > pole) != (to[row] > pole);
            (0..from.len()).any(|row| crosses(row) && self.count_in_use(row) > 0.0)
        })
    }

    /// Whether a finite linear predictor can put a mean on the edge of the family's range.
    pub(crate) fn can_reach_an_edge(&self) -> bool {
        Boundary::of(self).is_some()
    }
}
