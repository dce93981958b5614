//! Some of a design's terms: naming them, and making a design of them alone.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::{Design, Form, Layout, Missing, Term};
use crate::base::text::{quoted, suggestion};
use crate::base::{Result, ensure, error};
use crate::data::formula::Formula;
use crate::kernels::Matrix;

impl Design {
    /// The terms that `text` names, as `a + b:c`.
    pub(crate) fn terms_named(&self, text: &str) -> Result<Vec<usize>> {
        let layout = &self.layout;
        let is_whole_text = |term: &Term| term.name == text || term.name.trim_matches('`') == text;
        if let Some(term) = layout.terms.iter().position(is_whole_text) {
            return Ok(vec![term]);
        }
        let formula = self.formula_naming(text)?;
        let found = formula.terms.iter().map(|term| self.term_with_key(&formula.key(term)));
        Ok(found.collect::<Result<BTreeSet<usize>>>()?.into_iter().collect())
    }

    /// A formula that may differ from the design's only in its terms.
    pub(super) fn formula_naming(&self, text: &str) -> Result<Formula> {
        let layout = &self.layout;
        let main_effects = layout.terms.iter().filter(|term| term.key.len() == 1);
        let formula = Formula::parse(text, main_effects.map(|term| term.name.trim_matches('`')))?;
        ensure!(
            formula.intercept || !layout.intercept,
            Formula,
            "{} has no intercept; every model has one unless the main formula has none",
            quoted(text)
        );
        let has_own_response =
            formula.response.iter().any(|response| response.to_string() != layout.response);
        ensure!(
            formula.group_texts.iter().all(|own| layout.group_texts.contains(own)),
            Formula,
            "{} has other random effects or absorbed effects; every model has those of the main formula",
            quoted(text)
        );
        let has_own_offset =
            formula.offsets.iter().any(|offset| !layout.offsets.contains(&offset.to_string()));
        ensure!(
            !has_own_response && !has_own_offset,
            Formula,
            "{} has another response or offset; every model has those of the main formula",
            quoted(text)
        );
        Ok(formula)
    }

    /// Each plain term that a spline or a polynomial holds, with that curve.
    pub(crate) fn lines_in_curves(&self) -> Vec<(usize, usize)> {
        let terms = &self.layout.terms;
        let with_line = |(curve, term): (usize, &Term)| {
            let Form::Curve(line) = &term.form else { return None };
            Some((terms.iter().position(|other| other.name == *line)?, curve))
        };
        terms.iter().enumerate().filter_map(with_line).collect()
    }

    /// For each term, those below it: the parts of an interaction, and a power's lower powers.
    pub(crate) fn lower_terms(&self) -> Vec<Vec<usize>> {
        let terms = &self.layout.terms;
        let just_below = |term: &Term| {
            let mut below = term.parents.clone();
            if let Form::Power(base, exponent) = &term.form {
                let is_lower = |other: &Term| {
                    other.name == *base
                        || matches!(&other.form, Form::Power(own, lower) if own == base && lower < exponent)
                };
                below.extend((0..terms.len()).filter(|&other| is_lower(&terms[other])));
            }
            below
        };
        let below: Vec<Vec<usize>> = terms.iter().map(just_below).collect();
        let with_inherited = |own: &Vec<usize>| {
            let inherited = own.iter().flat_map(|&lower| &below[lower]);
            Vec::from_iter(inherited.chain(own).copied().collect::<BTreeSet<_>>())
        };
        below.iter().map(with_inherited).collect()
    }

    /// The text that names these terms.
    pub(crate) fn right_side(&self, terms: &[usize]) -> String {
        if terms.is_empty() { "1".to_owned() } else { self.term_names(terms).join(" + ") }
    }

    pub(super) fn term_with_key(&self, key: &[String]) -> Result<usize> {
        self.layout.terms.iter().position(|term| term.key == key).ok_or_else(|| {
            let name = key.join(":");
            let choices = suggestion(&name, self.terms().into_iter());
            error!(Formula, "the formula has no term {}; {choices}", quoted(&name))
        })
    }

    /// The names of the table's columns that the terms use, in the order of their first use and
    /// without backticks or functions: `log(a)` and `a:b` give `a` and `b`.
    pub fn column_names(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        let names = self.layout.terms.iter().flat_map(|term| &term.sources);
        names.map(String::as_str).filter(|&name| seen.insert(name)).collect()
    }

    /// Each row's value of a main effect's variable, and whether those are the numbers of levels.
    #[cfg(feature = "plots")]
    pub(crate) fn values_of(&self, term: &Term) -> (Vec<f64>, bool) {
        if let Some(reader) = super::LevelReader::of(&self.layout, term) {
            return (
                reader
                    .levels(self.rows.x.view())
                    .into_iter()
                    .map(|level| (level + 1) as f64)
                    .collect(),
                true,
            );
        }
        let j = term.variable.unwrap_or(term.columns.start);
        (
            self.rows
                .x
                .values(j)
                .iter()
                .map(|&value| self.layout.columns[j].in_user_units(value))
                .collect(),
            false,
        )
    }

    /// The table's columns behind a column of the design.
    pub(crate) fn sources_of(&self, column: usize) -> &[String] {
        let has_column = |term: &&Term| {
            term.columns.contains(&column) || [term.variable, term.baseline].contains(&Some(column))
        };
        self.layout.terms.iter().find(has_column).map_or(&[], |term| &term.sources)
    }

    /// The table's column behind a column of the design, or that one's own name if it has several.
    pub(crate) fn source_of(&self, column: usize) -> &str {
        match self.sources_of(column) {
            [only] => only,
            _ => &self.layout.columns[column].name,
        }
    }

    /// The same rows without any clusters or random effects.
    pub(crate) fn as_independent(&self) -> Design {
        if self.rows.dependence.is_none() && !self.has_random_effects() {
            return self.clone();
        }
        let mut design = self.clustered_by(None);
        let roles = &mut Arc::make_mut(&mut design.layout).roles;
        (roles.clusters, roles.survey_strata, roles.fpc) = Default::default();
        design
    }

    /// The same columns and rows with another response, which has no offset, trials or prior weights.
    /// Filled cells are those of the first imputation.
    pub(crate) fn with_response(&self, y: Vec<f64>) -> Design {
        let mut design = self.clone();
        let rows = Arc::make_mut(&mut design.rows);
        (rows.y, rows.trials, rows.offset, rows.weights.prior) = (y, None, None, None);
        rows.missing = Missing::None;
        let layout = Arc::make_mut(&mut design.layout);
        (layout.event, layout.roles.prior) = (None, None);
        design
    }

    /// The design of these terms alone, on the same rows and with the same coding.
    pub(crate) fn with_terms(&self, picked: &[usize]) -> Design {
        let mut columns: Vec<usize> = (0..usize::from(self.layout.intercept)).collect();
        let mut terms = Vec::new();
        for term in picked.iter().map(|&t| &self.layout.terms[t]) {
            let baseline = term.baseline.map(|_| columns.len());
            columns.extend(term.baseline);
            let first = columns.len();
            columns.extend(term.columns.clone());
            let place = |parent: &usize| picked.iter().position(|other| other == parent);
            let parents = term.parents.iter().filter_map(place).collect();
            let own = first..columns.len();
            let variable = term.variable.map(|_| columns.len());
            columns.extend(term.variable);
            terms.push(Term { columns: own, variable, baseline, parents, ..term.clone() });
        }
        let layout = Layout {
            formula: self.formula_of(picked),
            terms,
            columns: columns.iter().map(|&j| self.layout.columns[j].clone()).collect(),
            ..Layout::clone(&self.layout)
        };
        let mut rows = self.rows.with_x(Matrix::of_rows(self.x(&columns), 0..self.row_count()));
        if let Some(all) = self.imputations() {
            rows.missing = Missing::Imputed(Arc::new(all.with_columns(&columns)));
        }
        Design { layout: Arc::new(layout), rows: Arc::new(rows) }
    }
}
