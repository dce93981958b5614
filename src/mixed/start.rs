//! A start for the parameters of a model with random effects, and the way from there to a maximum.

use ndarray::Array2;

use super::marginal::{Marginal, PARAMETER_STEP};
use super::mode::Mode;
use super::structure::Structure;
use crate::base::{Error, Result, error};
use crate::engine::{Effort, Ending, Estimate, MaximumLikelihood, Sample, Solver};
use crate::estimators::Firth;
use crate::kernels::transposed_product;
use crate::linalg::Cholesky;

/// The rounds of the start, and the most that one may move any row's linear predictor, in the units of its noise.
const STARTING_ROUNDS: usize = 6;
const LONGEST_STARTING_STEP: f64 = 2.0;
/// The tolerance of their modes.
const ROUGH_MODE: f64 = 1e-3;
/// The rounds end early at one that moves nothing by more than this share.
const SETTLED: f64 = 0.05;
/// No standard deviation starts below this share of its unit, since at 0 every one has a slope of 0.
pub(super) const LEAST_START: f64 = 0.3;

pub(super) fn no_fit() -> Error {
    error!(
        Model,
        "the random effects could not be fitted; check the data for extreme values, or try another link or fewer effects"
    )
}

/// The degrees of freedom that the effects take in each column of Z.
fn freedoms_of_columns(mode: &Mode) -> Vec<f64> {
    let (structure, inverse) = (mode.loadings.structure, mode.factor.inverse_entries());
    let of_column = |&(block, column): &(usize, usize)| {
        let own =
            structure.blocks[block].effects().skip(column).step_by(structure.blocks[block].width());
        own.map(|effect| 1.0 - inverse[structure.pattern.place(effect, effect)]).sum()
    };
    structure.columns.iter().map(of_column).collect()
}

impl<'a> Marginal<'a> {
    /// Laplace's approximation with its start, which has uncorrelated effects. In each round the coefficients take a Newton
    /// step, and each variance becomes its effects' squares over their degrees of freedom, as the size of a ridge does.
    /// It goes on from a fit of `independent` rows, which is Firth's if this one `is_penalised`.
    pub(super) fn starting(
        sample: Sample<'a>,
        structure: &'a Structure<'a>,
        independent: &Estimate,
        is_penalised: bool,
    ) -> Result<(Self, Vec<f64>)> {
        let Estimate { coefficients, dispersion, diverged, .. } = independent.clone();
        let coefficients = if diverged { sample.starting_coefficients()? } else { coefficients };
        let weights = sample
            .working_terms(&MaximumLikelihood, &Estimate::new(coefficients.clone(), dispersion))
            .weight;
        let (p, mut entries, mut units) = (coefficients.len(), Vec::new(), Vec::new());
        for block in &structure.blocks {
            for (place, z) in block.rows.columns.iter().enumerate() {
                let information: f64 =
                    z.iter().zip(&weights).map(|(z, weight)| z * z * weight).sum();
                let unit = Some((block.level_count as f64 / information).sqrt())
                    .filter(|unit| unit.is_normal())
                    .unwrap_or(1.0);
                // Rare events say little of a large effect, but no link has effects far above 1.
                let unit = if sample.has_scale() { unit } else { unit.min(1.0) };
                entries.extend((0..=place).map(|column| f64::from(column == place) * unit));
                units.resize(entries.len(), unit);
            }
        }
        let own = Marginal::parameter_of(&sample, dispersion)
            .map(|own| if sample.has_scale() { own } else { own.max(LEAST_START) });
        units.extend(own.map(|_| LEAST_START));
        let mut parameters = [coefficients, entries, Vec::from_iter(own)].concat();
        let penalty = is_penalised.then_some((sample.x, dispersion));
        let marginal = Marginal { penalty, ..Marginal::laplace(sample, structure, units) };

        let noise = (sample.size() / weights.iter().sum::<f64>())
            .sqrt()
            .max(f64::from(!sample.has_scale()));
        let mut mode = marginal.mode_to(&parameters, ROUGH_MODE).ok_or_else(no_fit)?;
        for _ in 0..STARTING_ROUNDS {
            let mut next = parameters.clone();
            let mut step = transposed_product(sample.x, &mode.scores_after_step());
            if let Some((x, at)) = marginal.penalty_at(&parameters) {
                step.iter_mut()
                    .zip(Firth::penalty_score(x, &sample, &at))
                    .for_each(|(slope, pull)| *slope += pull);
            }
            Cholesky::of(&marginal.reduced(&mode, &parameters).information, p).solve(&mut step);
            let longest = sample
                .x
                .times(&step)
                .into_iter()
                .fold(0.0, |longest: f64, moved| longest.max(moved.abs()));
            let length = (LONGEST_STARTING_STEP * noise / longest).min(1.0);
            next.iter_mut().zip(step).for_each(|(own, step)| *own += length * step);
            let freedoms = freedoms_of_columns(&mode);
            for (&(block, column), freedom) in structure.columns.iter().zip(&freedoms) {
                let block = &structure.blocks[block];
                let squares: f64 = mode.effects[block.effects()]
                    .iter()
                    .skip(column)
                    .step_by(block.width())
                    .map(|u| u * u)
                    .sum();
                let place = block.entries_in(column).end - 1;
                next[p + place] = (next[p + place] * (squares / freedom).sqrt())
                    .max(LEAST_START * marginal.units[place]);
            }
            if let Some(scale) = next.last_mut().filter(|_| sample.has_scale()) {
                *scale += (mode.rows.misfit.iter().sum::<f64>()
                    / (sample.occurrences() - freedoms.iter().sum::<f64>()))
                .ln();
            }
            let is_near = |place: usize| {
                (next[place] - parameters[place]).abs()
                    < SETTLED * marginal.step(&parameters, place) / PARAMETER_STEP
            };
            let has_settled = longest < SETTLED * noise && (p..next.len()).all(is_near);
            let Some(found) = marginal.mode_to(&next, ROUGH_MODE) else { break };
            (parameters, mode) = (next, found);
            if has_settled {
                break;
            }
        }
        drop(mode);
        Ok((marginal, parameters))
    }

    /// It returns the curvature where it ends, with S in the place of the coefficients' own.
    pub(super) fn maximise(
        &self,
        parameters: &mut [f64],
        effort: Effort,
    ) -> Result<(Ending, Array2<f64>)> {
        let (all, mut solver) = (Vec::from_iter(0..parameters.len()), Solver::default());
        let ending = solver.minimise(self, &all, parameters, 1.0, effort);
        let afresh =
            || Some(self.rough_equations(&self.mode(parameters)?, parameters, 0.0)?.matrix());
        let curvature =
            (ending != Ending::Impossible).then(|| solver.undamped_curvature().or_else(afresh));
        Ok((ending, curvature.flatten().ok_or_else(no_fit)?))
    }
}
