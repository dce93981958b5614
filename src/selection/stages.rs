//! The last stages of every selection, which build its result.

use super::ranking::{ranked, ranking_warnings};
use super::steps::{Ranking, Run};
use super::{Selection, stability};
use crate::base::{Cancellation, Result, Warning};
use crate::criteria::Goal;
use crate::data::Design;
use crate::fit::Fit;
use crate::rows::Source;
use crate::search::Proof;

impl Selection {
    /// What every selection finds. `choose` repeats the choice on a resample.
    pub(super) fn of_run(
        run: &Run,
        ranking: &Ranking,
        best: Fit,
        mut warnings: Vec<Warning>,
        choose: impl Fn(&Run) -> Result<Vec<usize>> + Sync,
    ) -> Result<Self> {
        let (Run { selector, plan, .. }, design) = (*run, run.design());
        add_new_warnings(&mut warnings, &best);
        let on_resample = |design: &Design, resample| {
            choose(&Run { source: &Source::InMemory(design.clone()), resample, ..*run })
        };
        let (seed, on_weights) = (selector.options.seed, plan.goal != Goal::Cautious);
        let stability = selector
            .stability
            .map(|count| {
                stability::run(design, count, seed, on_weights, on_resample, &mut warnings)
            })
            .transpose()?;
        let models = ranked(design, &ranking.entries, &plan.estimator_names(), stability.as_ref());
        warnings.extend(ranking_warnings(&models));
        warnings.dedup();
        // A result must not keep alive whatever the hook has captured.
        let mut selector = selector.quiet();
        selector.options.cancellation = Cancellation::new();
        Ok(Selection {
            selector,
            models,
            scored: ranking.scored,
            proven: ranking.proof > Proof::None,
            best,
            stability,
            settings: ranking.settings.clone(),
            warnings,
            term_probabilities: Vec::new(),
            forms: None,
            average: None,
            adjustment: None,
            validation: None,
            bic_choice: None,
        })
    }
}

/// Adds the chosen fit's warnings of kinds not yet told. Its own failure is told even after that of the
/// model with every term.
fn add_new_warnings(told: &mut Vec<Warning>, fit: &Fit) {
    let is_smaller = fit.problem.terms.len() < fit.design().layout.terms.len();
    let failure = fit.checks.failure.as_ref().map(|failure| failure.warning(&fit.problem));
    let is_new = |warning: &&Warning| {
        (is_smaller && failure.as_ref() == Some(warning))
            || told.iter().all(|known| known.code != warning.code)
    };
    let new: Vec<Warning> = fit.warnings().iter().filter(is_new).cloned().collect();
    told.extend(new);
}
