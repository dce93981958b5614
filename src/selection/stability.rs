//! Repeating a selection on resamples of the rows.

use std::collections::{BTreeMap, HashMap};

use rand::{Rng, RngExt};
use rayon::prelude::*;
use serde::Serialize;

use crate::base::random::{Purpose, generator};
use crate::base::{ErrorKind, Result, Warning, ensure, limits};
use crate::data::Design;
use crate::engine::Units;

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

/// A bootstrap resample of the rows, in which a row that is drawn twice stands twice.
fn repeated(design: &Design, rows: &[usize], random: &mut impl Rng) -> Design {
    let mut drawn: Vec<usize> =
        rows.iter().map(|_| rows[random.random_range(0..rows.len() as u32) as usize]).collect();
    drawn.sort_unstable();
    design.with_rows(&drawn)
}

/// A resample as frequency weights. Each cluster or observation is drawn a Poisson number of times,
/// so that large weights cost nothing.
fn reweighted(design: &Design, random: &mut impl Rng) -> Design {
    let mut draw = |mean: f64| {
        rand_distr::Poisson::new(mean).map_or(0.0, |distribution| random.sample(distribution))
    };
    let count = |row: usize| design.rows.weights.count(row);
    let rows = 0..design.row_count();
    let units = Units::of(design);
    let mut counts: Vec<f64> = match units.ways {
        [] if units.are_sampled => rows.map(|row| count(row) * draw(1.0)).collect(),
        [] => rows.map(|row| draw(count(row))).collect(),
        _ => rows.map(count).collect(),
    };
    for way in units.ways {
        let mut times = HashMap::new();
        counts.iter_mut().zip(way).for_each(|(count, cluster)| {
            *count *= *times.entry(cluster).or_insert_with(|| draw(1.0))
        });
    }
    let (drawn, counts): (Vec<usize>, Vec<f64>) =
        counts.into_iter().enumerate().filter(|&(_, count)| count > 0.0).unzip();
    design.with_weighted_rows(&drawn, Some(counts))
}

/// `choose` gives the terms selected on a resample, which is numbered from 1.
pub(super) fn run(
    design: &Design,
    resamples: usize,
    seed: u64,
    on_weights: bool,
    choose: impl Fn(&Design, usize) -> Result<Vec<usize>> + Sync,
    warnings: &mut Vec<Warning>,
) -> Result<Stability> {
    let rows = if on_weights {
        None
    } else {
        Some(design.repeated_rows()?.unwrap_or_else(|| (0..design.row_count()).collect()))
    };
    let choice = |resample: usize| {
        let random = &mut generator(seed, Purpose::Stability, resample);
        let resampled = rows
            .as_ref()
            .map(|rows| repeated(design, rows, random))
            .unwrap_or_else(|| reweighted(design, random));
        if resampled.row_count() == 0 {
            return Ok(None);
        }
        match choose(&resampled, resample) {
            Err(error) if matches!(error.kind(), ErrorKind::Model | ErrorKind::Data) => Ok(None),
            outcome => outcome.map(Some),
        }
    };
    let mut tally: BTreeMap<Vec<usize>, usize> = BTreeMap::new();
    // A few at a time, since a waiting thread starts another resample, and each holds a design.
    for batch in (1..=resamples).collect::<Vec<_>>().chunks(2 * rayon::current_num_threads()) {
        let choices: Vec<Option<Vec<usize>>> =
            batch.par_iter().map(|&resample| choice(resample)).collect::<Result<_>>()?;
        for terms in choices.into_iter().flatten() {
            *tally.entry(terms).or_default() += 1;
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
