//! A fit with random effects, and what it says of them.

use ndarray::{Array2, ArrayView1};
use serde::Serialize;

use super::Fit;
use super::coefficients::Estimates;
use super::summary::Summary;
use crate::base::text::{Grid, figure};
use crate::base::{Result, Warning};
use crate::data::design::{GroupedRows, Grouping};
use crate::mixed::{Structure, TermEstimate};
use crate::model::SavedGrouping;
use crate::problem::{KeptRows, Problem};

/// A model keeps the slopes of its groups' effects in the coefficients, unless through those the coefficients' errors come to
/// less than this share of the effects' own variances.
const SLIGHT: f64 = 0.05;

/// How one effect varies between groups.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RandomEffect {
    /// The column that gives the groups, or several joined by `:`.
    pub group: String,
    /// The number of groups.
    pub levels: usize,
    /// What varies, such as `(Intercept)` or the name of a slope.
    pub term: String,
    /// Its standard deviation.
    pub std_dev: f64,
    /// The lower end of the 95% interval of that, from the profile of the likelihood.
    pub lower: f64,
    /// Its upper end, which is infinite if the data set none.
    pub upper: f64,
    /// With the earlier effects of its term of the formula. Each is 0 where either effect does not vary.
    pub correlations: Vec<f64>,
}

/// What one group adds to an effect.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct GroupEffect {
    /// As in [`RandomEffect`].
    pub group: String,
    /// The group's label, or its labels joined by `:`.
    pub level: String,
    /// As in [`RandomEffect`].
    pub term: String,
    /// Its likeliest value.
    pub estimate: f64,
    /// Its standard deviation given the rows, with the parameters taken as known.
    pub std_error: f64,
}

/// Fits a problem with random effects. Its figures for single rows take the groups' effects as known.
pub fn fit(whole: &Problem, warnings: Vec<Warning>) -> Result<Fit> {
    let kept = KeptRows::of(whole)?;
    let structure = Structure::of(kept.problem.design())?;
    let maximum = kept.maximum(&structure, kept.method())?;
    let found = maximum.estimate(&whole.contrasts())?;

    let (estimator, variance) = (kept.problem.estimator.clone(), maximum.variance);
    let problem = Problem { estimator, variance, ..whole.given_effects(&found.terms) };
    let (sample, mut estimate) = (problem.sample(), found.fixed.clone());
    let mut checks = problem.check(&sample, &mut estimate);
    if kept.checks.is_separated() {
        estimate.converged &= kept.checks.failure.is_none();
        checks.failure = kept.checks.failure.clone().or(checks.failure);
        checks.remedied.clone_from(&kept.checks.remedied);
    }
    let inference = problem
        .inference_from(&sample, estimate, |_| (found.covariance.clone(), found.freedoms.clone()));
    let misfits = Vec::from_iter(problem.excess_variance());
    let summary = Summary::new(problem, checks, inference, misfits);
    Ok(Fit { mixed: Some(found.into()), ..Fit::new(summary, warnings) })
}

/// The levels of each term that have rows in a problem's fit.
fn fitted_levels(problem: &Problem) -> Vec<Vec<usize>> {
    let (sample, design) = (problem.sample(), problem.design());
    let of_term = |(grouping, rows): (&Grouping, &GroupedRows)| {
        let mut is_fitted = vec![false; grouping.levels.len()];
        rows.levels
            .iter()
            .enumerate()
            .for_each(|(row, &level)| is_fitted[level as usize] |= sample.x_weight(row) > 0.0);
        (0..is_fitted.len()).filter(|&level| is_fitted[level]).collect()
    };
    design.layout.groupings.iter().zip(&design.rows.groups).map(of_term).collect()
}

impl Estimates<'_> {
    /// The terms of random effects that go with these estimates, in the user's units.
    pub(super) fn saved_groupings(&self, terms: &[TermEstimate]) -> Vec<SavedGrouping> {
        let saved = |((grouping, term), levels): ((&Grouping, &TermEstimate), Vec<usize>)| {
            let (width, to_user) = (grouping.columns.len(), grouping.to_user_units());
            let places = |level: usize| level * width..(level + 1) * width;
            let slopes = |level: usize| {
                Array2::from_shape_fn((width, term.slopes.len()), |(k, j)| {
                    term.slopes[j][level * width + k]
                })
            };
            let covariance = |level: usize| {
                Array2::from_shape_fn((width, width), |(k, j)| {
                    term.covariances_of(level * width + k)[j]
                })
            };
            let sum = |of_level: &dyn Fn(usize) -> f64| {
                levels.iter().map(|&level| of_level(level)).sum::<f64>()
            };
            let from_coefficients =
                sum(&|level| (slopes(level).dot(self.covariance) * slopes(level)).sum());
            let has_slopes =
                from_coefficients > SLIGHT * sum(&|level| covariance(level).diag().sum());
            let rows_of = |matrix: Array2<f64>| {
                Vec::from_iter(matrix.rows().into_iter().map(|row| row.to_vec()))
            };
            let in_user_units =
                |covariance: &Array2<f64>| to_user.dot(covariance).dot(&to_user.t());
            SavedGrouping {
                group: grouping.sources.clone(),
                columns: grouping.columns.iter().map(Into::into).collect(),
                covariance: rows_of(in_user_units(&term.covariance)),
                levels: levels.iter().map(|&level| grouping.levels[level].clone()).collect(),
                effects: levels
                    .iter()
                    .map(|&level| {
                        to_user.dot(&ArrayView1::from(&term.effects[places(level)])).to_vec()
                    })
                    .collect(),
                covariances: levels
                    .iter()
                    .map(|&level| Vec::from_iter(in_user_units(&covariance(level))))
                    .collect(),
                slopes: levels
                    .iter()
                    .filter(|_| has_slopes)
                    .map(|&level| rows_of(to_user.dot(&slopes(level))))
                    .collect(),
            }
        };
        self.problem
            .design()
            .layout
            .groupings
            .iter()
            .zip(terms)
            .zip(fitted_levels(self.problem))
            .map(saved)
            .collect()
    }
}

impl Fit {
    fn random_terms(&self) -> impl Iterator<Item = (&Grouping, &TermEstimate)> {
        self.problem
            .design()
            .layout
            .groupings
            .iter()
            .zip(self.mixed.iter().flat_map(|found| &found.terms))
    }

    pub(super) fn quadrature_points(&self) -> usize {
        self.mixed.as_ref().map_or(1, |found| found.variances.points())
    }

    /// How much each random effect varies. Empty if the formula has none.
    pub fn random_effects(&self) -> Vec<RandomEffect> {
        let mut found = Vec::new();
        for ((grouping, TermEstimate { covariance, intervals, .. }), levels) in
            self.random_terms().zip(fitted_levels(&self.problem))
        {
            let to_user = grouping.to_user_units();
            let covariance = to_user.dot(covariance).dot(&to_user.t());
            let spread = |k: usize| covariance[[k, k]].max(0.0).sqrt();
            for (k, column) in grouping.columns.iter().enumerate() {
                let correlation = |j: usize| {
                    Some(covariance[[k, j]] / (spread(k) * spread(j)))
                        .filter(|own| own.is_finite())
                        .map_or(0.0, |own| own.clamp(-1.0, 1.0))
                };
                let (std_dev, [lower, upper]) = (spread(k), intervals[k]);
                let (group, term, correlations) =
                    (grouping.name(), column.name.clone(), (0..k).map(correlation).collect());
                found.push(RandomEffect {
                    group,
                    levels: levels.len(),
                    term,
                    std_dev,
                    lower,
                    upper,
                    correlations,
                });
            }
        }
        found
    }

    /// The effects of each group that was not set aside.
    pub fn group_effects(&self) -> Vec<GroupEffect> {
        let of_term = |saved: SavedGrouping| {
            let mut found = Vec::new();
            for (level, (effects, covariances)) in
                saved.levels.iter().zip(saved.effects.iter().zip(&saved.covariances))
            {
                found.extend(saved.columns.iter().enumerate().map(|(k, column)| GroupEffect {
                    group: saved.group.join(":"),
                    level: level.join(":"),
                    term: column.name.clone(),
                    estimate: effects[k],
                    std_error: covariances[k * effects.len() + k].max(0.0).sqrt(),
                }));
            }
            found
        };
        self.saved_groupings().into_iter().flat_map(of_term).collect()
    }

    pub(super) fn saved_groupings(&self) -> Vec<SavedGrouping> {
        self.mixed
            .as_ref()
            .map_or_else(Vec::new, |found| self.estimates().saved_groupings(&found.terms))
    }

    /// Under random effects, each row's leverage on the coefficients and the effects together.
    pub(super) fn leverages_in_groups(&self) -> Option<Vec<f64>> {
        let variances = &self.mixed.as_ref()?.variances;
        let kept = self.problem.on_kept_rows_with_its_columns();
        let structure = Structure::of(kept.design()).ok()?;
        let mut of_kept = variances
            .held(kept.sample(), &structure)
            .leverages(self.estimate.on(&kept.columns))?
            .into_iter();
        let sample = self.problem.sample();
        (0..sample.row_count())
            .map(|row| if sample.x_weight(row) > 0.0 { of_kept.next() } else { Some(0.0) })
            .collect()
    }

    /// The random effects under their heading, if it has any.
    pub(crate) fn random_grid(&self) -> Option<(String, Grid)> {
        let found = self.mixed.as_ref()?;
        let mut grid = Grid::new(["", "groups", "std. dev.", "2.5%", "97.5%", "correlations"], 0);
        for own in self.random_effects() {
            let correlations =
                Vec::from_iter(own.correlations.iter().map(|own| format!("{own:.2}"))).join(" ");
            let figures = [own.std_dev, own.lower, own.upper].map(figure);
            grid.push(
                [format!("{} | {}", own.term, own.group), own.levels.to_string()]
                    .into_iter()
                    .chain(figures)
                    .chain([correlations]),
            );
        }
        let likelihood = if found.freedoms.is_some() {
            "restricted maximum likelihood"
        } else {
            "maximum likelihood"
        };
        let integral = match found.variances.points() {
            _ if self.glm().is_linear() => String::new(),
            1 => " with Laplace's approximation".to_owned(),
            points => format!(" with {points} points of quadrature"),
        };
        Some((format!("Random effects, by {likelihood}{integral}:"), grid))
    }
}
