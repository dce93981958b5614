//! The classification of the large residuals on one side of a fit, by penalised likelihood.
//!
//! Every cost is −2 log density, with the normal's constant left out, so a row of the bulk costs its
//! squared residual r². A row beyond the edge of the bulk may instead be
//!
//! - an isolated stray, whose size is anything, evenly on the scale of t = log r;
//! - one of a batch of strays, whose t are normal about a centre of their own;
//! - part of an unbroken tail, which falls off as a power of r.
//!
//! Saying which k of n rows are meant costs 2 log C(n, k), as in the extended BIC.

use std::f64::consts::TAU;

use robglm_families::ln_gamma;

use crate::base::distributions::normal_cdf;

/// The edge of the bulk. One sound residual in 160 passes it on each side.
pub const EDGE: f64 = 2.5;
/// More strays than this share of the rows would be a second population, and not damage.
const MOST_STRAYS: f64 = 0.3;
/// The deviance of two standard errors. So much evidence shows a feature that real data often have.
pub const TWO_ERRORS: f64 = 4.0;

/// The penalties of the components of a mixture of `size` rows.
#[derive(Clone, Copy)]
pub struct Penalties {
    pub size: f64,
    /// The penalty of each free parameter: an isolated stray's own mean, the centre or the width of a
    /// batch, or the power of a tail. It sets the rate of false alarms.
    pub parameter_penalty: f64,
    /// The misses of a binary response are all alike, so that sharing a size says nothing.
    pub has_batches: bool,
    /// A tail is a mixture of rows that vary as they please, which a fixed variance rules out.
    pub has_tail: bool,
    /// The parameters that a tail counts for, unless the bulk is skewed towards it.
    pub tail_parameters: f64,
}

/// How the residuals of one side are classified, from the largest inwards.
#[derive(Clone, Copy)]
pub struct Split {
    pub strays: usize,
    /// Whether the other residuals beyond the edge are a tail, or belong to the bulk.
    pub has_tail: bool,
    /// The cost of all the residuals beyond the edge.
    pub cost: f64,
    /// The squared residual at which the least of the strays would have been kept.
    pub cutoff: f64,
}

/// Sums over a run of residuals, each as often as its count.
#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    squares: f64,
    logs: f64,
    squared_logs: f64,
}

impl Sums {
    fn add(&mut self, &(size, count): &(f64, f64)) -> Self {
        let log = size.ln();
        self.count += count;
        self.squares += count * size * size;
        self.logs += count * log;
        self.squared_logs += count * log * log;
        *self
    }

    /// Σ log(r/edge).
    fn reach(&self) -> f64 {
        self.logs - self.count * EDGE.ln()
    }
}

/// The score test of whether the residuals within the edge lean to one side.
#[derive(Default)]
pub struct Skewness {
    score: f64,
    variance: f64,
}

impl Skewness {
    /// E r⁴/E r² for a normal cut at the edge. With it, a shift of the bulk does not count as a lean.
    const SHIFT: f64 = 2.4;

    pub fn add(&mut self, residual: f64, count: f64) {
        let cubic = residual * (residual * residual - Self::SHIFT);
        self.score += count * cubic;
        self.variance += count * cubic * cubic;
    }

    pub fn leans_to(&self, side: f64) -> bool {
        side * self.score > 0.0 && self.score * self.score > TWO_ERRORS * self.variance
    }
}

fn subset_penalty(all: f64, named: f64) -> f64 {
    2.0 * (ln_gamma(all + 1.0) - ln_gamma(named + 1.0) - ln_gamma(all - named + 1.0))
}

impl Penalties {
    fn isolated(&self, strays: &Sums) -> f64 {
        self.parameter_penalty * strays.count + 2.0 * strays.reach()
    }

    fn batch(&self, strays: &Sums, is_skewed: bool) -> f64 {
        let centre = strays.logs / strays.count;
        let scatter = strays.squared_logs / strays.count - centre * centre;
        // A shifted row keeps its own error, so a batch is at least one standard deviation wide.
        let own_error = (-2.0 * centre).exp();
        let variance = scatter.max(own_error);
        // A wide batch may be the tail of a skewed bulk, so there its distance is that of its near end.
        let half_width = if is_skewed { EDGE * (variance - own_error).sqrt() } else { 0.0 };
        // A large batch within twice the edge may be a second mode of sound data, so its rows pay
        // a part of the parameter penalty. That fades quickly with the distance.
        let nearness = (2.0 * EDGE / (centre - half_width).exp()).min(1.0).powi(4);
        let crowding =
            self.parameter_penalty * nearness * (strays.count / (MOST_STRAYS * self.size)).powi(2);
        2.0 * self.parameter_penalty
            + strays.count * (scatter / variance + variance.ln() + 2.0 * centre + crowding)
    }

    fn strays(&self, strays: &Sums, is_skewed: bool) -> f64 {
        let is_batch_possible = self.has_batches && strays.count > 1.0;
        if is_batch_possible {
            self.isolated(strays).min(self.batch(strays, is_skewed))
        } else {
            self.isolated(strays)
        }
    }

    /// A bulk that ends at this residual has a higher density below it, which is a credit.
    /// It is given for no more rows than lie beyond, or a short tail would pay to be cut.
    fn truncation(&self, end: f64, beyond: f64) -> f64 {
        2.0 * (self.size * normal_cdf(end).ln()).max(-beyond)
    }

    /// Pareto's density at its likeliest index, which is at least a normal tail's. It may reach that of
    /// a tail without a variance, or if the bulk is skewed towards it, of one without a mean.
    fn tail(&self, tail: &Sums, is_skewed: bool) -> f64 {
        let (heaviest, parameters) =
            if is_skewed { (1.0, 1.0) } else { (0.5, self.tail_parameters) };
        let index = (tail.reach() / tail.count).clamp(EDGE.powi(-2), heaviest);
        let densities =
            tail.count * (index * index / TAU).ln() + 2.0 * (tail.reach() / index + tail.logs);
        parameters * self.parameter_penalty + densities + self.truncation(EDGE, tail.count)
    }

    /// `beyond` has the size and the count of each residual beyond the edge, the largest first.
    pub fn best(&self, beyond: &[(f64, f64)], is_skewed: bool) -> Split {
        let mut inner = vec![Sums::default(); beyond.len() + 1];
        for (place, residual) in beyond.iter().enumerate().rev() {
            inner[place] = inner[place + 1];
            inner[place].add(residual);
        }
        let most = MOST_STRAYS * self.size;
        let may_have_tail = self.has_tail && inner[0].count <= most;
        let mut best = Split { strays: 0, has_tail: false, cost: f64::INFINITY, cutoff: 0.0 };
        let mut outer = Sums::default();
        // The cost of the split before this one, and the count of its strays.
        let mut before = (f64::INFINITY, 0.0);
        for (strays, rest) in inner.iter().enumerate() {
            let least = strays.checked_sub(1).map_or((0.0, 0.0), |last| beyond[last]);
            if strays > 0 && outer.add(&least).count > most {
                break;
            }
            let parts_equals = beyond.get(strays).is_some_and(|next| next.0 == least.0);
            if parts_equals {
                continue;
            }
            let largest_kept = beyond.get(strays).map_or(EDGE, |next| next.0);
            let cut = if strays > 0 { largest_kept.midpoint(least.0) } else { f64::INFINITY };
            let as_bulk = subset_penalty(self.size, outer.count)
                + rest.squares
                + self.truncation(cut, outer.count);
            let as_tail = match may_have_tail && rest.count > 0.0 {
                true => {
                    let beyond = inner[0].count;
                    subset_penalty(self.size, beyond)
                        + subset_penalty(beyond, outer.count)
                        + self.tail(rest, is_skewed)
                }
                false => f64::INFINITY,
            };
            let cost = self.strays(&outer, is_skewed) + as_bulk.min(as_tail);
            if cost < best.cost {
                let margin = (before.0 - cost) / (outer.count - before.1);
                let cutoff = (least.0 * least.0 - margin).max(0.0);
                best = Split { strays, has_tail: as_tail < as_bulk, cost, cutoff };
            }
            before = (cost, outer.count);
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    const PENALTIES: Penalties = Penalties {
        size: 200.0,
        parameter_penalty: 6.0,
        has_batches: true,
        has_tail: false,
        tail_parameters: 1.0,
    };

    fn sums(sizes: &[f64]) -> Sums {
        sizes.iter().fold(Sums::default(), |mut sums, &size| sums.add(&(size, 1.0)))
    }

    fn least_over(grid: impl Iterator<Item = f64>, cost: impl Fn(f64) -> f64) -> f64 {
        grid.map(cost).fold(f64::INFINITY, f64::min)
    }

    #[test]
    fn naming_some_rows_costs_twice_the_log_of_the_number_of_ways() {
        for named in 0..=12 {
            let ways = (0..1u32 << 12).filter(|rows| rows.count_ones() == named).count();
            assert_abs_diff_eq!(
                subset_penalty(12.0, named.into()),
                2.0 * (ways as f64).ln(),
                epsilon = 1e-9
            );
        }
    }

    #[test]
    fn a_tail_costs_what_the_likeliest_pareto_density_of_a_grid_does() {
        for sizes in [[2.6, 2.9, 3.4, 4.5], [2.51, 2.52, 2.55, 2.6], [3.0, 9.0, 20.0, 70.0]] {
            let cost = |index: f64| {
                let density = |size: &f64| (size / EDGE).powf(-1.0 / index) / (index * size);
                sizes.iter().map(|size| -2.0 * density(size).ln() - TAU.ln()).sum()
            };
            let least = least_over((160..=500).map(|k| 0.001 * f64::from(k)), cost);
            let found = PENALTIES.tail(&sums(&sizes), false) - PENALTIES.truncation(EDGE, 4.0);
            assert_abs_diff_eq!(found, PENALTIES.parameter_penalty + least, epsilon = 1e-3);
        }
    }

    #[test]
    fn a_far_batch_costs_what_the_likeliest_lognormal_density_of_a_grid_does() {
        let sizes: [f64; 4] = [30.0, 42.0, 55.0, 61.0];
        let cost = |centre: f64, width: f64| {
            let of_row =
                |size: &f64| ((size.ln() - centre) / width).powi(2) + 2.0 * (width * size).ln();
            sizes.iter().map(of_row).sum()
        };
        let thousandths = |range: std::ops::Range<i32>| range.map(|k| 0.001 * f64::from(k));
        let least = least_over(thousandths(3500..4100), |centre| {
            least_over(thousandths(100..500), |width| cost(centre, width))
        });
        let found = PENALTIES.batch(&sums(&sizes), false);
        assert_abs_diff_eq!(found, 2.0 * PENALTIES.parameter_penalty + least, epsilon = 1e-3);
    }

    #[test]
    fn the_best_split_costs_no_more_than_any_set_of_strays() {
        let cases: [&[f64]; 4] = [
            &[3.1, 2.8, 2.6],
            &[9.0, 3.0, 2.7],
            &[8.4, 8.1, 7.7, 7.5, 3.2, 2.6],
            &[40.0, 12.0, 5.5, 4.4, 3.9, 2.9, 2.55],
        ];
        for (sizes, strays) in cases.into_iter().zip([0, 1, 4, 5]) {
            let cost = |set: u32| {
                let (out, kept): (Vec<_>, Vec<_>) =
                    sizes.iter().zip(0..).partition(|row| set >> row.1 & 1 == 1);
                let [out, kept] =
                    [out, kept].map(|rows| Vec::from_iter(rows.iter().map(|row| *row.0)));
                let count = out.len() as f64;
                let cut = out
                    .last()
                    .map_or(f64::INFINITY, |least| least.midpoint(*kept.first().unwrap_or(&EDGE)));
                let of_bulk = kept.iter().map(|size| size * size).sum::<f64>()
                    + PENALTIES.truncation(cut, count);
                PENALTIES.strays(&sums(&out), false)
                    + subset_penalty(PENALTIES.size, count)
                    + of_bulk
            };
            let least = (0..1 << sizes.len()).map(cost).fold(f64::INFINITY, f64::min);
            let best =
                PENALTIES.best(&Vec::from_iter(sizes.iter().map(|&size| (size, 1.0))), false);
            assert_abs_diff_eq!(best.cost, least, epsilon = 1e-9);
            assert_eq!(best.strays, strays);
        }
    }
}
