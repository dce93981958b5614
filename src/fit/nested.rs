//! Tables of nested models, as in an analysis of deviance. Every model has the rows, the triage and the kind of errors of
//! one fit.

use robglm_families::{Dispersion, Family, Gaussian};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::compare::embedding;
use super::{Fit, Test};
use crate::base::student::Reference;
use crate::base::{Result, ensure};
use crate::data::Design;
use crate::engine::Estimate;
use crate::problem::{Errors, Problem};

/// Below this p-value a χ² quantile is lost to rounding.
const TINY_P: f64 = 1e-12;

/// A model beside a fit.
pub enum Submodel {
    /// Some terms of the fit's design, or forms of its columns, as in `a + log(b)`.
    Terms(String),
    Design(Design),
}

/// The test that is asked for. Where a fit's errors rule it out, the nearest that they allow takes its place.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Wanted {
    Any,
    LikelihoodRatio,
    F,
    Wald,
}

#[derive(Deserialize)]
pub struct NestedLayout {
    /// The places of a larger and a smaller model, for each test.
    pub steps: Vec<[usize; 2]>,
    /// The place of the model that gives all their dispersion.
    pub reference: usize,
    pub wanted: Wanted,
    /// As in a table of single terms dropped or added, a Gaussian likelihood is at each model's own variance, and F
    /// divides by the larger model's mean deviance.
    pub has_own_variances: bool,
}

#[derive(Clone, Copy, Serialize)]
pub struct ModelLine {
    rank: usize,
    residual_df: f64,
    deviance: f64,
    aic: Option<f64>,
}

#[derive(Clone, Serialize)]
pub struct StepLine {
    df: usize,
    #[serde(flatten)]
    test: Option<Test>,
}

#[derive(Serialize)]
pub struct NestedTable {
    models: Vec<ModelLine>,
    steps: Vec<StepLine>,
}

impl StepLine {
    /// The χ² statistic that would have its p-value.
    fn deviate(&self) -> Option<f64> {
        let test = self.test.as_ref()?;
        let quantile =
            || Some(ChiSquared::new(self.df as f64).ok()?.inverse_cdf(1.0 - test.p_value));
        if test.name == "likelihood_ratio" || test.p_value < TINY_P {
            Some(test.statistic)
        } else {
            quantile()
        }
    }

    fn joined(self, other: StepLine) -> StepLine {
        if self.df == 0 || other.df == 0 {
            return if self.df == 0 { other } else { self };
        }
        let df = self.df + other.df;
        let test = self.deviate().zip(other.deviate()).zip(self.test.zip(other.test)).and_then(
            |((a, b), (own, other))| {
                let name = if own.name == other.name { own.name } else { "combined" };
                Some(Test {
                    name,
                    statistic: a + b,
                    p_value: Reference::Model(None).p_value(a + b, df)?,
                })
            },
        );
        StepLine { df, test }
    }
}

impl NestedTable {
    /// The table of a model whose two parts are independent. It has the rows of this one.
    pub fn joined(self, other: NestedTable) -> NestedTable {
        let model = |(own, other): (ModelLine, ModelLine)| ModelLine {
            rank: own.rank + other.rank,
            residual_df: own.residual_df - other.rank as f64,
            deviance: own.deviance + other.deviance,
            aic: own.aic.zip(other.aic).map(|(own, other)| own + other),
        };
        NestedTable {
            models: self.models.into_iter().zip(other.models).map(model).collect(),
            steps: self
                .steps
                .into_iter()
                .zip(other.steps)
                .map(|(own, other)| own.joined(other))
                .collect(),
        }
    }
}

impl Fit {
    fn problem_of(&self, model: Submodel) -> Result<Problem> {
        let problem = match model {
            Submodel::Terms(text) => {
                let (design, terms) = self.problem.rows.as_given().with_model(&text)?;
                self.beside(self.problem.with_design(design).with_terms(terms))?
            }
            Submodel::Design(design) => self.on_same_rows(&design)?,
        };
        let errors = if self.problem.has_sandwich() { Errors::Sandwich } else { Errors::Model };
        Ok(Problem { errors, ..problem })
    }

    /// This fit, or that of another model of its rows.
    fn refitted(&self, problem: &Problem) -> Result<Fit> {
        let is_own = std::ptr::eq(&*problem.design().layout, &*self.problem.design().layout)
            && problem.terms == self.problem.terms;
        if is_own { Ok(self.clone()) } else { Fit::of(problem.clone(), None, Vec::new()) }
    }

    /// A model's deviance at this fit's dispersion, in the units of that.
    fn deviance_of(&self, problem: &Problem) -> Result<f64> {
        let (sample, dispersion) = (problem.sample(), self.estimate.dispersion);
        let estimate = match problem.columns.is_empty() {
            true => Estimate::new(Vec::new(), dispersion),
            false => sample.solve_at(&*problem.estimator, dispersion)?,
        };
        Ok(sample.total_deviance(&estimate).max(0.0))
    }

    /// The test of a smaller model by this fit's own covariance.
    fn test_of(&self, smaller: &Problem, wanted: Wanted) -> Result<Option<Test>> {
        if !self.imputed().is_empty() || smaller.columns.is_empty() {
            let found = self.wald_test(&self.places_beyond(smaller));
            return Ok(found.map(|(statistic, p_value)| Test { name: "wald", statistic, p_value }));
        }
        let tests = self.compare_on_its_rows(smaller.clone())?.tests;
        let ratio = tests
            .iter()
            .find(|test| test.name == "quasi_deviance" && wanted == Wanted::LikelihoodRatio);
        Ok(ratio.or(tests.first()).cloned())
    }

    /// Under random effects or with matched sets, a model's deviance is −2 times its greatest log likelihood. Among few groups a ratio of those
    /// is too ready to reject, so only plain maximum likelihood has that test unless it is asked for.
    fn mixed_table(&self, problems: &[Problem], layout: &NestedLayout) -> Result<NestedTable> {
        let rank =
            |problem: &Problem| problem.columns.len() + problem.design().variance_parameters();
        let dispersions = usize::from(self.glm().family().dispersion() != Dispersion::Known);
        let model = |problem: &Problem| {
            let deviance = problem
                .greatest_log_likelihood(self.quadrature_points())
                .map_or(f64::NAN, |log| -2.0 * log);
            let aic = Some(deviance + 2.0 * (rank(problem) + dispersions) as f64);
            ModelLine {
                rank: rank(problem),
                residual_df: self.rows_kept() - rank(problem) as f64,
                deviance,
                aic,
            }
        };
        let wants_ratio = layout.wanted == Wanted::LikelihoodRatio
            || (layout.wanted == Wanted::Any && self.freedoms.is_none());
        let step = |&[larger, smaller]: &[usize; 2]| {
            let df = rank(&problems[larger]).saturating_sub(rank(&problems[smaller]));
            if df == 0 {
                return Ok(StepLine { df, test: None });
            }
            let tests = self
                .refitted(&problems[larger])?
                .compare_on_its_rows(problems[smaller].clone())?
                .tests;
            let test = if wants_ratio { tests.last() } else { tests.first() };
            Ok(StepLine { df, test: test.cloned() })
        };
        Ok(NestedTable {
            models: problems.iter().map(model).collect(),
            steps: layout.steps.iter().map(step).collect::<Result<_>>()?,
        })
    }

    pub(crate) fn nested_table(
        &self,
        models: Vec<Submodel>,
        layout: &NestedLayout,
    ) -> Result<NestedTable> {
        let mut places = layout.steps.as_flattened().iter().chain([&layout.reference]);
        ensure!(
            places.all(|&place| place < models.len()),
            Option,
            "a test names a model that is not listed"
        );
        ensure!(
            layout.wanted != Wanted::F || self.problem.sample().has_scale(),
            Option,
            "an F test needs a family whose scale is estimated, and `{}` has none; ask for another test",
            self.glm().family().name()
        );
        let problems =
            models.into_iter().map(|model| self.problem_of(model)).collect::<Result<Vec<_>>>()?;
        if self.problem.has_likelihood_of_groups() {
            return self.mixed_table(&problems, layout);
        }
        let reference = self.refitted(&problems[layout.reference])?;
        ensure!(!reference.exact, Model, "the model fits exactly, so nothing can be tested");
        let is_plain = self.has_likelihood_ratios();
        let has_likelihood =
            self.problem.estimator.is_maximum_likelihood() && self.imputed().is_empty();
        let deviance = |problem: &Problem| match has_likelihood || problem.columns.is_empty() {
            true => reference.deviance_of(problem),
            false => Ok(self.refitted(problem)?.deviance),
        };
        let deviances = problems.iter().map(deviance).collect::<Result<Vec<f64>>>()?;

        // −2 log likelihood, but for a constant.
        let is_gaussian = self.glm().family().name() == Gaussian.name();
        let misfit = |k: usize| match layout.has_own_variances && is_gaussian {
            true => self.rows_in_likelihood() * deviances[k].ln(),
            false => deviances[k] / self.glm().deviance_scale(reference.estimate.dispersion),
        };
        let rank = |k: usize| problems[k].columns.len();
        let effects = self.problem.design().absorbed_rank() + self.uninformative_rows() as f64;
        let residual_df = |k: usize| self.rows_kept() - effects - rank(k) as f64;
        let penalised = |k: usize| misfit(k) + 2.0 * rank(k) as f64;
        let aic = reference.aic();
        let model = |k: usize| ModelLine {
            rank: rank(k),
            residual_df: residual_df(k),
            deviance: deviances[k] * self.problem.design().rows.weights.unit(),
            aic: aic.map(|aic| aic + penalised(k) - penalised(layout.reference)),
        };

        let step = |&[larger, smaller]: &[usize; 2]| {
            let df = rank(larger).saturating_sub(rank(smaller));
            ensure!(
                df == 0 || embedding(&problems[larger], &problems[smaller]).is_ok(),
                Model,
                "the models are not nested, so they cannot be tested"
            );
            let ratio = (misfit(smaller) - misfit(larger)).max(0.0);
            let test = |name, statistic: f64, divisor: usize, freedom| {
                let p_value = Reference::Model(freedom).p_value(statistic, df)?;
                Some(Test { name, statistic: statistic / divisor as f64, p_value })
            };
            let test = match layout.wanted {
                _ if df == 0 => None,
                wanted if !is_plain || wanted == Wanted::Wald => {
                    self.refitted(&problems[larger])?.test_of(&problems[smaller], wanted)?
                }
                Wanted::F if layout.has_own_variances => {
                    let rise = (deviances[smaller] / deviances[larger] - 1.0).max(0.0);
                    test("f", rise * residual_df(larger), df, Some(residual_df(larger)))
                }
                Wanted::F => test("f", ratio, df, Some(residual_df(layout.reference))),
                _ => test("likelihood_ratio", ratio, 1, None),
            };
            Ok(StepLine { df, test })
        };
        Ok(NestedTable {
            models: (0..problems.len()).map(model).collect(),
            steps: layout.steps.iter().map(step).collect::<Result<_>>()?,
        })
    }
}
