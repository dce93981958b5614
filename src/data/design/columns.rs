//! Coding terms as columns, and bringing the columns to one scale.

use serde::{Deserialize, Serialize};

use super::Term;
use crate::base::error::{Result, ensure};
use crate::base::limits;
use crate::base::order::{median, spaced};
use crate::base::text::quoted;
use crate::data::formula::Formula;
use crate::data::formula::evaluate::Values;

/// Values that fix a column's centre and scale, which need only be roughly right.
const SCALING_ROWS: usize = 1000;
/// A column that varies by less than this share of its size varies by rounding alone.
const ROUNDING: f64 = 1e-15;

/// One factor of a column: a variable's value, or whether it has a level.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub variable: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
}

/// A column of the design. It is stored as (value − centre)/scale.
#[derive(Debug, Clone)]
pub struct DesignColumn {
    pub name: String,
    /// None for the intercept.
    pub parts: Vec<Part>,
    pub centre: f64,
    pub scale: f64,
}

/// A column as the variables and level codes that it multiplies.
pub type Recipe = Vec<(usize, Option<u32>)>;

pub fn product<'a>(
    factors: impl Iterator<Item = (&'a Values, Option<u32>)>,
    rows: usize,
) -> Vec<f64> {
    let mut column = vec![1.0; rows];
    for (values, level) in factors {
        match values {
            Values::Numbers(values) => {
                for (entry, value) in column.iter_mut().zip(values) {
                    *entry *= value;
                }
            }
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
/// its term is already in the model. `levels` is zero for a numeric variable.
pub fn code(formula: &Formula, levels: &[usize]) -> Result<(Vec<Term>, Vec<Recipe>)> {
    let mut recipes: Vec<Recipe> = vec![Vec::new(); usize::from(formula.intercept)];
    let mut terms: Vec<Term> = Vec::new();
    let within = |inner: &[usize], outer: &[usize]| inner.iter().all(|v| outer.contains(v));
    for (t, variables) in formula.terms.iter().enumerate() {
        let earlier = &formula.terms[..t];
        let name = variables
            .iter()
            .map(|&v| formula.variables[v].to_string())
            .collect::<Vec<_>>()
            .join(":");
        let mut products: Vec<Recipe> = vec![Vec::new()];
        let mut parents: Vec<usize> =
            (0..t).filter(|&parent| within(&earlier[parent], variables)).collect();
        for &v in variables {
            let rest: Vec<usize> = variables.iter().copied().filter(|&other| other != v).collect();
            let spanning = earlier.iter().position(|term| within(&rest, term));
            let spanned = rest.is_empty() || spanning.is_some();
            // In `x:f + x:g` the coding of the second term counts on the first.
            if let Some(term) = spanning.filter(|_| levels[v] > 1 && !rest.is_empty())
                && !parents.iter().any(|&parent| within(&rest, &earlier[parent]))
            {
                parents.push(term);
            }
            let codes: Vec<Option<u32>> = match levels[v] {
                0 => vec![None],
                count => (u32::from(spanned && count > 1)..count as u32).map(Some).collect(),
            };
            ensure!(
                recipes.len() + products.len() * codes.len() <= limits::COEFFICIENTS,
                Limit,
                "with {} the model has more than the limit of {} coefficients; merge levels, or name fewer terms",
                quoted(&name),
                limits::COEFFICIENTS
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
        terms.push(Term { name, key: formula.key(variables), sources, columns, baseline, parents });
        recipes.extend(products);
    }
    Ok((terms, recipes))
}

impl DesignColumn {
    /// Describes a column, and centres and scales it in place. Only with an intercept can it be
    /// centred without changing the model.
    pub fn standardising(parts: Vec<Part>, column: &mut [f64], centred: bool) -> Result<Self> {
        let label =
            |part: &Part| format!("{}{}", part.variable, part.level.as_deref().unwrap_or_default());
        let name = if parts.is_empty() {
            "(Intercept)".to_owned()
        } else {
            parts.iter().map(label).collect::<Vec<_>>().join(":")
        };
        if parts.iter().all(|part| part.level.is_some()) {
            return Ok(DesignColumn { name, parts, centre: 0.0, scale: 1.0 });
        }
        let mut sample = spaced(column, SCALING_ROWS);
        let centre = if centred { median(&mut sample) } else { 0.0 };
        let widest =
            column.iter().fold(0.0, |widest: f64, value| widest.max((value - centre).abs()));
        if widest <= ROUNDING * centre.abs() {
            column.fill(0.0);
            return Ok(DesignColumn { name, parts, centre, scale: 1.0 });
        }
        let mut gaps: Vec<f64> =
            sample.iter().map(|value| (value - centre).abs()).filter(|&gap| gap > 0.0).collect();
        let typical = if gaps.is_empty() {
            widest
        } else {
            median(&mut gaps).max(widest / limits::MAGNITUDE)
        };
        ensure!(
            (1.0 / limits::MAGNITUDE..=2.0 * limits::MAGNITUDE).contains(&widest),
            Limit,
            "the size of {} is outside the limits of 1e-100 to 1e100; change its units",
            quoted(&name)
        );
        // Dividing by a power of two is exact.
        let scale = typical.log2().round().exp2();
        for value in column.iter_mut() {
            *value = (*value - centre) * scale.recip();
        }
        Ok(DesignColumn { name, parts, centre, scale })
    }
}
