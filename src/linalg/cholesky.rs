//! A factorisation that skips what a matrix does not identify, and reuses its storage.

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use super::dot;
use crate::kernels::{FEWEST_CODED, dispatch};

/// A pivot this small beside its diagonal entry is within a few digits of rounding.
const LOST_PIVOT: f64 = 1e-13;
/// A pivot this far below zero, beside its diagonal entry, is no rounding error.
const NEGATIVE_PIVOT: f64 = -1e-9;

/// The rows are worked in panels of this height. What other panels bring to one is a single product of matrices.
const PANEL: usize = 32;

/// U′D⁻¹U of a symmetric matrix, in the order of its columns.
#[derive(Default)]
pub struct Cholesky {
    upper: Vec<f64>,
    /// Zero for a skipped column.
    inverse_pivots: Vec<f64>,
    indefinite: bool,
    /// Stands in for `upper` where the matrix has a large diagonal block.
    bordered: Option<Box<Bordered>>,
}

/// Subtracts a multiple of each of `count` rows, in their order. Four at a time spare most of the stores.
#[inline(always)]
fn subtract_rows<'a>(own: &mut [f64], count: usize, row: impl Fn(usize) -> (f64, &'a [f64])) {
    let (length, whole) = (own.len(), count - count % 4);
    for first in (0..whole).step_by(4) {
        let [(a, w), (b, x), (c, y), (d, z)] =
            [row(first), row(first + 1), row(first + 2), row(first + 3)];
        let (w, x, y, z) = (&w[..length], &x[..length], &y[..length], &z[..length]);
        for j in 0..length {
            own[j] = own[j] - a * w[j] - b * x[j] - c * y[j] - d * z[j];
        }
    }
    for (multiple, other) in (whole..count).map(row) {
        own.iter_mut().zip(other).for_each(|(entry, other)| *entry -= multiple * other);
    }
}

fn by_rows(entries: &[f64], width: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((entries.len() / width, width), entries).expect("the rows are whole")
}

fn by_rows_mut(entries: &mut [f64], width: usize) -> ArrayViewMut2<'_, f64> {
    ArrayViewMut2::from_shape((entries.len() / width, width), entries).expect("the rows are whole")
}

impl Cholesky {
    pub fn of(upper: &[f64], size: usize) -> Self {
        Self::with_tolerance(upper, size, LOST_PIVOT)
    }

    /// Skips each column of which the earlier ones leave less than `tolerance` of the square.
    pub fn with_tolerance(upper: &[f64], size: usize, tolerance: f64) -> Self {
        Self::in_place(upper.to_vec(), size, tolerance)
    }

    /// The same in the matrix's own storage.
    pub fn in_place(upper: Vec<f64>, size: usize, tolerance: f64) -> Self {
        let mut factor = Cholesky { upper, ..Cholesky::default() };
        factor.eliminate(size, tolerance);
        factor
    }

    pub fn refactor(&mut self, upper: &[f64], size: usize) {
        upper.clone_into(&mut self.upper);
        self.eliminate(size, LOST_PIVOT);
    }

    fn eliminate(&mut self, size: usize, tolerance: f64) {
        self.indefinite = false;
        self.bordered = Bordered::of(&self.upper, size, tolerance).map(Box::new);
        if let Some(bordered) = &self.bordered {
            self.inverse_pivots = bordered.inverse_pivots();
            return;
        }
        self.eliminate_densely(size, tolerance);
    }

    /// Rows R with R′R equal to the matrix, as many as its rank.
    pub fn root(upper: &[f64], size: usize, tolerance: f64) -> Vec<Vec<f64>> {
        let mut factor = Cholesky { upper: upper.to_vec(), ..Cholesky::default() };
        factor.eliminate_densely(size, tolerance);
        let row = |k: usize| {
            let entry = |j: usize| if j < k { 0.0 } else { factor.upper[k * size + j] };
            (0..size).map(|j| entry(j) * factor.inverse_pivots[k].sqrt()).collect()
        };
        (0..size).filter(|&k| factor.identifies(k)).map(row).collect()
    }

    fn eliminate_densely(&mut self, size: usize, tolerance: f64) {
        self.inverse_pivots.clear();
        let Cholesky { upper: factor, inverse_pivots, indefinite, .. } = self;
        for first in (0..size).step_by(PANEL) {
            let (earlier, panel) =
                factor[..size * size.min(first + PANEL)].split_at_mut(first * size);
            let (height, mut diagonal) = (panel.len() / size, [0.0; PANEL]);
            (0..height).for_each(|k| diagonal[k] = panel[k * size + first + k].abs());
            if first > 0 {
                let earlier = by_rows(earlier, size).split_at(Axis(1), first).1;
                let multiples = Array2::from_shape_fn((first, height), |(i, k)| {
                    earlier[[i, k]] * inverse_pivots[i]
                });
                general_mat_mul(
                    -1.0,
                    &multiples.t(),
                    &earlier,
                    1.0,
                    &mut by_rows_mut(panel, size).split_at(Axis(1), first).1,
                );
            }
            // Each row takes all that the rows above have to subtract from it, and then has its pivot.
            dispatch!(|_| for (place, k) in (first..first + height).enumerate() {
                let (above, own) = panel.split_at_mut(place * size);
                let own = &mut own[k..size];
                subtract_rows(own, place, |i| {
                    (above[i * size + k] * inverse_pivots[first + i], &above[i * size + k..])
                });
                let (pivot, diagonal) = (own[0], diagonal[place]);
                *indefinite |= pivot < NEGATIVE_PIVOT * diagonal;
                let is_identified = pivot > tolerance * diagonal && pivot.is_normal();
                inverse_pivots.push(if is_identified { 1.0 / pivot } else { 0.0 });
            });
        }
    }

    pub fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    pub fn identifies(&self, column: usize) -> bool {
        self.inverse_pivots[column] != 0.0
    }

    /// Zero for a skipped column.
    fn pivot(&self, column: usize) -> f64 {
        if self.identifies(column) { self.inverse_pivots[column].recip() } else { 0.0 }
    }

    /// Whether a large diagonal block makes solving cheap.
    pub fn is_bordered(&self) -> bool {
        self.bordered.is_some()
    }

    /// Whole and by rows, with zeros for the skipped columns.
    pub fn inverse(&self) -> Vec<f64> {
        let size = self.inverse_pivots.len();
        let mut inverse = vec![0.0; size * size];
        if let Some(bordered) = &self.bordered {
            for (j, row) in inverse.chunks_exact_mut(size.max(1)).enumerate() {
                row[j] = 1.0;
                bordered.solve(row);
            }
            return inverse;
        }
        // Takahashi's recurrence gives each row from those below it.
        for first in (0..size).step_by(PANEL).rev() {
            let end = size.min(first + PANEL);
            if end < size {
                self.invert_beside(first..end, &mut inverse);
            }
            dispatch!(|_| for k in (first..end).rev() {
                let (own, below) = inverse[k * size..end * size].split_at_mut(size);
                let (factor, per_pivot) =
                    (&self.upper[k * size..][k + 1..end], self.inverse_pivots[k]);
                subtract_rows(&mut own[k + 1..end], factor.len(), |i| {
                    (factor[i] * per_pivot, &below[i * size + k + 1..])
                });
                own[k] += per_pivot * (1.0 - dot(factor, &own[k + 1..]));
                below.chunks_exact_mut(size).zip(&own[k + 1..]).for_each(|(row, &z)| row[k] = z);
            });
        }
        inverse
    }

    /// Fills the inverse to the right of a panel's own square and below it, and starts that square with what those add to it.
    fn invert_beside(&self, panel: Range<usize>, inverse: &mut [f64]) {
        let (size, Range { start, end }) = (self.inverse_pivots.len(), panel);
        let multiple = |k: usize, i: usize| {
            self.upper[(start + k) * size + i] * self.inverse_pivots[start + k]
        };
        let multiples =
            Array2::from_shape_fn((end - start, size - end), |(k, i)| multiple(k, end + i));
        let mut beside = Array2::zeros(multiples.dim());
        let rest = by_rows_mut(&mut inverse[start * size..], size).split_at(Axis(1), start).1;
        let (own, later) = rest.split_at(Axis(0), end - start);
        let [(mut square, mut right), (mut below, known)] =
            [own, later].map(|rows| rows.split_at(Axis(1), end - start));
        general_mat_mul(-1.0, &multiples, &known, 0.0, &mut beside);
        let entries = beside.as_slice_mut().expect("the rows are whole");
        dispatch!(|_| for k in (0..end - start).rev() {
            let (own, below) = entries[k * (size - end)..].split_at_mut(size - end);
            subtract_rows(own, end - start - k - 1, |i| {
                (multiple(k, start + k + 1 + i), &below[i * (size - end)..])
            });
        });
        right.assign(&beside);
        below.assign(&beside.t());
        general_mat_mul(-1.0, &multiples, &beside.t(), 0.0, &mut square);
    }

    pub fn rank(&self) -> usize {
        self.inverse_pivots.iter().filter(|&&inverse| inverse != 0.0).count()
    }

    pub fn has_full_rank(&self) -> bool {
        !self.inverse_pivots.contains(&0.0)
    }

    /// Over the identified columns.
    pub fn log_determinant(&self) -> f64 {
        self.inverse_pivots
            .iter()
            .filter(|&&inverse| inverse != 0.0)
            .map(|inverse| -inverse.ln())
            .sum()
    }

    fn forward(&self, v: &mut [f64]) {
        let size = v.len();
        for k in 0..size {
            let factor = v[k] * self.inverse_pivots[k];
            let row = &self.upper[k * size..][k + 1..size];
            for (entry, above) in v[k + 1..].iter_mut().zip(row) {
                *entry -= factor * above;
            }
        }
    }

    /// Overwrites `v` with A⁻¹v, which is zero in the skipped columns.
    pub fn solve(&self, v: &mut [f64]) {
        if let Some(bordered) = &self.bordered {
            return bordered.solve(v);
        }
        self.forward(v);
        let size = v.len();
        for k in (0..size).rev() {
            let known = dot(&self.upper[k * size..][k + 1..size], &v[k + 1..]);
            v[k] = (v[k] - known) * self.inverse_pivots[k];
        }
    }

    /// v′A⁻¹v.
    pub fn inverse_form(&self, v: &[f64]) -> f64 {
        let mut solved = v.to_vec();
        self.solve(&mut solved);
        dot(v, &solved)
    }

    /// v′A⁻¹v for each row v of a matrix given by its columns, which are overwritten.
    pub fn inverse_forms(&self, columns: &mut [Vec<f64>], forms: &mut [f64]) {
        if let Some(bordered) = &self.bordered {
            return bordered.inverse_forms(columns, forms);
        }
        let size = columns.len();
        forms.fill(0.0);
        dispatch!(|_| for k in 0..size {
            let (earlier, own) = columns.split_at_mut(k);
            subtract_rows(&mut own[0], k, |i| {
                (self.upper[i * size + k] * self.inverse_pivots[i], &earlier[i])
            });
            let inverse = self.inverse_pivots[k];
            for (form, value) in forms.iter_mut().zip(&own[0]) {
                *form += value * value * inverse;
            }
        })
    }
}

/// A matrix with a large diagonal block, as a factor with many levels gives.
///
/// With the block D, its border B and the rest C, only the small C − B′D⁻¹B needs factorising.
struct Bordered {
    block: Range<usize>,
    /// The other columns.
    rest: Vec<usize>,
    /// The inverse of D. It is zero for a level without weight, which is skipped.
    inverse_diagonal: Vec<f64>,
    /// D⁻¹B, by rows.
    regression: Vec<f64>,
    /// The factor of C − B′D⁻¹B.
    complement: Cholesky,
}

/// The longest run of columns whose products with each other are all zero.
fn diagonal_block(upper: &[f64], size: usize) -> Range<usize> {
    let mut longest = 0..0;
    let mut end = size;
    for start in (0..size).rev() {
        let row = &upper[start * size..][start + 1..end];
        if row.iter().fold(false, |any, &entry| any | (entry != 0.0)) {
            end = start + 1 + row.iter().take_while(|&&entry| entry == 0.0).count();
        }
        if end - start > longest.len() {
            longest = start..end;
        }
    }
    longest
}

impl Bordered {
    /// `None` without such a block, or if columns are aliased. Which of those is skipped depends on
    /// the order, and this form changes the order.
    fn of(upper: &[f64], size: usize, tolerance: f64) -> Option<Self> {
        let block = (size > FEWEST_CODED).then(|| diagonal_block(upper, size))?;
        let entry = |i: usize, j: usize| upper[i.min(j) * size + i.max(j)];
        let is_usable =
            |k: usize| entry(k, k) == 0.0 || (entry(k, k) > 0.0 && entry(k, k).is_normal());
        if block.len() < FEWEST_CODED || !block.clone().all(is_usable) {
            return None;
        }
        let rest: Vec<usize> = (0..block.start).chain(block.end..size).collect();
        let d = rest.len();
        let mut left: Vec<f64> =
            rest.iter().flat_map(|&i| rest.iter().map(move |&j| entry(i, j))).collect();
        let mut inverse_diagonal = Vec::new();
        let mut regression = Vec::new();
        for k in block.clone() {
            let inverse = if entry(k, k) > 0.0 { entry(k, k).recip() } else { 0.0 };
            let border: Vec<f64> = rest.iter().map(|&j| entry(k, j)).collect();
            for (i, value) in border.iter().enumerate() {
                for (entry, other) in left[i * d..][i..d].iter_mut().zip(&border[i..]) {
                    *entry -= value * inverse * other;
                }
            }
            regression.extend(border.iter().map(|value| value * inverse));
            inverse_diagonal.push(inverse);
        }
        let complement = Cholesky::in_place(left, d, tolerance);
        let is_identified =
            |i: usize| complement.pivot(i) > tolerance * entry(rest[i], rest[i]).abs();
        (0..d).all(is_identified).then_some(Bordered {
            block,
            rest,
            inverse_diagonal,
            regression,
            complement,
        })
    }

    fn regression_of(&self, level: usize) -> &[f64] {
        &self.regression[level * self.rest.len()..][..self.rest.len()]
    }

    /// One over each pivot, in the matrix's own order of columns.
    fn inverse_pivots(&self) -> Vec<f64> {
        let mut pivots: Vec<f64> =
            (0..self.rest.len()).map(|i| self.complement.pivot(i).recip()).collect();
        pivots.splice(self.block.start..self.block.start, self.inverse_diagonal.iter().copied());
        pivots
    }

    /// Overwrites `v` with A⁻¹v.
    fn solve(&self, v: &mut [f64]) {
        let mut rest: Vec<f64> = self.rest.iter().map(|&j| v[j]).collect();
        for (level, &value) in
            v[self.block.clone()].iter().enumerate().filter(|entry| *entry.1 != 0.0)
        {
            for (rest, slope) in rest.iter_mut().zip(self.regression_of(level)) {
                *rest -= slope * value;
            }
        }
        self.complement.solve(&mut rest);
        for (level, value) in v[self.block.clone()].iter_mut().enumerate() {
            *value = *value * self.inverse_diagonal[level] - dot(self.regression_of(level), &rest);
        }
        for (&j, value) in self.rest.iter().zip(rest) {
            v[j] = value;
        }
    }

    /// As [`Cholesky::inverse_forms`].
    fn inverse_forms(&self, columns: &mut [Vec<f64>], forms: &mut [f64]) {
        let mut rest: Vec<Vec<f64>> =
            self.rest.iter().map(|&j| std::mem::take(&mut columns[j])).collect();
        let mut in_block = vec![0.0; forms.len()];
        for (level, column) in columns[self.block.clone()].iter().enumerate() {
            for (row, &value) in column.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                in_block[row] += value * value * self.inverse_diagonal[level];
                for (rest, slope) in rest.iter_mut().zip(self.regression_of(level)) {
                    rest[row] -= slope * value;
                }
            }
        }
        self.complement.inverse_forms(&mut rest, forms);
        for (form, part) in forms.iter_mut().zip(in_block) {
            *form += part;
        }
    }
}
