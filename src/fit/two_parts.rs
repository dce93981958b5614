//! A saved hurdle model: that of the sizes, with the model of the chance of any inside it.

use std::sync::Arc;

use robglm_families::{Binomial, Family};

use super::model_file::Contents;
use super::predict::{Interval, Linear};
use super::student::half_width;
use super::{Model, PredictOptions, Prediction, Predictions};
use crate::base::error::Result;
use crate::{Glm, Table};

/// What the zero part says of a row.
#[derive(Clone, Copy)]
pub(crate) struct Chance {
    pub offset: f64,
    pub eta: f64,
    /// That of a response above zero.
    pub chance: f64,
}

impl Model {
    pub(crate) fn of_hurdle([zero, positive]: [Model; 2]) -> Model {
        let contents = Contents { zero: Some(zero.contents.into()), ..positive.contents };
        Model { contents: contents.stamped(), ..positive }
    }

    /// The zero part and the positive one, if it is a hurdle model.
    pub(super) fn hurdle_parts(&self) -> Option<[Model; 2]> {
        let mut positive = self.clone();
        let contents = *positive.contents.zero.take()?;
        let zero = Model {
            contents,
            link: Some(Arc::from(Binomial.default_link())),
            family: Some(Glm::new(Binomial)),
        };
        Some([zero, positive])
    }

    /// The models whose means multiply to its own, with what goes before the names of their coefficients.
    pub(super) fn factors(&self) -> Vec<(&'static str, Model)> {
        match self.hurdle_parts() {
            Some([zero, positive]) => vec![("positive_", positive), ("zero_", zero)],
            None => vec![("", self.clone())],
        }
    }
}

/// The chance times the size. Its interval is formed for its logarithm, which is a sum of theirs.
pub fn predict(
    [zero, positive]: &[Model; 2],
    table: &Table,
    options: PredictOptions,
) -> Result<(Predictions, Vec<Linear>)> {
    let (chances, zero_linear) = zero.predict_linear(table, options.interval(Interval::Mean))?;
    let (mut product, mut linear) =
        positive.predict_linear(table, options.interval(Interval::Mean))?;
    let sizes = std::mem::replace(&mut product.rows, vec![None; table.row_count()]);
    let width = half_width(options.level, positive.contents.degrees_of_freedom);
    let relative_error = |model: &Model, row: &Linear| {
        let (mean, slope) = model.mean_and_slope(row.eta);
        row.error
            .map(|error| if row.eta.is_finite() && mean > 0.0 { error * slope / mean } else { 0.0 })
    };
    linear.retain(|row| chances.rows[row.origin].is_some());
    let of_zero = zero_linear.iter().filter(|row| sizes[row.origin].is_some());
    for (row, of_zero) in linear.iter_mut().zip(of_zero) {
        let (Some(chance), Some(size)) = (chances.rows[row.origin], sizes[row.origin]) else {
            continue;
        };
        let errors = relative_error(zero, of_zero).zip(relative_error(positive, row));
        let factor = errors.map(|(a, b)| (width * a.hypot(b)).exp());
        let prediction = chance.prediction * size.prediction;
        product.rows[row.origin] = Some(Prediction {
            linear: [None; 2],
            prediction,
            lower: factor.map(|factor| prediction / factor),
            // No chance is above 1, however unsure it is.
            upper: factor.zip(size.upper).map(|(factor, most)| (prediction * factor).min(most)),
            is_outside: chance.is_outside || size.is_outside,
        });
        row.hurdle =
            Some(Chance { offset: of_zero.offset, eta: of_zero.eta, chance: chance.prediction });
    }
    if options.interval == Interval::Observation {
        positive.set_observation_intervals(&linear, options.level, &mut product.rows)?;
    }
    let new: Vec<_> = chances
        .warnings
        .into_iter()
        .filter(|warning| !product.warnings.contains(warning))
        .collect();
    product.warnings.extend(new);
    product.has_outside_column |= chances.has_outside_column;
    Ok((product, linear))
}
