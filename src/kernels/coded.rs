//! The columns of a factor with many levels, as one code for each row.
//!
//! A row has a 1 in at most one of them. Products with them then take one step a row and not one a
//! level, and their block of X′WX is diagonal.

use std::ops::Range;

use super::{Columns, gram};

/// With fewer columns, the vectorised kernels are as quick.
pub const FEWEST_CODED: usize = 16;
/// The code of a row that has a 1 in none of the columns.
const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub struct Coded {
    pub columns: Range<usize>,
    /// The column in which each row has its 1.
    codes: Vec<u32>,
}

impl Coded {
    /// Every long run of such columns in a matrix.
    pub fn find(x: &[Vec<f64>]) -> Vec<Coded> {
        let mut found = Vec::new();
        let mut start = 0;
        while start + FEWEST_CODED <= x.len() {
            let run = Coded::starting_at(x, start);
            start = run.columns.end.max(start + 1);
            found.extend((run.columns.len() >= FEWEST_CODED).then_some(run));
        }
        found
    }

    fn starting_at(x: &[Vec<f64>], start: usize) -> Coded {
        let mut run = Coded { columns: start..start, codes: Vec::new() };
        for column in &x[start..] {
            let is_free = |row: usize| run.codes.get(row).is_none_or(|&code| code == NONE);
            let ones = column.iter().enumerate().filter(|&(_, &value)| value != 0.0);
            let rows: Option<Vec<usize>> =
                ones.map(|(row, &value)| (value == 1.0 && is_free(row)).then_some(row)).collect();
            let Some(rows) = rows else { break };
            run.codes.resize(column.len(), NONE);
            for row in rows {
                run.codes[row] = run.columns.end as u32;
            }
            run.columns.end += 1;
        }
        run
    }

    /// The column in which a row has its 1.
    pub fn column_of(&self, row: usize) -> Option<usize> {
        (self.codes[row] != NONE).then_some(self.codes[row] as usize)
    }
}

/// The columns of a view, as plain ones and coded factors.
pub struct Split {
    /// Their places in the view.
    pub plain: Vec<usize>,
    /// The same columns' numbers in the matrix.
    picked: Vec<usize>,
    /// For each factor, the place in the view at which each row has its 1.
    pub factors: Vec<Vec<Option<usize>>>,
}

impl Split {
    /// `None` if the view has too few columns of any coded factor to gain by it.
    pub fn of(x: Columns) -> Option<Split> {
        if x.coded().is_empty() || x.width() < FEWEST_CODED {
            return None;
        }
        let mut is_plain = vec![true; x.width()];
        let mut factors = Vec::new();
        for coded in x.coded() {
            let mut places = vec![None; coded.columns.len()];
            for (place, &column) in x.picked().iter().enumerate() {
                if coded.columns.contains(&column) {
                    places[column - coded.columns.start] = Some(place);
                }
            }
            if places.iter().flatten().count() >= FEWEST_CODED {
                places.iter().flatten().for_each(|&place| is_plain[place] = false);
                let place_of = |row: usize| places[coded.column_of(row)? - coded.columns.start];
                factors.push(x.row_range().map(place_of).collect());
            }
        }
        let plain: Vec<usize> = (0..x.width()).filter(|&place| is_plain[place]).collect();
        let picked = plain.iter().map(|&place| x.picked()[place]).collect();
        (!factors.is_empty()).then_some(Split { plain, picked, factors })
    }

    pub fn add_linear_predictor(&self, x: Columns, coefficients: &[f64], eta: &mut [f64]) {
        let coefficient = |place: usize| coefficients.get(place).copied().unwrap_or(0.0);
        let plain: Vec<f64> = self.plain.iter().map(|&place| coefficient(place)).collect();
        gram::add_linear_predictor(x.picking(&self.picked), &plain, eta);
        for places in &self.factors {
            for (eta, place) in eta.iter_mut().zip(places) {
                *eta += place.map_or(0.0, coefficient);
            }
        }
    }

    pub fn transposed_product(&self, x: Columns, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; x.width()];
        for &place in &self.plain {
            product[place] = gram::inner_product(x.column(place), v);
        }
        for (place, value) in self.factors.iter().flat_map(|places| places.iter().zip(v)) {
            if let Some(place) = *place {
                product[place] += value;
            }
        }
        product
    }

    pub fn accumulate_gram(
        &self,
        x: Columns,
        weight: &[f64],
        score: &[f64],
        gram: &mut [f64],
        gradient: &mut [f64],
    ) {
        let p = x.width();
        let upper = |i: usize, j: usize| i.min(j) * p + i.max(j);

        let d = self.plain.len();
        let mut plain_gram = vec![0.0; d * d];
        let mut plain_gradient = vec![0.0; d];
        gram::accumulate_gram(
            x.picking(&self.picked),
            weight,
            score,
            &mut plain_gram,
            &mut plain_gradient,
        );
        for (i, &place) in self.plain.iter().enumerate() {
            gradient[place] += plain_gradient[i];
            for j in i..d {
                gram[upper(place, self.plain[j])] += plain_gram[i * d + j];
            }
        }

        for (index, places) in self.factors.iter().enumerate() {
            let ones = || places.iter().enumerate().filter_map(|(row, &place)| Some((row, place?)));
            for (row, place) in ones() {
                gradient[place] += score[row];
                for other in self.factors[index..].iter().filter_map(|places| places[row]) {
                    gram[upper(place, other)] += weight[row];
                }
            }
            for &other in &self.plain {
                let column = x.column(other);
                for (row, place) in ones() {
                    gram[upper(place, other)] += weight[row] * column[row];
                }
            }
        }
    }
}
