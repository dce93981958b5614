//! The coefficients of the models, averaged by their weights.

use ndarray::Array2;

use super::evidence::Evidence;
use super::walk::weight;
use crate::engine::Estimate;
use crate::fit::{Average, Fit};
use crate::linalg::{outer, submatrix};
use crate::problem::Problem;
use crate::subsets::{Least, Quadratic, coefficients_on};

/// The covariance within the models is taken from so many of the heaviest, as each needs an inverse.
const COVARIANCE_MODELS: usize = 200;
/// Where the data are separated, so many models are averaged, as each needs a penalised fit.
const REFITTED_MODELS: usize = 32;

/// Coefficients for some columns, and their covariance.
pub struct Posterior {
    pub coefficients: Vec<f64>,
    pub covariance: Array2<f64>,
}

impl Evidence<'_> {
    /// Where the likelihood does not say how much the rows show, the variance of the scores in these columns.
    pub fn score_variance(&self, columns: &[usize]) -> Option<Array2<f64>> {
        let at =
            Estimate::new(coefficients_on(columns, self.best.as_start()), self.subsets.dispersion);
        self.subsets.objective.score_variance(at.on(columns))
    }

    /// Under random effects, the degrees of freedom of an average's coefficients. They are those of the largest model.
    pub fn freedoms(&self, problem: &Problem, at: &Estimate) -> Option<Vec<f64>> {
        problem
            .design()
            .has_random_effects()
            .then(|| self.subsets.objective.freedoms(at.on(&problem.columns)))?
    }

    /// The average in the quadratic's columns. `refine` may replace a model's coefficients. The
    /// covariance is that within the models and between them.
    pub fn average(
        &self,
        quadratic: &Quadratic,
        refine: impl Fn(&[usize], &[usize], &mut Vec<f64>),
    ) -> Posterior {
        let p = quadratic.columns.len();
        let variance = self.score_variance(&quadratic.columns);
        let origin = coefficients_on(&quadratic.columns, self.best.as_start());
        let (mut mean, mut between, mut within) =
            (vec![0.0; p], Array2::<f64>::zeros((p, p)), Array2::<f64>::zeros((p, p)));
        let (mut total, mut total_within) = (0.0, 0.0);
        for (index, (model, weight)) in self.weighted_models().enumerate() {
            let columns = self.subsets.design.columns_of(model);
            let places = quadratic.places(&columns);
            let Least { mut coefficients, factor, .. } = quadratic.least(&columns);
            refine(model, &columns, &mut coefficients);
            // Moves from the best model are small, where the coefficients themselves would cancel.
            let whole = coefficients_on(&quadratic.columns, (&columns, &coefficients));
            let moves = whole.iter().zip(&origin).map(|(own, best)| own - best).enumerate();
            let moves: Vec<(usize, f64)> = moves.filter(|step| step.1 != 0.0).collect();
            total += weight;
            for &(i, a) in &moves {
                mean[i] += weight * a;
                moves.iter().for_each(|&(j, b)| between[[i, j]] += weight * a * b);
            }
            if index < COVARIANCE_MODELS {
                total_within += weight;
                let own = covariance(factor.inverse(), &places, variance.as_ref());
                own.indexed_iter()
                    .for_each(|((i, j), entry)| within[[places[i], places[j]]] += weight * entry);
            }
        }
        mean.iter_mut().for_each(|sum| *sum /= total);
        Posterior {
            covariance: within / total_within + between / total - outer(&mean, &mean),
            coefficients: origin.iter().zip(mean).map(|(best, step)| best + step).collect(),
        }
    }
}

/// From the inverse of a curvature in these places, as a sandwich if the scores have a variance.
pub fn covariance(
    inverse: Vec<f64>,
    places: &[usize],
    variance: Option<&Array2<f64>>,
) -> Array2<f64> {
    let square = |entries: &[f64]| {
        Array2::from_shape_fn((places.len(), places.len()), |(i, j)| entries[i * places.len() + j])
    };
    let inverse = square(&inverse);
    match variance {
        Some(variance) => inverse.dot(&square(&submatrix(variance, places))).dot(&inverse),
        None => inverse,
    }
}

/// The chosen model's problem with the terms and columns of an average.
pub fn problem_of(best: &Fit, terms: &[usize], columns: &[usize]) -> Problem {
    Problem { terms: terms.to_vec(), columns: columns.to_vec(), ..best.problem.clone() }
}

impl Evidence<'_> {
    /// Near an infinite coefficient the quadratic says nothing, so the heaviest models are fitted as the
    /// best one was.
    fn average_of_fits(&self, best: &Fit) -> Option<Posterior> {
        let columns = &self.quadratic.columns;
        let (mut mean, mut total) = (vec![0.0; columns.len()], 0.0);
        let mut second_moments = Array2::<f64>::zeros((columns.len(), columns.len()));
        for model in self.heaviest(REFITTED_MODELS) {
            let (own_weight, problem) =
                (weight(self.gaps.of[&model]), best.problem.with_terms(model));
            let fit = problem.fit().ok()?;
            let places = self.quadratic.places(&problem.columns);
            let own = problem.covariance(&problem.sample(), &fit)
                + outer(&fit.coefficients, &fit.coefficients);
            for ((i, j), entry) in own.indexed_iter() {
                second_moments[[places[i], places[j]]] += own_weight * entry;
            }
            places.iter().zip(&fit.coefficients).for_each(|(&j, b)| mean[j] += own_weight * b);
            total += own_weight;
        }
        mean.iter_mut().for_each(|sum| *sum /= total);
        Some(Posterior {
            covariance: second_moments / total - outer(&mean, &mean),
            coefficients: mean,
        })
    }
}

/// A model that has been fitted counts with its own coefficients, and any other with the quadratic's.
pub fn plain_average(evidence: &Evidence, best: &Fit) -> Option<Average> {
    let fitted = |model: &[usize], columns: &[usize], coefficients: &mut Vec<f64>| {
        if let Some(fit) = evidence.subsets.cache.get(model) {
            *coefficients = coefficients_on(columns, fit.as_start());
        }
    };
    // In a likelihood of groups, the quadratic has any penalty in it.
    let Posterior { coefficients, covariance } =
        match best.problem.is_remedied() && !best.problem.has_likelihood_of_groups() {
            true => evidence.average_of_fits(best)?,
            false => evidence.average(&evidence.quadratic, fitted),
        };
    let estimate = Estimate { coefficients, ..best.estimate.clone() };
    let problem = problem_of(best, &evidence.nearby, &evidence.quadratic.columns);
    Some(Average::new(&problem, &estimate, &covariance, evidence.freedoms(&problem, &estimate)))
}
