//! A sparse positive definite matrix whose pattern stays while its values change: its factor, and its inverse on that pattern.

use crate::base::{Result, ensure, error, limits};

/// The places that may be other than zero, in an order of elimination that adds few more.
pub struct SparsePattern {
    /// The rank of each row in that order.
    ranks: Vec<usize>,
    /// The upper triangle in that order, by columns.
    starts: Vec<usize>,
    rows: Vec<usize>,
    /// The entries of each column of the factor, and its elimination tree.
    counts: Vec<usize>,
    tree: Vec<Option<usize>>,
}

/// The starts of the columns, and the rows, of an upper triangle with its diagonal and these pairs.
fn compressed(size: usize, pairs: impl Iterator<Item = [usize; 2]>) -> (Vec<usize>, Vec<usize>) {
    let above = pairs.filter(|[i, j]| i != j).map(|[i, j]| (i.max(j), i.min(j)));
    let mut entries = Vec::from_iter(above.chain((0..size).map(|j| (j, j))));
    entries.sort_unstable();
    entries.dedup();
    let mut starts = vec![0; size + 1];
    entries.iter().enumerate().for_each(|(place, entry)| starts[entry.0 + 1] = place + 1);
    (starts, entries.into_iter().map(|entry| entry.1).collect())
}

impl SparsePattern {
    pub fn new(size: usize, pairs: impl Iterator<Item = [usize; 2]> + Clone) -> Result<Self> {
        let unordered = || error!(Limit, "the groups are too many to be ordered");
        let (starts, rows) = compressed(size, pairs.clone());
        let ranks =
            amd::order(size, &starts, &rows, &amd::Control::default()).map_err(|_| unordered())?.1;
        let (starts, rows) = compressed(size, pairs.map(|pair| pair.map(|k| ranks[k])));
        let (mut counts, mut tree) = (vec![0; size], vec![None; size]);
        let entries = ldl::etree(size, &starts, &rows, &mut vec![0; size], &mut counts, &mut tree)
            .map_err(|_| unordered())?;
        ensure!(
            entries <= limits::SPARSE_FACTOR,
            Limit,
            "the groups cross each other in so many ways that their factor would have more than the limit of {} values",
            limits::SPARSE_FACTOR
        );
        Ok(SparsePattern { ranks, starts, rows, counts, tree })
    }

    pub fn entry_count(&self) -> usize {
        self.rows.len()
    }

    /// The place among the values of a pair that it has.
    pub fn place(&self, i: usize, j: usize) -> usize {
        let (row, column) = (self.ranks[i].min(self.ranks[j]), self.ranks[i].max(self.ranks[j]));
        let own = self.starts[column]..self.starts[column + 1];
        own.start + self.rows[own].partition_point(|&other| other < row)
    }

    /// The factor of the identity plus these values. `None` unless that is positive definite.
    pub fn factor_with_identity(&self, mut values: Vec<f64>) -> Option<SparseFactor<'_>> {
        let (size, entries) = (self.ranks.len(), self.counts.iter().sum());
        self.starts[1..].iter().for_each(|end| values[end - 1] += 1.0);
        let mut own = SparseFactor {
            pattern: self,
            starts: vec![0; size + 1],
            rows: vec![0; entries],
            values: vec![0.0; entries],
            inverse_pivots: vec![0.0; size],
        };
        let positive = ldl::factor(
            size,
            &self.starts,
            &self.rows,
            &values,
            &mut own.starts,
            &mut own.rows,
            &mut own.values,
            &mut vec![0.0; size],
            &mut own.inverse_pivots,
            &self.counts,
            &self.tree,
            &mut vec![ldl::Marker::Unused; size],
            &mut vec![0; 3 * size],
            &mut vec![0.0; size],
        );
        (positive == Ok(size)).then_some(own)
    }
}

/// LDL′, with L by its columns below the diagonal.
pub struct SparseFactor<'a> {
    pattern: &'a SparsePattern,
    starts: Vec<usize>,
    rows: Vec<usize>,
    values: Vec<f64>,
    inverse_pivots: Vec<f64>,
}

impl SparseFactor<'_> {
    pub fn solved(&self, right: &[f64]) -> Vec<f64> {
        let (ranks, mut ordered) = (&self.pattern.ranks, vec![0.0; right.len()]);
        ranks.iter().zip(right).for_each(|(&rank, &value)| ordered[rank] = value);
        ldl::solve(
            right.len(),
            &self.starts,
            &self.rows,
            &self.values,
            &self.inverse_pivots,
            &mut ordered,
        );
        ranks.iter().map(|&rank| ordered[rank]).collect()
    }

    pub fn log_determinant(&self) -> f64 {
        -self.inverse_pivots.iter().map(|inverse| inverse.ln()).sum::<f64>()
    }

    fn column(&self, j: usize) -> std::ops::Range<usize> {
        self.starts[j]..self.starts[j + 1]
    }

    /// The entries of the inverse in the places of the matrix's own values. Takahashi's recurrence gives each column
    /// from those after it, and needs no entry that the factor lacks.
    pub fn inverse_entries(&self) -> Vec<f64> {
        let SparseFactor { pattern, rows, values, .. } = self;
        let (mut diagonal, mut below) = (self.inverse_pivots.clone(), vec![0.0; values.len()]);
        let mut in_column = vec![None; diagonal.len()];
        for j in (0..diagonal.len()).rev() {
            self.column(j).for_each(|place| in_column[rows[place]] = Some(place));
            for kj in self.column(j) {
                below[kj] -= values[kj] * diagonal[rows[kj]];
                for ik in self.column(rows[kj]) {
                    if let Some(ij) = in_column[rows[ik]] {
                        below[ij] -= values[kj] * below[ik];
                        below[kj] -= values[ij] * below[ik];
                    }
                }
            }
            for place in self.column(j) {
                diagonal[j] -= values[place] * below[place];
                in_column[rows[place]] = None;
            }
        }
        let entry = |i: usize, j: usize| match i == j {
            true => diagonal[j],
            false => below[self.starts[i] + rows[self.column(i)].partition_point(|&row| row < j)],
        };
        let column = |j: usize| {
            pattern.rows[pattern.starts[j]..pattern.starts[j + 1]].iter().map(move |&i| (i, j))
        };
        (0..diagonal.len()).flat_map(column).map(|(i, j)| entry(i, j)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::SparsePattern;
    use crate::linalg::Cholesky;

    #[test]
    fn the_inverse_and_the_determinant_are_those_of_the_dense_matrix() {
        let size = 23;
        let pairs = Vec::from_iter((0..60).map(|k| [k * 7 % 15, 15 + k * k % 8]));
        let pattern = SparsePattern::new(size, pairs.iter().copied()).unwrap();
        let (mut values, mut dense) = (vec![0.0; pattern.entry_count()], vec![0.0; size * size]);
        (0..size).for_each(|j| dense[j * size + j] = 1.0);
        for (k, &[i, j]) in pairs.iter().enumerate() {
            for (a, b) in [(i, i), (i, j), (j, j)] {
                values[pattern.place(a, b)] += 1.0 + k as f64;
                dense[a * size + b] += 1.0 + k as f64;
            }
        }
        let (factor, right) =
            (pattern.factor_with_identity(values).unwrap(), Cholesky::of(&dense, size));
        assert!((factor.log_determinant() - right.log_determinant()).abs() < 1e-10);
        let (entries, inverse) = (factor.inverse_entries(), right.inverse());
        for [i, j] in pairs.into_iter().chain((0..size).map(|j| [j, j])) {
            assert!((entries[pattern.place(i, j)] - inverse[i * size + j]).abs() < 1e-12);
        }
    }
}
