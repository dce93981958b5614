//! Medians, ranks and evenly spread rows.

/// Makes the median absolute deviation estimate the standard deviation of a normal.
const MAD_TO_SD: f64 = 1.482_602_218_505_602;

/// The kept set seldom changes more than a few times, but it may cycle.
const REWEIGHTING_ROUNDS: usize = 50;

/// The median, reordering `values`. NaN if there are none.
pub fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let count = values.len();
    let middle = values.len() / 2;
    let (lower, &mut upper, _) = values.select_nth_unstable_by(middle, f64::total_cmp);
    if count % 2 == 1 {
        upper
    } else {
        0.5 * (upper + lower.iter().copied().fold(f64::NEG_INFINITY, f64::max))
    }
}

/// The least and the greatest of the values that are not NaN. Both are NaN if there are none.
pub fn ends(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    values.into_iter().fold([f64::NAN; 2], |[low, high], value| [low.min(value), high.max(value)])
}

/// The median with each value repeated by its count.
pub fn counted_median(values: impl Iterator<Item = f64>, counts: Option<&[f64]>) -> f64 {
    let Some(counts) = counts else { return median(&mut values.collect::<Vec<_>>()) };
    let mut pairs: Vec<(f64, f64)> =
        values.zip(counts.iter().copied()).filter(|pair| pair.1 > 0.0).collect();
    if pairs.iter().all(|pair| pair.1 == 1.0) {
        return median(&mut pairs.iter().map(|pair| pair.0).collect::<Vec<_>>());
    }
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = 0.5 * pairs.iter().map(|pair| pair.1).sum::<f64>();
    for (i, &(value, count)) in pairs.iter().enumerate() {
        left -= count;
        if left <= 0.0 {
            return pairs
                .get(i + 1)
                .filter(|_| left == 0.0)
                .map_or(value, |next| 0.5 * (value + next.0));
        }
    }
    f64::NAN
}

/// The least value that more than a `share` of the rows do not exceed, with each repeated by its count. There must be a row.
pub fn counted_quantile(mut values: Vec<f64>, counts: &[f64], share: f64) -> f64 {
    let mut left = share * counts.iter().sum::<f64>();
    if counts.iter().all(|&count| count == 1.0) {
        return *values.select_nth_unstable_by(left as usize, f64::total_cmp).1;
    }
    let is_reached = |own: &(f64, f64)| {
        left -= own.1;
        left < 0.0
    };
    tally(&values, Some(counts)).into_iter().find(is_reached).map_or(f64::NAN, |own| own.0)
}

/// The distinct values in order, each with its total count. Those that count for nothing are left out.
pub fn tally(values: &[f64], counts: Option<&[f64]>) -> Vec<(f64, f64)> {
    let counted =
        (0..values.len()).map(|row| (values[row], counts.map_or(1.0, |counts| counts[row])));
    let counted = counted.filter(|pair| pair.1 > 0.0);
    let mut pairs: Vec<(f64, f64)> = if counted.clone().all(|pair| pair.1 == 1.0) {
        // Plain numbers sort about twice as fast as pairs.
        sorted(counted.map(|pair| pair.0)).into_iter().map(|value| (value, 1.0)).collect()
    } else {
        let mut pairs: Vec<(f64, f64)> = counted.collect();
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        pairs
    };
    pairs.dedup_by(|next, first| {
        let is_same = next.0 == first.0;
        first.1 += if is_same { next.1 } else { 0.0 };
        is_same
    });
    pairs
}

/// The place in a tally of the one commonest value, if over a quarter of the rows have it.
pub fn commonest(tally: &[(f64, f64)]) -> Option<usize> {
    let most = tally.iter().map(|pair| pair.1).fold(0.0, f64::max);
    let total: f64 = tally.iter().map(|pair| pair.1).sum();
    let mut places = (0..tally.len()).filter(|&place| tally[place].1 == most);
    let first = places.next()?;
    (places.next().is_none() && 4.0 * most > total && tally.len() > 1).then_some(first)
}

/// That value itself.
pub fn common_value(values: &[f64], counts: Option<&[f64]>) -> Option<f64> {
    let tally = tally(values, counts);
    commonest(&tally).map(|place| tally[place].0)
}

/// The quantile of a tally, which is that of its values repeated by their counts.
pub fn tallied_quantile(tally: &[(f64, f64)], share: f64) -> f64 {
    let total: f64 = tally.iter().map(|pair| pair.1).sum();
    let place = share * (total - 1.0).max(0.0);
    let mut passed = 0.0;
    for (index, &(value, count)) in tally.iter().enumerate() {
        passed += count;
        if place < passed {
            let next = tally.get(index + 1).map_or(value, |next| next.0);
            return value + (place - (passed - 1.0)).max(0.0) * (next - value);
        }
    }
    f64::NAN
}

pub fn tallied_quantiles<const N: usize>(tally: &[(f64, f64)], shares: [f64; N]) -> [f64; N] {
    shares.map(|share| tallied_quantile(tally, share))
}

pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    // With a negative number's other bits flipped, the bits have the numbers' order, and sort faster.
    let flipped = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let mut keys: Vec<i64> = values.into_iter().map(|x| flipped(x.to_bits() as i64)).collect();
    keys.sort_unstable();
    keys.into_iter().map(|key| f64::from_bits(flipped(key) as u64)).collect()
}

/// The normalised median absolute deviation about the median.
pub fn mad(values: &[f64]) -> f64 {
    let centre = median(&mut values.to_vec());
    mad_about_zero(values.iter().map(|value| value - centre), None)
}

/// The same about zero, with each residual repeated by its count.
pub fn mad_about_zero(residuals: impl IntoIterator<Item = f64>, counts: Option<&[f64]>) -> f64 {
    MAD_TO_SD * counted_median(residuals.into_iter().map(f64::abs), counts)
}

/// The mean square of the residuals within a cut of its own root, and at least `least`.
pub fn reweighted_variance(
    residuals: &[f64],
    p: usize,
    (cut, kept_variance): (f64, f64),
    mut variance: f64,
    least: f64,
) -> f64 {
    for _ in 0..REWEIGHTING_ROUNDS {
        let kept = residuals.iter().map(|r| r * r).filter(|&square| square <= cut * cut * variance);
        let (count, total) =
            kept.fold((0, 0.0), |(count, total), square| (count + 1, total + square));
        let next = if count > p {
            (total / (count - p) as f64 / kept_variance).max(least)
        } else {
            variance
        };
        if std::mem::replace(&mut variance, next) == next {
            break;
        }
    }
    variance
}

/// About `wanted` values, evenly spaced.
pub fn spaced<T: Copy>(values: &[T], wanted: usize) -> Vec<T> {
    // An odd stride does not fall in step with rows that alternate.
    values.iter().step_by((values.len() / wanted) | 1).copied().collect()
}

/// Every row as often as its count or, if that is more than `wanted`, so many spread over them.
/// Counted rows give the same rows as repeated ones.
pub fn spaced_rows(rows: usize, counts: Option<&[f64]>, wanted: usize) -> Vec<usize> {
    let total = counts.map_or(rows as f64, |counts| counts.iter().sum());
    let whole = counts.is_none_or(|counts| counts.iter().all(|count| count.fract() == 0.0));
    let taken = if whole { wanted.min(total as usize) } else { wanted };
    // The golden ratio moves each place within its stretch, so no period in the rows can match.
    let places = (0..taken).map(|k| {
        (k as f64 + (0.5 + k as f64 * std::f64::consts::GOLDEN_RATIO).fract())
            * (total / taken as f64)
    });
    let Some(counts) = counts else {
        return places.map(|place| (place as usize).min(rows - 1)).collect();
    };
    let mut row = 0;
    let mut passed = 0.0;
    let row_at = |place: f64| {
        while row + 1 < rows && passed + counts[row] <= place {
            passed += counts[row];
            row += 1;
        }
        row
    };
    places.map(row_at).collect()
}

/// The indices of `values` from the smallest to the largest, ties in their own order.
pub fn order(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    order
}
