//! The result of a validation.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::base::text::{Grid, counted, figure};
use crate::model::Evaluation;

/// The measures of the predictions for rows that were held out. See [`Selector::select_and_validate`](super::Selector::select_and_validate).
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// The number of folds.
    pub folds: usize,
    /// The measures of this selection, on all rows, those that triage would set aside included.
    #[serde(flatten)]
    pub measures: Evaluation,
    /// The measures of BIC with maximum likelihood on the same folds, if that could always choose.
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
        let width = 2 + usize::from(self.classical.is_some());
        let mut grid = Grid::new(&["", "this selection", "classical BIC"][..width], 0);
        let classical: BTreeMap<_, _> =
            self.classical.iter().flat_map(Evaluation::measures).collect();
        for (name, value) in
            self.measures.measures().filter(|found| !matches!(found.0, "n" | "deviance"))
        {
            let cells =
                [name.replace('_', " "), figure(value), figure(classical.get(name).copied())];
            grid.push(cells.into_iter().take(width));
        }
        grid
    }
}
