//! A model as its columns and combinations of its coefficients, for tools that work with those themselves.

use std::collections::BTreeMap;

use super::coder::SparseRow;
use super::delta::{JointErrors, in_standardised};
use super::{Contents, Model, PredictOptions};
use crate::base::{Result, ensure};
use crate::data::Table;
use crate::data::formula::frame::Frame;

impl Model {
    /// Its main part, and whether it has a zero part too.
    pub(crate) fn outline(&self) -> (&Contents, bool) {
        (&self.main().contents, self.zero().is_some())
    }

    /// The column of every coefficient in a table's rows, in the user's units, and then the offset. A row that has no
    /// value is NaN.
    pub(crate) fn columns(&self, table: &Table, options: PredictOptions) -> Result<Vec<Vec<f64>>> {
        let model = &self.main().contents;
        let rows =
            model.new_rows(model.predictable(&Frame::whole(table), options)?.frame, options)?;
        let coder = model.coder(
            &rows.frame,
            model.coefficients.iter().enumerate(),
            &|_, expr| expr,
            |_| true,
        )?;
        let mut columns = vec![vec![f64::NAN; table.row_count()]; model.coefficients.len() + 1];
        let mut row = SparseRow::new();
        for (index, (&origin, &offset)) in rows.frame.rows.iter().zip(&rows.offset).enumerate() {
            coder.code(index, &mut row);
            let values = row.iter().map(|entry| entry.1).chain([offset]);
            columns
                .iter_mut()
                .zip(values)
                .for_each(|(column, value)| column[origin as usize] = value);
        }
        Ok(columns)
    }

    /// The standard error and the degrees of freedom of each of some sums of the estimated coefficients. The multiples
    /// are given one sum after another.
    pub(crate) fn errors_of_sums(&self, multiples: &[f64]) -> Result<Vec<[Option<f64>; 2]>> {
        let (model, errors) =
            (&self.main().contents.standardised, JointErrors::of(&self.parts[..1]));
        let count = model.estimates.len();
        ensure!(
            multiples.len().is_multiple_of(count),
            Data,
            "a sum needs a multiple of each coefficient"
        );
        let of_sum = |multiples: &[f64]| {
            let mut slopes = BTreeMap::new();
            for (k, multiple) in multiples.iter().enumerate().filter(|found| *found.1 != 0.0) {
                for (j, slope) in in_standardised(model, k) {
                    *slopes.entry(j).or_insert(0.0) += multiple * slope;
                }
            }
            let slopes = Vec::from_iter(slopes);
            [errors.std_error(&slopes), errors.freedoms.of_slopes(&slopes)]
        };
        Ok(multiples.chunks(count.max(1)).map(of_sum).collect())
    }

    /// The mean of the response at each linear predictor, and its slope there.
    pub(crate) fn means_at(&self, predictors: &[f64]) -> Vec<[f64; 2]> {
        predictors.iter().map(|&eta| self.main().mean_and_slope(eta).into()).collect()
    }
}
