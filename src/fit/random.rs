//! A fit with random effects, and what it says of them.

use ndarray::Array2;
use robglm_families::Dispersion;
use serde::Serialize;

use super::Fit;
use super::summary::Summary;
use crate::base::text::{Grid, figure, significant};
use crate::base::{Advice, Result, Warning};
use crate::data::Design;
use crate::data::design::{GroupedRows, Grouping};
use crate::mixed::{self, Method, MixedEstimate, TermEstimate};
use crate::model::SavedGrouping;
use crate::problem::{Failure, Inference, Problem};
use crate::rows::Rows;

/// Counts are overdispersed within their groups if Pearson's statistic passes its degrees of freedom by this factor, and
/// by so many of its standard deviations.
const OVERDISPERSED: f64 = 1.2;
const CLEAR: f64 = 3.0;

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

fn overdispersion(summary: &Summary, found: &MixedEstimate) -> Option<Warning> {
    let (sample, glm) = (summary.problem.sample(), &summary.problem.glm);
    (glm.family().dispersion() == Dispersion::Known && !sample.is_binary()).then_some(())?;
    let freedom = sample.freedom() - found.effect_freedom;
    let ratio =
        sample.total_in_use(&sample.map_rows(&found.fixed, |row| row.residual.powi(2))) / freedom;
    (ratio > OVERDISPERSED.max(1.0 + CLEAR * (2.0 / freedom).sqrt())).then_some(())?;
    let message = format!(
        "overdispersion: within their groups the rows have {} times the variance that the {} family allows, so the standard errors are too small; give each row a random effect of its own",
        significant(ratio, 3),
        glm.family().name()
    );
    Some(match glm.overdispersed().filter(|wider| !wider.family().is_quasi()) {
        Some(wider) => Warning::new("overdispersion", message + ", or use")
            .advising([Advice::value("family", wider.family().name())]),
        None => Warning::new("overdispersion", message),
    })
}

/// Fits a problem whose rows are those of `design`. Its figures for single rows take the groups' effects as known.
pub fn fit(problem: &Problem, design: &Design, warnings: Vec<Warning>) -> Result<Fit> {
    let problem = problem.with_design(design.clone());
    let kept = Problem { columns: problem.columns.clone(), ..problem.on_kept_rows() };
    let contrasts = Vec::from_iter((0..problem.columns.len()).map(|k| problem.contrast(k)));
    let method = Method { points: problem.quadrature, is_restricted: problem.triage().is_some() };
    let found = mixed::estimate(kept.design(), kept.sample(), method, &contrasts)?;

    let given = design.with_more_offset(&TermEstimate::in_rows(&found.terms, design));
    let problem =
        Problem { rows: Rows::Grouped { design: design.clone(), given: Some(given) }, ..problem };
    let mut estimate = found.fixed.clone();
    let mut checks = problem.check(&problem.sample(), &mut estimate);
    checks.failure = checks.failure.or((!estimate.converged).then_some(Failure::Unsolved));
    let summary = Summary::of_checked(problem, estimate, checks)?;
    let misfits = Vec::from_iter(overdispersion(&summary, &found));
    let inference = Inference {
        covariance: found.covariance.clone(),
        freedoms: found.freedoms.clone(),
        ..summary.inference
    };
    Ok(Fit {
        mixed: Some(found.into()),
        ..Fit::new(Summary { inference, misfits, ..summary }, warnings)
    })
}

impl Fit {
    fn random_terms(&self) -> impl Iterator<Item = (&Grouping, &TermEstimate)> {
        self.design().layout.groupings.iter().zip(self.mixed.iter().flat_map(|found| &found.terms))
    }

    /// The levels of each term that have rows in the fit.
    fn fitted_levels(&self) -> Vec<Vec<usize>> {
        let sample = self.problem.sample();
        let of_term = |(grouping, rows): (&Grouping, &GroupedRows)| {
            let mut is_fitted = vec![false; grouping.levels.len()];
            rows.levels
                .iter()
                .enumerate()
                .for_each(|(row, &level)| is_fitted[level as usize] |= sample.x_weight(row) > 0.0);
            (0..is_fitted.len()).filter(|&level| is_fitted[level]).collect()
        };
        self.design().layout.groupings.iter().zip(&self.design().rows.groups).map(of_term).collect()
    }

    /// How much each random effect varies. Empty if the formula has none.
    pub fn random_effects(&self) -> Vec<RandomEffect> {
        let mut found = Vec::new();
        for ((grouping, TermEstimate { covariance, intervals, .. }), levels) in
            self.random_terms().zip(self.fitted_levels())
        {
            let spread = |k: usize| covariance[[k, k]].sqrt();
            for (k, column) in grouping.columns.iter().enumerate() {
                let correlation = |j: usize| {
                    Some(covariance[[k, j]] / (spread(k) * spread(j)))
                        .filter(|own| own.is_finite())
                        .map_or(0.0, |own| own.clamp(-1.0, 1.0))
                };
                let [std_dev, lower, upper] =
                    [spread(k), intervals[k][0], intervals[k][1]].map(|value| value / column.scale);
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
            for (level, (effects, variances)) in
                saved.levels.iter().zip(saved.effects.iter().zip(&saved.variances))
            {
                found.extend(saved.columns.iter().enumerate().map(|(k, column)| GroupEffect {
                    group: saved.group.join(":"),
                    level: level.join(":"),
                    term: column.name.clone(),
                    estimate: effects[k],
                    std_error: variances[k].sqrt(),
                }));
            }
            found
        };
        self.saved_groupings().into_iter().flat_map(of_term).collect()
    }

    /// In the user's units.
    pub(super) fn saved_groupings(&self) -> Vec<SavedGrouping> {
        let saved = |((grouping, term), levels): ((&Grouping, &TermEstimate), Vec<usize>)| {
            let (width, scale) = (grouping.columns.len(), |k: usize| grouping.columns[k].scale);
            let by_level = |values: &[f64], power: i32| {
                levels
                    .iter()
                    .map(|level| {
                        (0..width)
                            .map(|k| values[level * width + k] / scale(k).powi(power))
                            .collect()
                    })
                    .collect()
            };
            let covariance = Array2::from_shape_fn((width, width), |(i, j)| {
                term.covariance[[i, j]] / (scale(i) * scale(j))
            });
            SavedGrouping {
                group: grouping.sources.clone(),
                columns: grouping.columns.iter().map(Into::into).collect(),
                covariance: covariance.rows().into_iter().map(|row| row.to_vec()).collect(),
                levels: levels.iter().map(|&level| grouping.levels[level].clone()).collect(),
                effects: by_level(&term.effects, 1),
                variances: by_level(&term.variances, 2),
            }
        };
        self.random_terms().zip(self.fitted_levels()).map(saved).collect()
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
        let integral = match found.points {
            _ if self.glm().is_linear() => String::new(),
            1 => " with Laplace's approximation".to_owned(),
            points => format!(" with {points} points of quadrature"),
        };
        Some((format!("Random effects, by {likelihood}{integral}:"), grid))
    }
}
