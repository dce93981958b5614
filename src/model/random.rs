//! What the groups of new rows add to their linear predictors.

use super::coder::{Coder, SparseRow};
use super::format::SavedGrouping;
use crate::base::Result;
use crate::data::design::levels_in;
use crate::data::formula::frame::Frame;

/// For each row of a frame. They are empty for a model without random effects.
#[derive(Default)]
pub struct GroupParts {
    /// The effects of its groups that were fitted, and their variance given the rows of the fit.
    pub known: Vec<f64>,
    pub known_variances: Vec<f64>,
    /// The variance of the effects of its groups that are new.
    pub new_variances: Vec<f64>,
}

impl GroupParts {
    /// Adds one term, whose columns the `coder` gives. A row that lacks its label is in a new group.
    pub fn add(
        &mut self,
        term: &SavedGrouping,
        coder: &Coder,
        frame: &Frame,
        are_all_new: bool,
    ) -> Result<()> {
        let count = frame.rows.len();
        [&mut self.known, &mut self.known_variances, &mut self.new_variances]
            .into_iter()
            .for_each(|own| own.resize(count, 0.0));
        let (labels, codes) = if are_all_new {
            (vec![Vec::new()], vec![0; count])
        } else {
            levels_in(frame, &term.group)?
        };
        let levels = Vec::from_iter(labels.iter().map(|own| term.levels.binary_search(own).ok()));
        let mut z = SparseRow::new();
        for (row, code) in codes.into_iter().enumerate() {
            coder.code(row, &mut z);
            for &(k, value) in &z {
                if let Some(level) = levels[code as usize] {
                    self.known[row] += value * term.effects[level][k];
                    self.known_variances[row] += value * value * term.variances[level][k];
                } else {
                    self.new_variances[row] += z
                        .iter()
                        .map(|&(j, other)| value * other * term.covariance[k][j])
                        .sum::<f64>();
                }
            }
        }
        Ok(())
    }
}
