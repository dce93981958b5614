//! The options of a fit, and its checks.

use std::sync::Arc;

use super::{Fit, Problem};
use crate::base::error::{Result, ensure};
use crate::base::text::counted;
use crate::estimators::default_for;
use crate::{Cancellation, Design, Estimator, Glm, XWeights};

/// The seed of a run that is given none.
pub(crate) const DEFAULT_SEED: u64 = 1;

/// Fits one model.
///
/// ```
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
    estimator: Arc<dyn Estimator>,
    x_weights: XWeights,
    seed: u64,
    cancellation: Cancellation,
}

impl Fitter {
    /// A fitter for a family, or for a [`Glm`] with another link. The estimator is `mm` for linear
    /// regression and `cr` otherwise.
    pub fn new(glm: impl Into<Glm>) -> Self {
        let glm = glm.into();
        Fitter {
            estimator: default_for(&glm).into(),
            glm,
            x_weights: XWeights::None,
            seed: DEFAULT_SEED,
            cancellation: Cancellation::new(),
        }
    }

    /// Sets the estimator.
    pub fn estimator(self, estimator: impl Into<Box<dyn Estimator>>) -> Self {
        Fitter { estimator: estimator.into().into(), ..self }
    }

    /// Sets the x-weights. By default there are none.
    pub fn x_weights(self, x_weights: XWeights) -> Self {
        Fitter { x_weights, ..self }
    }

    /// Sets the seed of random starts.
    pub fn seed(self, seed: u64) -> Self {
        Fitter { seed, ..self }
    }

    /// Lets another thread stop the fit.
    pub fn cancellation(self, cancellation: &Cancellation) -> Self {
        Fitter { cancellation: cancellation.clone(), ..self }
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
        self.estimator.check(&self.glm)?;
        design.check_response(&self.glm)?;
        let mut problem =
            Problem::new(design, design.all_terms(), &self.glm, self.estimator.clone(), self.seed);
        problem.cancellation = self.cancellation.clone();
        check_size(design, design.columns_of(&problem.terms).len(), problem.columns.len())?;
        let mut warnings = design.layout.warnings.clone();
        problem.weigh(self.x_weights, &mut warnings)?;
        let estimate = problem.fit()?;
        Fit::new(problem, estimate, warnings)
    }
}

/// Whether the rows can determine a model with so many columns, of this rank.
pub(crate) fn check_size(design: &Design, columns: usize, rank: usize) -> Result<()> {
    let rows = design.row_count();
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
    Ok(())
}
