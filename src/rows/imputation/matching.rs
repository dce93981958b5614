//! Predictive mean matching with local residuals (Schenker and Taylor 1996). A hole takes its own prediction
//! plus the residual of a row whose prediction is close, and then the nearest value that was really seen.

use ndarray::Array2;
use rand::{Rng, RngExt};

use super::features::Column;
use super::sorted_donors::SortedDonors;
use crate::base::order::ends;
use crate::kernels::{Columns, Matrix, add_linear_predictor};
use crate::linalg::{Cholesky, dot, submatrix, weighted_gram};

/// A stratum's recipients are matched among at most twice as many donors as they are, and so many more.
const SPARE_DONORS: usize = 250;

/// A row of a resample, and how often it was drawn.
type Drawn = (usize, u32);

pub struct Matching<'a> {
    /// The features that predict the column.
    pub x: Columns<'a>,
    pub column: &'a Column,
    /// The row whose cell of the column each row has.
    pub suppliers: &'a [usize],
    pub donors_in_order: &'a SortedDonors,
    /// The stratum of every row. They do not fall from one row to the next.
    pub strata: &'a [u8],
    /// The donor is drawn from so many rows with the closest predictions.
    pub closest: usize,
}

/// A row whose prediction is close to a recipient's.
#[derive(Clone, Copy, Default)]
struct Match {
    donor: usize,
    /// The recipient's prediction less the donor's.
    lead: f64,
}

/// One of the `closest` to `own` among the predictions, which are in order. Ties have equal chances.
fn close_place(ranked: &[(f32, u32)], own: f32, closest: usize, random: &mut impl Rng) -> usize {
    let count = closest.min(ranked.len());
    let (mut start, mut latest) = (0, ranked.len() - count);
    while start < latest {
        let middle = start.midpoint(latest);
        let is_too_low = own - ranked[middle].0 > ranked[middle + count].0 - own;
        (start, latest) = if is_too_low { (middle + 1, latest) } else { (start, middle) };
    }
    let place = start + random.random_range(0..count as u32) as usize;
    let found = ranked[place].0;
    let is_tied = |other: usize| ranked.get(other).is_some_and(|donor| donor.0 == found);
    if !is_tied(place + 1) && !is_tied(place.wrapping_sub(1)) {
        return place;
    }
    let first = ranked[..place].partition_point(|donor| donor.0 < found);
    let end = place + ranked[place..].partition_point(|donor| donor.0 <= found);
    random.random_range(first as u32..end as u32) as usize
}

/// The donors of one stratum.
struct Stratum<'a> {
    number: u8,
    rows: &'a [Drawn],
    /// Their features, and then each form of the target.
    x: Matrix,
    /// The sums of products of those columns.
    sums: Array2<f64>,
}

impl<'a> Stratum<'a> {
    fn new(
        features: Columns,
        number: u8,
        rows: &'a [Drawn],
        forms: usize,
        target: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let mut x = Matrix::of_rows(features, rows.iter().map(|row| row.0));
        (0..forms).for_each(|form| x.push(rows.iter().map(|row| target(form, row.0)).collect()));
        let sums = weighted_gram(x.view(), |place| rows[place].1.into());
        Stratum { number, rows, x, sums }
    }

    /// About `count` of its donors, evenly spread, in the order of their predictions.
    fn ranked(&self, slopes: &[f64], count: usize, random: &mut impl Rng) -> Vec<(f32, u32)> {
        let stride = (self.sums[[0, 0]] as u32 / count as u32).max(1);
        let (mut ranked, mut passed) = (Vec::new(), random.random_range(0..stride));
        for (prediction, &(row, times)) in predictions(self.x.view(), slopes).zip(self.rows) {
            passed += times;
            while passed >= stride {
                ranked.push((prediction, row as u32));
                passed -= stride;
            }
        }
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        ranked
    }
}

/// Least squares for one form of the target, from sums whose first `width` columns are the features.
fn slopes(sums: &Array2<f64>, width: usize, form: usize) -> Vec<f64> {
    let mut slopes = sums.row(width + form).to_vec()[..width].to_vec();
    Cholesky::of(&submatrix(sums, &Vec::from_iter(0..width)), width).solve(&mut slopes);
    slopes
}

/// 1 − R² of that fit.
fn unexplained(sums: &Array2<f64>, width: usize, form: usize) -> f64 {
    let products = sums.row(width + form).to_vec();
    let (squares, of_mean) = (products[width + form], products[0] * products[0] / sums[[0, 0]]);
    (squares - dot(&products, &slopes(sums, width, form))) / (squares - of_mean)
}

/// From the first columns. Single precision makes the predictions of equal rows equal.
fn predictions(x: Columns, slopes: &[f64]) -> impl Iterator<Item = f32> + use<> {
    let mut sums = vec![0.0; x.height()];
    add_linear_predictor(x.picking(&x.picked()[..slopes.len()]), slopes, &mut sums);
    sums.into_iter().map(|sum| sum as f32)
}

impl Matching<'_> {
    /// A donor for each recipient.
    pub fn donors(
        &self,
        donors: &[Drawn],
        recipients: &[usize],
        random: &mut impl Rng,
    ) -> Vec<usize> {
        if self.column.is_factor {
            return self.of_levels(donors, recipients, random);
        }
        let forms = &self.column.forms;
        let (form, matches) = self.matches(
            donors,
            recipients,
            forms.len(),
            |form, row| forms[form][self.suppliers[row]],
            random,
        );
        matches
            .into_iter()
            .map(|Match { donor, lead }| {
                self.donors_in_order.step(forms, form, self.suppliers[donor], lead)
            })
            .collect()
    }

    /// Levels have no order to be close in. So one half of them is matched against the other, and so on
    /// within the half that was drawn.
    fn of_levels(
        &self,
        donors: &[Drawn],
        recipients: &[usize],
        random: &mut impl Rng,
    ) -> Vec<usize> {
        let code = |row: usize| self.column.forms[0][self.suppliers[row]];
        let [low, high] = ends(donors.iter().map(|row| code(row.0)));
        if low == high || recipients.is_empty() {
            return vec![self.suppliers[donors[0].0]; recipients.len()];
        }
        let is_upper = |row: usize| code(row) > low.midpoint(high);
        let matches =
            self.matches(donors, recipients, 1, |_, row| f64::from(is_upper(row)), random).1;
        let mut given = vec![0; recipients.len()];
        for half in [false, true] {
            let places: Vec<usize> =
                (0..given.len()).filter(|&k| is_upper(matches[k].donor) == half).collect();
            let donors =
                Vec::from_iter(donors.iter().copied().filter(|row| is_upper(row.0) == half));
            let within = self.of_levels(
                &donors,
                &Vec::from_iter(places.iter().map(|&k| recipients[k])),
                random,
            );
            places.into_iter().zip(within).for_each(|(k, donor)| given[k] = donor);
        }
        given
    }

    /// Each recipient is matched within its stratum, by least squares for the form of the target that this
    /// explains best.
    fn matches(
        &self,
        donors: &[Drawn],
        recipients: &[usize],
        forms: usize,
        target: impl Fn(usize, usize) -> f64,
        random: &mut impl Rng,
    ) -> (usize, Vec<Match>) {
        let members = donors.chunk_by(|a, b| self.strata[a.0] == self.strata[b.0]);
        let strata = Vec::from_iter(
            members.map(|rows| Stratum::new(self.x, self.strata[rows[0].0], rows, forms, &target)),
        );
        let all = strata
            .iter()
            .fold(Array2::zeros(strata[0].sums.dim()), |all, stratum| all + &stratum.sums);
        let width = self.x.width();
        let form = (0..forms)
            .min_by(|&a, &b| unexplained(&all, width, a).total_cmp(&unexplained(&all, width, b)))
            .unwrap_or(0);

        // A stratum that has no donors of some levels borrows from the next.
        let serving = |row: usize| {
            strata
                .partition_point(|stratum| stratum.number < self.strata[row])
                .min(strata.len() - 1)
        };
        let mut served = vec![Vec::new(); strata.len()];
        recipients.iter().enumerate().for_each(|(place, &row)| served[serving(row)].push(place));
        let mut matches = vec![Match::default(); recipients.len()];
        for (stratum, places) in strata.iter().zip(served).filter(|found| !found.1.is_empty()) {
            // All donors together count as one more row for each feature. That supplies the relations of
            // which a stratum alone shows nothing.
            let slopes =
                slopes(&(&stratum.sums + &all * (width as f64 / all[[0, 0]])), width, form);
            let ranked = stratum.ranked(&slopes, 2 * places.len() + SPARE_DONORS, random);
            let x = Matrix::of_rows(self.x, places.iter().map(|&place| recipients[place]));
            for (&place, own) in places.iter().zip(predictions(x.view(), &slopes)) {
                let (prediction, donor) = ranked[close_place(&ranked, own, self.closest, random)];
                matches[place] = Match { donor: donor as usize, lead: f64::from(own - prediction) };
            }
        }
        (form, matches)
    }
}
