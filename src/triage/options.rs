//! What the analyst tells triage.

use std::collections::BTreeSet;
use std::iter::repeat;

use crate::base::text::{quoted, quoted_list};
use crate::base::{Result, Settings, ensure};
use crate::data::Design;
use crate::data::design::HurdlePart;
use crate::engine::{ALARM_RATE, Sample, TestedRows};

/// The options of triage, for [`Fitter::triage`](crate::Fitter::triage) and
/// [`Selector::triage`](crate::Selector::triage).
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Fitter, Table, TriageOptions, estimators::Triage, families::Gaussian};
///
/// let design = Design::from_formula(&Table::read("data/hbk.csv")?, "Y ~ .")?;
/// let options = TriageOptions::new().trust_rows([1]).alarm_rate(0.01);
/// let fit = Fitter::new(Gaussian).estimator(Triage::default()).triage(options).fit(&design)?;
/// assert!(fit.set_aside().iter().all(|aside| aside.row != 1));
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct TriageOptions {
    pub(crate) alarm_rate: f64,
    pub(super) rows: Vec<usize>,
    pub(super) columns: Vec<String>,
    doubted: Vec<String>,
    /// Whether the rows are a sample of very many, with the far ones of all.
    pub(super) is_of_a_sample: bool,
}

fn columns_in(design: &Design) -> Vec<&str> {
    let sources = design.layout.terms.iter().flat_map(|term| &term.sources);
    let groups = design.layout.groupings.iter().flat_map(|own| &own.sources);
    let groups = groups.chain(design.layout.absorbed.iter().flat_map(|own| &own.term.group));
    let used: BTreeSet<&str> =
        sources.chain(groups).chain(&design.layout.response_sources).map(String::as_str).collect();
    used.into_iter().collect()
}

impl Default for TriageOptions {
    fn default() -> Self {
        TriageOptions {
            alarm_rate: ALARM_RATE,
            rows: Vec::new(),
            columns: Vec::new(),
            doubted: Vec::new(),
            is_of_a_sample: false,
        }
    }
}

impl TriageOptions {
    /// The alarm rate unless another is set.
    pub const ALARM_RATE: f64 = ALARM_RATE;

    /// The usual alarm rate, and nothing trusted.
    pub fn new() -> Self {
        TriageOptions::default()
    }

    /// About the chance that any row of sound data is set aside. A lower rate raises every penalty.
    pub fn alarm_rate(self, alarm_rate: f64) -> Self {
        TriageOptions { alarm_rate, ..self }
    }

    /// Rows that must be kept, numbered from 1 and without the header.
    pub fn trust_rows(mut self, rows: impl IntoIterator<Item = usize>) -> Self {
        self.rows.extend(rows);
        self.rows.sort_unstable();
        self
    }

    /// No row goes for its value in this column of the table. It may be the response.
    pub fn trust_column(mut self, column: impl Into<String>) -> Self {
        let column = column.into();
        self.columns.extend((!self.columns.contains(&column)).then_some(column));
        self
    }

    /// Values beyond a gap in this column must prove themselves to stay, even where they seem to do the fit
    /// no harm. Trust comes before doubt.
    pub fn doubt_column(mut self, column: impl Into<String>) -> Self {
        let column = column.into();
        self.doubted.extend((!self.doubted.contains(&column)).then_some(column));
        self
    }

    /// Those for one part of a hurdle, without the columns that only the other has.
    pub(crate) fn for_part(&self, part: HurdlePart) -> Self {
        let applies =
            |column: &&String| part.takes(|design| columns_in(design).contains(&column.as_str()));
        TriageOptions {
            columns: self.columns.iter().filter(applies).cloned().collect(),
            doubted: self.doubted.iter().filter(applies).cloned().collect(),
            ..self.clone()
        }
    }

    /// These rows as triage tests them.
    pub(super) fn testing<'a>(
        &self,
        sample: Sample<'a>,
        precisions: Option<&'a [f64]>,
    ) -> TestedRows<'a> {
        TestedRows { sample, precisions, alarm_rate: self.alarm_rate, tail_parameters: 1.0 }
    }

    pub(crate) fn for_a_sample(&self) -> Self {
        TriageOptions { is_of_a_sample: true, ..self.clone() }
    }

    pub(crate) fn trusts_row(&self, origin: u32) -> bool {
        self.rows.binary_search(&(origin as usize + 1)).is_ok()
    }

    pub(crate) fn trusts_any(&self, columns: &[String]) -> bool {
        columns.iter().any(|column| self.columns.contains(column))
    }

    pub(super) fn doubts_any(&self, columns: &[String]) -> bool {
        columns.iter().any(|column| self.doubted.contains(column))
    }

    pub(crate) fn check_rate(&self) -> Result<()> {
        let rate = self.alarm_rate;
        ensure!(
            rate > 0.0 && rate < 1.0,
            Option,
            "the alarm rate must lie between 0 and 1, not {rate}"
        );
        Ok(())
    }

    pub(super) fn check(&self, design: &Design) -> Result<()> {
        self.check_rate()?;
        let last = design.layout.table_rows;
        for row in &self.rows {
            ensure!(
                (1..=last).contains(row),
                Option,
                "there is no row {row} to trust; the rows are numbered from 1 to {last}"
            );
        }
        let used = columns_in(design);
        for (column, verb) in
            self.columns.iter().zip(repeat("trust")).chain(self.doubted.iter().zip(repeat("doubt")))
        {
            ensure!(
                used.contains(&column.as_str()),
                Option,
                "the formula has no column {} to {verb}; it uses {}",
                quoted(column),
                quoted_list(&used)
            );
        }
        Ok(())
    }

    pub(crate) fn record(&self, settings: &mut Settings) {
        settings.set("alarm_rate", self.alarm_rate);
        settings.set("trust_rows", &self.rows);
        settings.set("trust_column", &self.columns);
        settings.set("doubt_column", &self.doubted);
    }
}
