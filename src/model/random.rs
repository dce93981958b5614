//! What the groups of new rows add to their linear predictors.

use std::sync::LazyLock;

use super::coder::{Coder, SparseRow};
use super::format::{Contents, SavedGrouping};
use crate::base::Result;
use crate::data::design::levels_in;
use crate::data::formula::frame::Frame;
use crate::mixed::normal_rule;

/// For each row of a frame. They are empty for a model without random effects.
#[derive(Default)]
pub struct GroupParts {
    /// The effects of its groups that were fitted, and their variance given the rows of the fit.
    pub known: Vec<f64>,
    pub known_variances: Vec<f64>,
    /// The slopes of those effects in the standardised coefficients, where the model has them.
    pub known_slopes: Vec<SparseRow>,
    /// The variance of the effects of its groups that are new.
    pub new_variances: Vec<f64>,
}

/// The points of a mean over all groups, whose effects may spread far more than the error of a filled cell.
pub static GROUP_RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| normal_rule(41));

impl GroupParts {
    /// The variance of what the new groups of a row add to it, if it has any.
    pub fn new_variance(&self, row: usize) -> Option<f64> {
        self.new_variances.get(row).copied().filter(|&variance| variance > 0.0)
    }

    /// Adds to a row's slopes in the coefficients those that it has through its groups' effects.
    pub fn add_slopes(&self, row: usize, slopes: &mut SparseRow) {
        for &(k, slope) in self.known_slopes.get(row).into_iter().flatten() {
            match slopes.binary_search_by_key(&k, |entry| entry.0) {
                Ok(place) => slopes[place].1 += slope,
                Err(place) => slopes.insert(place, (k, slope)),
            }
        }
    }

    /// Adds one term, whose columns the `coder` gives. A row that lacks its label is in a new group.
    pub fn add(
        &mut self,
        model: &Contents,
        term: &SavedGrouping,
        coder: &Coder,
        frame: &Frame,
        are_all_new: bool,
    ) -> Result<()> {
        let count = frame.rows.len();
        [&mut self.known, &mut self.known_variances, &mut self.new_variances]
            .into_iter()
            .for_each(|own| own.resize(count, 0.0));
        self.known_slopes.resize(count, SparseRow::new());
        let (labels, codes) = if are_all_new {
            (vec![Vec::new()], vec![0; count])
        } else {
            levels_in(frame, &term.group)?
        };
        let levels = model.places_of_groups(&term.levels, &labels);
        let mut z = SparseRow::new();
        for (row, code) in codes.into_iter().enumerate() {
            coder.code(row, &mut z);
            for &(k, value) in &z {
                let with_others = |covariances: &[f64]| {
                    z.iter().map(|&(j, other)| value * other * covariances[j]).sum::<f64>()
                };
                if let Some(level) = levels[code as usize] {
                    self.known[row] += value * term.effects[level][k];
                    self.known_variances[row] +=
                        with_others(&term.covariances[level][k * term.columns.len()..]);
                    let slopes = term.slopes.get(level).into_iter().flat_map(|own| &own[k]);
                    self.known_slopes[row].extend(slopes.map(|slope| value * slope).enumerate());
                } else {
                    self.new_variances[row] += with_others(&term.covariance[k]);
                }
            }
        }
        Ok(())
    }
}
