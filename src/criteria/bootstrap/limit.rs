//! The prediction error in the limit of many resamples.
//!
//! A resample of m of the n observations moves a maximum likelihood estimate by H⁻¹ times its
//! scores' sum, with H the information. To second order that raises the deviance of all rows by
//! tr(H⁻¹V)·n/m on average, where V is the sum of the scores' squares. This is p·n/m if the family
//! is right, and it needs no rows to be drawn, so weights and trials cost nothing. Where whole
//! clusters are resampled, V has the squares of the clusters' totals.

use ndarray::ArrayView1;

use crate::engine::{Estimate, Sample, Units, Weighting};
use crate::estimators::MaximumLikelihood;
use crate::linalg::Cholesky;

/// tr(H⁻¹V).
pub fn effective_coefficients(sample: &Sample, fit: &Estimate, units: Units) -> f64 {
    let p = sample.column_count();
    let information =
        Cholesky::of(&sample.normal_equations(&MaximumLikelihood, fit, Weighting::Working).gram, p);
    let trials_are_observations = sample.trials.is_some() && !sample.has_scale();
    let of_observations = || {
        sample.cross_products(fit, None, |row, values| {
            let mut square = values.residual * values.residual;
            if trials_are_observations {
                // The squares of the single trials, and not that of their sum.
                let within = values.y * (1.0 - values.y);
                let variance = values.mean * (1.0 - values.mean);
                square = square / sample.trials_of(row)
                    + if within > 0.0 { within / variance } else { 0.0 };
            }
            (square * values.gain * values.gain, 0.0)
        })
    };
    let squares = match units {
        Units::Occurrences => of_observations().matrix(),
        _ => sample.score_squares(&MaximumLikelihood, fit, units),
    };
    let diagonal = |(j, column): (usize, ArrayView1<f64>)| {
        let mut solved = column.to_vec();
        information.solve(&mut solved);
        solved[j]
    };
    squares.columns().into_iter().enumerate().map(diagonal).sum()
}
