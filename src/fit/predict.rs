//! Predictions for new rows.

use std::collections::BTreeMap;
use std::io::{self, Write};

use ndarray::ArrayView2;
use num_traits::AsPrimitive;
use robglm_families::{Link, Point};
use serde::Serialize;

use super::coefficients::{LEVEL, half_width};
use super::model_file::expression;
use super::{Fit, Model, Totals};
use crate::base::error::{Result, ensure, error};
use crate::base::text::{counted, csv_number, list, quoted, quoted_list, write_csv};
use crate::data::design::{product, table_of_columns};
use crate::data::formula::evaluate::{Factor, Frame, Values};
use crate::data::formula::syntax::Expr;
use crate::linalg::{dot, quadratic_form};
use crate::{Table, Warning};

/// Halvings that find where an interval leaves the range of a link.
const EDGE_STEPS: usize = 60;
/// An end that those halvings take to this many times the prediction is at a pole, and unbounded.
const POLE: f64 = 1e9;

/// The predicted mean of one row, on the scale of the response.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean.
    pub prediction: f64,
    /// The lower end of its confidence interval, unless the model has no covariance.
    pub lower: Option<f64>,
    /// The upper end. Either is infinite if the interval reaches a pole of the link.
    pub upper: Option<f64>,
}

/// A prediction for each row of a table.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Predictions {
    /// `None` for a row with a missing value, or one whose mean the family cannot have.
    pub rows: Vec<Option<Prediction>>,
    /// Why some are `None`, and whether the fit had converged.
    pub warnings: Vec<Warning>,
}

impl Predictions {
    /// The means alone.
    pub fn means(&self) -> Vec<Option<f64>> {
        self.rows.iter().map(|row| row.map(|row| row.prediction)).collect()
    }

    /// Writes the columns `prediction`, `lower` and `upper`, a line for each row.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let cells = |row: &Option<Prediction>| {
            row.map_or([None; 3], |row| [Some(row.prediction), row.lower, row.upper])
                .map(csv_number)
        };
        write_csv(out, &["prediction", "lower", "upper"], self.rows.iter().map(cells))
    }
}

/// A variable of the new rows, coded by the model's levels.
fn recoded(frame: &Frame, expr: &Expr, levels: &[String]) -> Result<Factor> {
    let found = frame.factor(expr)?;
    let places: Vec<Option<usize>> =
        found.levels.iter().map(|level| levels.iter().position(|known| known == level)).collect();
    let code = |(row, &code): (usize, &u32)| {
        places[code as usize].map(|place| place as u32).ok_or_else(|| {
            let level = quoted(&found.levels[code as usize]);
            frame.locate(
                error!(
                    Data,
                    "the model has not seen the level {level}; its levels are {}",
                    quoted_list(levels)
                ),
                row,
                expr,
            )
        })
    };
    Ok(Factor {
        codes: found.codes.iter().enumerate().map(code).collect::<Result<_>>()?,
        levels: levels.to_vec(),
    })
}

impl Model {
    /// Predicts each row of a table, with 95% confidence intervals for the means. The table needs
    /// the model's predictors and offsets, in any order, and no response.
    ///
    /// # Errors
    ///
    /// If the table lacks a column, or has a value or a level that the model cannot use.
    pub fn predict(&self, table: &Table) -> Result<Predictions> {
        self.predict_with_level(table, LEVEL)
    }

    /// The same with intervals of another confidence, such as 0.9.
    pub fn predict_with_level(&self, table: &Table, level: f64) -> Result<Predictions> {
        ensure!(
            level > 0.0 && level < 1.0 - f64::EPSILON,
            Option,
            "the confidence level must be between 0 and 1, not {level}"
        );
        let model = &self.contents;
        let scaled = &self.contents.standardised;
        let link = self.link.as_deref().ok_or_else(|| {
            error!(
                Model,
                "the model's link {} is not built in; give it with `Model::with_link`",
                quoted(&model.link)
            )
        })?;
        if model.mean_from_family {
            self.require_family()?;
        }
        let estimated = || model.coefficients.iter().filter(|c| c.estimate.is_some());
        let names = estimated().flat_map(|c| &c.parts).map(|part| &part.variable);
        let variables: BTreeMap<&String, Expr> =
            names.map(|name| Ok((name, expression(name)?))).collect::<Result<_>>()?;
        let offsets: Vec<Expr> =
            model.offsets.iter().map(|offset| expression(offset)).collect::<Result<_>>()?;
        let frame = Frame::complete(
            table,
            &variables.values().chain(&offsets).flat_map(Expr::names).collect::<Vec<_>>(),
        )?;
        let n = frame.rows.len();
        ensure!(
            n * scaled.estimates.len() <= crate::base::limits::CELLS,
            Limit,
            "there are too many rows to predict at once; split the file"
        );

        let read = |name: &String, expr: &Expr| match model.factors.get(name) {
            Some(levels) => recoded(&frame, expr, levels).map(Values::Factor),
            None => frame.numbers(expr).map(Values::Numbers),
        };
        let values: BTreeMap<&String, Values> = variables
            .iter()
            .map(|(&name, expr)| Ok((name, read(name, expr)?)))
            .collect::<Result<_>>()?;
        let code = |name: &String, level: &String| {
            Some(model.factors.get(name)?.iter().position(|known| known == level)? as u32)
        };
        let columns: Vec<Vec<f64>> = estimated()
            .map(|c| {
                product(
                    c.parts.iter().map(|part| {
                        (
                            &values[&part.variable],
                            part.level.as_ref().and_then(|level| code(&part.variable, level)),
                        )
                    }),
                    n,
                )
            })
            .collect();
        let offsets: Vec<Vec<f64>> =
            offsets.iter().map(|offset| frame.numbers(offset)).collect::<Result<_>>()?;

        let covariance: Option<Vec<f64>> = scaled.covariance.iter().flatten().copied().collect();
        let width = half_width(level, model.degrees_of_freedom);
        let mut rows = vec![None; table.row_count()];
        let mut outside = Vec::new();
        for (i, &row) in frame.rows.iter().enumerate() {
            let x: Vec<f64> = columns
                .iter()
                .enumerate()
                .map(|(k, column)| (column[i] - scaled.centres[k]) / scaled.scales[k])
                .collect();
            let eta =
                dot(&x, &scaled.estimates) + offsets.iter().map(|offset| offset[i]).sum::<f64>();
            let reach = covariance
                .as_ref()
                .map(|covariance| width * quadratic_form(covariance, &x).abs().sqrt());
            rows[row as usize] =
                self.prediction(link, eta, reach.filter(|reach| reach.is_finite()));
            outside.extend(rows[row as usize].is_none().then_some(row + 1));
        }
        let aliased = model.coefficients.len() > scaled.estimates.len();
        let warnings = [model.biased_totals.map(Totals::warning),
            aliased.then(|| Warning::new("aliased", "the model has aliased coefficients, taken as 0; predictions mislead for rows unlike those fitted, such as an unseen pair of levels")),
            (!model.converged).then(|| Warning::new("not_converged", "the model's fit did not converge, so its predictions are not to be trusted")),
            (n < rows.len()).then(|| Warning::new("rows_dropped", format!("no prediction for {} with missing values", counted(rows.len() - n, "row")))),
            (!outside.is_empty()).then(|| Warning::new("out_of_range", format!("no prediction where the model's mean is outside the family's range, in rows {}", list(&outside)))),
        ];
        Ok(Predictions { rows, warnings: warnings.into_iter().flatten().collect() })
    }

    fn prediction(&self, link: &dyn Link, eta: f64, reach: Option<f64>) -> Option<Prediction> {
        let [least, most] = self.contents.mean_range;
        let range = least.unwrap_or(f64::NEG_INFINITY)..=most.unwrap_or(f64::INFINITY);
        let centre = link.inverse(eta);
        if !range.contains(&centre.mean) || !centre.mean.is_finite() {
            return None;
        }
        // Past a pole of the link the mean comes back from the other side.
        let is_reached = |other: f64| {
            let mean = link.inverse(other).mean;
            range.contains(&mean) && (mean - centre.mean) * (other - eta) * centre.slope >= 0.0
                || mean == centre.mean
        };
        let end = |mut far: f64| {
            if is_reached(far) {
                return link.inverse(far).mean;
            }
            let mut near = eta;
            for _ in 0..EDGE_STEPS {
                let middle = 0.5 * (near + far);
                if is_reached(middle) {
                    near = middle;
                } else {
                    far = middle;
                }
            }
            let mean = link.inverse(near).mean;
            if mean.abs() > POLE * centre.mean.abs().max(f64::MIN_POSITIVE)
                && link.inverse(far).mean.abs() > POLE * centre.mean.abs()
            {
                f64::INFINITY.copysign(mean)
            } else {
                mean
            }
        };
        let ends = reach
            .map(|reach| [end(eta - reach), end(eta + reach)].map(|mean| self.response_mean(mean)));
        Some(Prediction {
            prediction: self.response_mean(centre.mean),
            lower: ends.map(|[a, b]| a.min(b)),
            upper: ends.map(|[a, b]| a.max(b)),
        })
    }

    /// The mean of the response, from the inverse link.
    fn response_mean(&self, linked: f64) -> f64 {
        let at =
            Point::new(linked.max(f64::MIN_POSITIVE)).with_dispersion(self.contents.dispersion);
        let family =
            self.family.as_ref().filter(|_| self.contents.mean_from_family && linked.is_finite());
        family.map_or(linked, |glm| glm.response_mean(at))
    }
}

impl Fit {
    /// Predicts from an array with the columns that [`Design::from_arrays`](crate::Design::from_arrays)
    /// was given, those of terms that were not selected included.
    pub fn predict_array<T: AsPrimitive<f64>>(&self, x: ArrayView2<T>) -> Result<Predictions> {
        let name = |term: &&str| Ok(expression(term)?.names().collect::<String>());
        self.predict(&table_of_columns(
            x,
            &self.design().terms().iter().map(name).collect::<Result<Vec<_>>>()?,
        )?)
    }
}
