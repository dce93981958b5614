//! The options of a fit, and its checks.

use std::sync::Arc;

use super::Fit;
use super::summed::check_partitioned;
use crate::base::progress::{Passes, Starts};
use crate::base::text::counted;
use crate::base::{Advice, Cancellation, Result, Warning, ensure, limits};
use crate::data::Design;
use crate::data::design::HurdlePart;
use crate::engine::{Estimator, Sample};
use crate::estimators::{Triage, of_the_papers};
use crate::glm::Glm;
use crate::imputation::Imputer;
use crate::problem::{Errors, Problem};
use crate::triage::{TriageOptions, bad_leverage};
use crate::x_weights::XWeights;

/// The seed of a run that is given none.
pub(crate) const DEFAULT_SEED: u64 = 1;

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
    glm: Glm,
    estimator: Option<Arc<dyn Estimator>>,
    x_weights: XWeights,
    model: Option<String>,
    triage: TriageOptions,
    errors: Option<Errors>,
    seed: u64,
    cancellation: Cancellation,
    starts: Option<Arc<Starts>>,
}

impl Fitter {
    /// A fitter for a family, or for a [`Glm`] with another link.
    pub fn new(glm: impl Into<Glm>) -> Self {
        Fitter {
            estimator: None,
            glm: glm.into(),
            x_weights: XWeights::None,
            model: None,
            triage: TriageOptions::new(),
            errors: None,
            seed: DEFAULT_SEED,
            cancellation: Cancellation::new(),
            starts: None,
        }
    }

    /// Sets the estimator. The default is [`Triage`]. With x-weights it is `mm` for linear regression
    /// and `cr` otherwise.
    pub fn estimator(self, estimator: impl Into<Box<dyn Estimator>>) -> Self {
        Fitter { estimator: Some(estimator.into().into()), ..self }
    }

    /// Sets the x-weights. By default there are none.
    pub fn x_weights(self, x_weights: XWeights) -> Self {
        Fitter { x_weights, ..self }
    }

    /// What triage is to trust, and how readily it sets rows aside. Other estimators ignore it.
    pub fn triage(self, triage: TriageOptions) -> Self {
        Fitter { triage, ..self }
    }

    /// Fits only these terms of the design, as `a + b`, or `1` for none. The rows, the x-weights and
    /// triage still come from all terms, as they do in a selection. A term that the design lacks may be
    /// made of its main effects, and of functions of its plain numbers.
    pub fn model(self, terms: impl Into<String>) -> Self {
        Fitter { model: Some(terms.into()), ..self }
    }

    /// Sets where the standard errors come from. The default is [`Errors::Auto`] under triage and
    /// `firth`, and [`Errors::Model`] under any other estimator.
    pub fn errors(self, errors: Errors) -> Self {
        Fitter { errors: Some(errors), ..self }
    }

    /// Sets the seed of random starts.
    pub fn seed(self, seed: u64) -> Self {
        Fitter { seed, ..self }
    }

    /// Lets another thread stop the fit.
    pub fn cancellation(self, cancellation: &Cancellation) -> Self {
        Fitter { cancellation: cancellation.clone(), ..self }
    }

    pub(crate) fn glm(&self) -> &Glm {
        &self.glm
    }

    /// The estimator that was set, or else the default in this form of the family.
    pub(crate) fn estimator_in(&self, glm: &Glm) -> Arc<dyn Estimator> {
        self.estimator.clone().unwrap_or_else(|| match self.x_weights {
            XWeights::None => Arc::new(Triage::default()),
            _ => of_the_papers(glm).into(),
        })
    }

    pub(crate) fn named_model(&self) -> Option<&str> {
        self.model.as_deref()
    }

    pub(crate) fn for_part(&self, glm: Glm, part: HurdlePart) -> Self {
        let model = self.model.as_ref().map(|model| part.side_of(model));
        Fitter { glm, model, triage: self.triage.for_part(part), ..self.clone() }
    }

    pub(crate) fn counting(self, starts: Option<Starts>) -> Self {
        Fitter { starts: starts.map(Arc::new), ..self }
    }

    /// The warning `long_run`, if random starts are likely to take over ten seconds.
    pub fn forecast(&self, design: &Design) -> Option<Warning> {
        /// Each start eliminates a square of the coefficients, so the time grows with their cube.
        const MANY_COEFFICIENTS: usize = 200;
        let estimator = self.estimator_in(&self.glm);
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
        self.cancellation.guard(|| self.run(design))
    }

    fn run(&self, design: &Design) -> Result<Fit> {
        let named = self.estimator_in(&self.glm);
        named.check(&self.glm)?;
        check_triage(&*named, self.x_weights)?;
        let Fitter { glm, triage, seed, cancellation, .. } = self;
        let design = Imputer { glm, triage, seed: *seed, cancellation }.fill(design)?;
        let (design, glm) = &design.prepared_for(glm)?;
        let estimator = self.estimator_in(glm);
        check_prior_weights(&*estimator, &self.glm, glm)?;
        let (named, terms) = match &self.model {
            Some(text) => design.with_model(text)?,
            None => (design.clone(), design.all_terms()),
        };
        check_size(&named, &terms)?;
        // Triage chooses the terms that it starts from.
        let weighed_terms = if estimator.uses_triage() { Vec::new() } else { design.all_terms() };
        check_size(design, &weighed_terms)?;
        let mut problem = Problem::new(design, weighed_terms, glm, estimator.clone(), self.seed);
        problem.triage = self.triage.clone();
        problem.errors = self.errors.unwrap_or(problem.errors);
        problem.cancellation = self.cancellation.clone();
        problem.passes = Passes::new(self.starts.as_deref().map(Starts::hook));
        check_partitioned(&problem, self.x_weights)?;
        let mut warnings = design.layout.warnings.clone();
        problem.weigh(self.x_weights, &mut warnings)?;
        if design.layout.elsewhere.is_some() {
            ensure!(
                !named.layout.has_derived_terms,
                Option,
                [Advice::option("models")],
                "with rows in partitions, only terms of the formula can be named in"
            );
            return Fit::of_sums(problem.with_terms(terms), None, warnings);
        }
        let problem = Problem { design: named, ..problem }.with_terms(terms);
        let starts = self.starts.as_deref();
        let estimate = Sample { starts, ..problem.sample() }.fit_checked(&*estimator);
        starts.map_or(Ok(()), Starts::check)?;
        let estimate = estimate?;
        let resists_leverage = problem.x_weights.is_some()
            || estimator.uses_triage()
            || estimator.bounded_loss().is_some();
        if !resists_leverage && estimator.is_sum_over_rows() {
            warnings.extend(bad_leverage(
                &problem.design,
                &problem.terms,
                &problem.sample(),
                &*estimator,
                &estimate,
            ));
        }
        let fit = Fit::new(problem, estimate, warnings)?;
        Ok(if estimator.uses_triage() {
            fit.with_consequences().with_curvature_check()
        } else {
            fit
        })
    }
}

/// An estimator that suits `glm` may not suit the `weighted` form that prior weights give it.
pub(crate) fn check_prior_weights(
    estimator: &dyn Estimator,
    glm: &Glm,
    weighted: &Glm,
) -> Result<()> {
    let is_refused = estimator.check(glm).is_ok() && estimator.check(weighted).is_err();
    ensure!(
        !is_refused,
        Model,
        [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
        "the estimator `{}` cannot honour prior weights; use",
        estimator.name()
    );
    Ok(())
}

/// Triage gives the rows their weights itself, and a penalty takes none.
pub(crate) fn check_triage(estimator: &dyn Estimator, x_weights: XWeights) -> Result<()> {
    ensure!(
        !estimator.uses_triage() || x_weights == XWeights::None,
        Option,
        [Advice::option("x_weights")],
        "triage decides by itself which remote rows count; leave out"
    );
    ensure!(
        estimator.is_sum_over_rows() || x_weights == XWeights::None,
        Option,
        [Advice::option("x_weights")],
        "the estimator `{}` takes no x-weights; leave out",
        estimator.name()
    );
    Ok(())
}

/// The rank of the model with these terms, if the rows can determine it.
pub(crate) fn check_size(design: &Design, terms: &[usize]) -> Result<usize> {
    let rows = design.row_count();
    let columns = design.columns_of(terms).len();
    ensure!(
        columns <= limits::COEFFICIENTS,
        Limit,
        "the model has more than the limit of {} coefficients; merge levels, or name fewer terms",
        limits::COEFFICIENTS
    );
    let rank = design.identified_columns(terms).len();
    ensure!(
        columns <= rows || rank < rows,
        Model,
        "there are fewer rows than coefficients: {} for {columns}; name fewer terms",
        counted(rows, "row")
    );
    ensure!(
        design.size() >= rank as f64,
        Model,
        "the weights add up to {}, which is fewer rows than the {rank} coefficients",
        design.size()
    );
    Ok(rank)
}
