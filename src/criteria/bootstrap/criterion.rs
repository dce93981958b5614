//! The bootstrap as a criterion.

use super::for_goal::ForGoal;
use super::options::{Bootstrap, Preset, SAMPLE_SHARE};
use super::scorer::BootstrapScorer;
use crate::base::Result;
use crate::criteria::{Criterion, Goal, Scorer, Study};
use crate::engine::Estimator;
use crate::glm::Glm;
use crate::resampling::check_draws;
use crate::x_weights::XWeights;

impl Criterion for Bootstrap {
    fn name(&self) -> &str {
        self.preset.name
    }

    fn check(&self, glm: &Glm, _: &dyn Estimator) -> Result<()> {
        self.check_options().and(self.check_cap(glm))
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        self.check_options()?;
        let full = study.require_full_fit()?;
        let n = study.sample().size();
        let penalty = self.penalty.or(self.preset.penalty).map(|k| k * n.ln());
        let loss = self.prediction_loss(study, full);
        Ok(Box::new(BootstrapScorer::new(self.clone(), study, loss, penalty)?))
    }

    fn check_size(&self, rows: usize) -> Result<()> {
        let size = self.sample_size.unwrap_or((rows as f64 * SAMPLE_SHARE) as usize).min(rows);
        check_draws(rows, size, self.replicate_count())
    }

    fn kept_replicates(&self) -> usize {
        self.replicate_count()
    }

    fn for_goal(&self, goal: Goal) -> Option<Box<dyn Criterion>> {
        (self.preset == Preset::MULLER_WELSH).then(|| match goal {
            Goal::Cautious => self.clone().into(),
            goal => ForGoal { goal, options: self.clone() }.into(),
        })
    }

    /// Maximum likelihood is left classical, and `mm` resists leverage by itself.
    fn default_x_weights(&self, estimator: &dyn Estimator) -> XWeights {
        let needs_screen = !estimator.is_maximum_likelihood() && estimator.bounded_loss().is_none();
        if self.has_safeguards() && needs_screen { XWeights::Screen } else { XWeights::None }
    }
}
