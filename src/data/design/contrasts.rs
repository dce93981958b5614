//! Codings of a factor other than against its first level. Each has one column fewer than the factor has levels, and
//! with a constant they span the same space, so a coding changes the coefficients and not the fit.

use std::collections::{BTreeMap, BTreeSet};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::base::text::{quoted, suggestion};
use crate::base::{Advice, Result, ensure, error};
use crate::linalg::{Cholesky, dot};

const NAMES: [&str; 3] = ["sum", "helmert", "poly"];

/// One column of a coding.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ContrastColumn {
    /// What follows the factor's name in that of a coefficient.
    pub name: String,
    /// By the levels.
    pub values: BTreeMap<String, f64>,
}

impl ContrastColumn {
    /// NaN for a level that it lacks.
    pub fn at_level(&self, level: &str) -> f64 {
        self.values.get(level).copied().unwrap_or(f64::NAN)
    }

    /// The same in the order of some levels.
    pub fn at(&self, levels: &[String]) -> Vec<f64> {
        levels.iter().map(|level| self.at_level(level)).collect()
    }
}

/// The polynomials of degree 1 and up that are orthonormal on equally spaced levels. Each is made orthogonal to all those
/// before it, since the recurrence of three terms loses digits.
fn polynomials(count: usize) -> Vec<Vec<f64>> {
    let mut found = vec![vec![(count as f64).sqrt().recip(); count]];
    for degree in 1..count {
        let centred =
            |(level, value): (usize, &f64)| (level as f64 - 0.5 * (count - 1) as f64) * value;
        let mut next = Vec::from_iter(found[degree - 1].iter().enumerate().map(centred));
        for earlier in &found {
            let part = dot(&next, earlier);
            next.iter_mut().zip(earlier).for_each(|(value, earlier)| *value -= part * earlier);
        }
        let length = dot(&next, &next).sqrt();
        found.push(next.iter().map(|value| value / length).collect());
    }
    found.split_off(1)
}

/// The columns of a coding that has a name, as in R.
fn named(name: &str, levels: &[String]) -> Option<Vec<ContrastColumn>> {
    let count = levels.len();
    let by = |value: &dyn Fn(usize, usize) -> f64| {
        Vec::from_iter((1..count).map(|k| Vec::from_iter((0..count).map(|level| value(k, level)))))
    };
    let columns = match name {
        "sum" => by(&|k, level| f64::from(level + 1 == k) - f64::from(level + 1 == count)),
        "helmert" => by(&|k, level| k as f64 * f64::from(level == k) - f64::from(level < k)),
        "poly" => polynomials(count),
        _ => return None,
    };
    let column = |(values, k): (Vec<f64>, usize)| ContrastColumn {
        name: match (name, [".L", ".Q", ".C"].get(k - 1)) {
            ("poly", Some(&letter)) => letter.to_owned(),
            ("poly", None) => format!("^{k}"),
            _ => k.to_string(),
        },
        values: levels.iter().cloned().zip(values).collect(),
    };
    Some(columns.into_iter().zip(1..).map(column).collect())
}

/// The factor and the coding in `g=sum`, or in `g=[…]` with the columns as JSON.
pub fn sides(text: &str) -> Result<(&str, &str)> {
    let place = text.find("=[").or_else(|| text.rfind('='));
    let sides = place.map(|place| (text[..place].trim(), text[place + 1..].trim()));
    sides.ok_or_else(|| {
        error!(Option, "the contrasts {} name no factor; write them as in `g=sum`", quoted(text))
    })
}

/// The columns of a coding for a factor with these levels.
pub fn columns_of(variable: &str, coding: &str, levels: &[String]) -> Result<Vec<ContrastColumn>> {
    let variable = quoted(variable);
    let columns = match coding.starts_with('[') {
        true => serde_json::from_str(coding).map_err(|cause| {
            error!(Option, "the contrasts of {variable} cannot be read: {cause}")
        })?,
        false => named(coding, levels).ok_or_else(|| {
            error!(
                Option,
                "there are no contrasts {}; {}",
                quoted(coding),
                suggestion(coding, NAMES.into_iter())
            )
        })?,
    };
    let values = Vec::from_iter(columns.iter().map(|column: &ContrastColumn| column.at(levels)));
    let lacking =
        (0..levels.len()).find(|&level| values.iter().any(|column| column[level].is_nan()));
    if let Some(level) = lacking {
        return Err(error!(
            Option,
            "the contrasts of {variable} have no value for its level {}",
            quoted(&levels[level])
        ));
    }
    let names = BTreeSet::from_iter(columns.iter().map(|column| &column.name));
    ensure!(names.len() == columns.len(), Option, "two contrasts of {variable} have the same name");
    let size = columns.len() + 1;
    let with_constant = Array2::from_shape_fn((levels.len(), size), |(level, k)| {
        if k == 0 { 1.0 } else { values[k - 1][level] }
    });
    let rank = Cholesky::of(&Vec::from_iter(with_constant.t().dot(&with_constant)), size).rank();
    ensure!(
        rank == levels.len(),
        Option,
        [Advice::option("contrasts")],
        "{variable} has fewer contrasts than its levels need; use them as columns of numbers, and leave out"
    );
    Ok(columns)
}
