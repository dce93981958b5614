//! Coding terms as columns, and bringing the columns to one scale.

use serde::{Deserialize, Serialize};

use super::Term;
use crate::base::order::{median, spaced};
use crate::base::text::quoted;
use crate::base::{Result, ensure, limits};
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;
use crate::data::formula::functions::Call;

/// Values that fix a column's centre and scale, which need only be roughly right.
const SCALING_ROWS: usize = 1000;
/// A column that varies by less than this share of its size varies by rounding alone.
const ROUNDING: f64 = 1e-15;

/// One factor of a column: a variable's value, or whether it has a level.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnPart {
    pub variable: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
    /// The column of a spline or a polynomial, from 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<u32>,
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

/// A column as the variables and level codes that it multiplies.
pub type Recipe = Vec<(usize, Option<u32>)>;

/// What a variable's columns are.
#[derive(Clone, Copy, PartialEq)]
pub enum VariableShape {
    Number,
    Levels(usize),
    Basis(usize),
}

impl VariableShape {
    pub fn of(values: &Values) -> Self {
        match values {
            Values::Numbers(_) => VariableShape::Number,
            Values::Factor(factor) => VariableShape::Levels(factor.levels.len()),
            Values::Basis(columns) => VariableShape::Basis(columns.len()),
        }
    }
}

fn multiply(column: &mut [f64], values: &[f64]) {
    for (entry, value) in column.iter_mut().zip(values) {
        *entry *= value;
    }
}

pub fn product<'a>(
    factors: impl Iterator<Item = (&'a Values, Option<u32>)>,
    rows: usize,
) -> Vec<f64> {
    let mut column = vec![1.0; rows];
    for (values, level) in factors {
        match values {
            Values::Numbers(values) => multiply(&mut column, values),
            Values::Basis(columns) => multiply(&mut column, &columns[level.unwrap_or(0) as usize]),
            Values::Factor(factor) => {
                for (entry, &code) in column.iter_mut().zip(&factor.codes) {
                    *entry *= f64::from(Some(code) == level);
                }
            }
        }
    }
    column
}

/// The terms and their columns, by R's rule: a factor loses its first level where the rest of
/// its term is already in the model.
pub fn code(formula: &Formula, shapes: &[VariableShape]) -> Result<(Vec<Term>, Vec<Recipe>)> {
    let levels: Vec<usize> = shapes
        .iter()
        .map(|shape| if let VariableShape::Levels(count) = shape { *count } else { 0 })
        .collect();
    // Without an intercept the first factor keeps its first level. In a main effect a baseline does that.
    let has_factor = |variables: &[usize]| variables.iter().copied().find(|&v| levels[v] > 1);
    let fully_coded = formula
        .terms
        .iter()
        .enumerate()
        .find_map(|(t, variables)| Some((t, has_factor(variables)?)))
        .filter(|&(t, _)| !formula.intercept && formula.terms[t].len() > 1);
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
            let codes: Vec<Option<u32>> = match shapes[v] {
                VariableShape::Number => vec![None],
                VariableShape::Basis(width) => (0..width as u32).map(Some).collect(),
                VariableShape::Levels(count) => {
                    (u32::from(spanned && count > 1)..count as u32).map(Some).collect()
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
                recipes.push(vec![(v, Some(0))]);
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
        let label = |part: &ColumnPart| match part.basis {
            Some(column) => format!("{}{}", part.variable, column + 1),
            None => format!("{}{}", part.variable, part.level.as_deref().unwrap_or_default()),
        };
        let name = if parts.is_empty() {
            "(Intercept)".to_owned()
        } else {
            parts.iter().map(label).collect::<Vec<_>>().join(":")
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
        if parts.iter().all(|part| part.level.is_some()) {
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
