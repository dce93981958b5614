//! The columns Z of the random effects, and the factors Λ of their covariances.

use std::ops::Range;

use crate::base::Result;
use crate::data::Design;
use crate::data::design::{GroupedRows, Grouping};
use crate::linalg::{SparseFactor, SparsePattern, dot};

/// An entry of Λ that is this share of the others changes no sum, and still has half of its digits in a quotient.
const NEGLIGIBLE: f64 = 1e-8;

/// One term. Its effects stand level by level, and its entries of Λ by rows.
pub struct Block<'a> {
    pub grouping: &'a Grouping,
    pub rows: &'a GroupedRows,
    pub level_count: usize,
    /// The places of its first effect, its first column and its first entry, among those of all terms.
    pub first_effect: usize,
    pub first_column: usize,
    first_entry: usize,
}

impl Block<'_> {
    pub fn width(&self) -> usize {
        self.rows.columns.len()
    }

    pub fn effects(&self) -> Range<usize> {
        self.first_effect..self.first_effect + self.level_count * self.width()
    }

    /// The place of a row's effect in one of the term's columns.
    #[inline]
    pub fn effect(&self, row: usize, column: usize) -> usize {
        self.first_effect + self.rows.levels[row] as usize * self.width() + column
    }

    /// The places of the entries in one row of Λ, of which the last is on the diagonal.
    pub fn entries_in(&self, row: usize) -> Range<usize> {
        let first = self.first_entry + row * (row + 1) / 2;
        first..first + row + 1
    }
}

pub struct Structure<'a> {
    pub blocks: Vec<Block<'a>>,
    /// Each column of Z, as its block and its place in that.
    pub columns: Vec<(usize, usize)>,
    pub row_count: usize,
    pub effect_count: usize,
    pub entry_count: usize,
    pub pattern: SparsePattern,
    /// For each pair of columns, the place in that pattern of each row's pair of effects.
    pairs: Vec<([usize; 2], Vec<u32>)>,
}

impl<'a> Structure<'a> {
    pub fn of(design: &'a Design) -> Result<Self> {
        let (mut blocks, mut columns) = (Vec::new(), Vec::new());
        let (mut effect_count, mut entry_count) = (0, 0);
        for (grouping, rows) in design.layout.groupings.iter().zip(&design.rows.groups) {
            let level_count = grouping.levels.len();
            let block = Block {
                grouping,
                rows,
                level_count,
                first_effect: effect_count,
                first_column: columns.len(),
                first_entry: entry_count,
            };
            columns.extend((0..block.width()).map(|column| (blocks.len(), column)));
            (effect_count, entry_count) =
                (block.effects().end, block.entries_in(block.width() - 1).end);
            blocks.push(block);
        }
        let row_count = design.row_count();
        let both = Vec::from_iter((0..columns.len()).flat_map(|j| (0..=j).map(move |i| [i, j])));
        let effects = |pair: [usize; 2]| {
            let (blocks, own) = (&blocks, pair.map(|column| columns[column]));
            (0..row_count)
                .map(move |row| own.map(|(block, column)| blocks[block].effect(row, column)))
        };
        let pattern = SparsePattern::new(effect_count, both.iter().copied().flat_map(effects))?;
        let places = |&pair: &[usize; 2]| {
            (pair, effects(pair).map(|[i, j]| pattern.place(i, j) as u32).collect())
        };
        let pairs = both.iter().map(places).collect();
        Ok(Structure { blocks, columns, row_count, effect_count, entry_count, pattern, pairs })
    }

    /// WZ.
    pub fn weighted(&self, weights: &[f64]) -> Loadings<'_> {
        let columns = self.blocks.iter().flat_map(|block| &block.rows.columns);
        let weighted = |z: &Vec<f64>| z.iter().zip(weights).map(|(z, weight)| z * weight).collect();
        Loadings { structure: self, columns: columns.map(weighted).collect() }
    }

    /// ZΛ, for these entries of Λ.
    pub fn loadings(&self, entries: &[f64]) -> Loadings<'_> {
        let column = |&(block, own): &(usize, usize)| {
            let (block, mut sum) = (&self.blocks[block], vec![0.0; self.row_count]);
            for (row, z) in block.rows.columns.iter().enumerate().skip(own) {
                let entry = entries[block.entries_in(row).start + own];
                sum.iter_mut().zip(z).for_each(|(sum, z)| *sum += entry * z);
            }
            sum
        };
        Loadings { structure: self, columns: self.columns.iter().map(column).collect() }
    }

    /// The place of each entry of Λ, with the effects of its row and of its column in all levels.
    fn places(&self) -> impl Iterator<Item = (usize, impl Iterator<Item = [usize; 2]>)> {
        self.blocks.iter().flat_map(|block| {
            let of_row = move |row: usize| {
                let levels = move |column: usize| {
                    block
                        .effects()
                        .step_by(block.width())
                        .map(move |first| [first + row, first + column])
                };
                block
                    .entries_in(row)
                    .enumerate()
                    .map(move |(column, place)| (place, levels(column)))
            };
            (0..block.width()).flat_map(of_row)
        })
    }

    /// Λ′v, for a value of each effect.
    pub fn times_transposed_factor(&self, entries: &[f64], values: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; values.len()];
        for (place, pairs) in self.places() {
            pairs.for_each(|[row, column]| product[column] += entries[place] * values[row]);
        }
        product
    }

    /// Λ′⁻¹v, by the entries from the last to the first.
    pub fn over_transposed_factor(&self, entries: &[f64], values: &[f64]) -> Vec<f64> {
        let mut solved = values.to_vec();
        for (place, pairs) in Vec::from_iter(self.places()).into_iter().rev() {
            let (entry, inverse) = (entries[place], entries[place].recip());
            pairs.for_each(|[row, column]| {
                if row == column {
                    solved[row] *= inverse
                } else {
                    solved[column] -= entry * solved[row]
                }
            });
        }
        solved
    }

    /// Adds to each entry's sum the products of one value in the effects of its row and another in those of its column.
    pub fn add_products(&self, in_rows: &[f64], in_columns: &[f64], sums: &mut [f64]) {
        for (place, pairs) in self.places() {
            sums[place] +=
                pairs.map(|[row, column]| in_rows[row] * in_columns[column]).sum::<f64>();
        }
    }

    /// The places of the entries on the diagonal of Λ.
    pub fn diagonal(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().map(|&(block, row)| self.blocks[block].entries_in(row).end - 1)
    }

    /// The same entries with each 0 on the diagonal raised to a value that changes nothing else.
    pub fn invertible(&self, entries: &[f64]) -> Vec<f64> {
        let (least, mut entries) = (
            (NEGLIGIBLE * dot(entries, entries).sqrt()).max(f64::MIN_POSITIVE.sqrt()),
            entries.to_vec(),
        );
        self.diagonal().for_each(|place| {
            entries[place] = entries[place].abs().max(least).copysign(entries[place])
        });
        entries
    }
}

/// A matrix A with the pattern of Z, by the columns in which each row has an entry.
pub struct Loadings<'a> {
    pub structure: &'a Structure<'a>,
    pub columns: Vec<Vec<f64>>,
}

impl<'a> Loadings<'a> {
    /// For each column, the effect and the value of every row's entry.
    #[inline]
    fn entries(&self) -> impl Iterator<Item = impl Iterator<Item = (usize, f64)>> {
        self.structure.columns.iter().zip(&self.columns).map(|(&(block, column), values)| {
            let block = &self.structure.blocks[block];
            let (first, width) = (block.first_effect + column, block.width());
            let entry =
                move |(&level, &value): (&u32, &f64)| (first + level as usize * width, value);
            block.rows.levels.iter().zip(values).map(entry)
        })
    }

    /// `start` plus Av.
    pub fn added_to(&self, mut start: Vec<f64>, effects: &[f64]) -> Vec<f64> {
        for entries in self.entries() {
            start
                .iter_mut()
                .zip(entries)
                .for_each(|(sum, (effect, value))| *sum += value * effects[effect]);
        }
        start
    }

    pub fn times(&self, effects: &[f64]) -> Vec<f64> {
        self.added_to(vec![0.0; self.structure.row_count], effects)
    }

    /// A′v.
    pub fn summed(&self, of_rows: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.structure.effect_count];
        for entries in self.entries() {
            let sums = &mut sums[..];
            entries.zip(of_rows).for_each(|((effect, value), own)| sums[effect] += value * own);
        }
        sums
    }

    /// The factor of H = A′WA + I.
    pub fn factor(&self, weights: &[f64]) -> Option<SparseFactor<'a>> {
        let mut values = vec![0.0; self.structure.pattern.entry_count()];
        for ([i, j], places) in &self.structure.pairs {
            let products = self.columns[*i].iter().zip(&self.columns[*j]).zip(weights);
            places
                .iter()
                .zip(products)
                .for_each(|(&place, ((a, b), weight))| values[place as usize] += a * b * weight);
        }
        self.structure.pattern.factor_with_identity(values)
    }

    /// AH⁻¹ where A has entries, from the entries of H⁻¹.
    pub fn times_inverse(&self, inverse: &[f64]) -> Vec<Vec<f64>> {
        let mut product = vec![vec![0.0; self.structure.row_count]; self.columns.len()];
        for &([i, j], ref places) in &self.structure.pairs {
            for (to, from) in [(i, j), (j, i)].into_iter().take(1 + usize::from(i != j)) {
                let terms = places.iter().zip(&self.columns[from]);
                product[to]
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, (&place, value))| *sum += inverse[place as usize] * value);
            }
        }
        product
    }

    /// The diagonal of AH⁻¹A′, from that product.
    pub fn forms(&self, times_inverse: &[Vec<f64>]) -> Vec<f64> {
        let mut forms = vec![0.0; self.structure.row_count];
        for (own, other) in self.columns.iter().zip(times_inverse) {
            forms.iter_mut().zip(own.iter().zip(other)).for_each(|(form, (a, b))| *form += a * b);
        }
        forms
    }
}
