//! The maximum of the marginal likelihood, with as many points of quadrature as it needs.

use ndarray::{Array1, Array2};

use super::conditional::Conditional;
use super::marginal::Marginal;
use super::quadrature::rule;
use super::start::no_fit;
use super::structure::Structure;
use crate::base::{Result, limits};
use crate::engine::{Effort, Ending, Estimate, Sample, VarianceCheck};
use crate::linalg::partial_inverse;

/// Quadrature has enough points when about twice as many would move the fit by less than this, in squared standard errors.
const ENOUGH_POINTS: f64 = 2.5e-5;
/// For a curvature it has enough when they would move it by less than this for each group.
const ENOUGH_FOR_CURVATURE: f64 = 1e-4;
/// A standard deviation below this share of its unit is 0.
const NO_VARIANCE: f64 = 1e-3;
/// The excess variance and the fit are found in turn, until the first moves by less than this share.
const SETTLED_EXCESS: f64 = 0.02;
const EXCESS_ROUNDS: usize = 6;

#[derive(Clone, Copy)]
pub struct Method {
    /// The points of quadrature. Without a number they are as many as matter, where there is one effect to a row.
    pub points: Option<usize>,
    /// Whether the variances are those of the restricted likelihood, with Satterthwaite's degrees of freedom.
    pub is_restricted: bool,
    /// Whether the coefficients have Firth's penalty.
    pub is_penalised: bool,
    /// Whether the errors are a sandwich. `None` leaves it to a check of the family's variance.
    pub has_sandwich: Option<bool>,
}

pub struct Maximum<'a> {
    pub(super) marginal: Marginal<'a>,
    pub(super) parameters: Vec<f64>,
    /// In all the parameters, with S in the place of the coefficients' own.
    pub(super) curvature: Array2<f64>,
    pub converged: bool,
    pub variance: VarianceCheck,
    pub has_sandwich: bool,
}

impl Marginal<'_> {
    /// Takes the first of 1, 3, 7 and so on points from which the next would not move the fit. False if it had those already.
    fn take_enough_points(&mut self, parameters: &[f64], curvature: &Array2<f64>) -> Option<bool> {
        let (mode, covariance, before) =
            (self.mode(parameters)?, partial_inverse(curvature).0, self.rule.len());
        let mut slopes = Array1::from(self.gradient_by(&mode, parameters, &self.rule)?);
        while 2 * self.rule.len() < limits::QUADRATURE_POINTS {
            let finer_rule = rule(2 * self.rule.len() + 1);
            let finer = Array1::from(self.gradient_by(&mode, parameters, &finer_rule)?);
            let change = &finer - &slopes;
            let change = change.dot(&covariance.dot(&change));
            if change < ENOUGH_POINTS {
                break;
            }
            if change > ENOUGH_FOR_CURVATURE * self.structure.effect_count as f64 {
                self.rough_rule.clone_from(&finer_rule);
            }
            (self.rule, slopes) = (finer_rule, finer);
        }
        Some(self.rule.len() > before)
    }

    fn check_variance(&self, parameters: &[f64]) -> Result<VarianceCheck> {
        if self.sample.is_binary() {
            return Ok(VarianceCheck::Holds);
        }
        Conditional::of(self, parameters).and_then(|rows| rows.check_variance()).ok_or_else(no_fit)
    }

    /// Divides the rows' likelihood by their excess variance, or the groups' effects would take up some of that.
    /// It returns the curvature.
    fn allow_for_excess(
        &mut self,
        parameters: &mut [f64],
        first: f64,
        effort: Effort,
    ) -> Result<Array2<f64>> {
        let (mut ratio, mut rounds) = (first, 1..EXCESS_ROUNDS);
        loop {
            self.excess = ratio;
            let curvature = self.maximise(parameters, effort)?.1;
            match (self.check_variance(parameters)?, rounds.next()) {
                (VarianceCheck::Overdispersed(next), Some(_))
                    if (next / ratio).ln().abs() > SETTLED_EXCESS =>
                {
                    ratio = next
                }
                _ => return Ok(curvature),
            }
        }
    }
}

impl<'a> Maximum<'a> {
    /// From a fit of the same rows as `independent` ones.
    pub fn of(
        sample: Sample<'a>,
        structure: &'a Structure<'a>,
        independent: &Estimate,
        method: Method,
    ) -> Result<Self> {
        // 1. Laplace's approximation shows how the rows vary, and gives the weights that a restriction holds.
        let (mut marginal, mut parameters) =
            Marginal::starting(sample, structure, independent, method.is_penalised)?;
        let rough = Effort::MARGINAL.for_residuals(sample.size());
        let (first, mut curvature) = marginal.maximise(&mut parameters, rough)?;
        let mut variance = marginal.check_variance(&parameters)?;
        let has_sandwich = method.has_sandwich.unwrap_or(variance != VarianceCheck::Holds);
        if let VarianceCheck::Overdispersed(ratio) = variance
            && has_sandwich
            && method.is_restricted
        {
            curvature = marginal.allow_for_excess(&mut parameters, ratio, rough)?;
            variance = VarianceCheck::Overdispersed(marginal.excess);
        }
        if method.is_restricted {
            let mode = marginal.mode(&parameters).ok_or_else(no_fit)?;
            marginal.restricted = Some(marginal.information_sums(&mode, &parameters));
        }

        // 2. It also shows how many points are needed.
        let chooses_points = method.points.is_none()
            && structure.columns.len() == 1
            && !sample.glm.is_linear()
            && first.is_solved();
        if let Some(points) = method.points {
            (marginal.rule, marginal.rough_rule) = (rule(points), rule(points));
        } else if chooses_points {
            marginal.take_enough_points(&parameters, &curvature).ok_or_else(no_fit)?;
        }

        // 3. The fit goes on with those. If Laplace's was far off, they must be enough where it ends too.
        loop {
            let (ending, curvature) = marginal.maximise(&mut parameters, Effort::MARGINAL)?;
            let entries = &mut parameters[sample.column_count()..][..structure.entry_count];
            for (entry, unit) in entries.iter_mut().zip(&marginal.units) {
                *entry *= f64::from(entry.abs() > NO_VARIANCE * unit);
            }
            let has_moved = chooses_points && marginal.rough_rule.len() > 1 && ending.is_solved();
            if !(has_moved
                && marginal.take_enough_points(&parameters, &curvature).ok_or_else(no_fit)?)
            {
                let converged = ending.is_solved() && ending != Ending::Diverged;
                return Ok(Maximum {
                    marginal,
                    parameters,
                    curvature,
                    converged,
                    variance,
                    has_sandwich,
                });
            }
        }
    }

    /// The family's own log likelihood at these estimates, without any restriction, penalty or excess.
    pub fn log_likelihood(&self) -> Result<f64> {
        let plain =
            Marginal { excess: 1.0, ..self.marginal.plain(self.marginal.sample.x.picked()) };
        let mode = plain.mode(&self.parameters).ok_or_else(no_fit)?;
        Ok(plain.log_likelihood(
            &mode,
            &self.parameters,
            plain.averages(&mode, &self.parameters, &plain.rule).as_ref(),
        ))
    }

    pub fn coefficients(&self) -> &[f64] {
        self.marginal.parts(&self.parameters).0
    }
}
