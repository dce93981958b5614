//! The combinations of absorbed levels that some rows have. A panel has far fewer of those cells than it has rows.

use std::ops::Range;

use crate::data::Design;

/// The levels of all factors are numbered together, one factor after another.
pub struct Cells<'a> {
    /// Each row's level within each factor, and the numbers of each factor's levels.
    pub(super) codes: &'a [Vec<u32>],
    pub(super) factors: Vec<Range<usize>>,
    /// The factor with the most levels. The cells are in the order of those, and `ends` has where each one's cells end.
    pub(super) largest: usize,
    ends: Vec<u32>,
    /// For each other factor, the level of each cell.
    pub(super) others: Vec<Vec<u32>>,
    of_rows: Vec<u32>,
}

/// The root of a level's set, by halving the path to it.
fn root(parents: &mut [u32], mut level: usize) -> usize {
    while parents[level] as usize != level {
        parents[level] = parents[parents[level] as usize];
        level = parents[level] as usize;
    }
    level
}

impl<'a> Cells<'a> {
    pub fn of(design: &'a Design) -> Self {
        let (codes, mut factors) = (&design.rows.absorbed[..], Vec::<Range<usize>>::new());
        for factor in &design.layout.absorbed {
            let first = factors.last().map_or(0, |last| last.end);
            factors.push(first..first + factor.levels.len());
        }
        let largest = (0..factors.len()).max_by_key(|&factor| factors[factor].len()).unwrap_or(0);
        let others = Vec::from_iter((0..factors.len()).filter(|&factor| factor != largest));
        let levels_of = |row: u32| others.iter().map(move |&factor| codes[factor][row as usize]);

        // A counting sort by the largest factor leaves short runs to sort by the others.
        let mut places = vec![0; factors[largest].len() + 1];
        codes[largest].iter().for_each(|&level| places[level as usize + 1] += 1);
        (1..places.len()).for_each(|level| places[level] += places[level - 1]);
        let mut order = vec![0; design.row_count()];
        for (&level, row) in codes[largest].iter().zip(0..) {
            order[places[level as usize]] = row;
            places[level as usize] += 1;
        }
        let (mut of_cells, mut of_rows) = (vec![Vec::new(); others.len()], vec![0; order.len()]);
        let (mut ends, mut count, mut start) = (Vec::new(), 0, 0);
        for &end in &places[..places.len() - 1] {
            let rows = &mut order[std::mem::replace(&mut start, end)..end];
            rows.sort_unstable_by(|&a, &b| levels_of(a).cmp(levels_of(b)));
            for cell in rows.chunk_by(|&a, &b| levels_of(a).eq(levels_of(b))) {
                for (own, &factor) in of_cells.iter_mut().zip(&others) {
                    own.push(factors[factor].start as u32 + codes[factor][cell[0] as usize]);
                }
                cell.iter().for_each(|&row| of_rows[row as usize] = count);
                count += 1;
            }
            ends.push(count);
        }
        Cells { codes, factors, largest, ends, others: of_cells, of_rows }
    }

    pub(super) fn level_count(&self) -> usize {
        self.factors.last().map_or(0, |last| last.end)
    }

    pub(super) fn count(&self) -> usize {
        self.ends.last().map_or(0, |&end| end as usize)
    }

    /// Each level of the largest factor, with its cells.
    pub(super) fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        self.factors[self.largest]
            .clone()
            .zip(starts.zip(&self.ends).map(|(start, &end)| start as usize..end as usize))
    }

    /// A row's level in each factor.
    pub(super) fn levels_of(&self, row: usize) -> impl Iterator<Item = usize> {
        self.factors
            .iter()
            .zip(self.codes)
            .map(move |(levels, codes)| levels.start + codes[row] as usize)
    }

    /// The sum of the rows' values in each cell.
    pub(super) fn totals(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.count()];
        self.of_rows.iter().zip(values).for_each(|(&cell, value)| totals[cell as usize] += value);
        totals
    }

    /// The value of each row's cell.
    pub(super) fn for_rows(&self, of_cells: &[f64]) -> impl Iterator<Item = f64> {
        self.of_rows.iter().map(|&cell| of_cells[cell as usize])
    }

    /// The sum of the effects of each cell's levels.
    pub(super) fn summed(&self, effects: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.count()];
        self.runs().for_each(|(level, cells)| sums[cells].fill(effects[level]));
        for levels in &self.others {
            sums.iter_mut().zip(levels).for_each(|(sum, &level)| *sum += effects[level as usize]);
        }
        sums
    }

    /// Adds a multiple of its levels' effects to each row's value.
    pub(super) fn add(&self, multiple: f64, effects: &[f64], values: &mut [f64]) {
        values
            .iter_mut()
            .zip(self.for_rows(&self.summed(effects)))
            .for_each(|(value, sum)| *value += multiple * sum);
    }

    /// For each factor, the effects that it adds to those of the earlier ones. Between two factors, one is lost in each set of
    /// levels that rows connect (Abowd, Creecy and Kramarz 2002). Among more, the pair that loses most stands for all, which may
    /// count a few too many.
    pub(super) fn ranks(&self, weights: &[f64]) -> Vec<usize> {
        let in_use = || (0..weights.len()).filter(|&row| weights[row] > 0.0);
        let level = |factor: usize, row: usize| {
            self.factors[factor].start + self.codes[factor][row] as usize
        };
        let used = |factor: usize| {
            let mut is_used = vec![false; self.factors[factor].len()];
            in_use().for_each(|row| is_used[self.codes[factor][row] as usize] = true);
            is_used.into_iter().filter(|&is_used| is_used).count()
        };
        let used = Vec::from_iter((0..self.factors.len()).map(used));
        let components = |a: usize, b: usize| {
            let mut parents = Vec::from_iter(0..self.level_count() as u32);
            let joins = in_use().filter(|&row| {
                let [a, b] = [a, b].map(|factor| root(&mut parents, level(factor, row)));
                parents[a.max(b)] = a.min(b) as u32;
                a != b
            });
            used[a] + used[b] - joins.count()
        };
        let is_earlier = |other: usize, own: usize| (used[other], other) > (used[own], own);
        let lost = |own: usize| {
            (0..used.len())
                .filter(|&other| is_earlier(other, own))
                .map(|other| components(other, own))
                .max()
        };
        (0..used.len()).map(|own| used[own] - lost(own).unwrap_or(0)).collect()
    }
}
