//! What all the models of a selection share, and one model among them.

use std::sync::Arc;

use ndarray::Array2;

use crate::engine::{Effort, Estimate, Outcome, PerRow, Sample, Solver};
use crate::error::{Result, error};
use crate::fit::Problem;
use crate::linalg::{Cholesky, submatrix, symmetric, weighted_sums};
use crate::model::Block;
use crate::resampling::{LossScratch, Replicates};
use crate::{Estimator, Warning};

/// One estimator's fit of the model with every term.
struct FullFit {
    estimate: Estimate,
    /// X′WX over all columns, and X′Wη, which project the fit onto any model.
    gram: Array2<f64>,
    target: Vec<f64>,
}

impl FullFit {
    fn new(problem: &Problem, estimate: Estimate) -> Self {
        let start = Estimate::new(
            estimate.initial.clone().unwrap_or_else(|| estimate.coefficients.clone()),
            estimate.dispersion,
        );
        let mut terms = PerRow::default();
        problem.sample().per_row(&*problem.estimator, &start, &mut Block::new(), &mut terms);
        let all: Vec<usize> = (0..problem.design.rows.x.len()).collect();
        let gram =
            symmetric(&weighted_sums(problem.design.x(&all), |row| terms.weight[row]).0, all.len());
        let target = all
            .iter()
            .map(|&i| {
                problem
                    .columns
                    .iter()
                    .zip(&start.coefficients)
                    .map(|(&j, b)| gram[[i, j]] * b)
                    .sum()
            })
            .collect();
        FullFit { estimate, gram, target }
    }

    fn projected(&self, columns: &[usize]) -> Vec<f64> {
        let mut start: Vec<f64> = columns.iter().map(|&j| self.target[j]).collect();
        Cholesky::of(&submatrix(&self.gram, columns), columns.len()).solve(&mut start);
        start
    }
}

/// The data and the full model of a selection. Frequency weights have become repeated rows.
pub struct Study {
    /// With the estimator that gives the scale and the strata: the first robust one.
    pub(crate) full: Problem,
    pub(crate) estimators: Vec<Arc<dyn Estimator>>,
    reference: usize,
    /// One for each estimator, or none where the rows are too few.
    fits: Vec<FullFit>,
}

impl Study {
    pub(crate) fn reference_among(estimators: &[Arc<dyn Estimator>]) -> usize {
        estimators.iter().position(|estimator| !estimator.is_maximum_likelihood()).unwrap_or(0)
    }

    pub(crate) fn new(
        mut full: Problem,
        estimators: Vec<Arc<dyn Estimator>>,
        with_full_fit: bool,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        full.repeat_rows()?;
        let mut fits = Vec::new();
        for estimator in estimators.iter().filter(|_| with_full_fit) {
            let problem = Problem { estimator: estimator.clone(), ..full.clone() };
            let mut estimate = problem.fit()?;
            let troubles = problem.troubles(&problem.sample(), &mut estimate).into_iter();
            warnings.extend(troubles.map(|warning| {
                Warning::new(
                    warning.code,
                    format!("in the model with every term, {}", warning.message),
                )
            }));
            fits.push(FullFit::new(&problem, estimate));
        }
        Ok(Study { reference: Self::reference_among(&estimators), full, estimators, fits })
    }

    /// The data of the model with every term.
    pub fn sample(&self) -> Sample<'_> {
        self.full.sample()
    }

    /// The estimator of [`full_fit`](Self::full_fit): of several, the first that is not `ml`.
    pub fn estimator(&self) -> &dyn Estimator {
        &*self.full.estimator
    }

    /// The fit of the model with every term. It is absent only for a criterion that needs none.
    pub fn full_fit(&self) -> Option<&Estimate> {
        self.fit_by(self.reference)
    }

    /// The seed for whatever the criterion draws at random.
    pub fn seed(&self) -> u64 {
        self.full.seed
    }

    pub(crate) fn fit_by(&self, estimator: usize) -> Option<&Estimate> {
        self.fits.get(estimator).map(|fit| &fit.estimate)
    }

    pub(crate) fn require_full_fit(&self) -> Result<&Estimate> {
        self.full_fit().ok_or_else(|| {
            error!(Model, "this criterion needs the model with every term; use `cv` or `632`")
        })
    }

    /// The full model's σ², or 1.
    pub(crate) fn unit(&self) -> f64 {
        self.full_fit().map_or(1.0, |fit| self.full.glm.deviance_scale(fit.dispersion))
    }
}

/// One thread's scratch.
#[derive(Default)]
pub(crate) struct Workspace {
    pub solver: Solver,
    pub replicates: Replicates,
    pub losses: LossScratch,
}

/// One model and one estimator, to be scored.
pub struct Candidate<'a> {
    pub(crate) study: &'a Study,
    pub(crate) estimator: usize,
    pub(crate) columns: &'a [usize],
    pub(crate) workspace: &'a mut Workspace,
    /// Whether every fit asked for has converged.
    pub(crate) converged: bool,
}

impl<'a> Candidate<'a> {
    /// What all models share.
    pub fn study(&self) -> &'a Study {
        self.study
    }

    /// The estimator.
    pub fn estimator(&self) -> &'a dyn Estimator {
        &*self.study.estimators[self.estimator]
    }

    /// The data of this model. Its number of columns is the model's rank.
    pub fn sample(&self) -> Sample<'a> {
        let full = &self.study.full;
        Sample {
            parallel: false,
            ..Sample::new(
                &full.glm,
                &full.design,
                self.columns,
                full.x_weights.as_deref(),
                full.seed,
            )
        }
    }

    /// The model's fit at the full model's dispersion, starting from the full model.
    pub fn fit(&mut self) -> Result<Estimate> {
        let (sample, estimator) = (self.sample(), self.estimator());
        let Some(full) = self.study.fits.get(self.estimator) else { return self.own_fit() };
        let (solver, mut fit) = (
            &mut self.workspace.solver,
            Estimate::new(full.projected(self.columns), full.estimate.dispersion),
        );
        if self.columns == self.study.full.columns && estimator.is_reweighting() {
            fit.clone_from(&full.estimate);
        } else if estimator.is_reweighting() {
            // A start from nothing would lose the bulk of the data that the full fit has found.
            fit.converged = solver
                .solve(&sample, estimator, &mut fit.coefficients, fit.dispersion, Effort::FIT)
                .is_solved();
        } else if !(full.estimate.converged
            && sample.remote.is_empty()
            && solver.solve(
                &sample,
                estimator,
                &mut fit.coefficients,
                fit.dispersion,
                Effort::POLISH,
            ) == Outcome::Converged)
        {
            fit = sample.solve_afresh(solver, estimator, Some(fit.dispersion))?;
        }
        self.converged &= fit.converged && !fit.diverged;
        Ok(fit)
    }

    /// The fit that a linear model has alone, with its own scale. Other families keep the full
    /// model's dispersion, where there is a full model.
    pub fn own_fit(&mut self) -> Result<Estimate> {
        if !self.study.fits.is_empty() && !self.study.full.glm.is_linear() {
            return self.fit();
        }
        let fit = self.sample().fit_checked(self.estimator())?;
        self.converged &= fit.converged && !fit.diverged;
        Ok(fit)
    }
}
