//! The columns of numbers by which one column is predicted from the others.

use std::cmp::Reverse;
use std::ops::Range;

use crate::Design;
use crate::base::order::tally;
use crate::data::design::Source;
use crate::triage::Margin;

/// Of a factor, only so many of the commonest levels predict other columns.
const MOST_LEVELS: usize = 32;

/// A predictor, with its place among the features.
pub struct Column {
    pub features: Range<usize>,
    /// What is matched: a number without its skewness, or the code of a level.
    pub target: Vec<f64>,
    pub is_factor: bool,
    pub holes: Vec<usize>,
    /// The rows whose value lies beyond a gap. A chain fills them too, but only for its own use.
    pub far: Vec<usize>,
}

pub struct Features {
    /// The constant, those of the response, and those of each predictor. They are in standard units, and
    /// zero where a value is missing or far.
    pub x: Vec<Vec<f64>>,
    /// The number of features before the first predictor's. Every equation has them.
    pub fixed: usize,
    pub columns: Vec<Column>,
    /// The rows whose response, offset or weight lies beyond a gap.
    pub far_responses: Vec<usize>,
}

/// A measurement as features: without its skewness, as it is if that differs, and whether it is at a value
/// that very many rows share. An effect may then be straight in it or in its logarithm.
fn of_numbers(values: &[f64], margin: Option<&Margin>) -> Vec<Vec<f64>> {
    let mapped = |map: &dyn Fn(f64) -> f64| {
        values.iter().map(|&value| if value.is_nan() { value } else { map(value) }).collect()
    };
    let Some(Margin { scale, .. }) = margin else { return vec![values.to_vec()] };
    let mut features = vec![mapped(&|value| scale.unskewed(value))];
    features.extend(scale.is_skewed().then(|| values.to_vec()));
    features.extend(scale.common.map(|common| mapped(&|value| f64::from(value == common))));
    features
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

fn known(values: &[f64]) -> Vec<f64> {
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

fn rows_where(values: &[f64], holds: impl Fn(f64) -> bool) -> Vec<usize> {
    (0..values.len()).filter(|&row| holds(values[row])).collect()
}

impl Features {
    pub fn of(design: &Design, sources: &[Source]) -> Self {
        let rows = &design.rows;
        let mut features = Features {
            x: vec![vec![1.0; rows.y.len()]],
            fixed: 0,
            columns: Vec::new(),
            far_responses: Vec::new(),
        };
        let others =
            [&rows.trials, &rows.offset, &rows.counts, &rows.precisions].into_iter().flatten();
        [&rows.y].into_iter().chain(others).for_each(|values| features.add_fixed(values));
        features.fixed = features.x.len();
        sources.iter().for_each(|source| features.add_predictor(source));
        features
    }

    /// A far response may be real, so it still says that its row is extreme, but no more than any other.
    fn add_fixed(&mut self, values: &[f64]) {
        let margin = Margin::of(values);
        let [low, high] = margin.as_ref().map_or([f64::MIN, f64::MAX], |margin| margin.attached);
        self.far_responses.extend(rows_where(values, |value| value < low || value > high));
        let held: Vec<f64> = values.iter().map(|value| value.clamp(low, high)).collect();
        self.x.extend(of_numbers(&held, margin.as_ref()).into_iter().map(standardised));
    }

    fn add_predictor(&mut self, Source { values, is_factor }: &Source) {
        let margin = (!is_factor).then(|| Margin::of(&known(values))).flatten();
        let [low, high] = margin.as_ref().map_or([f64::MIN, f64::MAX], |margin| margin.attached);
        let far = rows_where(values, |value| value < low || value > high);
        let mut usual = values.clone();
        far.iter().for_each(|&row| usual[row] = f64::NAN);
        let own = if *is_factor { of_levels(&usual) } else { of_numbers(&usual, margin.as_ref()) };
        let first = self.x.len();
        self.x.extend(own.into_iter().map(standardised));
        self.columns.push(Column {
            features: first..self.x.len(),
            target: if *is_factor { usual } else { self.x[first].clone() },
            is_factor: *is_factor,
            holes: rows_where(values, f64::is_nan),
            far,
        });
    }

    /// A feature that rises with the response.
    pub fn response(&self) -> &[f64] {
        &self.x[1]
    }

    /// The rows with a value beyond a gap in any column.
    pub fn far_rows(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().flat_map(|column| &column.far).chain(&self.far_responses).copied()
    }
}
