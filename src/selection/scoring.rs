//! How a selection scores a model, and the way to do that by a criterion.

use std::sync::{Mutex, PoisonError};

use crate::base::error::error;
use crate::base::{ErrorKind, Result, Settings, Warning, ensure};
use crate::criteria::{Candidate, Criterion, Floor, Score, Scorer, Study, Workspace};
use crate::subsets::Subsets;

/// Scores that agree in all but these last bits differ by rounding, and are a tie.
const NOISY_BITS: u32 = 16;
/// Under an exact fit, differences below this share of the scale's floor are rounding too.
const EXACT_NOISE: f64 = 1e-3;

/// One model under one estimator.
pub struct ScoredModel {
    pub terms: Vec<usize>,
    /// An index into the study's estimators.
    pub estimator: usize,
    pub rank: usize,
    pub score: Score,
    /// The score without its rounding noise. Models are compared by this.
    pub rounded: f64,
    pub converged: bool,
    pub has_own_dispersion: bool,
}

impl ScoredModel {
    /// A converged fit by the first estimator. Scores that are less than `grain` apart may be a tie.
    pub fn new(terms: &[usize], rank: usize, score: Score, grain: f64) -> Result<Self> {
        ensure!(score.value.is_finite(), Model, "its score is not finite");
        let value = if grain > 0.0 { (score.value / grain).round() * grain } else { score.value };
        let half_up = value.to_bits() + (1 << (NOISY_BITS - 1));
        // Adding zero turns −0 into 0.
        let rounded = f64::from_bits(half_up >> NOISY_BITS << NOISY_BITS) + 0.0;
        Ok(ScoredModel {
            terms: terms.to_vec(),
            estimator: 0,
            rank,
            score,
            rounded,
            converged: true,
            has_own_dispersion: false,
        })
    }

    /// Its score less a better one.
    pub fn gap_to(&self, best: &ScoredModel) -> f64 {
        if self.rounded == best.rounded { 0.0 } else { self.score.value - best.score.value }
    }

    /// Ties go to the smaller model, and then to the earlier terms and estimator.
    pub fn compare(&self, other: &ScoredModel) -> std::cmp::Ordering {
        self.rounded
            .total_cmp(&other.rounded)
            .then(self.rank.cmp(&other.rank))
            .then(self.terms.len().cmp(&other.terms.len()))
            .then_with(|| self.terms.cmp(&other.terms))
            .then(self.estimator.cmp(&other.estimator))
    }
}

/// What a search and the weighing of models need of a way to score them. Many threads call it at once.
pub trait ModelScorer: Sync {
    /// The model under each estimator. The inner errors are its own, and the outer one ends the selection.
    fn score(&self, terms: &[usize]) -> Result<Vec<Result<ScoredModel>>>;

    /// Maximum likelihood on any set of terms, if that is how the models are fitted.
    fn subsets(&self) -> Option<Subsets<'_>>;

    /// The terms of the largest model that was fitted, if those are not all.
    fn pilot(&self) -> Option<&[usize]>;

    /// The rest are as for a criterion's [`Scorer`].
    fn floor(&self) -> Option<Floor<'_>>;
    fn coefficient_cost(&self) -> Option<f64>;
    fn score_per_deviance(&self) -> Option<f64>;
    fn settings(&self, settings: &mut Settings);
    fn warnings(&self) -> Vec<Warning> {
        Vec::new()
    }
}

pub struct ByCriterion<'a> {
    study: &'a Study,
    scorer: Box<dyn Scorer + 'a>,
    is_exact_fit: bool,
    spare_workspaces: Mutex<Vec<Workspace>>,
}

impl<'a> ByCriterion<'a> {
    pub fn new(criterion: Option<&'a dyn Criterion>, study: &'a Study) -> Result<Self> {
        let criterion = criterion.ok_or_else(|| error!(Option, "no criterion was set"))?;
        let is_exact_fit =
            study.full_fit().is_some_and(|fit| study.sample().is_exact(fit.dispersion));
        Ok(ByCriterion {
            study,
            scorer: criterion.prepare(study)?,
            is_exact_fit,
            spare_workspaces: Mutex::default(),
        })
    }

    fn score_by(&self, terms: &[usize], estimator: usize) -> Result<ScoredModel> {
        let spares = || self.spare_workspaces.lock().unwrap_or_else(PoisonError::into_inner);
        let mut workspace = spares().pop().unwrap_or_default();
        let columns = self.study.full.design().identified_columns(terms);
        let mut candidate = Candidate {
            study: self.study,
            estimator,
            columns: &columns,
            workspace: &mut workspace,
            converged: true,
            has_own_dispersion: false,
        };
        let outcome = self.scorer.score(&mut candidate);
        let Candidate { converged, has_own_dispersion, .. } = candidate;
        spares().push(workspace);

        let score = outcome?;
        let grain = if self.is_exact_fit { EXACT_NOISE * score.unit } else { 0.0 };
        Ok(ScoredModel {
            estimator,
            converged,
            has_own_dispersion,
            ..ScoredModel::new(terms, columns.len(), score, grain)?
        })
    }
}

impl ModelScorer for ByCriterion<'_> {
    fn score(&self, terms: &[usize]) -> Result<Vec<Result<ScoredModel>>> {
        let outcome = |estimator: usize| match self.score_by(terms, estimator) {
            Err(error) if error.kind() != ErrorKind::Model => Err(error),
            outcome => Ok(outcome),
        };
        (0..self.study.estimators.len()).map(outcome).collect()
    }

    fn subsets(&self) -> Option<Subsets<'_>> {
        self.study.subsets()
    }

    fn pilot(&self) -> Option<&[usize]> {
        self.study.pilot()
    }

    fn floor(&self) -> Option<Floor<'_>> {
        self.scorer.floor()
    }

    fn coefficient_cost(&self) -> Option<f64> {
        self.scorer.coefficient_cost()
    }

    fn score_per_deviance(&self) -> Option<f64> {
        self.scorer.score_per_deviance()
    }

    fn settings(&self, settings: &mut Settings) {
        self.scorer.settings(settings);
    }

    fn warnings(&self) -> Vec<Warning> {
        self.scorer.warnings()
    }
}
