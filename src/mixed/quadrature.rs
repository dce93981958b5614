//! Each group's effect averaged over its distribution given the rows, by adaptive Gauss-Hermite quadrature (Pinheiro
//! and Bates 1995). The points are centred at the mode and scaled by the curvature there, so one point is Laplace's
//! approximation.

use super::mode::Mode;
use crate::engine::{RowLikelihoods, Sample};

/// No two roots of a polynomial that is allowed lie this close.
const ROOT_SPACING: f64 = 0.1;
const NEWTON_STEPS: usize = 8;

/// The orthonormal Hermite polynomial of a degree, and the one before it.
fn hermite(degree: usize, x: f64) -> (f64, f64) {
    let next = |(last, earlier): (f64, f64), k: usize| {
        ((x * last - (k as f64).sqrt() * earlier) / (k as f64 + 1.0).sqrt(), last)
    };
    (0..degree).fold((1.0, 0.0), next)
}

/// The points and weights of a mean over the standard normal distribution.
pub type Rule = Vec<(f64, f64)>;

pub fn rule(points: usize) -> Rule {
    let (count, steps) = (points as f64, (2.0 * (points as f64).sqrt() / ROOT_SPACING) as i32 + 1);
    let sign = |x: f64| hermite(points, x).0.signum();
    let middles = (-steps..=steps).map(|step| ROOT_SPACING * f64::from(step));
    let point = |near: f64| {
        let root = (0..NEWTON_STEPS).fold(near, |x, _| {
            let (value, before) = hermite(points, x);
            x - value / (count.sqrt() * before)
        });
        (root, (count * hermite(points, root).1.powi(2)).recip())
    };
    middles
        .filter(|x| sign(x - 0.5 * ROOT_SPACING) != sign(x + 0.5 * ROOT_SPACING))
        .map(point)
        .collect()
}

/// What quadrature changes in the log likelihood and in its slopes. Below, G is a group's log density as a function of
/// its effect u, and the means are over the points.
pub struct Averages {
    /// What it adds to Laplace's log likelihood, and the slope of that in the dispersion's parameter.
    pub gain: f64,
    pub dispersion_slope: f64,
    /// For each row, the mean of its score, and that of its score times u less the mode.
    pub scores: Vec<f64>,
    pub spread_scores: Vec<f64>,
    /// For each group, the mean of G′, by which a move of the mode matters, and the mean of G′ times u less the mode.
    /// With many points they tend to 0 and −1, as the centre and the scale of the points cease to matter.
    pub pulls: Vec<f64>,
    pub spread_pulls: Vec<f64>,
}

impl Averages {
    /// For a model with one effect in each row. `beside` has the dispersions half a `step` of its parameter below and
    /// above, if it has one.
    pub fn of(
        sample: &Sample,
        mode: &Mode,
        rule: &[(f64, f64)],
        dispersion: f64,
        beside: Option<([f64; 2], f64)>,
    ) -> Self {
        let (loadings, groups) = (&mode.loadings, mode.effects.len());
        let (levels, loads) = (&loadings.structure.blocks[0].rows.levels, &loadings.columns[0]);
        let spreads =
            Vec::from_iter(mode.factor.solved(&vec![1.0; groups]).into_iter().map(f64::sqrt));
        let by_group = |values: &[f64]| {
            let mut sums = vec![0.0; groups];
            levels.iter().zip(values).for_each(|(&level, value)| sums[level as usize] += value);
            sums
        };
        let (mut rows, mut other) = (RowLikelihoods::default(), RowLikelihoods::default());
        let mut misfit_slopes = |eta: &[f64]| {
            let Some((dispersions, step)) = beside else { return vec![0.0; groups] };
            let [below, above] = dispersions.map(|dispersion| {
                sample.row_likelihoods(eta, dispersion, &mut other);
                by_group(&other.misfit)
            });
            below.iter().zip(above).map(|(below, above)| (above - below) / step).collect()
        };
        let (at_mode, slopes_at_mode) = (by_group(&mode.rows.misfit), misfit_slopes(&mode.eta));

        let [mut totals, mut pulls, mut spread_pulls, mut dispersion_slopes] =
            std::array::from_fn(|_| vec![0.0; groups]);
        let [mut scores, mut spread_scores] = std::array::from_fn(|_| vec![0.0; loads.len()]);
        for &(point, weight) in rule {
            let moves = Vec::from_iter(spreads.iter().map(|spread| spread * point));
            let eta = loadings.added_to(mode.eta.clone(), &moves);
            sample.row_likelihoods(&eta, dispersion, &mut rows);
            let (misfits, slopes, misfit_slopes) =
                (by_group(&rows.misfit), loadings.summed(&rows.score), misfit_slopes(&eta));
            let mut shares = vec![0.0; groups];
            // A point at which some mean is impossible has no weight.
            for g in (0..groups).filter(|&g| (misfits[g] + slopes[g]).is_finite()) {
                let (centre, effect) = (mode.effects[g], mode.effects[g] + moves[g]);
                shares[g] = weight
                    * (0.5
                        * (point * point + at_mode[g] - misfits[g] + centre * centre
                            - effect * effect))
                        .exp();
                totals[g] += shares[g];
                pulls[g] += shares[g] * (slopes[g] - effect);
                spread_pulls[g] += shares[g] * (slopes[g] - effect) * moves[g];
                dispersion_slopes[g] -= 0.5 * shares[g] * (misfit_slopes[g] - slopes_at_mode[g]);
            }
            for (row, &level) in
                levels.iter().enumerate().filter(|found| shares[*found.1 as usize] > 0.0)
            {
                let score = shares[level as usize] * rows.score[row];
                scores[row] += score;
                spread_scores[row] += score * moves[level as usize];
            }
        }
        for sums in [&mut pulls, &mut spread_pulls, &mut dispersion_slopes] {
            sums.iter_mut().zip(&totals).for_each(|(sum, total)| *sum /= total);
        }
        for sums in [&mut scores, &mut spread_scores] {
            sums.iter_mut().zip(levels).for_each(|(sum, &level)| *sum /= totals[level as usize]);
        }
        let gain = totals.iter().map(|total| total.ln()).sum();
        Averages {
            gain,
            dispersion_slope: dispersion_slopes.iter().sum(),
            scores,
            spread_scores,
            pulls,
            spread_pulls,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::base::limits::QUADRATURE_POINTS;

    #[test]
    fn a_rule_has_the_moments_of_the_normal_distribution() {
        assert_eq!(super::rule(1), [(0.0, 1.0)]);
        for points in 3..=QUADRATURE_POINTS {
            let rule = super::rule(points);
            let moment =
                |power: i32| rule.iter().map(|(x, weight)| weight * x.powi(power)).sum::<f64>();
            assert_eq!(rule.len(), points);
            assert!(
                [(0, 1.0), (1, 0.0), (2, 1.0), (4, 3.0)].iter().all(|&(power, right)| (moment(
                    power
                ) - right)
                    .abs()
                    < 1e-10)
            );
        }
    }
}
