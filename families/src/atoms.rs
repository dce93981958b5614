//! A distribution as a list of responses with their probabilities.

use crate::{Family, Point, Support};

/// The midpoint rule runs over sinh of ±this: e¹² units either side, enough for a tail like t₅.
const REACH: f64 = 12.0;
/// Counts are summed to this many standard deviations either side of the mean.
const COUNT_REACH: f64 = 200.0;

/// Responses and probabilities that stand for a family's distribution at one point, so that the
/// expectation of any f is Σ probability·f(y). They are in rising order. Counts are listed one by
/// one as long as `nodes` of them cover the range; anything else gets a midpoint rule with about
/// that many.
pub fn atoms(family: &dyn Family, at: Point, nodes: usize) -> Vec<(f64, f64)> {
    let mean = family.response_mean(at).map_or(at.mean, |response| response.mean);
    let sd = family.variance(at).sqrt();
    let atom = |y: f64, width: f64| (y, width * family.log_density(y, at).exp());
    let step = 2.0 * REACH / nodes as f64;
    // Places that crowd around zero in units of `unit`, each with its width.
    let rule = |unit: f64| {
        (0..nodes)
            .map(move |i| (i as f64 + 0.5) * step - REACH)
            .map(move |t| (unit * t.sinh(), unit * t.cosh() * step))
    };
    let support = family.support();
    match support {
        Support::Real => rule(sd).map(|(gap, width)| atom(mean + gap, width)).collect(),
        Support::Positive | Support::NonNegative => {
            let places = rule((sd / mean).min(1.0)).map(|(log, width)| (mean * log.exp(), width));
            let above = places
                .filter(|(y, _)| (1e-100..1e100).contains(y))
                .map(|(y, width)| atom(y, y * width));
            let zero = (support == Support::NonNegative).then(|| atom(0.0, 1.0));
            zero.into_iter().chain(above).collect()
        }
        Support::UnitInterval => {
            let places = rule((sd / (mean * at.complement)).min(1.0));
            let places =
                places.map(|(log, width)| (mean / (mean + at.complement * (-log).exp()), width));
            places
                .filter(|&(y, _)| y.is_normal() && y < 1.0)
                .map(|(y, width)| atom(y, y * (1.0 - y) * width))
                .collect()
        }
        Support::Counts | Support::PositiveCounts | Support::Proportion => {
            let trials = at.trials;
            let reach = COUNT_REACH * (sd * trials).max(1.0);
            let first =
                (mean * trials - reach).floor().max(f64::from(support == Support::PositiveCounts));
            let most = if support == Support::Proportion { trials } else { f64::INFINITY };
            let last = most.min(mean * trials + reach);
            // Runs of counts are short near the mean, and near the ends, where a spike may lie.
            let run_from = |count: f64| {
                let calm = count.min(most - count).min(trials * sd + (count - mean * trials).abs());
                let half =
                    if last - first > nodes as f64 { (0.5 * step * calm).floor() } else { 0.0 };
                (count, half)
            };
            let next = |&(count, half): &(f64, f64)| {
                Some(count + 2.0 * half + 1.0)
                    .filter(|&next| next > count && next <= last)
                    .map(run_from)
            };
            std::iter::successors(Some(run_from(first)), next)
                .map(|(count, half)| atom((count + half) / trials, 2.0 * half + 1.0))
                .collect()
        }
    }
}
