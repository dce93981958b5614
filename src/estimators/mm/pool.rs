//! The rows on which S-estimates are tried, and exact fits through a few of them.

use rand::{Rng, RngExt};

use crate::engine::Sample;
use crate::kernels::{Columns, Matrix, WIDEST, dispatch};

/// A row whose largest entry shrinks by this much under elimination adds no new direction.
const DEPENDENT: f64 = 1e-7;

/// Some rows of a sample, copied together.
pub struct Pool {
    pub x: Matrix,
    /// The response less the offset.
    pub y: Vec<f64>,
}

impl Pool {
    pub fn new(sample: &Sample, rows: &[usize]) -> Self {
        Pool {
            x: Matrix::of_rows(sample.x, rows.iter().copied()),
            y: rows.iter().map(|&row| sample.y[row] - sample.offset_of(row)).collect(),
        }
    }
}

/// Rows drawn one at a time and kept only if independent of those before, so that a subsample is
/// never singular, however rare a level is (Koller and Stahel 2017).
#[derive(Default)]
pub struct Elemental {
    /// The kept rows after elimination, each with its response last and padded to whole vectors.
    reduced: Vec<[f64; WIDEST]>,
    pivots: Vec<usize>,
    pub rows: Vec<usize>,
}

impl Elemental {
    /// Draws from `order`, which it shuffles as far as it reads, and returns the exact fit. A
    /// coefficient that no row identifies is zero.
    pub fn draw(
        &mut self,
        x: Columns,
        y: &[f64],
        order: &mut [usize],
        random: &mut impl Rng,
    ) -> Vec<f64> {
        let p = x.width();
        let stride = (x.width() + 1).div_ceil(WIDEST);
        self.reduced.resize(p * stride, [0.0; WIDEST]);
        self.pivots.clear();
        self.rows.clear();
        for k in 0..order.len() {
            if self.rows.len() == p {
                break;
            }
            order.swap(k, random.random_range(k as u64..order.len() as u64) as usize);
            self.offer(x, y, order[k], stride);
        }
        let mut coefficients = vec![0.0; p];
        for (row, &pivot) in self.reduced.chunks_exact(stride).zip(&self.pivots).rev() {
            let row = row.as_flattened();
            coefficients[pivot] = row[p] - crate::linalg::dot(row, &coefficients);
        }
        coefficients
    }

    fn offer(&mut self, x: Columns, y: &[f64], row: usize, stride: usize) {
        let p = x.width();
        let (kept, rest) = self.reduced.split_at_mut(self.rows.len() * stride);
        let new = &mut rest[..stride];
        let mut size = 0.0f64;
        for (entry, value) in new.as_flattened_mut().iter_mut().zip(x.row(row)) {
            *entry = value;
            size = size.max(value.abs());
        }
        new.as_flattened_mut()[p] = y[row];
        dispatch!(|_| for (earlier, &pivot) in kept.chunks_exact(stride).zip(&self.pivots) {
            let factor = new.as_flattened()[pivot];
            // A row is at only one level of a factor, so most of its entries are zero.
            if factor == 0.0 {
                continue;
            }
            for (entries, above) in new.iter_mut().zip(earlier) {
                *entries = std::array::from_fn(|k| entries[k] - factor * above[k]);
            }
        });
        let new = new.as_flattened_mut();
        let pivot = (0..p).fold(0, |best, j| if new[j].abs() > new[best].abs() { j } else { best });
        if new[pivot].abs() > DEPENDENT * size {
            let unit = new[pivot].recip();
            for entry in new[..=p].iter_mut() {
                *entry *= unit;
            }
            new[pivot] = 1.0;
            self.pivots.push(pivot);
            self.rows.push(row);
        }
    }
}
