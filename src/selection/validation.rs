//! How well a whole selection predicts, by repeating it without each fold of the rows.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use rand::seq::SliceRandom;
use rayon::prelude::*;
use serde::Serialize;

use super::classical::classical;
use super::{Selection, Selector};
use crate::base::error::{Error, ErrorKind, Result, ensure};
use crate::base::progress::Progress;
use crate::base::random::{Purpose, generator};
use crate::base::text::{Grid, counted, figure};
use crate::fit::Outcome;
use crate::{Design, Evaluation, Model, PredictOptions, Roles, Table, Warning};

/// The measures of the predictions for rows that were held out. See [`Selector::select_and_validate`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// The number of folds.
    pub folds: usize,
    /// Of this selection, on all rows, those that triage would set aside included.
    #[serde(flatten)]
    pub measures: Evaluation,
    /// Of BIC with maximum likelihood on the same folds, if that could always choose.
    pub classical: Option<Evaluation>,
    /// Each row's prediction, response and weight, for the two in turn.
    #[serde(skip)]
    pub(crate) points: Vec<Vec<[f64; 3]>>,
}

impl Validation {
    pub(crate) fn heading(&self) -> String {
        format!(
            "On rows held out, with the whole selection repeated in {}:",
            counted(self.folds, "fold")
        )
    }

    pub(crate) fn grid(&self) -> Grid {
        let mut grid = Grid::new(["", "this selection", "classical BIC"], 0);
        let classical: BTreeMap<_, _> =
            self.classical.iter().flat_map(Evaluation::measures).collect();
        for (name, value) in
            self.measures.measures().filter(|found| !matches!(found.0, "n" | "deviance"))
        {
            grid.push([
                name.replace('_', " "),
                figure(value),
                figure(classical.get(name).copied()),
            ]);
        }
        grid
    }
}

/// The table's rows in each fold. A cluster stays whole. The units are dealt out in the order of their
/// responses, so that every fold has its share of the high and the low ones.
fn deal(design: &Design, folds: usize, seed: u64) -> Result<Vec<Vec<u32>>> {
    let mut units: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    for row in 0..design.row_count() {
        let unit = design.rows.clusters.as_ref().map_or(row as u32, |clusters| clusters[row]);
        units.entry(unit).or_default().push(row);
    }
    let kind = if design.rows.clusters.is_some() { "clusters" } else { "rows" };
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

/// The data of a selection, from which a design can be learned again.
struct Source<'a> {
    table: &'a Table,
    formula: &'a str,
    roles: &'a Roles,
}

impl Source<'_> {
    /// The predictions for a fold, by this selector and then by the classical one.
    fn predictions(
        &self,
        selector: &Selector,
        fold: usize,
        rows: &[u32],
    ) -> Result<(Vec<Outcome>, Option<Vec<Outcome>>)> {
        let roles = Roles { held_out: rows.into(), ..self.roles.clone() };
        let design = Design::from_formula_with(self.table, self.formula, &roles)?;
        let held_out = self.table.picked(rows);
        let predict = |selector: &Selector, design: &Design| -> Result<Vec<Outcome>> {
            let model = selector.select(design)?.model();
            let options = PredictOptions::default().skip_unseen_levels(true);
            // A small fold may have no row that can be predicted.
            if model.predict_with(&held_out, options)?.rows.iter().all(Option::is_none) {
                return Ok(Vec::new());
            }
            Ok(model
                .outcomes_of(&held_out, options)?
                .0
                .into_iter()
                .map(|row| Outcome { fold, ..row })
                .collect())
        };
        // BIC knows nothing of clusters.
        let unclustered = design.without_clusters();
        let beside =
            classical(selector, &unclustered, false).and_then(|bic| predict(&bic, &unclustered));
        Ok((predict(selector, &design)?, beside.ok()))
    }
}

fn points(model: &Model, outcomes: &[Outcome]) -> Vec<[f64; 3]> {
    outcomes.iter().map(|row| [model.mean_at(row.eta), row.y, row.weight * row.trials]).collect()
}

impl Selector {
    /// Selects, and then repeats all of it without each of some folds: the knots and levels, triage, the
    /// search and the fit. [`Selection::validation`] measures the predictions for the rows held out.
    ///
    /// # Errors
    ///
    /// As for [`select`](Self::select), on the whole table or without any fold, and if the folds are fewer
    /// than two or more than the rows or clusters.
    pub fn select_and_validate(
        &self,
        table: &Table,
        formula: &str,
        roles: &Roles,
        folds: usize,
    ) -> Result<Selection> {
        let design = Design::from_formula_with(table, formula, roles)?;
        let dealt = deal(&design, folds, self.seed)?;
        let mut selection = self.select(&design)?;
        let source = Source { table, formula, roles };
        let quiet = Selector { hook: None, stability: None, top: 1, ..self.clone() };
        let mut found = Vec::new();
        // A few at a time, since each holds a design.
        for batch in Vec::from_iter(0..folds).chunks(rayon::current_num_threads()) {
            let progress = Progress {
                scored: batch[0],
                requested: folds,
                fold: batch[0] + 1,
                ..Progress::default()
            };
            let flow = self.hook.as_ref().map_or(ControlFlow::Continue(()), |hook| hook(progress));
            ensure!(flow.is_continue(), Cancelled, "the selection was cancelled");
            let of_fold = |&fold: &usize| {
                source.predictions(&quiet, fold, &dealt[fold]).map_err(|cause| match cause.kind() {
                    ErrorKind::Cancelled => cause,
                    kind => Error::new(
                        kind,
                        format!("without fold {} of the validation, {cause}", fold + 1),
                    ),
                })
            };
            found.extend(
                batch
                    .par_iter()
                    .map(of_fold)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .collect::<Result<Vec<_>>>()?,
            );
        }
        let (own, beside): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let (own, beside) = (
            own.concat(),
            beside.into_iter().collect::<Option<Vec<_>>>().map(|folds| folds.concat()),
        );
        ensure!(
            !own.is_empty(),
            Model,
            "no row that was held out could be predicted, as each has a level of its own"
        );
        let unpredicted = design.row_count().saturating_sub(own.len());
        let message = format!(
            "the validation leaves out {} that a fold's model could not predict, as for a level that it had not seen",
            counted(unpredicted, "row")
        );
        selection.warnings.extend((unpredicted > 0).then(|| Warning::new("unseen_level", message)));

        let model = selection.best.model();
        selection.validation = Some(Validation {
            folds,
            measures: model.measure(&own)?,
            classical: beside.as_ref().map(|outcomes| model.measure(outcomes)).transpose()?,
            points: [&own]
                .into_iter()
                .chain(&beside)
                .map(|outcomes| points(&model, outcomes))
                .collect(),
        });
        selection.settings.set("validate", folds);
        Ok(selection)
    }
}
