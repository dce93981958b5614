//! The working quantities of a fit, in the units that R's tools expect of a `glm`.

use ndarray::Array2;
use serde::Serialize;

use super::coefficients::Estimates;
use super::{Diagnostic, Fit};
use crate::linalg::inverse_information;

/// What a row gives to a fit. One that was set aside has no weight, score, leverage or influence.
pub struct Influence {
    pub diagnostic: Diagnostic,
    /// With any offset.
    pub linear: f64,
    pub working_residual: f64,
    pub working_weight: f64,
    /// Any prior weight that multiplies its likelihood, and so is not in the residuals of its diagnostic.
    pub multiplier: f64,
    /// It multiplies the row's columns in the estimating equation.
    pub score: f64,
    /// The deviance residual and Pearson's, over their standard errors.
    pub standardised: [f64; 2],
    pub cooks_distance: f64,
}

#[derive(Serialize)]
pub struct Working {
    #[serde(skip)]
    pub rows: Vec<Influence>,
    /// The inverse slope of the total of those scores, by rows, for the coefficients that are not aliased.
    bread: Vec<f64>,
    rows_kept: f64,
    has_scale: bool,
    /// The root of the mean deviance. A robust estimator keeps outliers in its deviance, and random effects take some
    /// of it, so both have their scale here.
    sigma: f64,
    /// For each coefficient, the number of its term, from 1. The intercept has 0.
    terms_of_coefficients: Vec<usize>,
}

impl Fit {
    /// The number of rows that were not set aside, with their weights if those are frequencies.
    pub(crate) fn rows_kept(&self) -> f64 {
        self.stated_size() - self.size_set_aside()
    }

    fn bread(&self) -> Array2<f64> {
        let (sample, estimator) = (self.problem.sample(), &*self.problem.estimator);
        let slope = sample.normal_equations(
            estimator,
            &self.estimate,
            sample.bread(estimator, &self.estimate),
        );
        let inverse = inverse_information(&slope.matrix(), |inverse| inverse);
        Estimates::new(&self.problem, &self.estimate, &inverse).in_user_units()
    }

    pub(crate) fn working(&self) -> Working {
        let (design, sample) = (self.problem.design(), self.problem.sample());
        let terms = sample.working_terms(&*self.problem.estimator, &self.estimate);
        let etas = sample.linear_predictor(&self.estimate.coefficients);
        // The package sandwich takes the scale from the scores. It cancels between them and the bread.
        let squares: f64 = terms.score.iter().map(|score| score * score).sum();
        let unit = Some(terms.weight.iter().sum::<f64>() / squares)
            .filter(|unit| sample.has_scale() && unit.is_normal())
            .unwrap_or(1.0);
        let (rank, variance) = (sample.column_count() as f64, self.scale().powi(2));
        let row = |(row, diagnostic): (usize, Diagnostic)| {
            let multiplier = design.rows.weights.multipliers().map_or(1.0, |all| all[row]);
            let linear = etas[row] - design.exposure(row).ln();
            let Diagnostic {
                leverage, deviance_residual, pearson_residual, response, fitted, ..
            } = diagnostic;
            let standardised = [deviance_residual, pearson_residual]
                .map(|residual| residual * (multiplier / (1.0 - leverage)).sqrt());
            Influence {
                diagnostic,
                linear,
                working_residual: (response - fitted) / self.glm().link().inverse(linear).slope,
                working_weight: terms.weight[row] * variance,
                multiplier,
                score: terms.score[row] * unit,
                standardised,
                cooks_distance: if leverage == 0.0 {
                    0.0
                } else {
                    standardised[1].powi(2) * leverage / (1.0 - leverage) / rank
                },
            }
        };
        let number = |j: usize| {
            let has_column = |&term: &usize| {
                let own = &design.layout.terms[term];
                own.columns.contains(&j) || own.baseline == Some(j)
            };
            self.problem.terms.iter().position(has_column).map_or(0, |place| place + 1)
        };
        let is_classical = self.problem.estimator.is_maximum_likelihood() || !sample.has_scale();
        Working {
            rows: self.diagnostics().into_iter().enumerate().map(row).collect(),
            bread: Vec::from_iter(self.bread() / unit),
            rows_kept: self.rows_kept(),
            has_scale: sample.has_scale(),
            sigma: if is_classical && self.mixed.is_none() {
                (self.deviance() / sample.freedom()).sqrt()
            } else {
                self.scale()
            },
            terms_of_coefficients: design
                .columns_of(&self.problem.terms)
                .into_iter()
                .map(number)
                .collect(),
        }
    }
}
