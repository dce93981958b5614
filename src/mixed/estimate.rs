//! The steps of a fit with random effects, and what it finds.

use ndarray::{Array1, Array2};

use super::marginal::{Marginal, moved};
use super::mode::Mode;
use super::profile::Profile;
use super::quadrature::rule;
use super::restricted::FixedInformation;
use super::start::{freedoms_of_columns, no_fit};
use super::structure::{Block, Structure};
use crate::base::student::rounded_freedom;
use crate::base::{Result, limits};
use crate::data::Design;
use crate::engine::{Effort, Ending, Estimate, Sample};
use crate::linalg::{Cholesky, dot, inverse_information, outer, partial_inverse};

/// Quadrature has enough points when about twice as many would move the fit by less than this, in squared standard errors.
const ENOUGH_POINTS: f64 = 2.5e-5;
/// A standard deviation below this share of its unit is 0.
const NO_VARIANCE: f64 = 1e-3;
/// The step in the coefficients for a curvature, in standard errors.
const COEFFICIENT_STEP: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Method {
    /// The points of quadrature. Without a number they are as many as matter, where there is one effect to a row.
    pub points: Option<usize>,
    /// Whether the variances are those of the restricted likelihood, with Satterthwaite's degrees of freedom.
    pub is_restricted: bool,
}

/// One term of random effects, in the units of its scaled columns.
#[derive(Clone)]
pub struct TermEstimate {
    pub covariance: Array2<f64>,
    /// Of each standard deviation.
    pub intervals: Vec<[f64; 2]>,
    /// Level by level: the likeliest effects, and their variances given the rows and the parameters.
    pub effects: Vec<f64>,
    pub variances: Vec<f64>,
}

impl TermEstimate {
    /// What the effects of all a design's terms add to each of its rows.
    pub fn in_rows(terms: &[TermEstimate], design: &Design) -> Vec<f64> {
        let mut sums = vec![0.0; design.row_count()];
        for (term, rows) in terms.iter().zip(&design.rows.groups) {
            for (column, z) in rows.columns.iter().enumerate() {
                let effect =
                    |level: u32| term.effects[level as usize * rows.columns.len() + column];
                sums.iter_mut()
                    .zip(z.iter().zip(&rows.levels))
                    .for_each(|(sum, (z, &level))| *sum += z * effect(level));
            }
        }
        sums
    }
}

#[derive(Clone)]
pub struct MixedEstimate {
    pub fixed: Estimate,
    pub covariance: Array2<f64>,
    /// For each of the contrasts that were given.
    pub freedoms: Option<Vec<f64>>,
    pub terms: Vec<TermEstimate>,
    pub log_likelihood: f64,
    pub variance_parameters: usize,
    pub points: usize,
    /// The degrees of freedom that the random effects take.
    pub effect_freedom: f64,
}

impl Marginal<'_> {
    /// The first of 1, 3, 7 and so on points from which the next would not move the fit.
    fn enough_points(&mut self, parameters: &[f64], covariance: &Array2<f64>) -> Option<usize> {
        let mode = self.mode(parameters)?;
        let mut points = self.rule.len().max(1);
        let mut slopes = Array1::from(self.gradient(&mode, parameters)?);
        while 2 * points < limits::QUADRATURE_POINTS {
            self.rule = rule(2 * points + 1);
            let finer = Array1::from(self.gradient(&mode, parameters)?);
            let change = &finer - &slopes;
            if change.dot(&covariance.dot(&change)) < ENOUGH_POINTS {
                break;
            }
            (points, slopes) = (2 * points + 1, finer);
        }
        Some(points)
    }

    fn use_points(&mut self, points: usize) {
        self.rule = if points > 1 { rule(points) } else { Vec::new() };
    }

    /// The curvature in the coefficients. Beyond the linear model S is only near it, and too large where groups are
    /// small. The differences are taken along directions that S makes uncorrelated, so collinear columns cost no digits.
    fn fixed_curvature(&self, parameters: &[f64], near: &Array2<f64>) -> Option<Array2<f64>> {
        let (p, inverse) = (near.nrows(), partial_inverse(near).0);
        let slopes = |at: &[f64]| self.gradient(&self.mode(at)?, at);
        let (own, mut curvature) = (slopes(parameters)?, Array2::zeros((p, p)));
        for direction in Cholesky::root(inverse.as_slice()?, p, 0.0) {
            let mut beside = parameters.to_vec();
            beside.iter_mut().zip(&direction).for_each(|(at, by)| *at += COEFFICIENT_STEP * by);
            let beside = slopes(&beside)?;
            let change = Vec::from_iter((0..p).map(|k| (own[k] - beside[k]) / COEFFICIENT_STEP));
            curvature += &outer(&change, &near.dot(&Array1::from(direction)).to_vec());
        }
        Some(0.5 * (&curvature + &curvature.t()))
    }

    /// Satterthwaite's degrees of freedom: twice a contrast's squared variance, over the variance of that variance.
    fn freedoms(
        &self,
        sums: &FixedInformation,
        parameters: &[f64],
        covariance: &Array2<f64>,
        contrasts: &[Vec<f64>],
    ) -> Option<Vec<f64>> {
        let p = self.sample.column_count();
        let variances = |parameters: &[f64]| {
            let factor = Cholesky::of(&self.fixed_information(sums, parameters)?, p);
            Some(Vec::from_iter(contrasts.iter().map(|contrast| factor.inverse_form(contrast))))
        };
        let (own, mut slopes) =
            (variances(parameters)?, Array2::zeros((contrasts.len(), parameters.len())));
        for place in p..parameters.len() {
            let step = self.step(parameters, place);
            let beside = variances(&moved(parameters, place, step))?;
            (0..own.len()).for_each(|k| slopes[[k, place]] = (beside[k] - own[k]) / step);
        }
        let freedom = |(variance, slopes): (&f64, ndarray::ArrayView1<f64>)| {
            let freedom = 2.0 * variance * variance / slopes.dot(&covariance.dot(&slopes)).abs();
            rounded_freedom(freedom.min(self.sample.observations() - p as f64).max(1.0))
        };
        Some(own.iter().zip(slopes.rows()).map(freedom).collect())
    }
}

/// The covariance, the effects and their variances, without intervals. `inverse` has the entries of H⁻¹.
pub(super) fn term_estimate(
    block: &Block,
    mode: &Mode,
    entries: &[f64],
    inverse: &[f64],
) -> TermEstimate {
    let (width, pattern) = (block.width(), &mode.loadings.structure.pattern);
    let row = |k: usize| &entries[block.entries_in(k)];
    let (mut effects, mut variances) = (Vec::new(), Vec::new());
    for first in block.effects().step_by(width) {
        for own in (0..width).map(row) {
            let pairs = (0..own.len()).flat_map(|i| (0..own.len()).map(move |j| (i, j)));
            effects.push(dot(own, &mode.effects[first..]));
            variances.push(
                pairs
                    .map(|(i, j)| own[i] * own[j] * inverse[pattern.place(first + i, first + j)])
                    .sum(),
            );
        }
    }
    TermEstimate {
        covariance: Array2::from_shape_fn((width, width), |(i, j)| dot(row(i), row(j))),
        intervals: Vec::new(),
        effects,
        variances,
    }
}

/// Fits all the rows of a design, which `sample` has with the fixed columns. The `contrasts` get degrees of freedom.
pub fn estimate(
    design: &Design,
    sample: Sample,
    method: Method,
    contrasts: &[Vec<f64>],
) -> Result<MixedEstimate> {
    let (structure, p) = (Structure::of(design)?, sample.column_count());
    let (mut marginal, mut parameters) = Marginal::starting(sample, &structure)?;
    let curvature = |marginal: &Marginal, parameters: &[f64]| {
        marginal.equations_at(parameters, 0.0).map(|sums| sums.matrix()).ok_or_else(no_fit)
    };
    // Only a restricted fit needs these sums, for its likelihood and its degrees of freedom.
    let information = |marginal: &Marginal, parameters: &[f64]| {
        method.is_restricted.then_some(())?;
        Some(FixedInformation::new(
            &sample,
            &structure,
            &marginal.mode(parameters)?.rows.curvature,
            marginal.parts(parameters).2,
        ))
    };

    // 1. Laplace's approximation gives the weights that a restriction holds, and shows how many points are needed.
    let mut ending = marginal.maximise(&mut parameters, Effort::MARGINAL)?;
    let chooses_points =
        method.points.is_none() && structure.columns.len() == 1 && !sample.glm.is_linear();
    marginal.restricted = information(&marginal, &parameters);
    let mut points = method.points.unwrap_or(1);
    if chooses_points {
        let rough = partial_inverse(&curvature(&marginal, &parameters)?).0;
        points = marginal.enough_points(&parameters, &rough).ok_or_else(no_fit)?;
    }

    // 2. The fit goes on with those, until its points are enough where it ends.
    let mut whole = loop {
        marginal.use_points(points);
        if points > 1 || method.is_restricted {
            ending = marginal.maximise(&mut parameters, Effort::MARGINAL)?;
        }
        for (entry, unit) in
            parameters[p..][..structure.entry_count].iter_mut().zip(&marginal.units)
        {
            *entry *= f64::from(entry.abs() > NO_VARIANCE * unit);
        }
        let found = curvature(&marginal, &parameters)?;
        let needed = if chooses_points && points > 1 {
            marginal.enough_points(&parameters, &partial_inverse(&found).0).ok_or_else(no_fit)?
        } else {
            points
        };
        if needed == points {
            break found;
        }
        points = needed;
    };
    marginal.use_points(points);

    // 3. The errors of the coefficients, the groups' effects, and the intervals of their standard deviations.
    let sums = information(&marginal, &parameters);
    let near = Array2::from_shape_fn((p, p), |place| whole[place]);
    let exact = (!sample.glm.is_linear()).then(|| marginal.fixed_curvature(&parameters, &near));
    let fixed = exact.flatten().unwrap_or(near);
    fixed.indexed_iter().for_each(|(place, entry)| whole[place] = *entry);
    let covariance = partial_inverse(&whole).0;
    let (mode, (coefficients, entries, dispersion)) =
        (marginal.mode(&parameters).ok_or_else(no_fit)?, marginal.parts(&parameters));
    let log_likelihood = marginal.log_likelihood(&mode, &parameters);
    let top = log_likelihood + marginal.restriction(&parameters).ok_or_else(no_fit)?;
    let (profile, inverse) = (
        Profile { marginal: &marginal, parameters: &parameters, covariance: &covariance, top },
        mode.factor.inverse_entries(),
    );
    let term = |block: &Block| {
        let places = (0..block.width()).map(|row| block.entries_in(row));
        let intervals =
            places.map(|places| profile.interval(p + places.start..p + places.end)).collect();
        TermEstimate { intervals, ..term_estimate(block, &mode, entries, &inverse) }
    };
    // Beyond the linear model, a coefficient is correlated with the variances, and shares their uncertainty.
    let joint = Array2::from_shape_fn((p, p), |place| covariance[place]);
    let is_joint =
        |own: &Array2<f64>| !sample.glm.is_linear() && (0..p).all(|k| joint[[k, k]] >= own[[k, k]]);
    Ok(MixedEstimate {
        fixed: Estimate {
            converged: ending.is_solved() && ending != Ending::Diverged,
            ..Estimate::new(coefficients.to_vec(), dispersion)
        },
        covariance: inverse_information(
            &fixed,
            |own| if is_joint(&own) { joint.clone() } else { own },
        ),
        freedoms: sums
            .and_then(|sums| marginal.freedoms(&sums, &parameters, &covariance, contrasts)),
        terms: structure.blocks.iter().map(term).collect(),
        log_likelihood,
        variance_parameters: structure.entry_count,
        points,
        effect_freedom: freedoms_of_columns(&mode).iter().sum(),
    })
}
