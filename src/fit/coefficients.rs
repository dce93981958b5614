//! Coefficients in the user's units, with their tests and intervals.

use ndarray::Array2;
use serde::Serialize;

use super::student::{LEVEL, half_width, p_value};
use super::{Problem, Selective};
use crate::engine::Estimate;

/// One line of a summary. A value is `None` where the column is aliased or nothing can be said.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Coefficient {
    /// The name, as in R.
    pub name: String,
    /// The estimate.
    pub estimate: Option<f64>,
    /// Its standard error.
    pub std_error: Option<f64>,
    /// Their ratio: t where the scale is estimated, and otherwise z.
    pub statistic: Option<f64>,
    /// The two-sided p-value. After selection it is optimistic.
    pub p_value: Option<f64>,
    /// Those of the test and the interval, if they are t and not z.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub degrees_of_freedom: Option<f64>,
    /// The lower end of the 95% confidence interval.
    pub lower: Option<f64>,
    /// Its upper end.
    pub upper: Option<f64>,
    /// The rate ratio under a log link, or the odds ratio under a logit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ratio: Option<f64>,
    /// After a selection with a goal: the test and the interval that allow for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selective: Option<Selective>,
}

impl Coefficient {
    /// The standard errors on each side of an interval at this level, such as 1.96 at 0.95 for a z.
    /// `None` unless the level is between 0 and 1.
    pub fn critical_value(level: f64, degrees_of_freedom: Option<f64>) -> Option<f64> {
        (0.0 < level && level < 1.0).then(|| half_width(level, degrees_of_freedom))
    }
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

/// A model's coefficients and their covariance, in the design's centred and scaled units.
#[derive(Clone, Copy)]
pub(crate) struct Estimates<'a> {
    pub problem: &'a Problem,
    pub estimate: &'a Estimate,
    pub covariance: &'a Array2<f64>,
    /// After imputation or shrinkage, the degrees of freedom of each.
    pub pooled_freedoms: Option<&'a [f64]>,
}

impl<'a> Estimates<'a> {
    pub fn new(problem: &'a Problem, estimate: &'a Estimate, covariance: &'a Array2<f64>) -> Self {
        Estimates { problem, estimate, covariance, pooled_freedoms: None }
    }

    /// Undoes the centring, in the units of the scaled columns. Only the intercept changes.
    fn uncentred(&self) -> (Vec<f64>, Array2<f64>) {
        let layout = &self.problem.design.layout;
        let columns = &self.problem.columns;
        let mut estimates = self.estimate.coefficients.clone();
        let mut covariance = self.covariance.clone();
        for (k, &j) in columns.iter().enumerate().filter(|&(_, &j)| layout.columns[j].centre != 0.0)
        {
            let shift = -layout.columns[j].centre / layout.columns[j].scale;
            estimates[0] += shift * estimates[k];
            let row = covariance.row(k).to_owned();
            covariance.row_mut(0).scaled_add(shift, &row);
            let column = covariance.column(k).to_owned();
            covariance.column_mut(0).scaled_add(shift, &column);
        }
        (estimates, covariance)
    }

    /// The covariance of the coefficients that are not aliased, in their order.
    pub fn in_user_units(&self) -> Array2<f64> {
        let scale = |k: usize| self.problem.design.layout.columns[self.problem.columns[k]].scale;
        let mut covariance = self.uncentred().1;
        for ((i, j), entry) in covariance.indexed_iter_mut() {
            *entry = *entry / scale(i) / scale(j);
        }
        covariance
    }

    /// The degrees of freedom of each estimated coefficient's t test, or `None` for a z test.
    pub(crate) fn freedoms(&self) -> Vec<Option<f64>> {
        let pooled = self.pooled_freedoms.map(<[f64]>::to_vec);
        match pooled.or_else(|| self.problem.cluster_freedoms(self.estimate)) {
            Some(freedoms) => freedoms.into_iter().map(Some).collect(),
            None => vec![self.problem.freedom(); self.problem.columns.len()],
        }
    }

    pub(super) fn tabulate(&self) -> Vec<Coefficient> {
        let (estimates, covariance) = self.uncentred();
        let freedoms = self.freedoms();
        let usual_freedom = self.problem.freedom();
        let usual_width = half_width(LEVEL, usual_freedom);
        let line = |j: usize| {
            let column = &self.problem.design.layout.columns[j];
            let place = self.problem.columns.iter().position(|&other| other == j);
            let freedom = place.and_then(|k| freedoms[k]);
            let width =
                if freedom == usual_freedom { usual_width } else { half_width(LEVEL, freedom) };
            let estimate = place.map(|k| estimates[k] / column.scale + 0.0);
            let std_error = place.and_then(|k| finite(covariance[[k, k]].sqrt() / column.scale));
            let both = estimate.zip(std_error);
            let statistic = both.and_then(|(estimate, error)| finite(estimate / error));
            Coefficient {
                name: column.name.clone(),
                estimate,
                std_error,
                statistic,
                p_value: statistic.map(|t| p_value(t, freedom)),
                degrees_of_freedom: freedom,
                lower: both.map(|(estimate, error)| estimate - width * error),
                upper: both.map(|(estimate, error)| estimate + width * error),
                selective: None,
                ratio: self
                    .problem
                    .ratio_name()
                    .and(estimate)
                    .and_then(|estimate| finite(estimate.exp())),
            }
        };
        self.problem.design.columns_of(&self.problem.terms).into_iter().map(line).collect()
    }
}
