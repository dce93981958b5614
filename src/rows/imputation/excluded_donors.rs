//! The rows whose values must not spread into filled cells. They give to no hole, and shape no equation.

use super::features::known;
use crate::data::design::Predictor;
use crate::triage::{Margin, OUTER};

/// What the columns alone say of a row.
#[derive(Clone, Copy, Default)]
struct Marks {
    /// Its predictors that lie beyond a gap.
    far_values: usize,
    has_far_response: bool,
    /// Whether its response is among the outer few in a hundred.
    has_outer_response: bool,
}

pub struct ExcludedDonors(Vec<Marks>);

impl ExcludedDonors {
    pub fn of(y: &[f64], sources: &[Predictor]) -> Self {
        let mut marks = vec![Marks::default(); y.len()];
        for Predictor { values, .. } in sources.iter().filter(|source| !source.is_factor) {
            if let Some(margin) = Margin::of(&known(values)) {
                marks.iter_mut().zip(values).for_each(|(row, &value)| {
                    row.far_values += usize::from(margin.is_beyond_a_gap(value))
                });
            }
        }
        if let Some(margin) = Margin::of(y) {
            for (row, &y) in marks.iter_mut().zip(y) {
                row.has_far_response = margin.is_beyond_a_gap(y);
                row.has_outer_response = margin.scale.score(y).abs() > OUTER;
            }
        }
        ExcludedDonors(marks)
    }

    /// Most of the rows cannot be damaged, so a doubt of that many is no doubt.
    fn rows_where(&self, is_in_doubt: impl Fn(Marks) -> bool) -> Vec<usize> {
        let rows: Vec<usize> = (0..self.0.len()).filter(|&row| is_in_doubt(self.0[row])).collect();
        if 2 * rows.len() < self.0.len() { rows } else { Vec::new() }
    }

    /// Before any model is fitted, those with any value beyond a gap.
    pub fn before_triage(&self) -> Vec<usize> {
        self.rows_where(|row| row.far_values > 0 || row.has_far_response)
    }

    /// The `damaged` rows, and those with one far value that nothing else in the row goes with. That may be a
    /// slip which happens to do the model no harm.
    pub fn after_triage(&self, damaged: &[usize]) -> Vec<usize> {
        [damaged, &self.rows_where(|row| row.far_values == 1 && !row.has_outer_response)].concat()
    }
}
