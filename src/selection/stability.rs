//! Repeating a selection on resamples of the rows.

use std::collections::BTreeMap;

use rand::RngExt;
use serde::Serialize;

use crate::base::error::{ErrorKind, Result, ensure};
use crate::base::limits;
use crate::base::random::{Purpose, generator};
use crate::{Design, Warning};

/// How often each term and model was chosen, over bootstrap resamples of the rows.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Stability {
    /// The resamples on which a model was chosen.
    pub resamples: usize,
    /// Each term, in the formula's order, with the share of them that chose it.
    pub inclusion: Vec<(String, f64)>,
    /// Each model that was ever chosen, the most frequent first.
    pub models: Vec<ChosenModel>,
}

/// A model, and the share of resamples that chose it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ChosenModel {
    /// Its terms.
    pub terms: Vec<String>,
    /// The share.
    pub frequency: f64,
}

pub(super) fn check(resamples: Option<usize>) -> Result<()> {
    ensure!(
        resamples.is_none_or(|count| (1..=limits::REPLICATES).contains(&count)),
        Option,
        "the resamples for stability must be from 1 to {}",
        limits::REPLICATES
    );
    Ok(())
}

/// `choose` gives the terms selected on a resample, which is numbered from 1.
pub(super) fn run(
    design: &Design,
    resamples: usize,
    seed: u64,
    choose: impl Fn(&Design, usize) -> Result<Vec<usize>>,
    warnings: &mut Vec<Warning>,
) -> Result<Stability> {
    let rows = design.repeated_rows()?.unwrap_or_else(|| (0..design.row_count()).collect());
    let mut tally: BTreeMap<Vec<usize>, usize> = BTreeMap::new();
    for resample in 1..=resamples {
        let mut random = generator(seed, Purpose::Stability, resample);
        let mut drawn: Vec<usize> =
            rows.iter().map(|_| rows[random.random_range(0..rows.len() as u32) as usize]).collect();
        drawn.sort_unstable();
        match choose(&design.with_rows(&drawn), resample) {
            Ok(terms) => *tally.entry(terms).or_default() += 1,
            Err(error) if matches!(error.kind(), ErrorKind::Model | ErrorKind::Data) => {}
            Err(error) => return Err(error),
        }
    }
    let done: usize = tally.values().sum();
    if done < resamples {
        warnings.push(Warning::new(
            "resamples_skipped",
            format!(
                "no model could be chosen on {} of the {resamples} resamples for stability",
                resamples - done
            ),
        ));
    }
    let share = |count: usize| count as f64 / done.max(1) as f64;
    let including = |term: usize| {
        share(tally.iter().filter(|(terms, _)| terms.contains(&term)).map(|(_, count)| count).sum())
    };
    let inclusion = design
        .terms()
        .into_iter()
        .enumerate()
        .map(|(term, name)| (name.to_owned(), including(term)))
        .collect();
    let mut models: Vec<ChosenModel> = tally
        .iter()
        .map(|(terms, &count)| ChosenModel {
            terms: design.term_names(terms),
            frequency: share(count),
        })
        .collect();
    models.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
    Ok(Stability { resamples: done, inclusion, models })
}
