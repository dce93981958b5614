//! Products with a view of columns, in which a large factor takes one step a row.

use super::{Columns, FEWEST_CODED, gram};

/// Adds X β to `eta`.
pub fn add_linear_predictor(x: Columns, coefficients: &[f64], eta: &mut [f64]) {
    let Some(split) = Split::of(x) else { return gram::add_linear_predictor(x, coefficients, eta) };
    let coefficient = |place: usize| coefficients.get(place).copied().unwrap_or(0.0);
    let plain: Vec<f64> = split.plain.iter().map(|&place| coefficient(place)).collect();
    gram::add_linear_predictor(x.picking(&split.picked), &plain, eta);
    for places in &split.factors {
        for (eta, place) in eta.iter_mut().zip(places) {
            *eta += place.map_or(0.0, coefficient);
        }
    }
}

/// Adds X′ diag(`weight`) X to the upper triangle of the row-major `gram`, and X′ `score` to
/// `gradient`. `weight` and `score` are padded with finite values.
pub fn accumulate_gram(
    x: Columns,
    weight: &[f64],
    score: &[f64],
    gram: &mut [f64],
    gradient: &mut [f64],
) {
    let Some(split) = Split::of(x) else {
        return gram::accumulate_gram(x, weight, score, gram, gradient);
    };
    let p = x.width();
    let upper = |i: usize, j: usize| i.min(j) * p + i.max(j);

    let d = split.plain.len();
    let mut plain_gram = vec![0.0; d * d];
    let mut plain_gradient = vec![0.0; d];
    gram::accumulate_gram(
        x.picking(&split.picked),
        weight,
        score,
        &mut plain_gram,
        &mut plain_gradient,
    );
    for (i, &place) in split.plain.iter().enumerate() {
        gradient[place] += plain_gradient[i];
        for j in i..d {
            gram[upper(place, split.plain[j])] += plain_gram[i * d + j];
        }
    }

    for (index, places) in split.factors.iter().enumerate() {
        let ones = || places.iter().enumerate().filter_map(|(row, &place)| Some((row, place?)));
        for (row, place) in ones() {
            gradient[place] += score[row];
            for other in split.factors[index..].iter().filter_map(|places| places[row]) {
                gram[upper(place, other)] += weight[row];
            }
        }
        for &other in &split.plain {
            let column = x.column(other);
            for (row, place) in ones() {
                gram[upper(place, other)] += weight[row] * column[row];
            }
        }
    }
}

/// X′v.
pub fn transposed_product(x: Columns, v: &[f64]) -> Vec<f64> {
    let Some(split) = Split::of(x) else {
        return (0..x.width()).map(|j| gram::inner_product(x.column(j), v)).collect();
    };
    let mut product = vec![0.0; x.width()];
    for &place in &split.plain {
        product[place] = gram::inner_product(x.column(place), v);
    }
    for (place, value) in split.factors.iter().flat_map(|places| places.iter().zip(v)) {
        if let Some(place) = *place {
            product[place] += value;
        }
    }
    product
}

/// The columns of a view, as plain ones and coded factors.
struct Split {
    /// Their places in the view.
    plain: Vec<usize>,
    /// The same columns' numbers in the matrix.
    picked: Vec<usize>,
    /// For each factor, the place in the view at which each row has its 1.
    factors: Vec<Vec<Option<usize>>>,
}

impl Split {
    /// `None` if the view has too few columns of any coded factor to gain by it.
    fn of(x: Columns) -> Option<Split> {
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
}

impl Columns<'_> {
    /// `start` plus this combination of the columns, a block of rows at a time.
    pub fn added_to(self, mut start: Vec<f64>, coefficients: &[f64]) -> Vec<f64> {
        for rows in super::blocks(0..start.len()) {
            add_linear_predictor(self.rows(rows.clone()), coefficients, &mut start[rows]);
        }
        start
    }

    /// This combination of the columns.
    pub fn times(self, coefficients: &[f64]) -> Vec<f64> {
        self.added_to(vec![0.0; self.height()], coefficients)
    }
}
