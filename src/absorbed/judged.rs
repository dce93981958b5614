//! What a rough fit of some rows says of each row within its groups, for their triage.

use std::cmp::Ordering;

use super::cells::Cells;
use super::maximum::{AbsorbedFit, Held};
use super::projection::{LOOSE, Projection};
use super::scoring::Precision;
use crate::base::Result;
use crate::base::order::{counted_median, counted_quantile};
use crate::data::Design;
use crate::engine::{Estimate, Estimator, MaximumLikelihood, Sample, cluster_totals};
use crate::glm::Glm;
use crate::triage::{Flag, GroupOffsets, GroupedRows, TriageOptions, gross_among_like_means};

/// With more leverage than this, a row is alone in giving one of its effects, and nothing can judge it.
const ALONE: f64 = 1.0 - 1e-6;
/// The variance of an effect that rests on half an event.
const OF_NO_EVENT: f64 = 2.0;
/// A deviance that is so many times the median is six standard deviations from zero.
const DOUBTFUL: f64 = 80.0;
/// A number is in doubt if it is so many times as far from its groups' means as this share of the numbers are.
const FAR: f64 = 5.0;
const MOST: f64 = 0.9;
/// The share of a level that may leave the fit in one round.
const MOST_AT_ONCE: f64 = 0.0625;
/// The median deviance of a row that varies as its family says.
const USUAL_DEVIANCE: f64 = 0.45;

/// The rows that a fit can judge. Each has the effects that the other rows give in its offset.
pub struct Judged {
    pub rows: Vec<usize>,
    pub design: Design,
    columns: Vec<usize>,
    estimate: Estimate,
    /// Each row's deviance, without what the error of its offset accounts for.
    pub misfits: Vec<f64>,
    /// The mean over the rows of their levels' effects.
    usual_effect: f64,
}

/// The columns that are terms by themselves, and have more than two values.
fn plain_numbers(design: &Design) -> Vec<usize> {
    let has_three_values = |&j: &usize| {
        let values = design.rows.x.values(j);
        let second = values.iter().find(|&&value| value != values[0]);
        values.iter().any(|value| *value != values[0] && Some(value) != second)
    };
    let terms =
        design.layout.terms.iter().filter(|term| term.columns.len() == 1 && term.key.len() == 1);
    terms.map(|term| term.columns.start).filter(has_three_values).collect()
}

fn misfits(glm: &Glm, design: &Design, columns: &[usize], at: &Estimate) -> Vec<f64> {
    let deviances = Sample::new(glm, design, columns, None, 0).deviances(at);
    let misfit = |(deviance, precision): (f64, f64)| {
        if deviance.is_nan() { f64::INFINITY } else { deviance * precision }
    };
    deviances.into_iter().zip(design.test_precisions().unwrap_or_default()).map(misfit).collect()
}

impl Judged {
    pub fn by(kept: &Sample, design: &Design, cells: &Cells) -> Result<Self> {
        let fit = AbsorbedFit::of(kept, cells, Held::default(), Precision::RESIDUALS)?;
        let (sample, mut estimate) = (kept.with_columns(&fit.columns), fit.estimate.clone());

        let (mut variances, mut rows) =
            (Projection::new(cells, fit.weights(), None).variances(), Vec::new());
        let mut values = vec![0.0; variances.len()];
        cells.add(1.0, &fit.effects, &mut values);
        let usual_effect = sample.mean(&values);
        for (row, variance) in variances.iter_mut().enumerate() {
            let share = sample.occurrences_of(row).max(1.0).recip();
            let leverage = *variance * share * fit.terms.weight[row];
            if fit.in_use[row] > 0.0 && leverage < ALONE {
                *variance /= 1.0 - leverage;
                values[row] -= *variance * share * fit.terms.score[row];
                rows.push(row);
            } else if sample.x_weight(row) == 0.0
                && cells.levels_of(row).all(|level| fit.has_rows[level])
            {
                *variance = fit.slope_variances[row]
                    + if variance.is_finite() { *variance } else { OF_NO_EVENT };
                rows.push(row);
            }
        }
        if sample.has_scale() {
            let at_fit = Sample { known: Some((&estimate.coefficients, &fit.eta)), ..sample };
            estimate.dispersion =
                MaximumLikelihood.dispersion(&at_fit, &estimate).max(sample.dispersion_bounds().0);
            variances.iter_mut().for_each(|variance| *variance *= estimate.dispersion);
        }

        let all = GroupOffsets { values, variances, extra_variance: 0.0 }
            .added_to(design, &sample, &estimate);
        let design = if rows.len() < all.row_count() { all.with_counted_rows(&rows) } else { all };

        let misfits = misfits(kept.glm, &design, &fit.columns, &estimate);
        Ok(Judged { rows, design, columns: fit.columns.clone(), estimate, misfits, usual_effect })
    }

    fn usual_misfit(&self, kept: &Sample) -> f64 {
        let least = if kept.has_scale() { f64::MIN_POSITIVE } else { USUAL_DEVIANCE };
        counted_median(self.misfits.iter().copied(), Some(&self.design.occurrences())).max(least)
    }

    /// Those of its rows that are gross beside the rows with like means, by their places.
    pub fn gross_responses(&self, glm: &Glm, options: &TriageOptions) -> Vec<Flag> {
        if self.rows.is_empty() {
            return Vec::new();
        }
        gross_among_like_means(
            &self.design,
            Sample::new(glm, &self.design, &self.columns, None, 0),
            &self.estimate,
            options,
        )
    }

    /// For every row, the deviance by which its response favours its own predictors over those that are usual in its groups.
    pub fn support_for_values(&self, grouped: &GroupedRows, kept: &Sample) -> Vec<f64> {
        let mut support = vec![0.0; kept.row_count()];
        if self.rows.is_empty() {
            return support;
        }
        let of_terms = kept.with_columns(&self.columns).x.times(&self.estimate.coefficients);
        let deviations = grouped.deviations(&of_terms);
        let usual = self
            .design
            .with_more_offset(&Vec::from_iter(self.rows.iter().map(|&row| -deviations[row])));
        let if_usual = misfits(kept.glm, &usual, &self.columns, &self.estimate);
        let scale = self.usual_misfit(kept) / USUAL_DEVIANCE;
        for ((&row, own), if_usual) in self.rows.iter().zip(&self.misfits).zip(if_usual) {
            support[row] =
                if own.is_finite() { (if_usual - own) / scale } else { f64::NEG_INFINITY };
        }
        support
    }

    /// For each of its rows, a figure that is above 1 if by a rough rule its response, or one of its numbers, lies far from those
    /// of its groups.
    pub fn doubts(&self, design: &Design, kept: &Sample, cells: &Cells) -> Vec<f64> {
        if self.rows.is_empty() {
            return Vec::new();
        }
        let usual = self.usual_misfit(kept);
        let mut doubts =
            Vec::from_iter(self.misfits.iter().map(|misfit| misfit / (DOUBTFUL * usual)));
        let (weights, counts) =
            (kept.counts_times(|row| kept.x_weight(row)), self.design.occurrences());
        let projection = Projection::new(cells, &weights, kept.cancellation);
        for j in plain_numbers(design).into_iter().filter(|j| self.columns.contains(j)) {
            let within = projection.demeaned(design.x(&[j]), LOOSE).x;
            let squares =
                Vec::from_iter(self.rows.iter().map(|&row| within.column(0)[row].powi(2)));
            let usual = counted_quantile(squares.clone(), &counts, MOST);
            doubts
                .iter_mut()
                .zip(squares)
                .for_each(|(doubt, square)| *doubt = doubt.max(square / (FAR * FAR * usual)));
        }
        doubts
    }

    /// Of the rows in some places, the worst by their `sizes` in each level of the largest factor, up to a small share of its rows. The two rows of a pair are equally
    /// bad, and then it is the one that would fit worse in a typical level.
    pub fn worst_of(
        &self,
        places: &[usize],
        sizes: &[f64],
        design: &Design,
        whole: &Sample,
        cells: &Cells,
    ) -> Vec<usize> {
        let rows = Vec::from_iter(places.iter().map(|&place| self.rows[place]));
        let typical =
            design.with_counted_rows(&rows).with_more_offset(&vec![self.usual_effect; rows.len()]);
        let if_typical =
            Sample::new(whole.glm, &typical, &self.columns, None, 0).deviances(&self.estimate);
        let codes = &cells.codes[cells.largest];
        let mut room = cluster_totals(
            codes,
            design.occurrences().into_iter().map(|count| MOST_AT_ONCE * count),
        );
        let rank =
            |k: usize| (codes[rows[k]], sizes[places[k]] as f32, if_typical[k].min(f64::INFINITY));
        let mut order = Vec::from_iter(0..rows.len());
        order.sort_by(|&a, &b| rank(b).partial_cmp(&rank(a)).unwrap_or(Ordering::Equal));
        // The copies of a row leave together, as those of a row with a frequency do.
        let has_room = |copies: &&[usize]| {
            let left = &mut room[rank(copies[0]).0 as usize];
            let count: f64 = copies.iter().map(|&k| whole.occurrences_of(rows[k])).sum();
            std::mem::replace(left, *left - count) > 0.0
        };
        order
            .chunk_by(|&a, &b| rank(a) == rank(b))
            .filter(has_room)
            .flatten()
            .map(|&k| rows[k])
            .collect()
    }
}
