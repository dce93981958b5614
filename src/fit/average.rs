//! An average of models, as plain values.

use ndarray::Array2;

use super::coefficients::{Coefficient, Estimates};
use crate::engine::Estimate;
use crate::mixed::TermEstimate;
use crate::model::{Contents, Model};
use crate::problem::Problem;

#[derive(Debug, Clone)]
pub(crate) struct Average {
    pub coefficients: Vec<Coefficient>,
    /// Present if the average is meant to predict.
    pub model: Option<Model>,
    /// Where it has too many pieces to be read, each term with the standard deviation of its part.
    pub spreads: Vec<(String, f64)>,
}

/// Those that are given, or else those of any clusters.
fn freedoms_of(
    problem: &Problem,
    estimate: &Estimate,
    given: Option<Vec<f64>>,
) -> Option<Vec<f64>> {
    given.or_else(|| {
        problem.design().clusters().and_then(|_| problem.coefficient_freedoms(estimate))
    })
}

impl Average {
    /// From coefficients for the problem's columns. Their t tests may have other `freedoms` than the problem gives.
    pub fn new(
        problem: &Problem,
        estimate: &Estimate,
        covariance: &Array2<f64>,
        freedoms: Option<Vec<f64>>,
    ) -> Self {
        let freedoms = freedoms_of(problem, estimate, freedoms);
        let estimates = Estimates::new(problem, estimate, covariance);
        Average {
            coefficients: Estimates { freedoms: freedoms.as_deref(), ..estimates }.tabulate(),
            model: None,
            spreads: Vec::new(),
        }
    }

    /// The same with a model, which has these terms of random effects and does not follow its lines without end.
    pub fn predicting(
        problem: &Problem,
        estimate: &Estimate,
        covariance: &Array2<f64>,
        freedoms: Option<Vec<f64>>,
        terms: &[TermEstimate],
    ) -> Self {
        let dispersion = estimate.dispersion * problem.design().rows.weights.unit();
        let freedoms = freedoms_of(problem, estimate, freedoms);
        let estimates = Estimates {
            freedoms: freedoms.as_deref(),
            ..Estimates::new(problem, estimate, covariance)
        };
        let contents = estimates.contents(dispersion, None);
        let highest_predictor = contents.highest_predictor.or_else(|| estimates.ceiling());
        let random_effects = estimates.saved_groupings(terms);
        let contents = Contents { is_average: true, highest_predictor, random_effects, ..contents };
        Average {
            coefficients: estimates.tabulate(),
            model: Some(Model::new(contents, &problem.glm)),
            spreads: Vec::new(),
        }
    }
}
