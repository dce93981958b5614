//! Telling when counts vary more than their family allows.

use robglm_families::{Dispersion, Support};

use super::{Estimate, Row, Sample};
use crate::base::Warning;
use crate::base::distributions::HUBER_CORNER;
use crate::base::order::{mad, spaced_rows};
use crate::base::text::significant;
use crate::linalg::dot;

/// The MAD of n standard normals passes 1 + this/√n about once in a thousand.
const OVERDISPERSED: f64 = 3.5;
/// A tenth of the rows as outliers raises the clipped squares by less than this factor.
const OUTLIERS_ALONE: f64 = 1.2;
/// Below this mean squared residual, sparse counts are not worth a search for strays.
const SUSPECT_PEARSON: f64 = 2.0;
/// Rows whose residuals give the MAD.
const SPREAD_ROWS: usize = 100_000;

/// If counts vary more than their family allows: the σ of the bootstrap criteria, and a warning.
pub(crate) fn overdispersion(sample: &Sample, at: &Estimate) -> Option<(f64, Warning)> {
    let family = sample.glm.family();
    let remedy = match family.support() {
        _ if family.dispersion() != Dispersion::Known => return None,
        Support::Counts => "negative-binomial or quasi-poisson",
        Support::PositiveCounts => "truncated-negative-binomial",
        Support::Proportion if !sample.is_binary() => "quasi-binomial",
        _ => return None,
    };
    let residuals = sample.map_rows(at, |row| row.residual);
    let rows = spaced_rows(residuals.len(), sample.counts, SPREAD_ROWS);
    let spread = mad(&rows.iter().map(|&row| residuals[row]).collect::<Vec<_>>());
    let noise = OVERDISPERSED / (rows.len() as f64).sqrt();
    let is_wide = spread > 1.0 + noise && spread.is_finite();
    // Where most counts are zero the MAD collapses, and only the clipped squares tell.
    let clipped = || {
        let excess = |row: Row| {
            row.residual.abs().min(HUBER_CORNER).powi(2)
                - (OUTLIERS_ALONE + noise) * row.moments.psi_squared
        };
        sample.sum(at, Some(HUBER_CORNER), excess) > 0.0
    };
    let extent = match is_wide {
        true => format!("have {} times the robust standard deviation that", significant(spread, 3)),
        false if clipped() || is_sparse_and_wide(sample, &residuals) => {
            "are large far more often than".to_owned()
        }
        false => return None,
    };
    let message = format!(
        "overdispersion: the residuals {extent} the {} family allows, so standard errors are too small; consider {remedy}",
        family.name()
    );
    Some((if is_wide { spread } else { 1.0 }, Warning::new("overdispersion", message)))
}

/// With mostly zeros, a robust fit shrinks until the other counts are all clipped, and hides them.
/// So if the plain squares are large, ask whether the wider family beats the family with strays.
fn is_sparse_and_wide(sample: &Sample, residuals: &[f64]) -> bool {
    let zeros = sample.y.iter().filter(|&&y| y == 0.0).count();
    let is_suspect = 2 * zeros > residuals.len()
        && dot(residuals, residuals) > SUSPECT_PEARSON * residuals.len() as f64;
    is_suspect
        && sample.glm.overdispersed().is_some()
        && sample.learned_mixture().is_ok_and(|mixture| mixture.error_model.is_wider)
}
