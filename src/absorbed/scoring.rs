//! Fisher's scoring for coefficients and absorbed effects together.
//!
//! Each step moves the effects, and then the coefficients along columns that have lost their own effects. Those columns may be from
//! earlier weights, which changes the way and not the end. They are found again when the steps shrink slowly.

use robglm_families::Dispersion;

use super::cells::Cells;
use super::projection::{Demeaned, LOOSE, Projection, TIGHT};
use crate::base::{Result, error};
use crate::engine::{Estimate, Estimator, MaximumLikelihood, Sample, WorkingTerms};
use crate::kernels::{Block, transposed_product};
use crate::linalg::{dot, weighted_factor};

const MOST_STEPS: usize = 300;
const MOST_HALVINGS: i32 = 30;
/// The columns are found again after a step that gains more than this share of the last one's gain.
const SLOW: f64 = 0.05;
/// The coefficients are running off if a step that gains nothing still moves a row's linear predictor by this.
const RUNNING_OFF: f64 = 0.1;
/// The share of a deviance that is lost in rounding. Its square is that share of the linear predictor's squares.
const ROUNDING: f64 = 1e-13;

/// The share of the deviance that the last step may gain.
#[derive(Clone, Copy)]
pub struct Precision(f64);

impl Precision {
    pub const FIT: Precision = Precision(1e-11);
    pub const RESIDUALS: Precision = Precision(1e-4);
}

/// The rows at a linear predictor that has any offset in it. They go with an estimate that has no coefficients.
pub fn at_predictor<'a>(sample: &Sample<'a>, eta: &'a [f64]) -> Sample<'a> {
    Sample { known: Some((&[], eta)), ..*sample }
}

pub struct Scoring {
    /// The places among the sample's columns of those that are not aliased.
    pub places: Vec<usize>,
    pub estimate: Estimate,
    pub effects: Vec<f64>,
    pub eta: Vec<f64>,
}

struct Step {
    coefficients: Vec<f64>,
    effects: Vec<f64>,
    eta: Vec<f64>,
    /// The most that the coefficients alone move any row.
    longest: f64,
    is_solved: bool,
}

impl Step {
    fn of(
        projection: &Projection,
        cells: &Cells,
        columns: (&Demeaned, &[usize]),
        WorkingTerms { score, weight }: &WorkingTerms,
    ) -> Self {
        let (x, (mut effects, is_solved)) = (
            columns.0.x.view().picking(columns.1),
            projection.effects(score.iter().copied(), LOOSE),
        );
        let mut eta = vec![0.0; score.len()];
        cells.add(1.0, &effects, &mut eta);
        let left = Vec::from_iter(
            score
                .iter()
                .zip(weight.iter().zip(&eta))
                .map(|(score, (weight, moved))| score - weight * moved),
        );
        let mut coefficients = transposed_product(x, &left);
        weighted_factor(x, |row| weight[row]).solve(&mut coefficients);
        let mut longest = 0.0_f64;
        for ((eta, moved), &weight) in eta.iter_mut().zip(x.times(&coefficients)).zip(weight) {
            (*eta, longest) =
                (*eta + moved, if weight > 0.0 { longest.max(moved.abs()) } else { longest });
        }
        for (&k, coefficient) in columns.1.iter().zip(&coefficients) {
            effects
                .iter_mut()
                .zip(&columns.0.effects[k])
                .for_each(|(effect, lost)| *effect -= coefficient * lost);
        }
        Step { coefficients, effects, eta, longest, is_solved }
    }
}

impl Scoring {
    fn moved(&self, step: &Step, length: f64) -> Self {
        let moved = |from: &[f64], by: &[f64]| {
            from.iter().zip(by).map(|(from, by)| from + length * by).collect()
        };
        Scoring {
            places: self.places.clone(),
            estimate: Estimate::new(
                moved(&self.estimate.coefficients, &step.coefficients),
                self.estimate.dispersion,
            ),
            effects: moved(&self.effects, &step.effects),
            eta: moved(&self.eta, &step.eta),
        }
    }

    fn at(&self) -> Estimate {
        Estimate::new(Vec::new(), self.estimate.dispersion)
    }

    fn deviance(&self, sample: &Sample) -> f64 {
        at_predictor(sample, &self.eta).total_deviance(&self.at())
    }

    /// The first step is from each row's own response. If it gives a mean that the family cannot have, all rows start from the
    /// mean of the responses.
    fn start(sample: &Sample, cells: &Cells, dispersion: f64) -> Result<(Self, Demeaned)> {
        let (glm, mean) = (
            sample.glm,
            sample.total_in_use(sample.y) / sample.total_in_use(&vec![1.0; sample.row_count()]),
        );
        let usual = glm.link().link(glm.family().starting_mean(mean, sample.size()));
        let own = |row: usize| {
            Some(glm.link().link(glm.family().starting_mean(sample.y[row], sample.trials_of(row))))
                .filter(|eta| eta.is_finite())
        };
        let first = Vec::from_iter((0..sample.row_count()).map(|row| own(row).unwrap_or(usual)));
        let mut terms = at_predictor(sample, &first)
            .working_terms(&MaximumLikelihood, &Estimate::new(Vec::new(), dispersion));
        let eta = Vec::from_iter((0..first.len()).map(|row| sample.offset_of(row)));
        (0..eta.len())
            .for_each(|row| terms.score[row] += terms.weight[row] * (first[row] - eta[row]));

        let projection = Projection::new(cells, &terms.weight, sample.cancellation);
        let columns = projection.demeaned(sample.x, TIGHT);
        let places = columns.identified(columns.x.view().picked(), &terms.weight);
        let step = Step::of(&projection, cells, (&columns, &places), &terms);
        let mut none = Scoring {
            estimate: Estimate::new(vec![0.0; places.len()], dispersion),
            effects: vec![0.0; cells.level_count()],
            eta,
            places,
        };
        let found = none.moved(&step, 1.0);
        if found.deviance(sample).is_finite() {
            return Ok((found, columns));
        }
        none.effects[cells.factors[cells.largest].clone()].fill(usual);
        none.eta.iter_mut().for_each(|eta| *eta += usual);
        let fault = || {
            error!(
                Model,
                "no absorbed effects were found that give every row a mean that the {} family can have; try the log link",
                glm.family().name()
            )
        };
        none.deviance(sample).is_finite().then_some((none, columns)).ok_or_else(fault)
    }

    /// The fit, with the columns that it last moved along. A shape is estimated unless it is `held`. Any scale stays 1.
    pub fn run(
        sample: &Sample,
        cells: &Cells,
        held: Option<f64>,
        Precision(tolerance): Precision,
    ) -> Result<(Self, Demeaned)> {
        let has_shape = sample.glm.family().dispersion() == Dispersion::Shape;
        let (mut fit, mut columns) =
            Scoring::start(sample, cells, held.filter(|_| has_shape).unwrap_or(1.0))?;
        let (mut terms, mut block) = (WorkingTerms::default(), Block::new());
        let (mut deviance, mut gains) = (fit.deviance(sample), [f64::INFINITY; 2]);
        for _ in (0..MOST_STEPS).take_while(|_| !sample.is_cancelled()) {
            let mut shape_change = 0.0;
            if has_shape && held.is_none() {
                let (rows, (low, high)) =
                    (at_predictor(sample, &fit.eta), sample.dispersion_bounds());
                let next = MaximumLikelihood.dispersion(&rows, &fit.at()).clamp(low, high);
                shape_change = (next / std::mem::replace(&mut fit.estimate.dispersion, next)).ln();
                deviance = fit.deviance(sample);
            }
            at_predictor(sample, &fit.eta).per_row(
                &MaximumLikelihood,
                &fit.at(),
                &mut block,
                &mut terms,
            );
            let projection = Projection::new(cells, &terms.weight, sample.cancellation);
            if !sample.glm.is_linear() && gains[1] > SLOW * gains[0] {
                columns = projection.demeaned(sample.x, LOOSE);
            }
            let step = Step::of(&projection, cells, (&columns, &fit.places), &terms);
            let gain = dot(&step.eta, &terms.score);
            let floor = ROUNDING
                * ROUNDING
                * fit
                    .eta
                    .iter()
                    .zip(&terms.weight)
                    .map(|(eta, weight)| weight * eta * eta)
                    .sum::<f64>();
            let is_last =
                gain <= tolerance * deviance + floor && shape_change * shape_change <= tolerance;
            let tried = |halvings: i32| {
                let next = fit.moved(&step, 0.5_f64.powi(halvings));
                let found = next.deviance(sample);
                (found <= deviance * (1.0 + ROUNDING) || (is_last && found.is_finite()))
                    .then_some((next, found))
            };
            let Some(next) = (0..MOST_HALVINGS).find_map(tried) else { break };
            ((fit, deviance), gains) = (next, [gains[1], gain]);
            if is_last {
                fit.estimate.converged = step.is_solved;
                fit.estimate.diverged = !sample.has_scale() && step.longest > RUNNING_OFF;
                return Ok((fit, columns));
            }
        }
        fit.estimate.converged = false;
        Ok((fit, columns))
    }
}
