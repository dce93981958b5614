//! The predictions of a hurdle model.

use super::part::ModelPart;
use super::prediction::{Chance, Linear};
use super::{Interval, PredictOptions, Prediction, Predictions};
use crate::base::Result;
use crate::base::student::half_width;
use crate::data::Table;

/// The chance times the size. Its interval is formed for its logarithm, which is a sum of theirs.
pub fn predict(
    zero: &ModelPart,
    positive: &ModelPart,
    table: &Table,
    options: PredictOptions,
) -> Result<(Predictions, Vec<Linear>)> {
    let (chances, zero_linear) = zero.predict_linear(table, options.interval(Interval::Mean))?;
    let (mut product, mut linear) =
        positive.predict_linear(table, options.interval(Interval::Mean))?;
    let sizes = std::mem::replace(&mut product.rows, vec![None; table.row_count()]);
    let width = half_width(options.level, positive.contents.degrees_of_freedom);
    let relative_error = |model: &ModelPart, row: &Linear| {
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
