//! Predicting a new row that has holes. It has no response, so each unknown column of the model takes its
//! regression on the known ones. Only their means and covariance are saved, and no row of the data.

use std::collections::HashMap;

use robglm_families::Link;

use super::coder::SparseRow;
use super::format::ColumnMoments;
use crate::linalg::{Cholesky, dot};

/// What serves every row with the same columns unknown.
struct Pattern {
    known: Vec<usize>,
    factor: Cholesky,
    /// The variance of the linear predictor that the known columns leave.
    variance: f64,
}

pub struct Filler<'a> {
    moments: &'a ColumnMoments,
    coefficients: &'a [f64],
    patterns: HashMap<Vec<usize>, Pattern>,
}

impl<'a> Filler<'a> {
    /// Each pattern holds a matrix, so only about this many of their entries are kept.
    const ENTRIES_KEPT: usize = 10_000_000;

    pub fn new(moments: &'a ColumnMoments, coefficients: &'a [f64]) -> Self {
        Filler { moments, coefficients, patterns: HashMap::new() }
    }

    fn pattern(&self, unknown: &[usize]) -> Pattern {
        let ColumnMoments { covariance, unhelpful, .. } = self.moments;
        let known: Vec<usize> = (0..covariance.len())
            .filter(|k| unknown.binary_search(k).is_err() && !unhelpful.contains(k))
            .collect();
        let among_known = known.iter().flat_map(|&i| known.iter().map(move |&j| covariance[i][j]));
        let factor = Cholesky::of(&Vec::from_iter(among_known), known.len());
        let with_unknown_part = |k: usize| {
            unknown.iter().map(|&j| covariance[k][j] * self.coefficients[j]).sum::<f64>()
        };
        let whole: f64 = unknown.iter().map(|&k| self.coefficients[k] * with_unknown_part(k)).sum();
        let explained =
            factor.inverse_form(&Vec::from_iter(known.iter().map(|&k| with_unknown_part(k))));
        Pattern { known, factor, variance: (whole - explained).max(0.0) }
    }

    /// Replaces each NaN of a standardised row, and returns the variance that this leaves in its linear
    /// predictor. `None` if the row has no hole.
    pub fn fill(&mut self, row: &mut SparseRow) -> Option<f64> {
        row.iter().find(|entry| entry.1.is_nan())?;
        let ColumnMoments { means, covariance, .. } = self.moments;
        let unknown: Vec<usize> =
            row.iter().filter(|entry| entry.1.is_nan()).map(|entry| entry.0).collect();
        if self.patterns.len() * means.len().pow(2) > Self::ENTRIES_KEPT {
            self.patterns.clear();
        }
        if !self.patterns.contains_key(&unknown) {
            self.patterns.insert(unknown.clone(), self.pattern(&unknown));
        }
        let Pattern { known, factor, variance } = &self.patterns[&unknown];
        let value = |k: usize| {
            row.binary_search_by_key(&k, |entry| entry.0).map_or(0.0, |place| row[place].1)
        };
        let mut deviations: Vec<f64> = known.iter().map(|&k| value(k) - means[k]).collect();
        factor.solve(&mut deviations);
        for (k, value) in row.iter_mut().filter(|entry| entry.1.is_nan()) {
            *value = means[*k]
                + dot(&Vec::from_iter(known.iter().map(|&j| covariance[*k][j])), &deviations);
        }
        Some(*variance)
    }
}

/// The linear predictor whose mean is the average of the means over a normal error. Under a curved link
/// that is not the centre. If the error reaches past the link's range, the centre stands.
pub fn averaged_over(link: &dyn Link, centre: f64, variance: f64, rule: &[(f64, f64)]) -> f64 {
    let means = Vec::from_iter(
        rule.iter().map(|(place, _)| link.inverse(centre + place * variance.sqrt()).mean),
    );
    let is_monotone = means.is_sorted() || means.iter().rev().is_sorted();
    let eta = link.link(means.iter().zip(rule).map(|(mean, point)| mean * point.1).sum());
    if is_monotone && eta.is_finite() { eta } else { centre }
}
