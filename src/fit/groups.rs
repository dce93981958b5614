//! The groups of rows that triage set aside, beside the fit of the others. Such a group may be real, so
//! a saved model keeps where it lies and how its responses differ.

use std::collections::HashMap;
use std::sync::Arc;

use robglm_families::Binomial;

use super::coefficients::Estimates;
use super::saving::ceiling_over;
use crate::engine::{Effort, Estimate, MaximumLikelihood, Sample, Solver, Weighting};
use crate::glm::Glm;
use crate::kernels::Matrix;
use crate::model::{Contents, FarValues, Level, StrayGroup};
use crate::problem::{Filtered, Problem};
use crate::triage::{Reason, RowGroup};
use crate::x_weights::XWeights;

/// A group's level has a prior that is worth this share of a row, so that a group of zeros has one.
const PRIOR_ROWS: f64 = 0.1;

/// The rows of a group, and the linear predictor that a fit gives them without their offsets.
struct Members {
    problem: Problem,
    /// With each column held within the range of the rows kept.
    predictors: Vec<f64>,
}

impl Members {
    /// The level that fits them best when it is added to `start`, and its deviance. Its prior is at `usual`.
    fn level(&self, start: &[f64], usual: f64, dispersion: f64) -> Option<(Level, f64)> {
        let whole = self.problem.sample();
        let mut ones = Matrix::with_height(start.len());
        ones.push(vec![1.0; start.len()]);
        let offset =
            Vec::from_iter((0..start.len()).map(|row| whole.offset_of(row) + start[row] + usual));
        let sample = Sample {
            x: ones.view(),
            offset: Some(&offset),
            intercept: false,
            vast_rows: &[],
            ..whole
        };
        let mut fit = Estimate::new(vec![0.0], dispersion);
        let information = |at: &Estimate| {
            sample.normal_equations(&MaximumLikelihood, at, Weighting::Working).gram[0]
        };
        let ridge = PRIOR_ROWS * information(&fit) / sample.occurrences();
        let mut solver = Solver::with_ridge(vec![ridge]);
        let outcome = solver.refit(&sample, &MaximumLikelihood, &mut fit, Effort::FIT);
        // The group may vary far more than the bulk does.
        let spread = sample.sum(&fit, None, |row| row.residual.powi(2)) / sample.freedom().max(1.0);
        let variance = spread.max(1.0) / (information(&fit) + ridge);
        let highest_predictor = ceiling_over(whole.glm, start.iter().copied());
        let level = Level { estimate: usual + fit.coefficients[0], variance, highest_predictor };
        (outcome.is_solved() && variance.is_finite()).then(|| (level, sample.total_deviance(&fit)))
    }

    fn shift(&self, dispersion: f64) -> Option<(Level, f64)> {
        self.level(&self.predictors, 0.0, dispersion)
    }

    fn constant(&self, dispersion: f64) -> Option<(Level, f64)> {
        let mean = self.predictors.iter().sum::<f64>() / self.predictors.len() as f64;
        self.level(&vec![0.0; self.predictors.len()], mean, dispersion)
    }
}

impl Estimates<'_> {
    /// Each group that was set aside, with its rows.
    fn groups(&self) -> Vec<(&RowGroup, Members)> {
        let problem = self.problem;
        let result = problem.triage().filter(|_| problem.filter.weights().is_some());
        let Some(result) = result else { return Vec::new() };
        let indices: HashMap<usize, usize> =
            result.set_aside.iter().map(|aside| (aside.row, aside.index)).collect();
        let ranges = self.ranges();
        let members = |group: &RowGroup| {
            let rows = Vec::from_iter(group.rows.iter().map(|row| indices[row]));
            let problem =
                problem.on_all_rows().with_design(problem.design().with_counted_rows(&rows));
            let x = problem.sample().x;
            let predictor = |row: usize| {
                let held = x.row(row).zip(&ranges).map(|(x, [low, high])| x.max(*low).min(*high));
                held.zip(&self.estimate.coefficients).map(|(x, b)| x * b).sum()
            };
            Members { predictors: (0..rows.len()).map(predictor).collect(), problem }
        };
        result.groups.iter().map(|group| (group, members(group))).collect()
    }

    /// The groups with their observed and fitted means.
    pub(super) fn described_groups(&self) -> Vec<RowGroup> {
        let described = |(group, Members { problem, predictors }): (&RowGroup, Members)| {
            let sample = problem.sample();
            let eta = Vec::from_iter(
                predictors.iter().enumerate().map(|(row, eta)| eta + sample.offset_of(row)),
            );
            let at_held = Sample { known: Some((&self.estimate.coefficients, &eta)), ..sample };
            let mean = |values: &[f64]| {
                let rates = values
                    .iter()
                    .enumerate()
                    .map(|(row, value)| value / problem.design().exposure(row));
                sample.mean(&Vec::from_iter(rates))
            };
            let fitted = mean(&at_held.map_rows(self.estimate, |row| row.mean));
            RowGroup { observed: mean(sample.y), fitted, ..group.clone() }
        };
        self.groups().into_iter().map(described).collect()
    }

    /// The groups as a model file keeps them. Columns that have lost absorbed effects no longer say where a group lies.
    pub(super) fn saved_groups(&self) -> (Vec<FarValues>, Vec<StrayGroup>) {
        let groups =
            if self.problem.design().has_absorbed_effects() { Vec::new() } else { self.groups() };
        let remote = groups.iter().filter(|group| group.0.reason == Reason::Remote);
        (
            remote.filter_map(|(group, members)| self.far_values(group, members)).collect(),
            groups.iter().filter_map(|(group, members)| self.stray_group(group, members)).collect(),
        )
    }

    /// The values like those of a remote group. They begin halfway to the rows kept and have its shift,
    /// unless a kept row is among them.
    fn far_values(&self, group: &RowGroup, members: &Members) -> Option<FarValues> {
        let (design, sample) = (self.problem.design(), self.problem.sample());
        let j = design.layout.columns.iter().position(|column| column.name == group.variable)?;
        let column = &design.layout.columns[j];
        let [part] = &column.parts[..] else { return None };
        let (nearest, side) = if group.high { (group.range.0, 1.0) } else { (group.range.1, -1.0) };
        let kept = design.x(&[j]).range(0, |row| sample.x_weight(row) > 0.0);
        let last_kept = column.in_user_units(kept[usize::from(group.high)]);
        // Undoing the column's scale may have rounded the edge outwards, past its own row.
        let edge = nearest - side * 4.0 * f64::EPSILON * (nearest.abs() + column.centre.abs());
        let is_apart = side * (edge - last_kept) > 0.0;
        let shift = is_apart.then(|| members.shift(self.estimate.dispersion)).flatten();
        Some(FarValues {
            variable: part.variable.clone(),
            high: group.high,
            edge: if is_apart { edge.midpoint(last_kept) } else { edge },
            shift: shift.map(|shift| shift.0),
        })
    }

    fn stray_group(&self, group: &RowGroup, members: &Members) -> Option<StrayGroup> {
        let membership =
            group.membership.as_ref().filter(|_| self.problem.design().layout.intercept)?;
        let (shift, with_shift) = members.shift(self.estimate.dispersion)?;
        let constant =
            members.constant(self.estimate.dispersion).filter(|constant| constant.1 < with_shift);
        let (terms, columns) = membership.places_in(self.problem.design())?;
        let logistic = Problem {
            glm: Glm::new(Binomial),
            terms,
            columns,
            filter: Filtered::XWeights(
                XWeights::None,
                self.problem.filter.weights().map(Arc::from),
            ),
            ..self.problem.clone()
        };
        let estimate = Estimate::new(membership.coefficients.clone(), 1.0);
        let chance =
            Estimates::new(&logistic, &estimate, &membership.covariance).contents(1.0, None);
        let chance = Contents {
            offsets: Vec::new(),
            exposure: None,
            weights: Vec::new(),
            moments: None,
            lowest_predictor: None,
            highest_predictor: None,
            ..chance
        };
        Some(StrayGroup {
            description: group.description.clone(),
            chance,
            is_constant: constant.is_some(),
            level: constant.map_or(shift, |constant| constant.0),
        })
    }
}
