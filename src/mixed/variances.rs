//! The variances of one fit, held while the coefficients change. All the models of a selection share them, as they do a
//! dispersion.

use std::sync::{Arc, Mutex};

use ndarray::Array2;

use super::conditional::{Conditional, Information, TermEstimate};
use super::marginal::Marginal;
use super::maximum::Maximum;
use super::quadrature::Rule;
use super::structure::Structure;
use crate::engine::{NormalEquations, Objective, Parameters, Sample, Weighting};
use crate::kernels::Block;
use crate::linalg::partial_inverse;

#[derive(Clone)]
pub struct Variances {
    /// Those after the coefficients, with their covariance.
    parameters: Vec<f64>,
    pub(super) spread: Array2<f64>,
    /// The rest are as in the marginal likelihood that was maximised.
    units: Vec<f64>,
    rule: Rule,
    excess: f64,
    penalised_at: Option<f64>,
    effects: Vec<f64>,
    /// The family's own.
    pub dispersion: f64,
}

impl Variances {
    pub fn at(maximum: &Maximum) -> Self {
        let Maximum { marginal, parameters, curvature, .. } = maximum;
        let (p, covariance) = (marginal.sample.column_count(), partial_inverse(curvature).0);
        let count = parameters.len() - p;
        Variances {
            parameters: parameters[p..].to_vec(),
            spread: Array2::from_shape_fn((count, count), |(i, j)| covariance[[p + i, p + j]]),
            units: marginal.units.clone(),
            rule: marginal.rule.clone(),
            excess: marginal.excess,
            penalised_at: marginal.penalty.map(|penalty| penalty.1),
            effects: marginal
                .last
                .lock()
                .map_or_else(|_| vec![0.0; marginal.structure.effect_count], |last| last.clone()),
            dispersion: marginal.parts(parameters).2 / marginal.excess,
        }
    }

    pub fn points(&self) -> usize {
        self.rule.len()
    }

    /// For the rows that were fitted. Any penalty is that of the sample's columns.
    pub fn held<'a>(&'a self, sample: Sample<'a>, structure: &'a Structure<'a>) -> AtVariances<'a> {
        let marginal = Marginal {
            sample,
            structure,
            rule: self.rule.clone(),
            rough_rule: self.rule.clone(),
            restricted: None,
            excess: self.excess,
            penalty: self.penalised_at.map(|dispersion| (sample.x, dispersion)),
            units: self.units.clone(),
            last: Arc::new(Mutex::new(self.effects.clone())),
        };
        AtVariances { marginal, variances: self }
    }
}

/// The marginal deviance as a function of the coefficients alone. Each evaluation starts from the last, so threads must not
/// share it.
pub struct AtVariances<'a> {
    marginal: Marginal<'a>,
    variances: &'a Variances,
}

impl AtVariances<'_> {
    fn on<'b>(&'b self, at: Parameters<'b>) -> (Marginal<'b>, Vec<f64>) {
        (self.marginal.plain(at.columns), [at.coefficients, &self.variances.parameters].concat())
    }

    fn given<T>(&self, at: Parameters, work: impl FnOnce(Conditional) -> T) -> Option<T> {
        let (marginal, parameters) = self.on(at);
        Conditional::of(&marginal, &parameters).map(work)
    }

    pub fn terms(&self, at: Parameters) -> Option<Vec<TermEstimate>> {
        self.given(at, |rows| rows.terms())
    }

    pub fn leverages(&self, at: Parameters) -> Option<Vec<f64>> {
        self.given(at, |rows| rows.leverages())?
    }

    pub fn information(
        &self,
        at: Parameters,
        contrasts: &[Vec<f64>],
        has_sandwich: bool,
    ) -> Option<Information> {
        self.given(at, |rows| rows.information(&self.variances.spread, contrasts, has_sandwich))?
    }
}

impl Objective for AtVariances<'_> {
    fn equations(&self, at: Parameters, _: Weighting, _: &mut Block, sums: &mut NormalEquations) {
        let (marginal, parameters) = &self.on(at);
        let found = || {
            let mode = marginal.mode(parameters)?;
            Some(NormalEquations {
                gram: marginal.reduced(&mode, parameters).information,
                gradient: marginal.fixed_gradient(
                    parameters,
                    &marginal.row_slopes(&mode, parameters, &marginal.rule),
                ),
            })
        };
        *sums = found().unwrap_or_else(|| NormalEquations::impossible(at.columns.len()));
    }

    fn deviance(&self, at: Parameters) -> f64 {
        let (marginal, parameters) = &self.on(at);
        marginal.deviance(Parameters { coefficients: parameters, ..at })
    }

    fn observations(&self) -> f64 {
        self.marginal.observations()
    }
}
