//! Coefficients in the user's units, with their tests and intervals.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Selective;
use super::profile::Profile;
use crate::base::student::{LEVEL, half_width, p_value};
use crate::engine::Estimate;
use crate::problem::Problem;

/// One line of a summary. A value is `None` where the column is aliased or nothing can be said.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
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
    /// The two-sided p-value. After a selection with a goal, it and the interval allow for the selection.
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
    /// After a selection with a goal: those that do not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plain: Option<Plain>,
    /// Present if the test and the interval come from a penalised likelihood, and not from the error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) profile: Option<Profile>,
}

/// A coefficient's p-value and 95% interval, as if its model had been given and not selected.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plain {
    /// The two-sided p-value.
    pub p_value: f64,
    /// The lower end of the interval.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
}

impl Coefficient {
    /// The interval at any level, such as 0.9, of the same kind as [`lower`](Self::lower) and
    /// [`upper`](Self::upper). `None` if there are none, or the level is not between 0 and 1.
    pub fn interval(&self, level: f64) -> Option<(f64, f64)> {
        let width = Coefficient::critical_value(level, self.degrees_of_freedom)?;
        let [below, above] = match self.selective {
            Some(selective) => selective.reach(self.z()?, level, self.degrees_of_freedom)?,
            None => [-width, width],
        };
        self.value_at(below).zip(self.value_at(above))
    }

    /// The statistic of its test: Wald's, or the signed root of a penalised likelihood ratio.
    pub(super) fn z(&self) -> Option<f64> {
        self.profile.as_ref().map(|profile| profile.statistic).or(self.statistic)
    }

    /// The value that lies so many units of that statistic above the estimate.
    fn value_at(&self, distance: f64) -> Option<f64> {
        match &self.profile {
            Some(profile) => Some(profile.value_at(distance)),
            None => Some(self.estimate? + distance * self.std_error?),
        }
    }

    /// The p-value that does not allow for any selection.
    pub(super) fn plain_p_value(&self) -> Option<f64> {
        self.plain.map(|plain| plain.p_value).or(self.p_value)
    }

    pub(super) fn take_profile(&mut self, profile: Profile) {
        self.p_value = Some(p_value(profile.statistic, self.degrees_of_freedom));
        self.profile = Some(profile);
        (self.lower, self.upper) = self.interval(LEVEL).unzip();
    }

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
    /// The degrees of freedom of each, where they are not the problem's.
    pub freedoms: Option<&'a [f64]>,
}

impl<'a> Estimates<'a> {
    pub fn new(problem: &'a Problem, estimate: &'a Estimate, covariance: &'a Array2<f64>) -> Self {
        Estimates { problem, estimate, covariance, freedoms: None }
    }

    /// Undoes the centring, in the units of the scaled columns. Only the intercept changes.
    fn uncentred(&self) -> (Vec<f64>, Array2<f64>) {
        let layout = &self.problem.design().layout;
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
        let scale = |k: usize| self.problem.design().layout.columns[self.problem.columns[k]].scale;
        let mut covariance = self.uncentred().1;
        for ((i, j), entry) in covariance.indexed_iter_mut() {
            *entry = *entry / scale(i) / scale(j);
        }
        covariance
    }

    pub(super) fn tabulate(&self) -> Vec<Coefficient> {
        let (estimates, covariance) = self.uncentred();

        let usual_freedom = self.problem.freedom();
        let usual_width = half_width(LEVEL, usual_freedom);
        let line = |j: usize| {
            let column = &self.problem.design().layout.columns[j];
            let place = self.problem.columns.iter().position(|&other| other == j);
            let freedom = place.and_then(|k| self.freedoms.map(|own| own[k]).or(usual_freedom));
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
                plain: None,
                profile: None,
                ratio: self
                    .problem
                    .ratio_name()
                    .and(estimate)
                    .and_then(|estimate| finite(estimate.exp())),
            }
        };
        self.problem.design().columns_of(&self.problem.terms).into_iter().map(line).collect()
    }
}
