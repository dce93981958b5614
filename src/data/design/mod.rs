//! The numbers that a model is fitted to.

mod absorbed;
mod arrays;
mod build;
mod columns;
mod combinations;
mod contrasts;
mod dependence;
mod derived;
mod encoding;
mod footer;
mod geometry;
mod holes;
mod hurdle;
mod imputations;
mod levels;
mod meant;
mod owned_rows;
mod partitions;
mod random;
mod response;
mod roles;
#[cfg(test)]
mod simulated;
mod submodel;
pub(crate) mod suspects;
mod weights;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::formula::syntax::Expr;
use super::table::{Lines, Table};
use crate::base::error::error;
use crate::base::order::{ends, spaced_rows};
use crate::base::{Advice, Result, Settings, Warning, ensure, limits};
use crate::kernels::{Columns, Matrix};
use encoding::{Encoding, MANY_DROPPED};
use geometry::Geometry;

use imputations::Imputations;
use weights::Weights;

pub(crate) use absorbed::{AbsorbedFactor, LevelEffects, Within};
pub use arrays::ArrayDesign;
pub(crate) use arrays::table_of_columns;
pub(crate) use columns::{ColumnPart, DesignColumn, Form};
pub(crate) use combinations::levels_in;
pub(crate) use contrasts::ContrastColumn;
pub(crate) use dependence::{Dependence, Survey};
pub(crate) use derived::Reach;
pub(crate) use holes::{Donors, Holes, Predictor, indicators};
pub(crate) use hurdle::HurdlePart;
pub(crate) use levels::LevelReader;
pub(crate) use owned_rows::{OwnedRow, scrambled};
pub use partitions::Partitions;
pub(crate) use partitions::{Partition, PartitionedRows, decoded, encoded, serve};
pub(crate) use random::{GroupedRows, Grouping};
pub(crate) use response::{Response, response_fault};
pub use roles::Roles;
pub(crate) use weights::{CountKind, PriorRole, count_of_rate};

/// A response with the columns of every candidate term. Clones share the data.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Table};
///
/// let table = Table::read("data/epilepsy.csv")?;
/// let design = Design::from_formula(&table, "Ysum ~ Age10 + Base4 * Trt")?;
/// assert_eq!(design.terms(), ["Age10", "Base4", "Trt", "Base4:Trt"]);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Clone)]
pub struct Design {
    pub(crate) layout: Arc<Layout>,
    pub(crate) rows: Arc<Observations>,
}

impl std::fmt::Debug for Design {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Design")
            .field("formula", &self.layout.formula)
            .field("rows", &self.row_count())
            .finish()
    }
}

/// What the columns mean.
#[derive(Clone)]
pub(crate) struct Layout {
    pub formula: String,
    pub response: String,
    /// The table's columns that the response is computed from.
    pub response_sources: Vec<String>,
    /// The level of a text response that counts as 1.
    pub event: Option<String>,
    pub roles: Roles,
    pub intercept: bool,
    pub terms: Vec<Term>,
    pub columns: Vec<DesignColumn>,
    pub factors: Vec<(String, Vec<String>)>,
    pub offsets: Vec<String>,
    /// One for each term of random effects.
    pub groupings: Vec<Grouping>,
    pub absorbed: Vec<AbsorbedFactor>,
    /// The terms of both kinds as they were written.
    pub group_texts: Vec<String>,
    /// The variables and offsets that have learned from the data, with what they have become.
    pub encodings: BTreeMap<String, String>,
    pub lines: Lines,
    pub reading: Settings,
    /// The rows of the table, in use or not.
    pub table_rows: usize,
    pub rows_dropped: usize,
    /// Whether it has terms that its formula lacks.
    pub has_derived_terms: bool,
    /// For the columns whose forms were chosen.
    pub reaches: BTreeMap<String, Reach>,
    pub warnings: Vec<Warning>,
}

impl Layout {
    /// Those of a variable that is a factor.
    pub fn levels_of(&self, variable: &str) -> Option<&[String]> {
        self.factors.iter().find(|factor| factor.0 == variable).map(|factor| &factor.1[..])
    }
}

#[derive(Clone)]
pub(crate) struct Term {
    pub name: String,
    /// Its variables, sorted, by which another formula can name it.
    pub key: Vec<String>,
    /// The table's columns that it is computed from.
    pub sources: Vec<String>,
    pub form: Form,
    /// For a curve, a column of the design with the variable itself. No model has that column.
    pub variable: Option<usize>,
    pub columns: Range<usize>,
    /// In a model without an intercept, the column of a factor's first level. It is used only
    /// where this is the model's first factor.
    pub baseline: Option<usize>,
    /// Whether it is a form that the formula lacks.
    pub is_derived: bool,
    /// The terms that it is an interaction of.
    pub parents: Vec<usize>,
}

impl Term {
    pub fn has_contrasts(&self, layout: &Layout) -> bool {
        layout.columns[self.columns.start].parts.iter().any(|part| part.contrast.is_some())
    }

    pub fn is_missing_indicator(&self) -> bool {
        matches!(&self.key[..], [variable] if variable.starts_with("is.na("))
    }

    pub fn shares_a_column_with(&self, other: &Term) -> bool {
        self.sources.iter().any(|name| other.sources.contains(name))
    }
}

#[derive(Clone)]
pub(crate) struct Observations {
    /// Centred and scaled as the layout's columns say.
    pub x: Matrix,
    pub y: Vec<f64>,
    pub trials: Option<Vec<f64>>,
    pub offset: Option<Vec<f64>>,
    pub weights: Weights,
    pub dependence: Dependence,
    /// One for each of the layout's groupings.
    pub groups: Vec<GroupedRows>,
    /// Each row's level in each of the layout's absorbed factors.
    pub absorbed: Vec<Vec<u32>>,
    pub within: Option<Within>,
    /// Each row's place in the table.
    pub origins: Vec<u32>,
    /// A hash of each row's cells, which does not depend on where the row stands.
    pub keys: Vec<u64>,
    pub geometry: Geometry,
    pub missing: Missing,
}

/// What has become of the cells that the rows lack.
#[derive(Clone)]
pub(crate) enum Missing {
    None,
    /// Each has a placeholder, and must be filled before the columns are used.
    Unfilled(Arc<Holes>),
    /// The columns are those of the first imputation.
    Imputed(Arc<Imputations>),
}

fn pick<T: Copy>(values: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter().map(|&row| values[row]).collect()
}

impl Observations {
    /// Some of the rows, with these columns and these frequency weights.
    fn picked(&self, rows: &[usize], x: Matrix, counts: Option<Vec<f64>>) -> Self {
        let numbers = |values: &Option<Vec<f64>>| values.as_ref().map(|values| pick(values, rows));
        Observations {
            geometry: Geometry::new(&x),
            x,
            y: pick(&self.y, rows),
            trials: numbers(&self.trials),
            offset: numbers(&self.offset),
            weights: self.weights.picked(rows, counts),
            dependence: self.dependence.picked(rows),
            groups: self.groups.iter().map(|own| own.picked(rows)).collect(),
            absorbed: self.absorbed.iter().map(|own| pick(own, rows)).collect(),
            within: self.within.as_ref().map(|own| own.picked(rows)),
            origins: pick(&self.origins, rows),
            keys: pick(&self.keys, rows),
            missing: self.missing.clone(),
        }
    }

    /// The same rows with other columns, which have no imputations.
    fn with_x(&self, x: Matrix) -> Self {
        let all = Vec::from_iter(0..self.y.len());
        Observations { missing: Missing::None, ..self.picked(&all, x, self.weights.counts.clone()) }
    }
}

impl Design {
    /// The design of a formula such as `y ~ a + b`. Rows with a missing value in a column that it
    /// uses are dropped.
    ///
    /// # Errors
    ///
    /// If the formula cannot be read or names what the table lacks, a value does not suit its term, no
    /// row is complete, or a limit on size is passed.
    pub fn from_formula(table: &Table, formula: &str) -> Result<Self> {
        Design::new(Cow::Borrowed(table), formula, &Roles::new())
    }

    /// The same with weights of any kind, or clusters.
    ///
    /// # Errors
    ///
    /// As for [`from_formula`](Self::from_formula), and if a weight is negative.
    pub fn from_formula_with(table: &Table, formula: &str, roles: &Roles) -> Result<Self> {
        Design::new(Cow::Borrowed(table), formula, roles)
    }

    /// A table that is owned gives up its plain columns, which are then not copied.
    pub(crate) fn new(table: Cow<Table>, formula: &str, roles: &Roles) -> Result<Self> {
        if roles.may_drop {
            let imputing = Design::if_many_are_incomplete(&table, formula, roles);
            return imputing
                .map_or_else(|| Design::new(table, formula, &roles.imputing(false)), Ok);
        }
        let encoding = Encoding::learn(&table, formula, roles)?;
        let mut warnings = encoding.warnings.clone();
        let (frame, dropped) = encoding.usable_rows(&table, &mut warnings)?;
        let rows = build::UsableRows { origins: frame.rows, dropped, warnings };
        match roles.imputations {
            Some(_) => Holes::design(encoding, &table, rows),
            None => build::apply(&encoding, table, rows),
        }
    }

    /// The design that imputes, unless few rows have holes or they cannot be filled.
    fn if_many_are_incomplete(table: &Table, formula: &str, roles: &Roles) -> Option<Self> {
        table.columns.iter().find(|column| column.has_holes())?;
        let encoding = Encoding::learn(table, formula, &roles.imputing(true)).ok()?;
        let mut warnings = encoding.warnings.clone();
        let (frame, dropped) = encoding.usable_rows(table, &mut warnings).ok()?;
        let names = Vec::from_iter(encoding.variables.values().flat_map(Expr::needed_names));
        let (all, incomplete) =
            (frame.rows.len(), frame.rows.len() - frame.complete(&names).ok()?.rows.len());
        (incomplete as f64 > MANY_DROPPED * all as f64).then_some(())?;
        let message = format!(
            "{incomplete} of {all} rows lack a predictor, so their missing cells are imputed; to drop those rows instead, use"
        );
        warnings
            .push(Warning::new("imputed", message).advising([Advice::value("missing", "drop")]));
        let design = Holes::design(
            encoding,
            table,
            build::UsableRows { origins: frame.rows, dropped, warnings },
        )
        .ok()?;
        let Missing::Unfilled(holes) = &design.rows.missing else { return None };
        holes
            .check_size(&design, roles.imputations?)
            .and(holes.sources(&design.rows.origins))
            .ok()?;
        Some(design)
    }

    /// The number of rows in use.
    pub fn row_count(&self) -> usize {
        self.rows.y.len()
    }

    /// The names of the terms, without the intercept.
    pub fn terms(&self) -> Vec<&str> {
        self.layout.terms.iter().map(|term| term.name.as_str()).collect()
    }

    /// The response. For binomial data it is the proportion of successes.
    pub fn response(&self) -> &[f64] {
        &self.rows.y
    }

    /// Whether the response was written as two levels of text or as `cbind(successes, failures)`,
    /// which only a binomial family can fit.
    pub fn is_binomial(&self) -> bool {
        self.layout.event.is_some() || self.layout.response.starts_with("cbind(")
    }

    /// A formula with this design's response and offsets, and these terms. Unless those have random or absorbed effects, it has
    /// this design's too. Text that already has a response is returned as it is.
    pub fn complete_formula(&self, terms: &str) -> String {
        if let Ok((None, right)) = super::formula::syntax::parse(terms) {
            let has_own =
                right.parts().into_iter().any(|part| !super::formula::groups_in(part).is_empty());
            let random = self
                .layout
                .group_texts
                .iter()
                .filter(|_| !has_own)
                .map(|text| format!(" + {text}"));
            let offsets = random
                .chain(self.layout.offsets.iter().map(|offset| format!(" + offset({offset})")));
            format!(
                "{} ~ {}{}",
                self.layout.response,
                terms.trim_start_matches(['~', ' ']),
                offsets.collect::<String>()
            )
        } else {
            terms.to_owned()
        }
    }

    /// The cluster of each row, in the way that has the fewest.
    pub(crate) fn clusters(&self) -> Option<&[u32]> {
        self.rows.dependence.clusters()
    }

    pub(crate) fn all_terms(&self) -> Vec<usize> {
        (0..self.layout.terms.len()).collect()
    }

    pub(crate) fn term_names(&self, terms: &[usize]) -> Vec<String> {
        terms.iter().map(|&t| self.layout.terms[t].name.clone()).collect()
    }

    pub(crate) fn x<'a>(&'a self, columns: &'a [usize]) -> Columns<'a> {
        self.rows.x.view().picking(columns)
    }

    /// The columns of a model, aliased ones included.
    pub(crate) fn columns_of(&self, terms: &[usize]) -> Vec<usize> {
        let mut columns: Vec<usize> = (0..usize::from(self.layout.intercept)).collect();
        let mut spans_constant = self.layout.intercept;
        for term in terms.iter().map(|&t| &self.layout.terms[t]) {
            if let Some(baseline) = term.baseline.filter(|_| !spans_constant) {
                columns.push(baseline);
                spans_constant = true;
            }
            columns.extend(term.columns.clone());
        }
        columns
    }

    /// The columns of all models of some of these terms. Without an intercept any factor may be the first.
    pub(crate) fn columns_within(&self, terms: &[usize]) -> Vec<usize> {
        let own = |&t: &usize| {
            let term = &self.layout.terms[t];
            term.baseline.into_iter().chain(term.columns.clone())
        };
        (0..usize::from(self.layout.intercept)).chain(terms.iter().flat_map(own)).collect()
    }

    /// The columns of a model that are not combinations of its earlier ones.
    pub(crate) fn identified_columns(&self, terms: &[usize]) -> Vec<usize> {
        self.rows.geometry.identified(&self.rows.x, &self.columns_of(terms))
    }

    /// The formula of a model with some of the terms.
    pub(crate) fn formula_of(&self, terms: &[usize]) -> String {
        let mut parts = self.term_names(terms);
        let has_constant = self.layout.intercept || self.has_absorbed_effects();
        if !has_constant || parts.is_empty() {
            parts.insert(0, u8::from(has_constant).to_string());
        }
        parts.extend(self.layout.group_texts.iter().cloned());
        parts.extend(self.layout.offsets.iter().map(|offset| format!("offset({offset})")));
        format!("{} ~ {}", self.layout.response, parts.join(" + "))
    }

    /// The design of these rows, each with a frequency weight of 1.
    pub(crate) fn with_rows(&self, picked: &[usize]) -> Design {
        self.with_weighted_rows(picked, None)
    }

    /// The design of these rows, with the weights that they have.
    pub(crate) fn with_counted_rows(&self, picked: &[usize]) -> Design {
        self.with_weighted_rows(
            picked,
            self.rows.weights.counts.as_ref().map(|counts| pick(counts, picked)),
        )
    }

    /// The design of these rows, with these frequency weights.
    pub(crate) fn with_weighted_rows(&self, picked: &[usize], counts: Option<Vec<f64>>) -> Design {
        let x = Matrix::of_rows(self.rows.x.view(), picked.iter().copied());
        let rows = self.rows.picked(picked, x, counts);
        Design { layout: self.layout.clone(), rows: Arc::new(rows) }
    }

    /// About so many of its rows, in order. Their contents decide which, and their places do not. Among them are the
    /// least and the greatest of each column and of the response, so that no level and no far value is lost.
    pub(crate) fn subsample(&self, wanted: usize) -> Vec<usize> {
        let mut order = Vec::from_iter(0..self.row_count());
        order.sort_unstable_by_key(|&row| self.rows.keys[row]);
        let mut rows = Vec::from_iter(
            spaced_rows(order.len(), None, wanted).into_iter().map(|place| order[place]),
        );
        for values in
            (0..self.rows.x.width()).map(|j| self.rows.x.values(j)).chain([self.response().into()])
        {
            let is_at = |end: f64| {
                (0..values.len())
                    .filter(|&row| values[row] == end)
                    .min_by_key(|&row| self.rows.keys[row])
            };
            rows.extend(ends(values.iter().copied()).into_iter().filter_map(is_at));
        }
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// Each row's index as often as its frequency weight. `None` without weights.
    pub(crate) fn repeated_rows(&self) -> Result<Option<Vec<usize>>> {
        let Some(counts) = &self.rows.weights.counts else { return Ok(None) };
        if let Some(row) = counts.iter().position(|count| count.fract() != 0.0) {
            let error = error!(
                Data,
                "resampling repeats rows, so it needs whole weights, not {}", counts[row]
            );
            let error = error.in_column(
                self.layout
                    .roles
                    .frequency
                    .as_ref()
                    .or(self.layout.roles.prior.as_ref())
                    .map(String::as_str)
                    .unwrap_or_default(),
            );
            return Err(self.layout.lines.locate(error, self.rows.origins[row] as usize));
        }
        let most = limits::REPEATED_CELLS / (self.rows.x.width() + 1);
        ensure!(
            self.size() <= most as f64,
            Limit,
            "the weights stand for {} rows, and resampling can take {most}; use a sample of them",
            self.size()
        );
        Ok(Some(
            counts
                .iter()
                .enumerate()
                .flat_map(|(row, &count)| std::iter::repeat_n(row, count as usize))
                .collect(),
        ))
    }
}
