//! The pieces of very many rows, which are computed for a batch at a time and never stored.

use rayon::prelude::*;

use crate::base::{Cancellation, Result};
use crate::data::Design;
use crate::engine::{NormalEquations, Objective, Parameters, Sample, Weighting};
use crate::glm::Glm;
use crate::kernels::Block;

const BATCH_ROWS: usize = 1000;
/// So many batches are computed side by side. They are added in their order, so the threads change nothing.
const BATCHES_AT_ONCE: usize = 8;

pub struct Batches<'a> {
    /// All the rows, with the columns that the pieces are made of.
    pub plain: &'a Design,
    /// Some of them with the pieces.
    pub pieces: &'a Design,
    pub glm: &'a Glm,
    pub cancellation: &'a Cancellation,
}

impl Batches<'_> {
    /// Gives the value of each batch to `take`, in order. With imputations, a batch has them all, stacked.
    fn each<T: Send>(
        &self,
        columns: &[usize],
        value: impl Fn(Sample) -> T + Sync,
        mut take: impl FnMut(T),
    ) -> Result<()> {
        let of_batch = |rows: &[usize]| {
            self.cancellation.check()?;
            let batch = self.plain.with_counted_rows(rows).derived_like(self.pieces)?;
            let batch = batch.stacked().map_or(batch, |stacked| stacked.0);
            Ok(value(Sample { parallel: false, ..Sample::new(self.glm, &batch, columns, None, 0) }))
        };
        for rows in Vec::from_iter(0..self.plain.row_count()).chunks(BATCH_ROWS * BATCHES_AT_ONCE) {
            let values: Result<Vec<T>> = rows.par_chunks(BATCH_ROWS).map(of_batch).collect();
            values?.into_iter().for_each(&mut take);
        }
        Ok(())
    }

    /// For each row, with any offset.
    pub fn linear_predictor(&self, at: Parameters) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        self.each(
            at.columns,
            |batch| batch.linear_predictor(at.coefficients),
            |own| all.extend(own),
        )?;
        Ok(all)
    }
}

impl Objective for Batches<'_> {
    fn equations(
        &self,
        at: Parameters,
        weighting: Weighting,
        _: &mut Block,
        sums: &mut NormalEquations,
    ) {
        let of_batch = |batch: Sample| {
            let mut own = NormalEquations::default();
            batch.likelihood().equations(at, weighting, &mut Block::new(), &mut own);
            own
        };
        let p = at.columns.len();
        *sums = NormalEquations { gram: vec![0.0; p * p], gradient: vec![0.0; p] };
        if self.each(at.columns, of_batch, |own| sums.add(&own)).is_err() {
            sums.gradient.fill(f64::NAN);
        }
    }

    fn deviance(&self, at: Parameters) -> f64 {
        let mut total = 0.0;
        let outcome =
            self.each(at.columns, |batch| batch.likelihood().deviance(at), |own| total += own);
        outcome.map_or(f64::NAN, |()| total)
    }

    fn observations(&self) -> f64 {
        Sample::new(self.glm, self.plain, &[0], None, 0).observations()
    }

    fn is_quadratic(&self) -> bool {
        self.glm.is_linear()
    }
}
