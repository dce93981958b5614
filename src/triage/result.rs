//! What triage found.

use std::collections::BTreeMap;

use serde::Serialize;

use super::flag::Flag;
use super::flagging::Flagged;
use super::subgroup::Membership;
use crate::base::order::ends;
use crate::base::text::{counted, list};
use crate::base::{Result, Warning};
use crate::data::Design;
use crate::glm::Glm;

/// Why triage set a row aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// It lies far out in the predictors, among rows that would overturn the fit of the others.
    Remote,
    /// Its response very probably has nothing to do with its predictors.
    Stray,
    /// It is one of a group of gross strays that the terms predict, so the group may be real.
    StrayGroup,
}

/// A row that triage set aside.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SetAside {
    /// The row of the table, from 1 and without the header.
    pub row: usize,
    /// Its line in the file, if it came from one.
    pub line: Option<usize>,
    /// Why it was set aside.
    pub reason: Reason,
    /// For a remote row, the column in which it lies farthest out.
    pub column: Option<String>,
    /// For a remote row, its value there, after any function that the formula applies.
    pub value: Option<f64>,
    /// By how much deviance the row passed its penalty. Remote rows share that of their group.
    pub evidence: f64,
    /// Its index among the rows in use.
    #[serde(skip)]
    pub(crate) index: usize,
}

impl SetAside {
    /// One of a design's rows. A remote one has the `column` in which it lies far out.
    pub(crate) fn of(
        design: &Design,
        index: usize,
        reason: Reason,
        column: Option<usize>,
        evidence: f64,
    ) -> Self {
        let origin = design.rows.origins[index] as usize;
        SetAside {
            row: origin + 1,
            line: design.layout.lines.of(origin),
            reason,
            column: column.map(|j| design.source_of(j).to_owned()),
            value: column
                .map(|j| design.layout.columns[j].in_user_units(design.rows.x.values(j)[index])),
            evidence,
            index,
        }
    }

    /// The warning that lists some, if there are any.
    pub(crate) fn warning(all: &[SetAside]) -> Option<Warning> {
        let (count, rows) = (counted(all.len(), "row"), list(all.iter().map(|aside| aside.row)));
        let message = format!("{count} set aside by triage, the worst first: {rows}");
        (!all.is_empty()).then(|| Warning::new("rows_set_aside", message))
    }
}

/// Rows that were set aside for one cause, such as "548 rows with a low linc".
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RowGroup {
    /// The cause, in words.
    pub description: String,
    /// Whether their predictor was flagged, or their response.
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
    /// The mean of their responses.
    pub observed: f64,
    /// The mean that the fit gives them, with their predictors held within those of the rows kept.
    pub fitted: f64,
    /// The model of which rows belong to a [`Reason::StrayGroup`].
    #[serde(skip)]
    pub(crate) membership: Option<Membership>,
}

/// The models of the gross strays below the fit and above it.
type Memberships = [Option<Membership>; 2];

impl Flag {
    /// The model of the group of strays that it belongs to, if any.
    fn membership<'a>(&self, memberships: &'a Memberships) -> Option<&'a Membership> {
        let of_side = memberships[usize::from(self.score > 0.0)].as_ref();
        of_side.filter(|_| self.is_gross && self.column.is_none())
    }

    fn reason(&self, memberships: &Memberships) -> Reason {
        match (self.column, self.membership(memberships)) {
            (Some(_), _) => Reason::Remote,
            (None, Some(_)) => Reason::StrayGroup,
            (None, None) => Reason::Stray,
        }
    }

    /// The name of the variable that was flagged, and its value in the user's units.
    fn flagged_value<'a>(&self, design: &'a Design) -> (&'a str, f64) {
        let Some(j) = self.column else {
            return (&design.layout.response, design.rows.y[self.row]);
        };
        let column = &design.layout.columns[j];
        (&column.name, column.in_user_units(design.rows.x.column(j)[self.row]))
    }

    fn outcome(&self, design: &Design, memberships: &Memberships) -> SetAside {
        SetAside::of(design, self.row, self.reason(memberships), self.column, self.evidence)
    }
}

impl RowGroup {
    fn of(design: &Design, flags: &[Flag], memberships: &Memberships) -> Self {
        let (variable, high) = (flags[0].flagged_value(design).0.to_owned(), flags[0].score > 0.0);
        let (reason, membership) =
            (flags[0].reason(memberships), flags[0].membership(memberships).cloned());
        let (rows, side) = (counted(flags.len(), "row"), if high { "high" } else { "low" });
        let description = match (reason, &membership) {
            (Reason::Remote, _) => format!("{rows} with a {side} {variable}"),
            (_, None) => format!("{rows} with {variable} too {side} for the model"),
            (_, Some(model)) => format!(
                "{rows} with {variable} too {side} for the model, mostly with {}",
                model.in_words(design)
            ),
        };
        let range = ends(flags.iter().map(|flag| flag.flagged_value(design).1)).into();
        let evidence = flags[flags.len() - 1].evidence;
        let rows = flags.iter().map(|flag| flag.outcome(design, memberships).row).collect();
        // A fit supplies the means.
        let (observed, fitted) = (f64::NAN, f64::NAN);
        RowGroup {
            description,
            reason,
            variable,
            high,
            range,
            evidence,
            rows,
            observed,
            fitted,
            membership,
        }
    }
}

#[derive(Clone, Default)]
pub struct TriageResult {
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

impl TriageResult {
    pub(super) fn new(
        design: &Design,
        terms: Vec<usize>,
        wider: Option<Glm>,
        flagged: &Flagged,
    ) -> Self {
        TriageResult {
            terms,
            wider,
            ..Self::of_flags(design, flagged.flags.clone(), &flagged.memberships)
        }
    }

    fn of_flags(design: &Design, mut flags: Vec<Flag>, memberships: &Memberships) -> Self {
        flags.sort_by(|a, b| {
            b.evidence.total_cmp(&a.evidence).then(b.score.abs().total_cmp(&a.score.abs()))
        });
        let set_aside: Vec<SetAside> =
            flags.iter().map(|flag| flag.outcome(design, memberships)).collect();
        let cause =
            |flag: &Flag| (flag.column, flag.score > 0.0, flag.membership(memberships).is_some());
        flags.sort_by_key(cause);
        let causes = flags.chunk_by(|a, b| cause(a) == cause(b));
        let mut groups: Vec<RowGroup> =
            causes.map(|flags| RowGroup::of(design, flags, memberships)).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.rows.len()));
        let warning = SetAside::warning(&set_aside);
        TriageResult { set_aside, groups, warning, ..TriageResult::default() }
    }

    /// The result for a design that loses some `gross` rows outright, and whose other rows take a `test`.
    pub fn after_losing(
        design: &Design,
        gross: Vec<Flag>,
        test: impl FnOnce(&Design) -> Result<Self>,
    ) -> Result<Self> {
        let mut of_rows = BTreeMap::new();
        for flag in gross {
            of_rows
                .entry(flag.row)
                .and_modify(|known: &mut Flag| *known = known.or_farther(flag))
                .or_insert(flag);
        }
        let first = Self::of_flags(design, of_rows.into_values().collect(), &[None, None]);
        let mut result =
            Self::without(design, first.set_aside.iter().map(|aside| aside.index), test)?;
        result.set_aside.splice(0..0, first.set_aside);
        result.set_aside.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        result.groups.extend(first.groups);
        result.groups.sort_by_key(|group| std::cmp::Reverse(group.rows.len()));
        Ok(TriageResult { warning: SetAside::warning(&result.set_aside), ..result })
    }

    /// The result of a `test` of the rows that are not `gone`, with the indices that they have in the whole design.
    pub fn without(
        design: &Design,
        gone: impl IntoIterator<Item = usize>,
        test: impl FnOnce(&Design) -> Result<Self>,
    ) -> Result<Self> {
        let mut is_kept = vec![true; design.row_count()];
        gone.into_iter().for_each(|row| is_kept[row] = false);
        let others = Vec::from_iter((0..is_kept.len()).filter(|&row| is_kept[row]));
        let mut result = test(&design.with_counted_rows(&others))?;
        result.set_aside.iter_mut().for_each(|aside| aside.index = others[aside.index]);
        Ok(result)
    }

    pub(super) fn keeping_all(terms: Vec<usize>, cause: &str) -> Self {
        let warning = Warning::new("no_triage", format!("triage kept every row: {cause}"));
        TriageResult { terms, warning: Some(warning), ..TriageResult::default() }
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
