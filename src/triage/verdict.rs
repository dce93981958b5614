//! What triage found.

use serde::Serialize;

use crate::base::text::{counted, list};
use crate::{Design, Glm, Warning};

/// Why triage set a row aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Reason {
    /// It lies far out in the predictors, among rows that would overturn the fit of the others.
    Remote,
    /// Its response very probably has nothing to do with its predictors.
    Stray,
}

/// A row that triage set aside.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SetAside {
    /// The row of the table, from 1 and without the header.
    pub row: usize,
    /// Its line in the file, if it came from one.
    pub line: Option<usize>,
    /// Why.
    pub reason: Reason,
    /// For a remote row, the column in which it lies farthest out.
    pub column: Option<String>,
    /// Its index among the rows in use.
    #[serde(skip)]
    pub(crate) index: usize,
}

/// The evidence against a row.
pub struct Charge {
    pub row: usize,
    /// The design's column, for a remote row.
    pub remote_in: Option<usize>,
    /// On the scale of log odds.
    pub weight: f64,
}

pub struct Verdict {
    /// The worst first.
    pub set_aside: Vec<SetAside>,
    /// The terms of the largest model that was fitted: all of them, or a pilot's.
    pub terms: Vec<usize>,
    /// The family by which the rows were judged, if it is wider than the user's.
    pub wider: Option<Glm>,
    pub warning: Option<Warning>,
}

impl Verdict {
    pub(super) fn new(
        design: &Design,
        terms: Vec<usize>,
        wider: Option<Glm>,
        mut charges: Vec<Charge>,
    ) -> Self {
        charges.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let describe = |charge: &Charge| {
            let origin = design.rows.origins[charge.row] as usize;
            SetAside {
                row: origin + 1,
                line: design.layout.lines.of(origin),
                reason: if charge.remote_in.is_some() { Reason::Remote } else { Reason::Stray },
                column: charge.remote_in.map(|column| design.source_of(column).to_owned()),
                index: charge.row,
            }
        };
        let set_aside: Vec<SetAside> = charges.iter().map(describe).collect();
        let warning = (!set_aside.is_empty()).then(|| {
            let rows = list(set_aside.iter().map(|aside| aside.row));
            Warning::new(
                "rows_set_aside",
                format!(
                    "{} set aside by triage, the worst first: {rows}",
                    counted(set_aside.len(), "row")
                ),
            )
        });
        Verdict { set_aside, terms, wider, warning }
    }

    pub(super) fn keeping_all(terms: Vec<usize>, cause: &str) -> Self {
        let warning = Warning::new("no_triage", format!("triage kept every row: {cause}"));
        Verdict {
            set_aside: Vec::new(),
            terms,
            wider: None,
            warning: Some(warning),
        }
    }

    /// 0 for a row set aside and 1 for the others. `None` if all are kept.
    pub fn weights(&self, rows: usize) -> Option<Vec<f64>> {
        let mut weights = vec![1.0; rows];
        for aside in &self.set_aside {
            weights[aside.index] = 0.0;
        }
        (!self.set_aside.is_empty()).then_some(weights)
    }
}
