//! Coding terms as columns, and bringing the columns to one scale.

use serde::{Deserialize, Serialize};

use super::{ContrastColumn, Roles, Term};
use crate::base::order::{median, spaced};
use crate::base::text::quoted;
use crate::base::{Result, ensure, limits};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::factors::Factor;
use crate::data::formula::functions::Call;

/// Values that fix a column's centre and scale, which need only be roughly right.
const SCALING_ROWS: usize = 1000;
/// A column that varies by less than this share of its size varies by rounding alone.
const ROUNDING: f64 = 1e-15;

/// One factor of a column: a variable's value, whether it has a level, or a contrast of its levels.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnPart {
    pub variable: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
    /// The column of a spline or a polynomial, from 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<u32>,
    /// From version 5 of the model file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub contrast: Option<ContrastColumn>,
}

impl ColumnPart {
    /// A variable that is one number.
    pub fn number(variable: String) -> Self {
        ColumnPart { variable, level: None, basis: None, contrast: None }
    }

    pub fn is_of_a_factor(&self) -> bool {
        self.level.is_some() || self.contrast.is_some()
    }

    /// The value of a factor's part in the rows that have a level.
    pub fn at_level(&self, level: &str) -> f64 {
        match &self.contrast {
            Some(contrast) => contrast.at_level(level),
            None => f64::from(self.level.as_deref() == Some(level)),
        }
    }

    fn label(&self) -> String {
        let number = self.basis.map(|column| (column + 1).to_string());
        let suffix =
            number.as_ref().or(self.level.as_ref()).or(self.contrast.as_ref().map(|own| &own.name));
        format!("{}{}", self.variable, suffix.map_or("", String::as_str))
    }
}

/// A column of the design. It is stored as (value − centre)/scale.
#[derive(Debug, Clone)]
pub struct DesignColumn {
    pub name: String,
    /// None for the intercept.
    pub parts: Vec<ColumnPart>,
    pub centre: f64,
    pub scale: f64,
}

impl DesignColumn {
    pub fn in_user_units(&self, stored: f64) -> f64 {
        stored * self.scale + self.centre
    }

    /// The same for many values, of which whole numbers come back without any rounding.
    pub fn in_original_units(&self, stored: &[f64]) -> Vec<f64> {
        let original = |&stored: &f64| {
            let value = self.in_user_units(stored);
            let whole = value.round_ties_even();
            if whole - self.centre == stored * self.scale { whole } else { value }
        };
        stored.iter().map(original).collect()
    }
}

/// Which of a variable's columns is meant.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Pick {
    Number,
    Level(u32),
    Basis(u32),
    Contrast(usize),
    /// What stands in for the intercept beside contrasts.
    Constant,
}

/// A column as the variables that it multiplies.
pub type Recipe = Vec<(usize, Pick)>;

/// What a variable's columns are.
#[derive(Clone, PartialEq)]
pub enum VariableShape {
    Number,
    /// Their number, and any contrasts.
    Levels(usize, Vec<ContrastColumn>),
    Basis(usize),
}

impl VariableShape {
    /// Of a variable that has this name in a design with these roles.
    pub fn of(name: &str, values: &Values, roles: &Roles) -> Result<Self> {
        Ok(match values {
            Values::Numbers(_) => VariableShape::Number,
            Values::Factor(factor) => VariableShape::Levels(
                factor.levels.len(),
                roles.contrasts_of(name, &factor.levels)?,
            ),
            Values::Basis(columns) => VariableShape::Basis(columns.len()),
        })
    }

    fn contrasts(&self) -> &[ContrastColumn] {
        if let VariableShape::Levels(_, contrasts) = self { contrasts } else { &[] }
    }

    /// Describes one of the variable's columns.
    pub fn part(&self, variable: String, values: Option<&Values>, pick: Pick) -> ColumnPart {
        let levels =
            if let Some(Values::Factor(factor)) = values { &factor.levels[..] } else { &[] };
        let plain = ColumnPart::number(variable);
        match pick {
            Pick::Number => plain,
            Pick::Level(code) => ColumnPart { level: Some(levels[code as usize].clone()), ..plain },
            Pick::Basis(column) => ColumnPart { basis: Some(column), ..plain },
            Pick::Contrast(k) => {
                ColumnPart { contrast: Some(self.contrasts()[k].clone()), ..plain }
            }
            Pick::Constant => {
                let values = levels.iter().map(|level| (level.clone(), 1.0)).collect();
                ColumnPart {
                    contrast: Some(ContrastColumn { name: "(constant)".to_owned(), values }),
                    ..plain
                }
            }
        }
    }
}

/// The column that has these parts, each with the values of its variable.
pub fn product<'a>(
    parts: impl Iterator<Item = (&'a ColumnPart, &'a Values)>,
    rows: usize,
) -> Vec<f64> {
    let mut column = vec![1.0; rows];
    for (part, values) in parts {
        if let Values::Factor(Factor { codes, levels }) = values {
            let at_levels = Vec::from_iter(levels.iter().map(|level| part.at_level(level)));
            column
                .iter_mut()
                .zip(codes)
                .for_each(|(entry, &code)| *entry *= at_levels[code as usize]);
        } else {
            let own = &values.columns()[part.basis.unwrap_or(0) as usize];
            column.iter_mut().zip(own).for_each(|(entry, value)| *entry *= value);
        }
    }
    column
}

/// The terms and their columns, by R's rule: where the rest of its term is already in the model, a factor has its
/// contrasts, or else loses its first level.
pub fn code(formula: &Formula, shapes: &[VariableShape]) -> Result<(Vec<Term>, Vec<Recipe>)> {
    let levels: Vec<usize> = shapes
        .iter()
        .map(|shape| if let VariableShape::Levels(count, _) = shape { *count } else { 0 })
        .collect();
    // Without an intercept the first factor keeps its first level. In a main effect a baseline does that.
    let has_factor = |variables: &[usize]| variables.iter().copied().find(|&v| levels[v] > 1);
    let first_factor = formula
        .terms
        .iter()
        .enumerate()
        .find_map(|(t, variables)| Some((t, has_factor(variables)?)))
        .filter(|_| !formula.intercept);
    let fully_coded = first_factor.filter(|&(t, _)| formula.terms[t].len() > 1);
    let has_contrasts =
        |t: usize, v: usize| !shapes[v].contrasts().is_empty() && first_factor != Some((t, v));
    let mut recipes: Vec<Recipe> = vec![Vec::new(); usize::from(formula.intercept)];
    let mut terms: Vec<Term> = Vec::new();
    let within = |inner: &[usize], outer: &[usize]| inner.iter().all(|v| outer.contains(v));
    for (t, variables) in formula.terms.iter().enumerate() {
        // A main effect has no parents, and thousands of them must not be compared in pairs.
        let earlier = &formula.terms[..if variables.len() > 1 { t } else { 0 }];
        let name = variables
            .iter()
            .map(|&v| formula.variables[v].to_string())
            .collect::<Vec<_>>()
            .join(":");
        let mut products: Vec<Recipe> = vec![Vec::new()];
        let mut parents: Vec<usize> =
            (0..earlier.len()).filter(|&parent| within(&earlier[parent], variables)).collect();
        for &v in variables {
            let rest: Vec<usize> = variables.iter().copied().filter(|&other| other != v).collect();
            let spanning = earlier.iter().position(|term| within(&rest, term));
            let spanned = (rest.is_empty() || spanning.is_some()) && fully_coded != Some((t, v));
            // In `x:f + x:g` the coding of the second term counts on the first.
            if let Some(term) = spanning.filter(|_| levels[v] > 1 && !rest.is_empty())
                && !parents.iter().any(|&parent| within(&rest, &earlier[parent]))
            {
                parents.push(term);
            }
            let codes: Vec<Pick> = match shapes[v] {
                VariableShape::Number => vec![Pick::Number],
                VariableShape::Basis(width) => (0..width as u32).map(Pick::Basis).collect(),
                VariableShape::Levels(_, ref all) if spanned && has_contrasts(t, v) => {
                    (0..all.len()).map(Pick::Contrast).collect()
                }
                VariableShape::Levels(count, _) => {
                    (u32::from(spanned && count > 1)..count as u32).map(Pick::Level).collect()
                }
            };
            ensure!(
                recipes.len() + products.len() * codes.len() <= limits::DESIGN_COLUMNS,
                Limit,
                "with {} the model has more than the limit of {} coefficients; merge levels, or name fewer terms",
                quoted(&name),
                limits::DESIGN_COLUMNS
            );
            products = codes
                .iter()
                .flat_map(|&code| {
                    products.iter().map(move |recipe| [&recipe[..], &[(v, code)]].concat())
                })
                .collect();
        }
        let baseline = match variables[..] {
            [v] if levels[v] > 1 && !formula.intercept => {
                recipes.push(vec![(
                    v,
                    if has_contrasts(t, v) { Pick::Constant } else { Pick::Level(0) },
                )]);
                Some(recipes.len() - 1)
            }
            _ => None,
        };
        parents.extend(
            parents.iter().flat_map(|&parent| terms[parent].parents.clone()).collect::<Vec<_>>(),
        );
        parents.sort_unstable();
        parents.dedup();
        let columns = recipes.len()..recipes.len() + products.len();
        let sources = variables.iter().flat_map(|&v| formula.variables[v].names());
        let sources = sources.map(str::to_owned).collect();
        terms.push(Term {
            name,
            is_derived: false,
            key: formula.key(variables),
            sources,
            form: Form::of(formula, variables),
            variable: None,
            columns,
            baseline,
            parents,
        });
        recipes.extend(products);
    }
    Ok((terms, recipes))
}

/// Several maxima are kept at once, as a single one would make each row wait for the last.
fn widest_gap(column: &[f64], centre: f64) -> f64 {
    let widen = |widest: f64, value: &f64| {
        let gap = (value - centre).abs();
        if gap > widest { gap } else { widest }
    };
    let (groups, rest) = column.as_chunks::<8>();
    let mut widest = [0.0; 8];
    for group in groups {
        widest = std::array::from_fn(|k| widen(widest[k], &group[k]));
    }
    rest.iter().fold(widest.into_iter().fold(0.0, f64::max), widen)
}

impl DesignColumn {
    /// Describes a column, and gives it in place this centre and scale.
    pub fn scaling(parts: Vec<ColumnPart>, column: &mut [f64], [centre, scale]: [f64; 2]) -> Self {
        let name = if parts.is_empty() {
            "(Intercept)".to_owned()
        } else {
            parts.iter().map(ColumnPart::label).collect::<Vec<_>>().join(":")
        };
        let described = DesignColumn { name, parts, centre, scale };
        described.standardise(column);
        described
    }

    /// Turns values in the user's units into those that are stored.
    pub fn standardise(&self, column: &mut [f64]) {
        column.iter_mut().for_each(|value| *value = (*value - self.centre) * self.scale.recip());
    }

    /// The same with a centre and a scale of its own. Only with an intercept can it be centred without
    /// changing the model.
    pub fn standardising(
        parts: Vec<ColumnPart>,
        column: &mut [f64],
        centred: bool,
    ) -> Result<Self> {
        if parts.iter().all(ColumnPart::is_of_a_factor) {
            return Ok(DesignColumn::scaling(parts, &mut [], [0.0, 1.0]));
        }
        let mut sample = spaced(column, SCALING_ROWS);
        let centre = if centred { median(&mut sample) } else { 0.0 };
        let widest = widest_gap(column, centre);
        if widest <= ROUNDING * centre.abs() {
            column.fill(0.0);
            return Ok(DesignColumn::scaling(parts, &mut [], [centre, 1.0]));
        }
        let mut gaps: Vec<f64> =
            sample.iter().map(|value| (value - centre).abs()).filter(|&gap| gap > 0.0).collect();
        let typical = if gaps.is_empty() {
            widest
        } else {
            median(&mut gaps).max(widest / limits::MAGNITUDE)
        };
        // Dividing by a power of two is exact.
        let described =
            DesignColumn::scaling(parts, column, [centre, typical.log2().round().exp2()]);
        ensure!(
            (1.0 / limits::MAGNITUDE..=2.0 * limits::MAGNITUDE).contains(&widest),
            Limit,
            "the size of {} is outside the limits of 1e-100 to 1e100; change its units",
            quoted(&described.name)
        );
        Ok(described)
    }
}

/// How a main effect is related to the plain term of its variable, which it names.
#[derive(Clone)]
pub enum Form {
    Other,
    /// `I(x^k)`.
    Power(String, f64),
    /// A spline or a polynomial, which holds the straight line.
    Curve(String),
}

impl Form {
    fn of(formula: &Formula, variables: &[usize]) -> Self {
        let [variable] = variables else { return Form::Other };
        let expr = &formula.variables[*variable];
        match (expr.as_power(), Call::of(expr).filter(Call::is_basis)) {
            (Some((base, exponent)), _) => Form::Power(base, exponent),
            (_, Some(call)) => Form::Curve(call.x.to_string()),
            _ => Form::Other,
        }
    }
}
