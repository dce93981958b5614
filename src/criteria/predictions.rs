//! Every row's linear predictor under every resample's estimate.

use crate::engine::Sample;
use crate::kernels::{Buffer, TILE_ROWS, WIDEST, predict_tile};

#[derive(Default)]
pub struct LossScratch {
    coefficients: Buffer,
    errors: Buffer,
    totals: Buffer,
    tile: Vec<[f64; TILE_ROWS]>,
}

impl LossScratch {
    /// Calls `add_row` with each row, its linear predictors at `fit` plus each of the `count` moves,
    /// and the totals to add to. Returns the totals for the moves, and that for `fit` itself.
    pub fn totals_over_rows(
        &mut self,
        sample: &Sample,
        fit: &[f64],
        (moves, count): (&[Vec<f64>], usize),
        add_row: impl Fn(usize, &mut [f64], &mut [f64]),
    ) -> (&[f64], f64) {
        let n = sample.y.len();
        let p = fit.len();
        let width = (count + 1).next_multiple_of(2 * WIDEST);
        let coefficients = self.coefficients.reset(p * width);
        let errors = self.errors.reset(TILE_ROWS * width);
        let totals = self.totals.reset(width);
        self.tile.resize(p, [0.0; TILE_ROWS]);
        for ((estimates, moves), &fitted) in
            coefficients.chunks_exact_mut(width).zip(moves).zip(fit)
        {
            estimates.fill(fitted);
            for (estimate, step) in estimates.iter_mut().zip(moves) {
                *estimate += step;
            }
        }
        // A few rows at a time are predicted under all the estimates, which fill the vector lanes.
        for first in (0..n).step_by(TILE_ROWS).take_while(|_| !sample.is_cancelled()) {
            let rows: [usize; TILE_ROWS] = std::array::from_fn(|i| (first + i).min(n - 1));
            for (j, values) in self.tile.iter_mut().enumerate() {
                *values = match sample.x.is_coded(j) {
                    true => rows.map(|row| sample.x.value(row, j)),
                    false => {
                        let column = sample.x.column(j);
                        rows.map(|row| column[row])
                    }
                };
            }
            predict_tile(&self.tile, rows.map(|row| sample.offset_of(row)), coefficients, errors);
            for (row, errors) in (first..n).zip(errors.chunks_exact_mut(width)) {
                add_row(row, errors, totals);
            }
        }
        (&totals[..count], totals[count])
    }
}
