//! Predictive mean matching: a hole takes the value of a row whose prediction is close to its own.

use rand::{Rng, RngExt};

use super::features::Column;
use crate::kernels::{Columns, Matrix, add_linear_predictor, transposed_product};
use crate::linalg::weighted_factor;

/// The donor is drawn from so many of the closest.
const CLOSEST: usize = 5;

pub struct Matching<'a> {
    /// The features that predict the column.
    pub x: Columns<'a>,
    pub column: &'a Column,
}

/// One of the closest to `own` among the predictions, which are in order. Ties have equal chances.
fn close_place(ranked: &[(f32, u32)], own: f32, random: &mut impl Rng) -> usize {
    let mut above = ranked.partition_point(|donor| donor.0 < own);
    let (mut below, mut place) = (above, above);
    for _ in 0..=random.random_range(0..CLOSEST.min(ranked.len()) as u32) {
        let is_below_closer = below > 0
            && ranked.get(above).is_none_or(|next| own - ranked[below - 1].0 < next.0 - own);
        (below, above, place) =
            if is_below_closer { (below - 1, above, below - 1) } else { (below, above + 1, above) };
    }
    let found = ranked[place].0;
    let first = ranked[..place].partition_point(|donor| donor.0 < found);
    let end = place + ranked[place..].partition_point(|donor| donor.0 <= found);
    random.random_range(first as u32..end as u32) as usize
}

impl Matching<'_> {
    /// A donor for each recipient.
    pub fn donors(
        &self,
        donors: &[usize],
        recipients: &[usize],
        random: &mut impl Rng,
    ) -> Vec<usize> {
        let target = &self.column.target;
        if !self.column.is_factor {
            return self.matched(donors, recipients, |row| target[row], random);
        }
        // Levels have no order to be close in. So one half of them is matched against the other, and so on
        // within the half that was drawn.
        let [low, high] = [f64::min, f64::max]
            .map(|pick| donors.iter().map(|&row| target[row]).fold(f64::NAN, pick));
        if low == high || recipients.is_empty() {
            return vec![donors[0]; recipients.len()];
        }
        let is_upper = |row: usize| target[row] > low.midpoint(high);
        let mut given = self.matched(donors, recipients, |row| f64::from(is_upper(row)), random);
        for half in [false, true] {
            let places: Vec<usize> =
                (0..given.len()).filter(|&k| is_upper(given[k]) == half).collect();
            let donors: Vec<usize> =
                donors.iter().copied().filter(|&row| is_upper(row) == half).collect();
            let within = self.donors(
                &donors,
                &Vec::from_iter(places.iter().map(|&k| recipients[k])),
                random,
            );
            places.into_iter().zip(within).for_each(|(k, donor)| given[k] = donor);
        }
        given
    }

    /// By the least squares fit of a target among the donors.
    fn matched(
        &self,
        donors: &[usize],
        recipients: &[usize],
        target: impl Fn(usize) -> f64,
        random: &mut impl Rng,
    ) -> Vec<usize> {
        let [of_donors, of_recipients] =
            [donors, recipients].map(|rows| Matrix::of_rows(self.x, rows.iter().copied()));
        let mut slopes = transposed_product(
            of_donors.view(),
            &Vec::from_iter(donors.iter().map(|&row| target(row))),
        );
        weighted_factor(of_donors.view(), |_| 1.0).solve(&mut slopes);
        // Single precision makes the predictions of equal rows equal.
        let predictions = |x: Columns| {
            let mut sums = vec![0.0; x.height()];
            add_linear_predictor(x, &slopes, &mut sums);
            sums.into_iter().map(|sum| sum as f32)
        };
        let mut ranked: Vec<(f32, u32)> =
            predictions(of_donors.view()).zip(donors.iter().map(|&row| row as u32)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        predictions(of_recipients.view())
            .map(|own| ranked[close_place(&ranked, own, random)].1 as usize)
            .collect()
    }
}
