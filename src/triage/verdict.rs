//! What triage found.

use serde::Serialize;

use super::far::Variable;
use crate::base::order::ends;
use crate::base::text::{counted, list};
use crate::engine::Account;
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
    /// For a remote row, its value there, after any function that the formula applies.
    pub value: Option<f64>,
    /// By how much deviance the row passed its price. Remote rows share that of their group.
    pub evidence: f64,
    /// Its index among the rows in use.
    #[serde(skip)]
    pub(crate) index: usize,
}

/// Rows that were set aside for one cause, such as "548 rows with a low linc".
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RowGroup {
    /// The cause, in words.
    pub description: String,
    /// Whether their predictor is at fault, or their response.
    pub reason: Reason,
    /// That predictor or the response, as the formula has it.
    pub variable: String,
    /// Whether their values are too high, and not too low.
    pub high: bool,
    /// The least and the greatest of those values.
    pub range: (f64, f64),
    /// The least evidence against any of the rows.
    pub evidence: f64,
    /// The rows of the table, the worst first.
    pub rows: Vec<usize>,
}

/// The case against a row.
#[derive(Clone, Copy)]
pub struct Charge {
    pub row: usize,
    /// The design's column, for a remote row.
    pub column: Option<usize>,
    /// How far out its value or its response lies, and on which side.
    pub score: f64,
    pub evidence: f64,
}

impl Charge {
    pub fn remote(row: usize, variable: &Variable, evidence: f64) -> Self {
        let score = variable.scale.score(variable.values[row]);
        Charge { row, column: Some(variable.column), score, evidence }
    }

    pub fn stray(row: usize, account: &Account) -> Self {
        Charge { row, column: None, score: account.residuals[row], evidence: account.evidence(row) }
    }

    /// The name of the variable that is at fault, and its value in the user's units.
    fn fault<'a>(&self, design: &'a Design) -> (&'a str, f64) {
        let Some(j) = self.column else {
            return (&design.layout.response, design.rows.y[self.row]);
        };
        let column = &design.layout.columns[j];
        (&column.name, column.in_user_units(design.rows.x.column(j)[self.row]))
    }

    fn outcome(&self, design: &Design) -> SetAside {
        let origin = design.rows.origins[self.row] as usize;
        SetAside {
            row: origin + 1,
            line: design.layout.lines.of(origin),
            reason: if self.column.is_some() { Reason::Remote } else { Reason::Stray },
            column: self.column.map(|column| design.source_of(column).to_owned()),
            value: self.column.map(|_| self.fault(design).1),
            evidence: self.evidence,
            index: self.row,
        }
    }
}

impl RowGroup {
    fn of(design: &Design, charges: &[Charge]) -> Self {
        let (variable, high) = (charges[0].fault(design).0.to_owned(), charges[0].score > 0.0);
        let reason = charges[0].outcome(design).reason;
        let (rows, side) = (counted(charges.len(), "row"), if high { "high" } else { "low" });
        let description = match reason {
            Reason::Remote => format!("{rows} with a {side} {variable}"),
            Reason::Stray => format!("{rows} with {variable} too {side} for the model"),
        };
        let range = ends(charges.iter().map(|charge| charge.fault(design).1)).into();
        let evidence = charges[charges.len() - 1].evidence;
        let rows = charges.iter().map(|charge| charge.outcome(design).row).collect();
        RowGroup { description, reason, variable, high, range, evidence, rows }
    }
}

#[derive(Clone, Default)]
pub struct Verdict {
    /// The worst first.
    pub set_aside: Vec<SetAside>,
    /// The largest first.
    pub groups: Vec<RowGroup>,
    /// The terms of the largest model that was fitted: all of them, or a pilot's.
    pub terms: Vec<usize>,
    /// A wider family than the user's, if the rows that were kept need one.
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
        charges.sort_by(|a, b| {
            b.evidence.total_cmp(&a.evidence).then(b.score.abs().total_cmp(&a.score.abs()))
        });
        let set_aside: Vec<SetAside> =
            charges.iter().map(|charge| charge.outcome(design)).collect();
        let cause = |charge: &Charge| (charge.column, charge.score > 0.0);
        charges.sort_by_key(cause);
        let causes = charges.chunk_by(|a, b| cause(a) == cause(b));
        let mut groups: Vec<RowGroup> =
            causes.map(|charges| RowGroup::of(design, charges)).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.rows.len()));
        let warning = (!set_aside.is_empty()).then(|| {
            let (count, rows) =
                (counted(set_aside.len(), "row"), list(set_aside.iter().map(|aside| aside.row)));
            Warning::new(
                "rows_set_aside",
                format!("{count} set aside by triage, the worst first: {rows}"),
            )
        });
        Verdict { set_aside, groups, terms, wider, warning }
    }

    pub(super) fn keeping_all(terms: Vec<usize>, cause: &str) -> Self {
        let warning = Warning::new("no_triage", format!("triage kept every row: {cause}"));
        Verdict { terms, warning: Some(warning), ..Verdict::default() }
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
