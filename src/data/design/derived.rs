//! More terms for a design, computed from its own columns.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::columns::{self, Form, VariableShape};
use super::imputations::Imputations;
use super::{Design, Layout, LevelReader, Missing, Term, build};
use crate::base::order::ends;
use crate::base::{Result, ensure, limits};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::factors::Factor;
use crate::data::formula::frame::Frame;
use crate::data::formula::learn::Learner;
use crate::data::formula::syntax::{self, Expr, Kind};
use crate::data::table::Table;
use crate::kernels::Matrix;

/// How a model with chosen forms treats the new values of a column.
#[derive(Clone, Copy)]
pub struct Reach {
    /// Its terms follow a value this far, and stay level beyond.
    pub followed: [f64; 2],
    /// Beyond these a row is flagged.
    pub familiar: [f64; 2],
}

impl Design {
    /// The column of the table, if a term is nothing but its numbers.
    pub(crate) fn plain_number(&self, term: usize) -> Option<&str> {
        let Term { name, sources, columns, .. } = &self.layout.terms[term];
        let [source] = &sources[..] else { return None };
        let is_number = !self.layout.columns[columns.start].parts[0].is_of_a_factor();
        (is_number && Expr::column(source).to_string() == *name).then_some(source)
    }

    /// A main effect's variable in the rows of `x`, which has the design's columns.
    fn variable_in(&self, x: &Matrix, term: &Term) -> Values {
        let numbers = |j: usize| self.layout.columns[j].in_original_units(&x.values(j));
        if let Some((levels, reader)) =
            self.layout.levels_of(&term.name).zip(LevelReader::of(&self.layout, term))
        {
            // The only level of a factor has a column, where the first of several has none.
            let codes = reader
                .levels(x.view())
                .into_iter()
                .map(|code| code.min(levels.len() - 1) as u32)
                .collect();
            return Values::Factor(Factor { codes, levels: levels.to_vec() });
        }
        match self.layout.columns[term.columns.start].parts[0].basis {
            Some(_) => Values::Basis(term.columns.clone().map(numbers).collect()),
            None => Values::Numbers(numbers(term.columns.start)),
        }
    }

    /// The values of a term that is one column of numbers.
    pub(crate) fn numbers_of(&self, term: usize) -> Vec<f64> {
        let j = self.layout.terms[term].columns.start;
        self.layout.columns[j].in_original_units(&self.rows.x.values(j))
    }

    /// The design with the terms that these texts name, and for each text the places of its terms. One
    /// that it lacks may be made of its main effects and of functions of its plain numbers.
    pub(crate) fn extended(&self, texts: &[String]) -> Result<(Design, Vec<Vec<usize>>)> {
        let mut extension = Extension::of(self);
        let places = texts.iter().map(|text| extension.add(text)).collect::<Result<_>>()?;
        Ok((extension.into_design(), places))
    }

    /// These rows with the further columns of a design that was derived from other rows of the same kind. Nothing is
    /// learned again.
    pub(crate) fn derived_like(&self, derived: &Design) -> Result<Design> {
        let mut extension = Extension::of(self);
        let mut variables = BTreeMap::new();
        for column in &derived.layout.columns[self.layout.columns.len()..] {
            for name in column.parts.iter().map(|part| &part.variable) {
                if !variables.contains_key(name) {
                    let learned =
                        syntax::parse(derived.layout.encodings.get(name).unwrap_or(name))?.1;
                    variables.insert(
                        name,
                        extension
                            .known_values(name)
                            .map_or_else(|| extension.in_all_rows(&learned, derived), Ok)?,
                    );
                }
            }
            let factors = column.parts.iter().map(|part| (part, &variables[&part.variable]));
            let mut values = columns::product(factors, extension.x.view().height());
            column.standardise(&mut values);
            extension.x.push(values);
        }
        Ok(Design { layout: derived.layout.clone(), ..extension.into_design() })
    }

    /// A design that has the terms of a model, and their places in it.
    pub(crate) fn with_model(&self, text: &str) -> Result<(Design, Vec<usize>)> {
        if let Ok(terms) = self.terms_named(text) {
            return Ok((self.clone(), terms));
        }
        let (extended, places) = self.extended(&[text.to_owned()])?;
        let design = extended.with_terms(&places[0]).written_as(self);
        Ok((design.clone(), design.all_terms()))
    }

    /// The same design with the formula of the one that it was derived from.
    pub(crate) fn written_as(mut self, plain: &Design) -> Design {
        Arc::make_mut(&mut self.layout).formula.clone_from(&plain.layout.formula);
        self
    }

    pub(crate) fn with_reaches(
        mut self,
        reaches: impl IntoIterator<Item = (String, Reach)>,
    ) -> Design {
        Arc::make_mut(&mut self.layout).reaches = reaches.into_iter().collect();
        self
    }
}

/// A design while it gains terms. With imputations, the rows of `x` are those of them all.
struct Extension<'a> {
    design: &'a Design,
    imputations: Option<Imputations>,
    layout: Layout,
    x: Matrix,
}

impl<'a> Extension<'a> {
    fn of(design: &'a Design) -> Self {
        let imputations = design.imputations().map(|all| all.among(&design.rows.origins));
        let x = imputations.as_ref().map_or(&design.rows.x, |all| &all.x).clone();
        Extension { design, imputations, layout: Layout::clone(&design.layout), x }
    }

    fn place_of(&self, key: &[String]) -> Option<usize> {
        self.layout.terms.iter().position(|term| term.key == key)
    }

    fn plain_term(&self, column: &str) -> Result<usize> {
        let term = self.design.term_with_key(&[Expr::column(column).to_string()])?;
        ensure!(
            self.design.plain_number(term).is_some(),
            Formula,
            "a term that the formula lacks can only be made from its columns of numbers"
        );
        Ok(term)
    }

    /// The values of a variable that is one of the design's terms.
    fn known_values(&self, name: &str) -> Option<Values> {
        let term = self.design.layout.terms.iter().find(|term| term.key == [name])?;
        Some(self.design.variable_in(&self.x, term))
    }

    /// The values of a variable that has nothing to learn. Its columns are held within their values in a `reference`.
    fn in_all_rows(&self, learned: &Expr, reference: &Design) -> Result<Values> {
        if let Some(name) = self.asks_for_holes(learned) {
            let codes =
                self.imputations.iter().flat_map(|all| all.lacking(name)).map(u32::from).collect();
            return Ok(Values::Factor(Factor {
                codes,
                levels: ["FALSE", "TRUE"].map(str::to_owned).into(),
            }));
        }
        let mut all = Table::new();
        for column in BTreeSet::from_iter(learned.names()) {
            let term = self.plain_term(column)?;
            let j = self.layout.terms[term].columns.start;
            let stored = reference.rows.x.view().range(j, |_| true);
            let [low, high] = ends(self.layout.columns[j].in_original_units(&stored));
            let everywhere = self.design.variable_in(&self.x, &self.layout.terms[term]);
            all = all.with_numbers(
                column,
                everywhere.columns()[0].iter().map(|value| value.clamp(low, high)),
            )?;
        }
        Frame::whole(&all).values(learned)
    }

    /// The column of `is.na(column)`, whose holes have been filled.
    fn asks_for_holes<'e>(&self, expr: &'e Expr) -> Option<&'e str> {
        let [Expr { kind: Kind::Name(name), .. }] = expr.arguments_of("is.na")? else {
            return None;
        };
        self.imputations.as_ref().map(|_| name.as_str())
    }

    /// A new variable learns from the design's own rows.
    fn evaluate(&mut self, expr: &Expr) -> Result<Values> {
        if self.asks_for_holes(expr).is_some() {
            return self.in_all_rows(expr, self.design);
        }
        let mut own = Table::new();
        for column in BTreeSet::from_iter(expr.names()) {
            own = own.with_numbers(column, self.design.numbers_of(self.plain_term(column)?))?;
        }
        ensure!(own.row_count() > 0, Formula, "a term needs a column");
        let weights = self.design.layout.roles.frequency.as_deref();
        if let Some(name) = weights.filter(|&name| own.column(name).is_err()) {
            own = own.with_numbers(name, self.design.occurrences())?;
        }
        let learned = Learner::new(&Frame::whole(&own), weights).learned(expr)?;
        let texts = BTreeMap::from([(expr.to_string(), learned.to_string())]);
        self.layout.encodings.extend(texts.into_iter().filter(|(written, text)| written != text));
        self.in_all_rows(&learned, self.design)
    }

    fn values(&mut self, expr: &Expr) -> Result<Values> {
        let name = expr.to_string();
        if let Some(values) = self.known_values(&name) {
            return Ok(values);
        }
        let values = self.evaluate(expr)?;
        if let Values::Factor(factor) = &values
            && self.layout.factors.iter().all(|known| known.0 != name)
        {
            self.layout.factors.push((name, factor.levels.clone()));
        }
        Ok(values)
    }

    fn add(&mut self, text: &str) -> Result<Vec<usize>> {
        if let Some(place) = self.layout.terms.iter().position(|term| term.name == text) {
            return Ok(vec![place]);
        }
        let formula = Formula { intercept: true, ..self.design.formula_naming(text)? };
        let values = formula.variables.iter().map(|expr| self.values(expr).map(Some));
        let values: Vec<Option<Values>> = values.collect::<Result<_>>()?;
        let shape = |(expr, values): (&Expr, &Values)| {
            VariableShape::of(&expr.to_string(), values, &self.layout.roles)
        };
        let shapes = formula
            .variables
            .iter()
            .zip(values.iter().flatten())
            .map(shape)
            .collect::<Result<Vec<_>>>()?;
        let (terms, recipes) = columns::code(&formula, &shapes)?;

        let (mut places, mut wanted) = (Vec::new(), Vec::new());
        for term in terms {
            if let Some(place) = self.place_of(&term.key) {
                places.push(place);
                continue;
            }
            let first = self.layout.columns.len() + wanted.len();
            wanted.extend_from_slice(&recipes[term.columns.clone()]);
            let parents = term.parents.iter().map(|&parent| places[parent]).collect();
            let columns = first..first + term.columns.len();
            places.push(self.layout.terms.len());
            let term =
                self.beside_its_line(Term { columns, parents, is_derived: true, ..term }, &formula);
            self.layout.terms.push(term);
        }
        let rows = self.x.view().height();
        build::check_cells(rows, self.x.width() + wanted.len())?;
        ensure!(
            self.x.width() + wanted.len() <= limits::DESIGN_COLUMNS,
            Limit,
            "the design would have more than the limit of {} columns",
            limits::DESIGN_COLUMNS
        );
        let formula = Formula { intercept: self.layout.intercept, ..formula };
        let (described, x) = build::fill(&formula, (values, &shapes), &wanted, &[], &[], rows)?;
        self.layout.columns.extend(described);
        (0..x.width()).for_each(|j| self.x.push(x.values(j).into_owned()));
        Ok(places)
    }

    /// A function of one column knows that column. Unless it is a step, it takes the place of its line.
    fn beside_its_line(&self, term: Term, formula: &Formula) -> Term {
        let line = term.sources.first().and_then(|column| self.plain_term(column).ok());
        let has_one_column = term.sources.iter().all(|source| *source == term.sources[0]);
        let Some(line) = line.filter(|_| term.key.len() == 1 && has_one_column) else {
            return term;
        };
        let line = &self.layout.terms[line];
        let is_step = |expr: &Expr| expr.is_logical() && expr.to_string() == term.name;
        let form = match formula.variables.iter().any(is_step) {
            true => Form::Other,
            false => Form::Curve(line.name.clone()),
        };
        Term { form, variable: Some(line.columns.start), sources: line.sources.clone(), ..term }
    }

    fn into_design(self) -> Design {
        let Extension { design, imputations, layout, x } = self;
        let rows = match imputations {
            None => design.rows.with_x(x),
            Some(all) => {
                let all = Imputations { x, ..all };
                let first = all.x_of(design.rows.origins.iter().map(|&origin| (origin, 0)));
                super::Observations {
                    missing: Missing::Imputed(all.into()),
                    ..design.rows.with_x(first)
                }
            }
        };
        Design { layout: Arc::new(Layout { has_derived_terms: true, ..layout }), rows: rows.into() }
    }
}
