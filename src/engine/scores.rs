//! Sandwich errors that hold in small samples, and their degrees of freedom.
//!
//! A fit follows its own rows, so their squared scores are too small. For single rows that is undone by
//! the leverage, as in MacKinnon and White's (1985) HC2. For clusters it is undone as in Bell and
//! McCaffrey's (2002) CR2. The sum of those squares is as unsure as one over the few units that make
//! up most of it. Their effective number, after Carter, Schnepel and Steigerwald (2017), gives the
//! degrees of freedom, with the correlation within clusters estimated as Imbens and Kolesár (2016) do.

use ndarray::Array2;

use super::{Estimate, Estimator, Sample, Units, WorkingTerms, cluster_totals};
use crate::kernels::Columns;
use crate::linalg::{Cholesky, dot, inverse_forms, weighted_factor, weighted_gram};

/// The terms of the series for (1 − h)^(−1/2). They restore all but a hundredth of a cluster's variance
/// up to a leverage h of 0.9, and the working model supplies what they leave.
const SERIES_TERMS: usize = 32;
/// The series ends early at a term with less than this share of the first one's squared length.
const NEGLIGIBLE: f64 = 1e-14;

/// Where each cluster has a coefficient, nothing shows a correlation, and this keeps rounding from passing for one.
const LEAST_ROOM: f64 = 1e-6;

/// A joint test's degrees of freedom need every pair of its combinations. Beyond so many, a cluster
/// is taken to bear on one direction alone, as a row does, which understates them.
const MOST_PAIRED: usize = 30;

/// The coefficients of that series.
fn series() -> impl Iterator<Item = f64> {
    (1..SERIES_TERMS).scan(1.0, |coefficient, k| {
        *coefficient *= 1.0 - 0.5 / k as f64;
        Some(*coefficient)
    })
}

/// The share of a cluster's variance that the series does not restore at this leverage.
fn unrestored(leverage: f64) -> f64 {
    let terms = series().zip(1..).map(|(coefficient, k)| coefficient * leverage.powi(k));
    (1.0 - (1.0 - leverage) * (1.0 + terms.sum::<f64>()).powi(2)).clamp(0.0, 1.0)
}

/// The rows' parts in an estimating equation. Each list is of one occurrence of a row.
pub struct Scores<'a> {
    x: Columns<'a>,
    units: Units<'a>,
    /// How often the row occurs, which is never if it is set aside.
    pub times: Vec<f64>,
    pub score: Vec<f64>,
    pub weight: Vec<f64>,
    /// The variance of the score by the working model, up to a factor.
    variance: Vec<f64>,
    /// The factor of Σ weight·xx′.
    information: Cholesky,
    /// The leverage that a row has on the effects of its groups. Empty if they have none.
    on_groups: &'a [f64],
}

impl<'a> Sample<'a> {
    pub(crate) fn scores(
        &self,
        estimator: &dyn Estimator,
        at: &Estimate,
        units: Units<'a>,
    ) -> Scores<'a> {
        let WorkingTerms { mut score, mut weight } = self.working_terms(estimator, at);
        let information = weighted_factor(self.x, |row| weight[row]);
        let (mut times, mut variance) = (vec![0.0; score.len()], vec![0.0; score.len()]);
        for row in (0..score.len()).filter(|&row| self.count_in_use(row) > 0.0) {
            let count = self.occurrences_of(row);
            let sampling_weight = if units.are_sampled { count } else { 1.0 };
            times[row] = count / sampling_weight;
            score[row] /= times[row];
            weight[row] /= times[row];
            variance[row] = weight[row] * sampling_weight * self.x_weight(row);
        }
        Scores {
            x: self.x,
            units,
            times,
            score,
            weight,
            variance,
            information,
            on_groups: self.on_groups.leverages,
        }
    }
}

impl Scores<'_> {
    /// Under random effects the `information` has what the groups' differences add to that of the rows.
    pub fn with_information(self, information: Cholesky) -> Self {
        Scores { information, ..self }
    }
}

/// The clusters by the working model, in which any two rows of one have the same correlation.
struct WorkingClusters {
    correlation: f64,
    /// For each cluster, Σ weight·x, by columns.
    shifts: Vec<Vec<f64>>,
    /// For each cluster, the variance of its own level that its residuals cannot show.
    unseen: Vec<f64>,
    dispersion: f64,
}

impl Scores<'_> {
    pub fn leverages(&self) -> Vec<f64> {
        let forms = inverse_forms(self.x, None, &self.information);
        let leverage = |row: usize| match self.weight[row] {
            weight if weight > 0.0 => {
                (forms[row] * weight + self.on_groups.get(row).unwrap_or(&0.0)).clamp(0.0, 1.0)
            }
            _ => 0.0,
        };
        (0..forms.len()).map(leverage).collect()
    }

    /// How far a unit of each row's score moves this combination of the coefficients.
    pub fn influences(&self, contrast: &[f64]) -> Vec<f64> {
        let mut direction = contrast.to_vec();
        self.information.solve(&mut direction);
        self.x.times(&direction)
    }

    pub fn total(&self, value: impl Fn(usize) -> f64) -> f64 {
        let in_use = (0..self.times.len()).filter(|&row| self.times[row] > 0.0);
        in_use.map(|row| self.times[row] * value(row)).sum()
    }

    fn by_cluster(&self, clusters: &[u32], value: impl Fn(usize) -> f64) -> Vec<f64> {
        let of_row = |row: usize| match self.times[row] {
            0.0 => 0.0,
            times => times * value(row),
        };
        cluster_totals(clusters, (0..clusters.len()).map(of_row))
    }

    /// The factor by which the scores vary more than the working model says.
    fn dispersion(&self, leverages: &[f64]) -> f64 {
        let expected = self.total(|row| self.variance[row] * (1.0 - leverages[row]));
        self.total(|row| self.score[row].powi(2)) / expected.max(f64::MIN_POSITIVE)
    }

    /// The variance of the total score, without the bias of the plain squares.
    pub fn variance(&self) -> Array2<f64> {
        self.variance_seen() / self.units.share_seen
    }

    fn variance_seen(&self) -> Array2<f64> {
        let of_all = |values: &[f64]| {
            Vec::from_iter(values.iter().zip(&self.times).map(|(value, times)| value * times))
        };
        // A survey's variance follows from how it was drawn, and has its own correction.
        if let Some(sums) =
            self.units.survey.and_then(|_| self.units.sums(|row| self.times[row] > 0.0))
        {
            return sums.of_squares(self.x, &of_all(&self.score));
        }
        let combinations = self.units.combinations().into_iter();
        match combinations
            .map(|(clusters, sign)| self.variance_of_clusters(&clusters) * sign)
            .reduce(|a, b| a + b)
        {
            Some(squares) => self.units.as_variance(squares, self.x, &of_all(&self.weight)),
            None => self.variance_of_rows(),
        }
    }

    /// A square s² shows the share 1 − h of its variance, and (1 + h)s² the share 1 − h². The rest comes
    /// from the other rows, so that a row with a level of its own has the usual variance, and not 0/0.
    fn variance_of_rows(&self) -> Array2<f64> {
        let leverages = self.leverages();
        let dispersion = self.dispersion(&leverages);
        let square = |row: usize| {
            let h = leverages[row];
            (1.0 + h) * self.score[row].powi(2) + h * h * dispersion * self.variance[row]
        };
        weighted_gram(self.x, |row| self.times[row] * square(row))
    }

    fn variance_of_clusters(&self, clusters: &[u32]) -> Array2<f64> {
        let WorkingClusters { shifts, unseen, .. } = self.working_clusters(clusters);
        let mut rows = Vec::from_iter((0..clusters.len()).filter(|&row| self.times[row] > 0.0));
        rows.sort_by_key(|&row| clusters[row]);
        let mut totals = vec![vec![0.0; unseen.len()]; self.x.width()];
        for members in rows.chunk_by(|&a, &b| clusters[a] == clusters[b]) {
            for (column, total) in totals.iter_mut().zip(self.corrected_total(members)) {
                column[clusters[members[0]] as usize] = total;
            }
        }
        let all = Vec::from_iter(0..self.x.width());
        weighted_gram(Columns::new(&totals, &all, unseen.len()), |_| 1.0)
            + weighted_gram(Columns::new(&shifts, &all, unseen.len()), |g| unseen[g])
    }

    /// (I − A₁A⁻¹)^(−1/2) times the total score of a cluster, whose information is A₁ of the whole A.
    fn corrected_total(&self, members: &[usize]) -> Vec<f64> {
        let p = self.x.width();
        let x = Vec::from_iter(members.iter().flat_map(|&row| self.x.row(row)));
        let combined = |multiple: &dyn Fn(usize, &[f64]) -> f64| {
            let mut sums = vec![0.0; p];
            for (&row, x) in members.iter().zip(x.chunks(p.max(1))) {
                let multiple = self.times[row] * multiple(row, x);
                sums.iter_mut().zip(x).for_each(|(sum, x)| *sum += multiple * x);
            }
            sums
        };
        let mut term = combined(&|row, _| self.score[row]);
        let (mut total, mut first) = (term.clone(), None);
        for coefficient in series() {
            let mut solved = term.clone();
            self.information.solve(&mut solved);
            let length = dot(&term, &solved);
            if length <= NEGLIGIBLE * *first.get_or_insert(length) {
                break;
            }
            term = combined(&|row, x| self.weight[row] * dot(x, &solved));
            total.iter_mut().zip(&term).for_each(|(total, term)| *total += coefficient * term);
        }
        total
    }

    fn working_clusters(&self, clusters: &[u32]) -> WorkingClusters {
        let sum = |value: &dyn Fn(usize) -> f64| self.by_cluster(clusters, value);
        let (scores, weights) = (sum(&|row| self.score[row]), sum(&|row| self.weight[row]));
        let variances = sum(&|row| self.variance[row]);
        let deviations = sum(&|row| self.variance[row].sqrt());
        let shift = |j: usize| {
            let x = self.x.values(j);
            sum(&|row| self.weight[row] * x[row])
        };
        let shifts = Vec::from_iter((0..self.x.width()).map(shift));
        let all = Vec::from_iter(0..shifts.len());
        let forms =
            inverse_forms(Columns::new(&shifts, &all, scores.len()), None, &self.information);
        let leverage = |g: usize| (forms[g] / weights[g].max(f64::MIN_POSITIVE)).min(1.0);

        // The squared total of a cluster has the mean (1 − h)·dispersion·(alone + correlation·pairs).
        let dispersion = self.dispersion(&self.leverages());
        let pairs = |g: usize| (deviations[g].powi(2) - variances[g]).max(0.0);
        let (mut excess, mut room) = (0.0, f64::MIN_POSITIVE + LEAST_ROOM * dispersion);
        for g in (0..scores.len()).filter(|&g| variances[g] > 0.0) {
            let seen = (1.0 - leverage(g)) * dispersion;
            excess += scores[g].powi(2) / variances[g] - seen;
            room += seen * pairs(g) / variances[g];
        }
        let correlation = (excess / room).clamp(0.0, 1.0);
        let unseen = |g: usize| {
            let of_total = dispersion * (variances[g] + correlation * pairs(g));
            unrestored(leverage(g)) * of_total / weights[g].powi(2).max(f64::MIN_POSITIVE)
        };
        let unseen = (0..scores.len()).map(unseen).collect();
        WorkingClusters { correlation, shifts, unseen, dispersion }
    }

    /// From combinations of the coefficients to the degrees of freedom of their joint covariance, as if
    /// it had Wishart's distribution (Tipton and Pustejovsky 2015).
    /// For one combination they are those of its t test. Of several ways of clustering, the one with the fewest gives them.
    pub fn freedom(&self) -> impl Fn(&[Vec<f64>]) -> f64 {
        let ways = self
            .units
            .ways
            .iter()
            .map(|way| Some(&way[..]))
            .chain(self.units.ways.is_empty().then_some(None));
        let of_ways = Vec::from_iter(ways.map(|clusters| self.freedom_among(clusters)));
        move |contrasts| {
            of_ways.iter().map(|freedom| freedom(contrasts)).fold(f64::INFINITY, f64::min)
        }
    }

    /// Each unit's part in the covariance of two combinations, from their influences.
    fn parts(&self, working: Option<&(&[u32], WorkingClusters)>, a: &[f64], b: &[f64]) -> Vec<f64> {
        let alone = |row: usize| self.variance[row] * a[row] * b[row];
        let Some((clusters, WorkingClusters { correlation, .. })) = working else {
            let of_row =
                |row: usize| if self.times[row] > 0.0 { self.times[row] * alone(row) } else { 0.0 };
            return Vec::from_iter((0..a.len()).map(of_row));
        };
        let [a, b] =
            [a, b].map(|own| self.by_cluster(clusters, |row| self.variance[row].sqrt() * own[row]));
        let both = self.by_cluster(clusters, alone).into_iter().zip(a.iter().zip(b));
        both.map(|(alone, (a, b))| alone + correlation * (a * b - alone)).collect()
    }

    fn freedom_among(&self, clusters: Option<&[u32]>) -> impl Fn(&[Vec<f64>]) -> f64 {
        let working = clusters.map(|clusters| (clusters, self.working_clusters(clusters)));
        // For each row, the share of its variance that is its own estimate, over its occurrences.
        let row_share =
            |(h, times): (&f64, &f64)| (1.0 - h * h) / times.max(f64::MIN_POSITIVE).sqrt();
        let row_shares = clusters
            .is_none()
            .then(|| Vec::from_iter(self.leverages().iter().zip(&self.times).map(row_share)));
        let units = working.as_ref().map_or(self.times.len(), |own| own.1.unseen.len());
        move |contrasts: &[Vec<f64>]| {
            // With S a unit's share of the joint covariance, these are tr S, tr S² and the part of tr S that no residual shows.
            let [mut traces, mut of_squares, mut unseen] = [(); 3].map(|()| vec![0.0; units]);
            let has_full_rank = clusters.is_some() && contrasts.len() <= MOST_PAIRED;
            let mut earlier: Vec<(Vec<f64>, f64)> = Vec::new();
            for contrast in self.uncorrelated(contrasts) {
                let influences = self.influences(&contrast);
                let variances = self.parts(working.as_ref(), &influences, &influences);
                let total = variances.iter().sum::<f64>().max(f64::MIN_POSITIVE);
                for (unit, variance) in variances.iter().enumerate() {
                    traces[unit] += variance / total;
                    of_squares[unit] += (variance / total).powi(2);
                }
                // A cluster's own coefficient hides only its level, on which a slope within it does not depend.
                if let Some((clusters, working)) = &working {
                    let on_levels =
                        self.by_cluster(clusters, |row| self.weight[row] * influences[row]);
                    for ((sum, on_level), variance) in
                        unseen.iter_mut().zip(on_levels).zip(&working.unseen)
                    {
                        *sum += variance / working.dispersion.max(f64::MIN_POSITIVE)
                            * on_level
                            * on_level
                            / total;
                    }
                }
                for (other, its_total) in &earlier {
                    for (sum, part) in
                        of_squares.iter_mut().zip(self.parts(working.as_ref(), &influences, other))
                    {
                        *sum += 2.0 * (part / total) * (part / its_total);
                    }
                }
                earlier.extend(has_full_rank.then_some((influences, total)));
            }
            let variance_of_unit = |unit: usize| {
                let own_share = row_shares.as_ref().map_or_else(
                    || (1.0 - unseen[unit] / traces[unit]).max(0.0),
                    |shares| shares[unit],
                );
                let of_rank_one = traces[unit].powi(2);
                own_share.powi(2)
                    * (of_rank_one + if has_full_rank { of_squares[unit] } else { of_rank_one })
            };
            let q = contrasts.len() as f64;
            q * (q + 1.0) / (0..units).map(variance_of_unit).sum::<f64>() - 1.0
        }
    }

    /// Combinations that span the same, and whose estimates are uncorrelated by the model.
    fn uncorrelated(&self, contrasts: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut done: Vec<[Vec<f64>; 2]> = Vec::new();
        for mut contrast in contrasts.iter().cloned() {
            for [earlier, solved] in &done {
                let slope = dot(&contrast, solved) / dot(earlier, solved).max(f64::MIN_POSITIVE);
                contrast.iter_mut().zip(earlier).for_each(|(own, other)| *own -= slope * other);
            }
            let mut solved = contrast.clone();
            self.information.solve(&mut solved);
            done.push([contrast, solved]);
        }
        done.into_iter().map(|[contrast, _]| contrast).collect()
    }
}
