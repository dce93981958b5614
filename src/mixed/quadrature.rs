//! Each group's effect averaged over its distribution given the rows, by adaptive Gauss-Hermite quadrature (Pinheiro
//! and Bates 1995). The points are centred at the mode and scaled by the curvature there, so one point is Laplace's
//! approximation.

use std::ops::Range;

use super::mode::Mode;
use crate::engine::Sample;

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
        // Each group's misfit and the slope of its rows' likelihood in u, after a move of its effect. The scores are kept.
        let sums_after = |moves: &[f64], dispersion: f64, scores: &mut [f64]| {
            let mut sums = vec![[0.0; 2]; groups];
            let entries = |rows: Range<usize>| levels[rows.clone()].iter().zip(&loads[rows]);
            sample.each_run_of_likelihoods(
                dispersion,
                |rows, eta| {
                    let moved = |(eta, (&level, load)): (&f64, (&u32, &f64))| {
                        eta + load * moves[level as usize]
                    };
                    eta.extend(mode.eta[rows.clone()].iter().zip(entries(rows)).map(moved));
                },
                |rows, _, found| {
                    scores[rows.clone()].copy_from_slice(&found.score);
                    for ((&level, load), (misfit, score)) in
                        entries(rows).zip(found.misfit.iter().zip(&found.score))
                    {
                        let sum = &mut sums[level as usize];
                        *sum = [sum[0] + misfit, sum[1] + load * score];
                    }
                },
            );
            sums
        };
        let [mut at_point, mut scores, mut spread_scores] =
            std::array::from_fn(|_| vec![0.0; loads.len()]);
        let misfit_slopes = |moves: &[f64], scratch: &mut [f64]| {
            let Some((dispersions, step)) = beside else { return vec![0.0; groups] };
            let [below, above] =
                dispersions.map(|dispersion| sums_after(moves, dispersion, scratch));
            below.iter().zip(above).map(|(below, above)| (above[0] - below[0]) / step).collect()
        };
        let (slopes_at_mode, mut at_mode) =
            (misfit_slopes(&vec![0.0; groups], &mut at_point), vec![0.0; groups]);
        levels
            .iter()
            .zip(&mode.rows.misfit)
            .for_each(|(&level, misfit)| at_mode[level as usize] += misfit);

        let [mut totals, mut pulls, mut spread_pulls, mut dispersion_slopes] =
            std::array::from_fn(|_| vec![0.0; groups]);
        for &(point, weight) in rule {
            // At the mode itself G′ is 0.
            if point == 0.0 {
                totals.iter_mut().for_each(|total| *total += weight);
                scores
                    .iter_mut()
                    .zip(&mode.rows.score)
                    .for_each(|(sum, score)| *sum += weight * score);
                continue;
            }
            let moves = Vec::from_iter(spreads.iter().map(|spread| spread * point));
            let misfit_slopes = misfit_slopes(&moves, &mut at_point);
            let mut shares = vec![[0.0; 2]; groups];
            let sums = sums_after(&moves, dispersion, &mut at_point).into_iter().enumerate();
            // A point at which some mean is impossible has no weight.
            for (g, [misfit, slope]) in
                sums.filter(|(_, [misfit, slope])| (misfit + slope).is_finite())
            {
                let (centre, effect) = (mode.effects[g], mode.effects[g] + moves[g]);
                let share = weight
                    * (0.5
                        * (point * point + at_mode[g] - misfit + centre * centre
                            - effect * effect))
                        .exp();
                shares[g] = [share, share * moves[g]];
                totals[g] += share;
                pulls[g] += share * (slope - effect);
                spread_pulls[g] += share * (slope - effect) * moves[g];
                dispersion_slopes[g] -= 0.5 * share * (misfit_slopes[g] - slopes_at_mode[g]);
            }
            for ((&level, score), (sum, spread_sum)) in
                levels.iter().zip(&at_point).zip(scores.iter_mut().zip(&mut spread_scores))
            {
                let [share, spread_share] = shares[level as usize];
                if share > 0.0 {
                    (*sum, *spread_sum) =
                        (*sum + share * score, *spread_sum + spread_share * score);
                }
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
