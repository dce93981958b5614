//! An average of models, as plain values.

use ndarray::Array2;
use robglm_families::StandardLink;

use super::coefficients::{Coefficient, Estimates};
use super::model_file::{Contents, Model};
use super::problem::Problem;
use crate::engine::{Estimate, Sample};

/// An average predicts at most this many times its largest fitted mean. Under a log link, one row
/// that is extreme in several columns could otherwise outweigh all the others.
const HEADROOM: f64 = 2.0;

#[derive(Debug, Clone)]
pub(crate) struct Average {
    pub coefficients: Vec<Coefficient>,
    /// Present if the average is meant to predict.
    pub model: Option<Model>,
}

impl Average {
    /// From coefficients for the problem's columns.
    pub fn new(problem: &Problem, estimate: &Estimate, covariance: &Array2<f64>) -> Self {
        Average {
            coefficients: Estimates::new(problem, estimate, covariance).tabulate(),
            model: None,
        }
    }

    /// The same with a model, which does not follow its lines without end.
    pub fn predicting(problem: &Problem, estimate: &Estimate, covariance: &Array2<f64>) -> Self {
        let sample = Sample { offset: None, ..problem.sample() };
        let predictors = sample.linear_predictor(&estimate.coefficients);
        let in_use = (0..predictors.len()).filter(|&row| sample.count_in_use(row) > 0.0);
        let highest = in_use.map(|row| predictors[row] + HEADROOM.ln()).reduce(f64::max);
        let is_log = problem.glm.link().standard() == Some(StandardLink::Log);

        let dispersion = estimate.dispersion * problem.design.layout.weight_unit;
        let model = Estimates::new(problem, estimate, covariance).model(dispersion, None);
        let highest_predictor = highest.filter(|_| is_log);
        let contents = Contents { is_average: true, highest_predictor, ..model.contents }.stamped();
        Average {
            model: Some(Model { contents, ..model }),
            ..Self::new(problem, estimate, covariance)
        }
    }
}
