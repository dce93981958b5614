//! Tests of a smaller model against a larger one.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;

use ndarray::{Array1, Array2};
use serde::Serialize;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use super::Fit;
use super::profile::Penalised;
use crate::base::student::Reference;
use crate::base::text::{Grid, csv_number, figure, p_value, printable, quoted, write_csv};
use crate::base::{Result, Warning, ensure, error};
use crate::data::Design;
use crate::data::design::Grouping;
use crate::engine::{Effort, Estimate, Solver, VarianceCheck, Weighting};
use crate::kernels::transposed_product;
use crate::linalg::{Cholesky, dot, partial_inverse, weighted_factor};
use crate::problem::Problem;

/// A column is outside the larger model if more than this share of its square is left over.
const OUTSIDE: f64 = 1e-12;
/// A direction is restricted if more than this share of it lies outside the smaller model.
const RESTRICTED: f64 = 1e-8;
/// Steps of the midpoint rule between the two fits. The integrand has kinks, so a higher order
/// would gain nothing, and these give five digits.
const PATH_STEPS: usize = 256;

/// One test of the smaller model.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Test {
    /// `wald` or `quasi_deviance`; for `ml`, `wald`, `likelihood_ratio` or `f`; for Firth's
    /// estimator, `penalised_likelihood_ratio`.
    pub name: &'static str,
    /// The statistic.
    pub statistic: f64,
    /// The chance of one so large if the smaller model holds.
    pub p_value: f64,
}

/// The result of [`Fit::compare`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The formula of the larger model.
    pub larger: String,
    /// The formula of the smaller model.
    pub smaller: String,
    /// The number of coefficients tested.
    pub df: usize,
    /// The tests that suit the estimator.
    pub tests: Vec<Test>,
    /// The warnings of the larger model's fit.
    pub warnings: Vec<Warning>,
}

impl Comparison {
    /// The test of that name.
    pub fn test(&self, name: &str) -> Option<&Test> {
        self.tests.iter().find(|test| test.name == name)
    }

    /// Writes the tests as CSV.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let row = |test: &Test| {
            [
                test.name.to_owned(),
                self.df.to_string(),
                csv_number(test.statistic),
                csv_number(test.p_value),
            ]
        };
        write_csv(out, &["test", "df", "statistic", "p_value"], self.tests.iter().map(row))
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut grid = Grid::new(["test", "df", "statistic", "p"], 0);
        for test in &self.tests {
            grid.push([
                test.name.replace('_', " "),
                self.df.to_string(),
                figure(test.statistic),
                p_value(Some(test.p_value)),
            ]);
        }
        writeln!(
            f,
            "Larger:  {}\nSmaller: {}\n\n{grid}",
            printable(&self.larger),
            printable(&self.smaller)
        )?;
        writeln!(
            f,
            "A small p is evidence against the smaller model. If this data chose the models, p is too small."
        )
    }
}

/// The matrix A with which the smaller model's columns are X·A.
pub(super) fn embedding(larger: &Problem, smaller: &Problem) -> Result<Array2<f64>> {
    let x = larger.sample().x;
    let factor = weighted_factor(x, |_| 1.0);
    let mut embedding = Array2::zeros((x.width(), smaller.columns.len()));
    for (k, &j) in smaller.columns.iter().enumerate() {
        let column = smaller.design().rows.x.values(j);
        let mut left = column.to_vec();
        // The second round recovers the digits that normal equations lose.
        for _ in 0..2 {
            let mut step = transposed_product(x, &left);
            factor.solve(&mut step);
            for (left, part) in left.iter_mut().zip(x.times(&step)) {
                *left -= part;
            }
            embedding.column_mut(k).scaled_add(1.0, &Array1::from(step));
        }
        let name = quoted(&smaller.design().layout.columns[j].name);
        ensure!(
            dot(&left, &left) <= OUTSIDE * dot(&column, &column),
            Model,
            "the models are not nested: the larger, which comes first, has no {name}"
        );
    }
    Ok(embedding)
}

/// The variances and correlations that the smaller model lacks. Each of its terms must lie within one of the larger's.
pub(super) fn dropped_variances(larger: &Design, smaller: &Design) -> Result<usize> {
    for own in &smaller.layout.groupings {
        let holds_it = |other: &Grouping| {
            BTreeSet::from_iter(&other.sources) == BTreeSet::from_iter(&own.sources)
                && own
                    .columns
                    .iter()
                    .all(|column| other.columns.iter().any(|same| same.name == column.name))
        };
        ensure!(
            larger.layout.groupings.iter().any(holds_it),
            Model,
            "the models are not nested: the larger, which comes first, lacks some random effect of {}, or a correlation of those",
            quoted(&own.name())
        );
    }
    Ok(larger.variance_parameters() - smaller.variance_parameters())
}

impl Fit {
    /// The smaller model on the rows of this one, which may have dropped more.
    pub(super) fn on_same_rows(&self, smaller: &Design) -> Result<Problem> {
        let has_lost_a_factor = self.problem.is_matched() && !smaller.has_absorbed_effects();
        let matched = has_lost_a_factor
            .then(|| smaller.matched_by(smaller.factor_of_tiny_levels(&smaller.all_terms())?))
            .flatten();
        let smaller = matched.as_ref().unwrap_or(smaller);
        let own = &self.problem.rows.as_given().rows;
        let rows: Option<Vec<usize>> = own
            .origins
            .iter()
            .map(|origin| smaller.rows.origins.binary_search(origin).ok())
            .collect();
        let rows = rows.ok_or_else(|| {
            error!(Model, "the models are not nested: the smaller one lacks rows of the larger")
        })?;
        let (mut design, _) = smaller.with_counted_rows(&rows).prepared_for(self.glm())?;
        ensure!(
            design.rows.y == own.y
                && design.variance_divisors() == self.problem.design().variance_divisors(),
            Model,
            "the models are not nested: their responses differ"
        );
        ensure!(
            design.rows.offset == own.offset,
            Model,
            "the models are not nested: their offsets differ"
        );
        Arc::make_mut(&mut design.rows).weights.counts.clone_from(&own.weights.counts);
        self.beside(self.problem.with_design(design).with_terms(smaller.all_terms()))
    }

    /// Another model of its rows, with any absorbed effects taken out of the columns as they are out of its own.
    pub(super) fn beside(&self, other: Problem) -> Result<Problem> {
        let absorbed = |design: &Design| {
            BTreeSet::from_iter(design.layout.absorbed.iter().map(|own| own.name()))
        };
        ensure!(
            absorbed(self.design()) == absorbed(other.design()),
            Model,
            "the models must have the same absorbed effects or matched sets; to test a factor, even one of tiny levels, write it as an ordinary one and use the estimator `ml`"
        );
        if other.design().has_absorbed_effects() {
            other.absorbed_as_in(&self.problem.sample(), &self.estimate)
        } else {
            Ok(other)
        }
    }

    /// Twice the rise of the estimator's objective from `start` to this fit, as the integral of
    /// its gradient.
    fn quasi_deviance(&self, start: &Array1<f64>) -> f64 {
        let (sample, estimator) = (self.problem.sample(), &*self.problem.estimator);
        let way = Array1::from(self.estimate.coefficients.clone()) - start;
        let slope = |step: usize| {
            let at = Estimate::new(
                (start + &way * ((step as f64 + 0.5) / PATH_STEPS as f64)).to_vec(),
                self.estimate.dispersion,
            );
            let equations = sample.normal_equations(estimator, &at, Weighting::Working);
            way.dot(&Array1::from(equations.gradient))
        };
        (2.0 * (0..PATH_STEPS).map(slope).sum::<f64>() / PATH_STEPS as f64).max(0.0)
    }

    /// The places among the estimates of those whose names the smaller model lacks.
    pub(super) fn places_beyond(&self, smaller: &Problem) -> Vec<usize> {
        let name = |problem: &Problem, k: usize| {
            problem.design().layout.columns[problem.columns[k]].name.clone()
        };
        let shared = Vec::from_iter((0..smaller.columns.len()).map(|k| name(smaller, k)));
        (0..self.problem.columns.len())
            .filter(|&k| !shared.contains(&name(&self.problem, k)))
            .collect()
    }

    /// Whether a difference of deviances has its usual distribution.
    pub(super) fn has_likelihood_ratios(&self) -> bool {
        let problem = &self.problem;
        let has_plain_weights = problem.filter.weights().is_none() || problem.triage().is_some();
        problem.estimator.is_maximum_likelihood()
            && has_plain_weights
            && !problem.has_sandwich()
            && self.imputed().is_empty()
    }

    /// Tests a smaller model against this one, on this one's rows and with its estimator,
    /// x-weights and dispersion. The smaller model's columns must be combinations of this one's.
    /// It may also lack some of this one's random effects.
    ///
    #[cfg_attr(has_data, doc = "```")]
    #[cfg_attr(not(has_data), doc = "```no_run")]
    /// use robglm::{Design, Fitter, Table, families::Poisson};
    ///
    /// let table = Table::read("data/possum.csv")?;
    /// let full = Fitter::new(Poisson).fit(&Design::from_formula(&table, "Diversity ~ .")?)?;
    /// let tests = full.compare(&Design::from_formula(&table, "Diversity ~ Stags + Habitat")?)?;
    /// assert!(tests.test("wald").unwrap().p_value < 0.05);
    /// # Ok::<(), robglm::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the models are not nested or are the same, or either has no usable fit.
    pub fn compare(&self, smaller: &Design) -> Result<Comparison> {
        self.check_unimputed("a comparison, unlike a fit's tests of whole terms,")?;
        self.compare_on_its_rows(self.on_same_rows(smaller)?)
    }

    pub(super) fn compare_on_its_rows(&self, smaller: Problem) -> Result<Comparison> {
        let embedding = embedding(&self.problem, &smaller)?;
        let dropped = dropped_variances(self.problem.design(), smaller.design())?;
        let df = self.problem.columns.len().saturating_sub(smaller.columns.len()) + dropped;
        let of_random_effects = match smaller.design().has_random_effects() {
            true => "; to test the random effects, give a whole formula without them",
            false => "",
        };
        ensure!(
            df > 0,
            Model,
            "the two models are the same, so there is nothing to test{of_random_effects}"
        );
        let mut tests = match dropped {
            0 => self.tests_of_coefficients(&smaller, &embedding, df)?,
            _ => vec![self.test_of_variances(&smaller, df)?],
        };
        tests.retain(|test| test.statistic >= 0.0 && test.p_value >= 0.0);
        Ok(Comparison {
            larger: self.formula(),
            smaller: smaller.design().formula_of(&smaller.terms),
            df,
            tests,
            warnings: self.warnings.clone(),
        })
    }

    /// Twice the log of the ratio of the two greatest likelihoods, where those are likelihoods of groups.
    pub(super) fn marginal_ratio(&self, smaller: &Problem) -> Result<f64> {
        let greatest =
            |problem: &Problem| problem.greatest_log_likelihood(self.quadrature_points());
        Ok((2.0 * (greatest(&self.problem)? - greatest(smaller)?)).max(0.0))
    }

    /// A variance cannot be negative, so where one is dropped the ratio is an even mixture of two χ² (Stram and Lee 1994).
    fn test_of_variances(&self, smaller: &Problem, df: usize) -> Result<Test> {
        ensure!(
            !matches!(self.problem.variance, VarianceCheck::Overdispersed(_))
                || !self.problem.has_sandwich(),
            Model,
            "the rows vary more than the {} family allows, so its likelihood cannot test a random effect; use a family with a dispersion, or give each row a random effect of its own",
            self.glm().family().name()
        );
        let statistic = self.marginal_ratio(smaller)?;
        let effects = |design: &Design| {
            design.layout.groupings.iter().map(|own| own.columns.len()).sum::<usize>()
        };
        let fewer = df - usize::from(effects(smaller.design()) < effects(self.problem.design()));
        let tail = |df: usize| {
            if df == 0 {
                Some(f64::from(statistic == 0.0))
            } else {
                Reference::Model(None).p_value(statistic, df)
            }
        };
        let p_value = tail(df).zip(tail(fewer)).map_or(f64::NAN, |(a, b)| a.midpoint(b));
        Ok(Test { name: "likelihood_ratio", statistic, p_value })
    }

    fn tests_of_coefficients(
        &self,
        smaller: &Problem,
        embedding: &Array2<f64>,
        df: usize,
    ) -> Result<Vec<Test>> {
        ensure!(!self.exact, Model, "the larger model fits exactly, so nothing can be tested");
        let (precision, unidentified) = partial_inverse(&self.covariance);
        let cause = self.checks.failure.as_ref().map(|failure| failure.warning(&self.problem));
        ensure!(
            self.converged() && unidentified.is_empty(),
            Model,
            "the larger model has no usable fit, so nothing can be tested: {}",
            cause.as_ref().map_or("its covariance is singular", |warning| &warning.message)
        );

        // What a quadratic form keeps after the best move within the smaller model.
        let beyond = |form: &Array2<f64>| {
            let within = form.dot(embedding);
            form - within.dot(&partial_inverse(&embedding.t().dot(&within)).0).dot(&within.t())
        };
        let estimates = Array1::from(self.estimate.coefficients.clone());
        let tested = self.places_beyond(smaller);
        // The combinations of coefficients that are zero throughout the smaller model.
        let restrictions = || {
            let outside = beyond(&Array2::eye(estimates.len()));
            Cholesky::root(&Vec::from_iter(outside), estimates.len(), RESTRICTED)
        };
        // A scale's degrees of freedom go to the F test alone, as in R.
        let reference = match self.freedoms {
            Some(_) => self.reference(&tested, restrictions),
            None => Reference::Model(None),
        };
        let chi_squared = |name, statistic: f64| Test {
            name,
            statistic,
            p_value: reference.p_value(statistic, df).unwrap_or(f64::NAN),
        };
        let mut tests =
            vec![chi_squared("wald", estimates.dot(&beyond(&precision).dot(&estimates)).max(0.0))];
        if self.problem.has_likelihood_of_groups() {
            let ratio =
                self.has_likelihood_ratios().then(|| self.marginal_ratio(smaller)).transpose()?;
            tests.extend(ratio.and_then(|statistic| {
                Some(Test {
                    name: "likelihood_ratio",
                    statistic,
                    p_value: Reference::Model(None).p_value(statistic, df)?,
                })
            }));
            return Ok(tests);
        }

        let estimator = &*self.problem.estimator;
        let sample = smaller.sample();
        let dispersion = self.estimate.dispersion;

        let mut restricted = if estimator.is_reweighting() {
            smaller.fit()?
        } else {
            sample.solve_at(estimator, dispersion)?
        };
        restricted.dispersion = dispersion;
        let ending = Solver::default().refit(&sample, estimator, &mut restricted, Effort::FIT);
        ensure!(
            ending.is_solved() || !estimator.is_sum_over_rows(),
            Model,
            "the smaller model's fit did not converge, so nothing can be tested"
        );
        if self.has_likelihood_ratios() {
            let ratio = ((sample.total_deviance(&restricted) - self.deviance)
                / self.glm().deviance_scale(dispersion))
            .max(0.0);
            tests.push(chi_squared("likelihood_ratio", ratio));
            let distribution = self
                .problem
                .freedom()
                .and_then(|freedom| FisherSnedecor::new(df as f64, freedom).ok())
                .filter(|_| ratio.is_finite());
            tests.extend(distribution.map(|distribution| Test {
                name: "f",
                statistic: ratio / df as f64,
                p_value: distribution.sf(ratio / df as f64),
            }));
        } else if estimator.is_sum_over_rows() {
            let statistic =
                self.quasi_deviance(&embedding.dot(&Array1::from(restricted.coefficients)));
            // The statistic is a weighted sum of χ², so it is divided by the mean of the weights.
            let is_robust_sandwich =
                self.problem.has_sandwich() && !estimator.is_maximum_likelihood();
            let is_observed = estimator.is_reweighting() || is_robust_sandwich;
            let weighting = if is_observed { Weighting::Damped(0.0) } else { Weighting::Working };
            let curvature = self
                .problem
                .sample()
                .normal_equations(estimator, &self.estimate, weighting)
                .matrix();
            tests.push(chi_squared(
                "quasi_deviance",
                statistic * df as f64 / (beyond(&curvature) * &self.covariance).sum(),
            ));
        }
        if let Some(penalised) = Penalised::of(self) {
            let effect = penalised.design_effect(self, &tested);
            // Wald's test misleads where the penalty matters, so it only stands in for a failure.
            let ratio = penalised.rise(&sample).map(|rise| rise / effect);
            tests =
                ratio.map_or(tests, |ratio| vec![chi_squared("penalised_likelihood_ratio", ratio)]);
        }
        Ok(tests)
    }
}
