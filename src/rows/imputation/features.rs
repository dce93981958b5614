//! The columns of numbers by which one column is predicted from the others.

use std::cmp::Reverse;
use std::ops::Range;

use crate::base::order::{ends, order, tally};
use crate::data::Design;
use crate::data::design::Predictor;
use crate::triage::Margin;

/// Of a factor, only so many of the commonest levels predict other columns.
const MOST_LEVELS: usize = 32;

/// A predictor, with its place among the features.
pub struct Column {
    pub features: Range<usize>,
    /// What may be predicted: a number without its skewness and as it is, or else the code of a level.
    pub forms: Vec<Vec<f64>>,
    pub is_factor: bool,
    pub holes: Vec<usize>,
}

/// Their rows are in the order of the response, so that a stratum's lie together in memory.
pub struct Features {
    /// The design's row behind each.
    pub rows: Vec<usize>,
    /// The constant, those of the response, and those of each predictor. They are in standard units, and
    /// zero where a value is missing.
    pub x: Vec<Vec<f64>>,
    /// The number of features before the first predictor's. Every equation has them.
    pub fixed: usize,
    pub columns: Vec<Column>,
}

/// A measurement as features, and how many of them are forms of it. They are the value without its skewness,
/// the value as it is if that differs, and whether it is one that very many rows share. An effect may then
/// be straight in it or in its logarithm.
///
/// A value in a doubtful row may still say that its row is extreme, but no more so than a sound one.
fn of_numbers(values: &[f64], doubtful: &[usize]) -> (Vec<Vec<f64>>, usize) {
    let mut sound = values.to_vec();
    doubtful.iter().for_each(|&row| sound[row] = f64::NAN);
    let [low, high] = ends(sound.iter().copied());
    let mapped = |map: &dyn Fn(f64) -> f64| {
        values
            .iter()
            .map(|&value| if value.is_nan() { value } else { map(value.max(low).min(high)) })
            .collect()
    };
    let Some(Margin { scale, .. }) = Margin::of(&known(&sound)) else {
        return (vec![mapped(&|value| value)], 1);
    };
    let mut features = vec![mapped(&|value| scale.unskewed(value))];
    features.extend(scale.is_skewed().then(|| mapped(&|value| value)));
    let forms = features.len();
    features.extend(scale.common.map(|common| mapped(&|value| f64::from(value == common))));
    (features, forms)
}

/// A dummy for each level but the commonest.
fn of_levels(codes: &[f64]) -> Vec<Vec<f64>> {
    let mut levels = tally(&known(codes), None);
    levels.sort_by_key(|level| Reverse(level.1 as usize));
    let dummy = |&(level, _): &(f64, f64)| {
        codes
            .iter()
            .map(|&code| if code.is_nan() { code } else { f64::from(code == level) })
            .collect()
    };
    levels.iter().take(MOST_LEVELS).skip(1).map(dummy).collect()
}

pub fn known(values: &[f64]) -> Vec<f64> {
    values.iter().copied().filter(|value| !value.is_nan()).collect()
}

fn standardised(mut feature: Vec<f64>) -> Vec<f64> {
    let values = known(&feature);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let spread = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
        / values.len() as f64)
        .sqrt();
    for value in &mut feature {
        *value = Some((*value - mean) / spread).filter(|units| units.is_finite()).unwrap_or(0.0);
    }
    feature
}

impl Features {
    pub fn of(design: &Design, sources: &[Predictor], doubtful: &[usize]) -> Self {
        let rows = &design.rows;
        let order = order(&rows.y);
        let in_order = |values: &[f64]| Vec::from_iter(order.iter().map(|&row| values[row]));
        let feature = |values: Vec<f64>| standardised(in_order(&values));
        let mut x = vec![vec![1.0; rows.y.len()]];
        let others = [&rows.trials, &rows.offset, &rows.weights.counts]
            .into_iter()
            .flatten()
            .chain(rows.weights.prior.iter().map(|prior| &prior.1));
        for values in [&rows.y].into_iter().chain(others) {
            x.extend(of_numbers(values, doubtful).0.into_iter().map(feature));
        }
        let (fixed, mut columns) = (x.len(), Vec::new());
        for &Predictor { ref values, is_factor } in sources {
            let (own, forms) =
                if is_factor { (of_levels(values), 0) } else { of_numbers(values, doubtful) };
            let first = x.len();
            x.extend(own.into_iter().map(feature));
            columns.push(Column {
                features: first..x.len(),
                forms: if is_factor {
                    vec![in_order(values)]
                } else {
                    x[first..][..forms].to_vec()
                },
                is_factor,
                holes: (0..values.len()).filter(|&place| values[order[place]].is_nan()).collect(),
            });
        }
        Features { rows: order, x, fixed, columns }
    }

    /// A column's donors as rows of the design, for its holes in the design's order.
    pub fn in_design(&self, column: &Column, donors: &[usize]) -> Vec<usize> {
        let pairs = column
            .holes
            .iter()
            .zip(donors)
            .map(|(&hole, &donor)| (self.rows[hole], self.rows[donor]));
        let mut pairs: Vec<(usize, usize)> = pairs.collect();
        pairs.sort_unstable();
        pairs.into_iter().map(|pair| pair.1).collect()
    }

    /// A feature that rises with the response.
    pub fn response(&self) -> &[f64] {
        &self.x[1]
    }
}
