//! How well a whole selection predicts, by repeating it without each fold of the rows.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::classical::classical;
use super::{Selection, Selector, Validation};
use crate::base::progress::Progress;
use crate::base::random::{Purpose, generator};
use crate::base::text::counted;
use crate::base::{Advice, ErrorKind, Result, Warning, ensure};
use crate::data::{Design, Roles, Table};
use crate::model::{Model, PredictOptions, Predicted};

fn check_unabsorbed(design: &Design) -> Result<()> {
    ensure!(
        !design.has_absorbed_effects(),
        Option,
        [Advice::option("validate")],
        "with absorbed effects or matched sets, a fold would lack the effects of some of the rows that it predicts; leave out"
    );
    Ok(())
}

/// The table's rows in each fold. A cluster stays whole, and under random effects so do the largest groups that are enough
/// for the folds. The units are dealt out in the order of their
/// responses, so that every fold has its share of the high and the low ones.
fn deal(design: &Design, folds: usize, seed: u64) -> Result<Vec<Vec<u32>>> {
    check_unabsorbed(design)?;
    let groupings = design.groupings_of_several().filter(|own| own.0.levels.len() >= folds);
    let largest = groupings.min_by_key(|own| own.0.levels.len());
    let most = design.groupings_of_several().max_by_key(|own| own.0.levels.len());
    let (labels, kind) = match (largest.or(most), design.clusters()) {
        (Some((_, groups)), _) => (Some(&groups.levels[..]), "groups"),
        (_, Some(clusters)) => (Some(clusters), "clusters"),
        _ => (None, "rows"),
    };
    let mut units: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    for row in 0..design.row_count() {
        units.entry(labels.map_or(row as u32, |labels| labels[row])).or_default().push(row);
    }
    ensure!(
        (2..=units.len()).contains(&folds),
        Option,
        "the folds must be from 2 to the {} {kind}, not {folds}",
        units.len()
    );
    let mean = |rows: &[usize]| {
        rows.iter().map(|&row| design.response()[row]).sum::<f64>() / rows.len() as f64
    };
    let mut units: Vec<(f64, Vec<usize>)> =
        units.into_values().map(|rows| (mean(&rows), rows)).collect();
    let random = &mut generator(seed, Purpose::Validation, 0);
    units.sort_by_cached_key(|unit| {
        unit.1.iter().fold(0, |sum, &row| design.rows.keys[row].wrapping_add(sum))
    });
    units.shuffle(random);
    units.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut dealt = vec![Vec::new(); folds];
    for round in units.chunks(folds) {
        dealt.shuffle(random);
        for (fold, (_, rows)) in dealt.iter_mut().zip(round) {
            fold.extend(rows.iter().map(|&row| design.rows.origins[row]));
        }
    }
    dealt.iter_mut().for_each(|fold| fold.sort_unstable());
    Ok(dealt)
}

/// Whose predictions a validation measures.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contender {
    Own,
    Classical,
}

/// The rows of a table, dealt out for a selector.
pub(crate) struct Folds<'a> {
    selector: &'a Selector,
    table: &'a Table,
    /// Those of the whole design, so that every fold imputes if it does.
    roles: Roles,
    dealt: Vec<Vec<u32>>,
}

impl Folds<'_> {
    /// The predictions for a fold, of a model that is chosen without it.
    fn outcomes(
        &self,
        fold: usize,
        choose: impl Fn(&Selector, &Roles) -> Result<Model>,
    ) -> Result<Vec<Predicted>> {
        let rows = &self.dealt[fold][..];
        let quiet = Selector { stability: None, top: 1, ..self.selector.quiet() };
        let model = choose(&quiet, &Roles { held_out: rows.into(), ..self.roles.clone() })?;
        let (held_out, options) =
            (self.table.picked(rows), PredictOptions::default().skip_unseen_levels(true));
        // A small fold may have no row that can be predicted.
        if model.predict_with(&held_out, options)?.rows.iter().all(Option::is_none) {
            return Ok(Vec::new());
        }
        Ok(model
            .outcomes_of(&held_out, options)?
            .0
            .into_iter()
            .map(|row| Predicted { fold, ..row })
            .collect())
    }

    fn report(&self, fold: usize) -> Result<()> {
        let progress = Progress {
            scored: fold,
            requested: self.dealt.len(),
            fold: fold + 1,
            ..Progress::default()
        };
        let goes_on =
            self.selector.options.hook.as_ref().is_none_or(|hook| hook(progress).is_continue());
        ensure!(goes_on, Cancelled, "the selection was cancelled");
        Ok(())
    }

    /// Measures the models that `choose` gives without each fold, as `model` would measure its own predictions.
    pub fn validate(
        &self,
        model: &Model,
        choose: impl Fn(&Selector, &Roles, Contender) -> Result<Model> + Sync,
        warnings: &mut Vec<Warning>,
    ) -> Result<Validation> {
        let (mut own, mut beside, mut failures) = (Vec::new(), Some(Vec::new()), Vec::new());
        // A few at a time, since each holds a design.
        for batch in Vec::from_iter(0..self.dealt.len()).chunks(rayon::current_num_threads()) {
            self.report(batch[0])?;
            let of_fold = |&fold: &usize| {
                [Contender::Own, Contender::Classical].map(|contender| {
                    self.outcomes(fold, |selector, roles| choose(selector, roles, contender))
                })
            };
            for (fold, [mine, classical]) in
                batch.iter().zip(batch.par_iter().map(of_fold).collect::<Vec<_>>())
            {
                match mine.map_err(|cause| {
                    cause.within(&format!("without fold {} of the validation", fold + 1))
                }) {
                    Ok(outcomes) => own.extend(outcomes),
                    Err(cause) if cause.kind() == ErrorKind::Cancelled => return Err(cause),
                    // As when the fold holds the only value of a column, or the only event.
                    Err(cause) => {
                        failures.push(cause);
                        continue;
                    }
                }
                beside = beside.zip(classical.ok()).map(|(all, more)| [all, more].concat());
            }
        }
        if let Some(cause) = failures.first().filter(|_| own.is_empty()) {
            return Err(cause.clone());
        }
        ensure!(
            !own.is_empty(),
            Model,
            "no row that was held out could be predicted, as each has a level of its own"
        );
        let unpredicted = self.dealt.concat().len().saturating_sub(own.len());
        let (code, reason) = match failures.first() {
            Some(cause) => ("fold_failed", format!("no model could be chosen for: {cause}")),
            None => (
                "unseen_level",
                "a fold's model could not predict, as for a level that it had not seen".to_owned(),
            ),
        };
        let message =
            format!("the validation leaves out {} that {reason}", counted(unpredicted, "row"));
        warnings.extend((unpredicted > 0).then(|| Warning::new(code, message)));
        let points = |outcomes: &Vec<Predicted>| {
            outcomes
                .iter()
                .map(|row| [model.mean_of(row), row.y, row.weight * row.trials])
                .collect()
        };
        Ok(Validation {
            folds: self.dealt.len(),
            measures: model.measure(&own)?,
            classical: beside.as_ref().map(|outcomes| model.measure(outcomes)).transpose()?,
            points: [&own].into_iter().chain(&beside).map(points).collect(),
        })
    }
}

impl Selector {
    pub(crate) fn folds<'a>(
        &'a self,
        table: &'a Table,
        design: &Design,
        count: usize,
    ) -> Result<Folds<'a>> {
        Ok(Folds {
            selector: self,
            table,
            roles: design.layout.roles.clone(),
            dealt: deal(design, count, self.options.seed)?,
        })
    }

    pub(crate) fn model_of(&self, design: &Design, contender: Contender) -> Result<Model> {
        if contender == Contender::Own {
            return Ok(self.select(design)?.model());
        }
        // BIC knows nothing of clusters or of random effects.
        let design = &design.as_independent();
        Ok(classical(self, design, false)?.select(design)?.model())
    }

    /// Selects, and then repeats all of it without each of some folds: the knots and levels, any imputation,
    /// triage, the search and the fit. [`Selection::validation`] measures the predictions for the rows held out.
    ///
    /// # Errors
    ///
    /// As for [`select`](Self::select), on the whole table or without every fold, and if the folds are fewer
    /// than two or more than the rows, clusters or groups.
    pub fn select_and_validate(
        &self,
        table: &Table,
        formula: &str,
        roles: &Roles,
        folds: usize,
    ) -> Result<Selection> {
        let design = Design::from_formula_with(table, formula, roles)?;
        let folds = self.folds(table, &design, folds)?;
        let mut selection = self.select(&design)?;
        // A factor of tiny levels may have become matched sets.
        check_unabsorbed(selection.best.design())?;
        let choose = |selector: &Selector, roles: &Roles, contender| {
            selector.model_of(&Design::from_formula_with(table, formula, roles)?, contender)
        };
        let validation =
            folds.validate(&selection.best.model(), choose, &mut selection.warnings)?;
        selection.settings.set("validate", validation.folds);
        Ok(Selection { validation: Some(validation), ..selection })
    }
}
