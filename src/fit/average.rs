//! An average of models, as plain values.

use ndarray::Array2;

use super::coefficients::{Coefficient, Estimates};
use crate::engine::Estimate;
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

impl Average {
    /// From coefficients for the problem's columns.
    pub fn new(problem: &Problem, estimate: &Estimate, covariance: &Array2<f64>) -> Self {
        let freedoms = problem
            .design()
            .rows
            .clusters
            .as_ref()
            .and_then(|_| problem.coefficient_freedoms(estimate));
        let estimates = Estimates::new(problem, estimate, covariance);
        Average {
            coefficients: Estimates { freedoms: freedoms.as_deref(), ..estimates }.tabulate(),
            model: None,
            spreads: Vec::new(),
        }
    }

    /// The same with a model, which does not follow its lines without end. Its t tests may have another
    /// `freedom` than the count of its columns leaves.
    pub fn predicting(
        problem: &Problem,
        estimate: &Estimate,
        covariance: &Array2<f64>,
        freedom: Option<f64>,
    ) -> Self {
        let dispersion = estimate.dispersion * problem.design().rows.weights.unit();
        let of_clusters = || {
            problem
                .design()
                .rows
                .clusters
                .as_ref()
                .and_then(|_| problem.coefficient_freedoms(estimate))
        };
        let freedoms =
            freedom.map(|freedom| vec![freedom; problem.columns.len()]).or_else(of_clusters);
        let estimates = Estimates {
            freedoms: freedoms.as_deref(),
            ..Estimates::new(problem, estimate, covariance)
        };
        let contents = estimates.contents(dispersion, None);
        let highest_predictor = contents.highest_predictor.or_else(|| estimates.ceiling());
        let contents = Contents { is_average: true, highest_predictor, ..contents };
        Average {
            coefficients: estimates.tabulate(),
            model: Some(Model::new(contents, &problem.glm)),
            spreads: Vec::new(),
        }
    }
}
