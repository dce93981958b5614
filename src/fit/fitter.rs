//! The options of a fit, and its checks.

use std::sync::Arc;

use super::Fit;
use crate::base::progress::Starts;
use crate::base::{Advice, Cancellation, Result, Warning, ensure};
use crate::data::Design;
use crate::data::design::HurdlePart;
use crate::engine::{Estimator, Sample};
use crate::glm::Glm;
use crate::problem::{Errors, FitOptions, Problem, RowFilter, check_prior_weights, check_size};
use crate::rows::Source;
use crate::triage::{TriageOptions, bad_leverage};
use crate::x_weights::XWeights;

/// Fits one model.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Fitter, Table, families::Poisson};
///
/// let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ Stags")?;
/// let fit = Fitter::new(Poisson).fit(&design)?;
/// assert!(fit.converged());
/// assert!(fit.coefficient("Stags").and_then(|stags| stags.estimate).unwrap() > 0.0);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Fitter {
    pub(crate) options: FitOptions,
    model: Option<String>,
}

impl Fitter {
    /// A fitter for a family, or for a [`Glm`] with another link.
    pub fn new(glm: impl Into<Glm>) -> Self {
        Fitter { options: FitOptions::new(glm.into()), model: None }
    }

    /// Sets the estimator. The default is [`Triage`](crate::estimators::Triage). With x-weights it is `mm` for linear regression
    /// and `cr` otherwise.
    pub fn estimator(mut self, estimator: impl Into<Box<dyn Estimator>>) -> Self {
        self.options.estimators = vec![estimator.into().into()];
        self
    }

    /// Sets the x-weights. By default there are none.
    pub fn x_weights(mut self, x_weights: XWeights) -> Self {
        self.options.x_weights = Some(x_weights);
        self
    }

    /// What triage is to trust, and how readily it sets rows aside. Other estimators ignore it.
    pub fn triage(mut self, triage: TriageOptions) -> Self {
        self.options.triage = triage;
        self
    }

    /// Fits only these terms of the design, as `a + b`, or `1` for none. The rows, the x-weights and
    /// triage still come from all terms, as they do in a selection. A term that the design lacks may be
    /// made of its main effects, and of functions of its plain numbers.
    pub fn model(self, terms: impl Into<String>) -> Self {
        Fitter { model: Some(terms.into()), ..self }
    }

    /// Sets where the standard errors come from. The default is [`Errors::Auto`] under triage and
    /// `firth`, and [`Errors::Model`] under any other estimator.
    pub fn errors(mut self, errors: Errors) -> Self {
        self.options.errors = Some(errors);
        self
    }

    /// Sets the seed of random starts.
    pub fn seed(mut self, seed: u64) -> Self {
        self.options.seed = seed;
        self
    }

    /// Lets another thread stop the fit.
    pub fn cancellation(mut self, cancellation: &Cancellation) -> Self {
        self.options.cancellation = cancellation.clone();
        self
    }

    fn estimator_of(options: &FitOptions) -> Arc<dyn Estimator> {
        options.estimators_in_use(options.has_x_weights()).remove(0)
    }

    pub(crate) fn named_model(&self) -> Option<&str> {
        self.model.as_deref()
    }

    pub(crate) fn for_part(&self, glm: Glm, part: HurdlePart) -> Self {
        let model = self.model.as_ref().map(|model| part.side_of(model));
        Fitter { options: self.options.for_part(glm, part), model }
    }

    /// The warning `long_run`, if random starts are likely to take over ten seconds.
    pub fn forecast(&self, design: &Design) -> Option<Warning> {
        /// Each start eliminates a square of the coefficients, so the time grows with their cube.
        const MANY_COEFFICIENTS: usize = 200;
        let estimator = Fitter::estimator_of(&self.options);
        let has_random_starts = estimator.bounded_loss().is_some();
        let terms =
            self.model.as_ref().map_or(Ok(design.all_terms()), |text| design.terms_named(text));
        let coefficients = design.columns_of(&terms.ok()?).len();
        (has_random_starts && coefficients > MANY_COEFFICIENTS).then(|| {
            let name = estimator.name();
            let message = format!(
                "with {coefficients} coefficients `{name}` may take a long time; far quicker is"
            );
            Warning::new("long_run", message).advising([Advice::value("estimator", "triage")])
        })
    }

    /// Fits the model with all of the design's terms. A large fit uses the current rayon pool.
    ///
    /// # Errors
    ///
    /// If an option is impossible, the family cannot have a response, the rows are too few, no finite
    /// fit is found, or the fit is cancelled. A fit that did not converge is no error: see
    /// [`Fit::converged`].
    pub fn fit(&self, design: &Design) -> Result<Fit> {
        self.fit_source(&Source::InMemory(design.clone()))
    }

    /// Sets the points of adaptive quadrature for a single random effect. One point is Laplace's approximation. By default
    /// they are as many as change the fit.
    pub fn quadrature(mut self, points: usize) -> Self {
        self.options.quadrature = Some(points);
        self
    }

    pub(crate) fn fit_source(&self, source: &Source) -> Result<Fit> {
        self.options.cancellation.guard(|| self.run(source))
    }

    fn run(&self, source: &Source) -> Result<Fit> {
        let asked = &self.options;
        let estimator = Fitter::estimator_of(asked);
        estimator.check(&asked.glm)?;
        let filter = RowFilter::of(&*estimator, asked.x_weights.unwrap_or(XWeights::None))?;
        let (mut source, glm) = asked.filled(source)?.prepared_for(&asked.glm)?;
        if let (Source::InMemory(design), None) = (&mut source, &self.model)
            && let Some(matched) = asked.with_tiny_levels_matched(design, &design.all_terms())
        {
            *design = matched;
        }
        let (options, design) = (FitOptions { glm, ..asked.clone() }, source.design());
        let estimator = Fitter::estimator_of(&options);
        check_prior_weights(&*estimator, &asked.glm, &options.glm)?;

        let (named, terms) = match &self.model {
            Some(text) => design.with_model(text)?,
            None => (design.clone(), design.all_terms()),
        };
        let has_new_terms = !Arc::ptr_eq(&named.layout, &design.layout);
        ensure!(
            !has_new_terms || matches!(source, Source::InMemory(_)),
            Option,
            [Advice::option("models")],
            "with rows in partitions, only terms of the formula can be named in"
        );
        check_size(&named, &terms)?;
        // Triage chooses the terms that it starts from, and x-weights come from them all.
        check_size(
            design,
            &if filter == RowFilter::Triage { Vec::new() } else { design.all_terms() },
        )?;

        let mut warnings = design.layout.warnings.clone();
        let whole = options.problem(&source, estimator, filter, false, &mut warnings)?;
        let problem =
            if has_new_terms { whole.with_design(named) } else { whole }.with_terms(terms);
        match filter {
            RowFilter::Triage => {
                Ok(Fit::of(problem, None, warnings)?.with_sensitivity().with_curvature_check())
            }
            RowFilter::XWeights(_) if problem.rows.are_at_hand() && !design.has_group_effects() => {
                self.fit_unscreened(problem, warnings)
            }
            RowFilter::XWeights(_) => Fit::of(problem, None, warnings),
        }
    }

    /// A fit without triage. It tells the hook of any random starts, and warns if remote rows have bent it.
    fn fit_unscreened(&self, problem: Problem, mut warnings: Vec<Warning>) -> Result<Fit> {
        let (starts, estimator) = (self.options.hook.clone().map(Starts::new), &*problem.estimator);
        let estimate =
            Sample { starts: starts.as_ref(), ..problem.sample() }.fit_checked(estimator);
        starts.as_ref().map_or(Ok(()), Starts::check)?;
        let estimate = estimate?;
        let resists_leverage =
            problem.filter.weights().is_some() || estimator.bounded_loss().is_some();
        if !resists_leverage && estimator.is_sum_over_rows() {
            warnings.extend(bad_leverage(
                problem.design(),
                &problem.terms,
                &problem.sample(),
                estimator,
                &estimate,
            ));
        }
        Fit::at(estimate, problem, warnings)
    }
}
