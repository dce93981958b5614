//! Setting aside bad leverage points, and no others.
//!
//! Such rows bend a fit towards themselves until they no longer stand out. So the rows far out in
//! the predictors are judged by a fit that has not seen them.

use super::mcd;
use crate::engine::Sample;
use crate::error::Result;
use crate::numeric::chi_squared_quantile;
use crate::text::{counted, list};
use crate::{Design, Estimator, Warning};

/// A row is far out beyond this quantile of the distances of normal predictors.
const FAR: f64 = 0.999;
/// The scaled unit deviance above which the other rows cannot explain a row: the 99% point of χ².
const MISFIT: f64 = 6.635;

pub fn weights(
    design: &Design,
    columns: &[usize],
    sample: &Sample,
    estimator: &dyn Estimator,
    warnings: &mut Vec<Warning>,
) -> Result<Vec<f64>> {
    let n = sample.y.len();
    let mut weights = vec![1.0; n];
    let Some((distances, q)) = mcd::squared_distances(design, columns) else { return Ok(weights) };
    let cutoff = chi_squared_quantile(q as f64, FAR);
    let far: Vec<usize> = (0..n).filter(|&row| distances[row] > cutoff).collect();
    if far.is_empty() {
        return Ok(weights);
    }
    let counts: Vec<f64> =
        (0..n).map(|row| if distances[row] > cutoff { 0.0 } else { sample.count(row) }).collect();
    let rest = sample.with_counts(&counts);
    let fit = estimator.fit(&rest)?;
    if !fit.converged {
        return Ok(weights);
    }
    let (deviances, scale) = (sample.deviances(&fit), sample.glm.deviance_scale(fit.dispersion));
    let bad: Vec<usize> = far.into_iter().filter(|&row| deviances[row] > MISFIT * scale).collect();
    bad.iter().for_each(|&row| weights[row] = 0.0);
    if !bad.is_empty() {
        let rows = list(bad.iter().map(|&row| design.rows.origins[row] + 1));
        warnings.push(Warning::new(
            "rows_set_aside",
            format!(
                "{} set aside, being far out in the predictors and at odds with the rest: {rows}",
                counted(bad.len(), "row")
            ),
        ));
    }
    Ok(weights)
}
