//! The exact gradient of the marginal likelihood, and its curvature.
//!
//! A parameter moves the likelihood directly, and also through the mode, since H depends on the rows' curvatures there.
//! One solve with H gives that second part for all parameters.

use super::marginal::{Marginal, PARAMETER_STEP, moved};
use super::mode::Mode;
use super::quadrature::{Averages, Rule};
use super::restricted::Restriction;
use crate::engine::{NormalEquations, Objective, Parameters, RowLikelihoods, Weighting};
use crate::estimators::Firth;
use crate::glm::Glm;
use crate::kernels::{Block, transposed_product};
use crate::linalg::dot;

/// The step in a linear predictor for the slope of a row's curvature, where that curvature is exact.
const EXACT_STEP: f64 = 1e-6;
/// Elsewhere it has only ten digits. The step then moves the mean by this share of its way to the edge of its range.
const SHARE_OF_ROOM: f64 = 1e-4;

fn step_at(glm: &Glm, eta: f64) -> f64 {
    if glm.has_no_edge() {
        return EXACT_STEP;
    }
    let inverse = glm.link().inverse(eta);
    let room = if glm.family().support().is_at_most_one() {
        inverse.mean.min(inverse.complement)
    } else {
        inverse.mean
    };
    Some(SHARE_OF_ROOM * (room / inverse.slope).abs())
        .filter(|step| step.is_normal())
        .unwrap_or(SHARE_OF_ROOM)
}

/// The slopes in the rows' linear predictors, with the steps towards them that the other parameters need too.
pub struct RowSlopes {
    slopes: Vec<f64>,
    /// H⁻¹ times what a move of the mode does to the likelihood, and A times that.
    adjoint: Vec<f64>,
    along: Vec<f64>,
    /// AH⁻¹ where A has entries, and the diagonal of AH⁻¹A′.
    times_inverse: Vec<Vec<f64>>,
    forms: Vec<f64>,
    pub averages: Option<Averages>,
}

impl Marginal<'_> {
    /// How each row's curvature changes with its linear predictor.
    fn curvature_slopes(&self, mode: &Mode, dispersion: f64) -> Vec<f64> {
        if self.sample.glm.is_linear() {
            return vec![0.0; mode.eta.len()];
        }
        let mut slopes = Vec::with_capacity(mode.eta.len());
        self.sample.each_run_of_likelihoods(
            dispersion,
            |rows, moved| {
                moved.extend(mode.eta[rows].iter().map(|eta| eta + step_at(self.sample.glm, *eta)))
            },
            |rows, moved, there| {
                let here = mode.eta[rows.clone()].iter().zip(&mode.rows.curvature[rows]);
                let both = here.zip(moved.iter().zip(&there.curvature));
                slopes.extend(
                    both.map(|((eta, curvature), (moved, there))| {
                        (there - curvature) / (moved - eta)
                    }),
                );
            },
        );
        slopes
    }

    pub fn row_slopes(&self, mode: &Mode, parameters: &[f64], rule: &Rule) -> RowSlopes {
        let Mode { loadings, rows: RowLikelihoods { score, curvature, .. }, .. } = mode;
        let averages = self.averages(mode, parameters, rule);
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
        let terms = direct.iter().zip(curvature.iter().zip(&along));
        slopes
            .iter_mut()
            .zip(terms)
            .for_each(|(slope, (direct, (curvature, along)))| *slope += direct - curvature * along);
        RowSlopes { slopes, adjoint, along, times_inverse, forms, averages }
    }

    /// The slopes of the objective in the coefficients.
    pub fn fixed_gradient(&self, parameters: &[f64], rows: &RowSlopes) -> Vec<f64> {
        let mut gradient = transposed_product(self.sample.x, &rows.slopes);
        if let Some((x, at)) = self.penalty_at(parameters) {
            gradient
                .iter_mut()
                .zip(Firth::penalty_score(x, &self.sample, &at))
                .for_each(|(slope, pull)| *slope += pull);
        }
        gradient
    }

    /// Its slopes in all the parameters.
    pub fn gradient(
        &self,
        mode: &Mode,
        parameters: &[f64],
        rows: &RowSlopes,
        restriction: &Restriction,
    ) -> Option<Vec<f64>> {
        let Mode { effects, rows: RowLikelihoods { score, curvature, .. }, .. } = mode;
        let RowSlopes { slopes, adjoint, along, times_inverse, forms, averages } = rows;
        let mut gradient = self.fixed_gradient(parameters, rows);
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
                    (0..z.len()).map(of_row).sum::<f64>()
                }));
            }
        }
        if let Some((dispersions, step)) = self.beside(parameters) {
            let mut rows = RowLikelihoods::default();
            let [below, above] = dispersions.map(|dispersion| {
                self.sample.row_likelihoods(&mode.eta, dispersion, &mut rows);
                self.sample.log_likelihood(&mode.eta, dispersion) + dot(along, &rows.score)
                    - 0.5 * dot(forms, &rows.curvature)
            });
            gradient.push(
                (above - below) / step + averages.as_ref().map_or(0.0, |own| own.dispersion_slope),
            );
        }
        let by_dispersion = if self.sample.has_scale() { restriction.by_log_scale } else { 0.0 };
        let more = restriction.by_entries.iter().chain([&by_dispersion]);
        gradient[self.sample.column_count()..]
            .iter_mut()
            .zip(more)
            .for_each(|(slope, more)| *slope += more);
        gradient.iter().all(|slope| slope.is_finite()).then_some(gradient)
    }

    pub fn gradient_by(&self, mode: &Mode, parameters: &[f64], rule: &Rule) -> Option<Vec<f64>> {
        self.gradient(
            mode,
            parameters,
            &self.row_slopes(mode, parameters, rule),
            &self.restriction(parameters)?,
        )
    }

    /// The curvature at a mode, and the gradient there by the rough rule. In the coefficients the curvature is S, and the rest
    /// comes from differences of gradients. The `damping` is the share of a matrix that is always positive definite.
    pub fn rough_equations(
        &self,
        mode: &Mode,
        parameters: &[f64],
        damping: f64,
    ) -> Option<NormalEquations> {
        let (p, size) = (self.sample.column_count(), parameters.len());
        let gradient = self.gradient_by(mode, parameters, &self.rough_rule)?;
        let mut gram = vec![0.0; size * size];
        for (i, row) in self.reduced(mode, parameters).information.chunks(p.max(1)).enumerate() {
            gram[i * size..][..p].copy_from_slice(row);
        }
        for j in p..size {
            let step = self.step(parameters, j);
            let beside = moved(parameters, j, step);
            let slopes = self.gradient_by(&self.mode(&beside)?, &beside, &self.rough_rule)?;
            (0..=j).for_each(|i| {
                gram[i * size + j] = (1.0 - damping) * (gradient[i] - slopes[i]) / step
            });
            let own = (gradient[j] - slopes[j]).abs() / step;
            gram[j * size + j] += damping * own.max((PARAMETER_STEP / step).powi(2));
        }
        Some(NormalEquations { gram, gradient })
    }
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
        let (parameters, size) = (at.coefficients, at.coefficients.len());
        let found = || {
            let mode = self.mode(parameters)?;
            let mut sums = self.rough_equations(&mode, parameters, damping)?;
            if self.rule != self.rough_rule {
                sums.gradient = self.gradient_by(&mode, parameters, &self.rule)?;
            }
            Some(sums)
        };
        *sums = found().unwrap_or_else(|| NormalEquations::impossible(size));
    }

    fn deviance(&self, at: Parameters) -> f64 {
        let found = || {
            let mode = self.mode(at.coefficients)?;
            let averages = self.averages(&mode, at.coefficients, &self.rule);
            Some(self.objective(
                &mode,
                at.coefficients,
                averages.as_ref(),
                &self.restriction(at.coefficients)?,
            ))
        };
        -2.0 * found().unwrap_or(f64::NAN)
    }

    fn observations(&self) -> f64 {
        self.sample.observations()
    }
}
