//! Designs from `ndarray` views.

use std::borrow::Cow;

use ndarray::{ArrayView1, ArrayView2};
use num_traits::AsPrimitive;

use super::{Design, Roles};
use crate::base::{Result, ensure};
use crate::data::names::backticked;
use crate::data::table::Table;

/// The names of the columns that are not predictors, unlikely to be a predictor's.
const RESPONSE: &str = ".y";
const TRIALS: &str = ".trials";
const OFFSET: &str = ".offset";
const WEIGHTS: &str = ".weights";

/// A design being put together from arrays. See [`Design::from_arrays`].
#[derive(Debug, Clone)]
#[must_use]
pub struct ArrayDesign {
    table: Result<Table>,
    predictors: usize,
    names: Option<Vec<String>>,
    intercept: bool,
}

/// A table of the columns of `x`.
pub fn table_of_columns<T: AsPrimitive<f64>>(x: ArrayView2<T>, names: &[String]) -> Result<Table> {
    ensure!(
        names.len() == x.ncols(),
        Data,
        "the array has {} columns, and {} are needed",
        x.ncols(),
        names.len()
    );
    names.iter().zip(x.columns()).try_fold(Table::new(), |table, (name, column)| {
        table.with_numbers(name, column.iter().copied())
    })
}

impl Design {
    /// Starts a design in which each column of `x` is a term, named `x1`, `x2`, … unless names are
    /// given. An intercept is added. The arrays may have any layout and numeric type, and NaN is a
    /// missing value.
    ///
    /// ```
    /// use ndarray::array;
    /// use robglm::Design;
    ///
    /// let x = array![[0.5f32, 1.0], [1.5, 0.0], [2.5, 1.0], [3.5, 0.0]];
    /// let y = array![1u32, 2, 4, 9];
    /// let design = Design::from_arrays(x.view(), y.view()).names(["dose", "male"]).build()?;
    /// assert_eq!(design.terms(), ["dose", "male"]);
    /// # Ok::<(), robglm::Error>(())
    /// ```
    pub fn from_arrays<X: AsPrimitive<f64>, Y: AsPrimitive<f64>>(
        x: ArrayView2<X>,
        y: ArrayView1<Y>,
    ) -> ArrayDesign {
        let names: Vec<String> = (1..=x.ncols()).map(|j| format!("x{j}")).collect();
        ArrayDesign {
            table: table_of_columns(x, &names),
            predictors: x.ncols(),
            names: None,
            intercept: true,
        }
        .with(RESPONSE, y)
    }
}

impl ArrayDesign {
    fn with<T: AsPrimitive<f64>>(self, name: &str, values: ArrayView1<T>) -> Self {
        ArrayDesign {
            table: self.table.and_then(|table| table.with_numbers(name, values.iter().copied())),
            ..self
        }
    }

    /// Names the columns of `x`.
    pub fn names<T: Into<String>>(self, names: impl IntoIterator<Item = T>) -> Self {
        ArrayDesign { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Makes the column of `x` at this index, from 0, a factor with a level for each of its values.
    pub fn categorical(mut self, column: usize) -> Self {
        self.table = self.table.and_then(|mut table| {
            ensure!(
                column < self.predictors,
                Data,
                "the array has no column {column} to make categorical; its {} are counted from 0",
                self.predictors
            );
            table.columns[column].is_categorical = true;
            Ok(table)
        });
        self
    }

    /// Whether to add an intercept.
    pub fn intercept(self, intercept: bool) -> Self {
        ArrayDesign { intercept, ..self }
    }

    /// Adds this to the linear predictor of every model. To predict, give a table that has it as
    /// the column `.offset`.
    pub fn offset<T: AsPrimitive<f64>>(self, offset: ArrayView1<T>) -> Self {
        self.with(OFFSET, offset)
    }

    /// Makes the response a number of successes in this many trials.
    pub fn trials<T: AsPrimitive<f64>>(self, trials: ArrayView1<T>) -> Self {
        self.with(TRIALS, trials)
    }

    /// Frequency weights: 2 is the row twice, and 0 is no row.
    pub fn weights<T: AsPrimitive<f64>>(self, weights: ArrayView1<T>) -> Self {
        self.with(WEIGHTS, weights)
    }

    /// The design, or the first fault in the arrays.
    pub fn build(self) -> Result<Design> {
        let mut table = self.table?;
        if let Some(names) = self.names {
            ensure!(
                names.len() == self.predictors,
                Data,
                "there are {} names for {} columns",
                names.len(),
                self.predictors
            );
            for (column, name) in table.columns.iter_mut().zip(names) {
                column.name = name;
            }
        }
        let has = |name: &str| table.names().skip(self.predictors).any(|other| other == name);
        let response = if has(TRIALS) {
            format!("cbind({RESPONSE}, {TRIALS} - {RESPONSE})")
        } else {
            RESPONSE.to_owned()
        };
        let mut terms = vec![u8::from(self.intercept).to_string()];
        terms.extend(table.names().take(self.predictors).map(backticked));
        terms.extend(has(OFFSET).then(|| format!("offset({OFFSET})")));
        let roles = Roles { frequency: has(WEIGHTS).then(|| WEIGHTS.to_owned()), ..Roles::new() };
        Design::new(Cow::Owned(table), &format!("{response} ~ {}", terms.join(" + ")), &roles)
    }
}
