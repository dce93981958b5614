//! What all the models of a selection share.
//!
//! The model with every term is fitted once for each estimator. It gives the dispersion at which
//! all models are fitted, so that their scores compare, and a start for each of them: the weighted
//! least squares projection of its linear predictor onto the model's columns.

use std::sync::Arc;

use ndarray::Array2;

use crate::base::{Result, Warning, error};
use crate::engine::{Estimate, Estimator, Sample};
use crate::estimators::replacement_for_runaway;
use crate::linalg::{Cholesky, submatrix, weighted_gram};
use crate::problem::{Failure, Problem};
use crate::subsets::{Cache, SubsetFit, Subsets, coefficients_on};

/// One estimator's fit of the model with every term.
pub(super) struct FullFit {
    pub estimate: Estimate,
    /// X′WX over all columns of the design, with W the working weights of the fit. It is empty for
    /// a pilot model, where the columns may be thousands.
    gram: Array2<f64>,
    /// X′Wη over the same columns, with η the linear predictor without the offset.
    weighted_predictor: Vec<f64>,
}

impl FullFit {
    fn new(problem: &Problem, estimate: Estimate) -> Self {
        // An estimator in two stages is surest of the bulk of the data at its first.
        let coefficients = estimate.initial.as_ref().unwrap_or(&estimate.coefficients);
        let start = Estimate::new(coefficients.clone(), estimate.dispersion);
        if problem.terms.len() < problem.design().layout.terms.len() {
            return FullFit {
                estimate,
                gram: Array2::zeros((0, 0)),
                weighted_predictor: Vec::new(),
            };
        }
        let terms = problem.sample().working_terms(&*problem.estimator, &start);

        let all: Vec<usize> = (0..problem.design().rows.x.width()).collect();
        let gram = weighted_gram(problem.design().x(&all), |row| terms.weight[row]);
        let times_coefficients = |&i: &usize| {
            problem.columns.iter().zip(coefficients).map(|(&j, b)| gram[[i, j]] * b).sum()
        };
        let weighted_predictor = all.iter().map(times_coefficients).collect();
        FullFit { estimate, gram, weighted_predictor }
    }

    pub fn can_project(&self) -> bool {
        !self.gram.is_empty()
    }

    /// The coefficients on `columns` whose linear predictor is nearest to this fit's.
    pub fn projected(&self, columns: &[usize]) -> Vec<f64> {
        let mut start: Vec<f64> = columns.iter().map(|&j| self.weighted_predictor[j]).collect();
        Cholesky::of(&submatrix(&self.gram, columns), columns.len()).solve(&mut start);
        start
    }
}

/// The data and the full model of a selection. Frequency weights have become repeated rows,
/// unless the criterion [takes them](super::Criterion::takes_weights).
pub struct Study {
    /// With the estimator that gives the scale and the strata: the first robust one.
    pub(crate) full: Problem,
    pub(crate) estimators: Vec<Arc<dyn Estimator>>,
    /// The index of that estimator.
    reference: usize,
    /// One for each estimator, or none where the rows are too few.
    pub(super) fits: Vec<FullFit>,
    /// The number of terms that a model may have or lack.
    pub(crate) free_terms: usize,
    cache: Cache,
}

impl Study {
    pub(crate) fn reference_among(estimators: &[Arc<dyn Estimator>]) -> usize {
        estimators.iter().position(|estimator| !estimator.is_maximum_likelihood()).unwrap_or(0)
    }

    pub(crate) fn new(
        full: Problem,
        estimators: Vec<Arc<dyn Estimator>>,
        with_full_fit: bool,
        free_terms: usize,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let mut fits = Vec::new();
        for estimator in estimators.iter().filter(|_| with_full_fit) {
            let problem = Problem { estimator: estimator.clone(), ..full.clone() };
            let mut estimate = problem.fit()?;
            estimate = replacement_for_runaway(&problem.sample(), &**estimator, &estimate)
                .unwrap_or(estimate);
            let mut checks = problem.check(&problem.sample(), &mut estimate);
            checks.aliased.clear();
            // The deviance of a separated model is sound, and triage would give it Firth's estimates.
            checks.failure.take_if(|failure| {
                full.triage().is_some() && matches!(failure, Failure::Separated(_))
            });
            let found = problem.unexpected_aliasing().into_iter().chain(checks.warnings(&problem));
            warnings.extend(found.map(|warning| warning.within("in the model with every term")));
            fits.push(FullFit::new(&problem, estimate));
        }
        let reference = Self::reference_among(&estimators);
        let full = match fits.get(reference) {
            Some(fit) => full.with_variance_checked(&fit.estimate),
            None => full,
        };
        let study =
            Study { reference, free_terms, cache: Cache::default(), full, estimators, fits };
        if let Some(fit) = study.full_fit().filter(|fit| fit.converged && study.subsets().is_some())
        {
            study.cache.insert(study.as_subset_fit(fit));
        }
        Ok(study)
    }

    pub(crate) fn as_subset_fit(&self, full: &Estimate) -> SubsetFit {
        SubsetFit {
            terms: self.full.terms.clone(),
            columns: self.full.columns.clone(),
            deviance: self.sample().total_deviance(full) / self.unit(),
            estimate: full.clone(),
            passes: 0,
        }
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

    /// Maximum likelihood on any set of terms, if that is how the models are fitted.
    pub(crate) fn subsets(&self) -> Option<Subsets<'_>> {
        let is_plain = self.full.filter.weights().is_none()
            && self.estimators.iter().all(|estimator| estimator.is_maximum_likelihood());
        let dispersion = self.full_fit().filter(|_| is_plain)?.dispersion;
        Some(Subsets {
            design: self.full.design(),
            objective: &self.full,
            dispersion,
            cache: &self.cache,
        })
    }

    /// A start for the model with these columns, from the full model's fit.
    pub(crate) fn start_for(&self, columns: &[usize]) -> Option<Vec<f64>> {
        let full = self.fits.first().filter(|full| full.estimate.converged)?;
        Some(match full.can_project() {
            true => full.projected(columns),
            false => coefficients_on(columns, (&self.full.columns, &full.estimate.coefficients)),
        })
    }

    /// The terms of the full model, if that is only a pilot's.
    pub(crate) fn pilot(&self) -> Option<&[usize]> {
        (self.full.terms.len() < self.full.design().layout.terms.len()).then_some(&self.full.terms)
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
