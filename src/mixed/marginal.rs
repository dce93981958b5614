//! The likelihood with the random effects integrated out, and its exact gradient.
//!
//! Laplace's log likelihood is Σℓ − ½|u|² − ½ log det H at the mode u. A parameter moves it directly, and also through
//! the mode, since H depends on the rows' curvatures there. One solve with H gives that second part for all parameters.

use std::sync::Mutex;

use robglm_families::Dispersion;

use super::mode::Mode;
use super::quadrature::Averages;
use super::restricted::FixedInformation;
use super::structure::Structure;
use crate::engine::{
    NO_SHAPE, NormalEquations, Objective, Parameters, RowLikelihoods, Sample, Weighting,
};
use crate::kernels::{Block, transposed_product};
use crate::linalg::{Cholesky, dot};

/// The relative step in a linear predictor for the slope of a row's curvature.
const ETA_STEP: f64 = 1e-6;
/// The step in a parameter of the variances, as a share of its unit, for a slope in it.
const PARAMETER_STEP: f64 = 1e-4;

/// The parameters are the coefficients, then the entries of Λ, and then any of the dispersion. That is the logarithm
/// of a scale or the root of a shape. A variance or a shape of 0 is so an ordinary point, with a slope of 0.
pub struct Marginal<'a> {
    pub sample: Sample<'a>,
    pub structure: &'a Structure<'a>,
    /// It is empty for Laplace's approximation.
    pub rule: Vec<(f64, f64)>,
    /// Present if the likelihood is the restricted one.
    pub restricted: Option<FixedInformation>,
    /// For each parameter after the coefficients, a size that is about the least to matter.
    pub units: Vec<f64>,
    /// The effects at the last mode, from which the next is sought.
    pub last: Mutex<Vec<f64>>,
}

impl<'a> Marginal<'a> {
    /// The coefficients, the entries of Λ, and the dispersion.
    pub fn parts<'p>(&self, parameters: &'p [f64]) -> (&'p [f64], &'p [f64], f64) {
        let (coefficients, rest) = parameters.split_at(self.sample.column_count());
        let (entries, rest) = rest.split_at(self.structure.entry_count);
        (coefficients, entries, rest.first().map_or(1.0, |&own| self.dispersion_of(own)))
    }

    fn dispersion_of(&self, parameter: f64) -> f64 {
        if self.sample.has_scale() { parameter.exp() } else { NO_SHAPE + parameter * parameter }
    }

    /// The parameter of a dispersion, if the family has one.
    pub fn parameter_of(sample: &Sample, dispersion: f64) -> Option<f64> {
        match sample.glm.family().dispersion() {
            Dispersion::Known => None,
            Dispersion::Scale => Some(dispersion.ln()),
            _ => Some(dispersion.sqrt()),
        }
    }

    /// The step for a slope in the parameter at this place.
    pub fn step(&self, parameters: &[f64], place: usize) -> f64 {
        let is_logarithm = self.sample.has_scale() && place + 1 == parameters.len();
        let unit = self.units[place - self.sample.column_count()];
        PARAMETER_STEP * if is_logarithm { 1.0 } else { unit.max(parameters[place].abs()) }
    }

    pub fn mode(&self, parameters: &[f64]) -> Option<Mode<'a>> {
        let (coefficients, entries, dispersion) = self.parts(parameters);
        let mut last = self.last.lock().ok()?;
        let fixed = self.sample.linear_predictor(coefficients);
        let mode =
            Mode::find(&self.sample, self.structure.loadings(entries), &fixed, dispersion, &last)?;
        last.clone_from(&mode.effects);
        Some(mode)
    }

    fn averages(&self, mode: &Mode, parameters: &[f64]) -> Option<Averages> {
        let (dispersion, beside) = (self.parts(parameters).2, self.beside(parameters));
        (!self.rule.is_empty())
            .then(|| Averages::of(&self.sample, mode, &self.rule, dispersion, beside))
    }

    /// The dispersions at half a step of its parameter below and above, and that step.
    fn beside(&self, parameters: &[f64]) -> Option<([f64; 2], f64)> {
        let place = self.sample.column_count() + self.structure.entry_count;
        let (own, step) = (parameters.get(place)?, self.step(parameters, place));
        Some(([-0.5, 0.5].map(|side| self.dispersion_of(own + side * step)), step))
    }

    /// S from the sums of some weights.
    pub fn fixed_information(
        &self,
        sums: &FixedInformation,
        parameters: &[f64],
    ) -> Option<Vec<f64>> {
        let (_, entries, dispersion) = self.parts(parameters);
        sums.at(self.structure, entries, self.sample.glm.deviance_scale(dispersion))
    }

    /// What the restricted likelihood adds.
    pub fn restriction(&self, parameters: &[f64]) -> Option<f64> {
        let Some(sums) = &self.restricted else { return Some(0.0) };
        Some(
            -0.5 * Cholesky::of(
                &self.fixed_information(sums, parameters)?,
                self.sample.column_count(),
            )
            .log_determinant(),
        )
    }

    /// Without any restriction.
    pub fn log_likelihood(&self, mode: &Mode, parameters: &[f64]) -> f64 {
        let of_rows = self.sample.log_likelihood(&mode.eta, self.parts(parameters).2);
        let laplace =
            of_rows - 0.5 * (dot(&mode.effects, &mode.effects) + mode.factor.log_determinant());
        laplace + self.averages(mode, parameters).map_or(0.0, |averages| averages.gain)
    }

    /// How each row's curvature changes with its linear predictor.
    fn curvature_slopes(&self, mode: &Mode, dispersion: f64) -> Vec<f64> {
        if self.sample.glm.is_linear() {
            return vec![0.0; mode.eta.len()];
        }
        let moved = Vec::from_iter(mode.eta.iter().map(|eta| eta + ETA_STEP * eta.abs().max(0.01)));
        let mut rows = RowLikelihoods::default();
        self.sample.row_likelihoods(&moved, dispersion, &mut rows);
        (0..moved.len())
            .map(|row| {
                (rows.curvature[row] - mode.rows.curvature[row]) / (moved[row] - mode.eta[row])
            })
            .collect()
    }

    /// The slopes of the log likelihood, with any restriction.
    pub fn gradient(&self, mode: &Mode, parameters: &[f64]) -> Option<Vec<f64>> {
        let (Mode { loadings, effects, rows: RowLikelihoods { score, curvature, .. }, .. }, all) =
            (mode, 0..mode.eta.len());
        let averages = self.averages(mode, parameters);
        let mut times_inverse = loadings.times_inverse(&mode.factor.inverse_entries());
        if let Some(Averages { spread_pulls, .. }) = &averages {
            let levels = &self.structure.blocks[0].rows.levels;
            times_inverse[0]
                .iter_mut()
                .zip(levels)
                .for_each(|(own, &level)| *own *= 1.0 + spread_pulls[level as usize]);
        }
        let forms = loadings.forms(&times_inverse);

        // What a rise in each row's predictor does through the determinant, and then through the mode.
        let mut slopes = self.curvature_slopes(mode, self.parts(parameters).2);
        slopes.iter_mut().zip(&forms).for_each(|(slope, form)| *slope *= -0.5 * form);
        let mut pulls = loadings.summed(&slopes);
        pulls
            .iter_mut()
            .zip(averages.iter().flat_map(|own| &own.pulls))
            .for_each(|(pull, more)| *pull += more);
        let adjoint = mode.factor.solved(&pulls);
        let (along, direct) =
            (loadings.times(&adjoint), averages.as_ref().map_or(score, |own| &own.scores));
        all.clone().for_each(|row| slopes[row] += direct[row] - curvature[row] * along[row]);
        let mut gradient = transposed_product(self.sample.x, &slopes);

        for block in &self.structure.blocks {
            for (place, z) in block.rows.columns.iter().enumerate() {
                gradient.extend((0..=place).map(|column| {
                    let of_row = |row: usize| {
                        let effect = block.effect(row, column);
                        let spread = averages.as_ref().map_or(0.0, |own| own.spread_scores[row]);
                        let of_determinant =
                            curvature[row] * times_inverse[block.first_column + column][row];
                        z[row]
                            * (slopes[row] * effects[effect] + score[row] * adjoint[effect]
                                - of_determinant
                                + spread)
                    };
                    all.clone().map(of_row).sum::<f64>()
                }));
            }
        }
        if let Some((dispersions, step)) = self.beside(parameters) {
            let mut rows = RowLikelihoods::default();
            let [below, above] = dispersions.map(|dispersion| {
                self.sample.row_likelihoods(&mode.eta, dispersion, &mut rows);
                self.sample.log_likelihood(&mode.eta, dispersion) + dot(&along, &rows.score)
                    - 0.5 * dot(&forms, &rows.curvature)
            });
            gradient
                .push((above - below) / step + averages.map_or(0.0, |own| own.dispersion_slope));
        }
        for (place, slope) in gradient.iter_mut().enumerate().skip(self.sample.column_count()) {
            let step = self.step(parameters, place);
            let [below, above] =
                [-0.5, 0.5].map(|side| self.restriction(&moved(parameters, place, side * step)));
            *slope += (above? - below?) / step;
        }
        gradient.iter().all(|slope| slope.is_finite()).then_some(gradient)
    }

    /// The gradient and the curvature. In the coefficients that is S, and the rest comes from differences of gradients.
    /// The `damping` is the share of a matrix that is always positive definite.
    pub fn equations_at(&self, parameters: &[f64], damping: f64) -> Option<NormalEquations> {
        let (p, size, mode) =
            (self.sample.column_count(), parameters.len(), self.mode(parameters)?);
        let gradient = self.gradient(&mode, parameters)?;
        let sums = FixedInformation::new(
            &self.sample,
            self.structure,
            &mode.rows.curvature,
            self.parts(parameters).2,
        );
        let mut gram = vec![0.0; size * size];
        for (i, row) in self.fixed_information(&sums, parameters)?.chunks(p.max(1)).enumerate() {
            gram[i * size..][..p].copy_from_slice(row);
        }
        drop(mode);
        for j in p..size {
            let step = self.step(parameters, j);
            let beside = moved(parameters, j, step);
            let slopes = self.gradient(&self.mode(&beside)?, &beside)?;
            (0..=j).for_each(|i| {
                gram[i * size + j] = (1.0 - damping) * (gradient[i] - slopes[i]) / step
            });
            let own = (gradient[j] - slopes[j]).abs() / step;
            gram[j * size + j] += damping * own.max((PARAMETER_STEP / step).powi(2));
        }
        Some(NormalEquations { gram, gradient })
    }
}

pub fn moved(parameters: &[f64], place: usize, step: f64) -> Vec<f64> {
    let mut moved = parameters.to_vec();
    moved[place] += step;
    moved
}

/// Its coefficients are all the parameters.
impl Objective for Marginal<'_> {
    fn equations(
        &self,
        at: Parameters,
        weighting: Weighting,
        _: &mut Block,
        sums: &mut NormalEquations,
    ) {
        let damping = if let Weighting::Damped(share) = weighting { share } else { 0.0 };
        let size = at.coefficients.len();
        let impossible = || NormalEquations {
            gram: vec![f64::NAN; size * size],
            gradient: vec![f64::NAN; size],
        };
        *sums = self.equations_at(at.coefficients, damping).unwrap_or_else(impossible);
    }

    fn deviance(&self, at: Parameters) -> f64 {
        let found = || {
            Some(
                self.log_likelihood(&self.mode(at.coefficients)?, at.coefficients)
                    + self.restriction(at.coefficients)?,
            )
        };
        -2.0 * found().unwrap_or(f64::NAN)
    }

    fn observations(&self) -> f64 {
        self.sample.observations()
    }
}
