//! A fit with absorbed effects, and the design that is left when they are taken out.

use std::sync::Arc;

use robglm_families::Support;

use super::cells::Cells;
use super::projection::{Demeaned, Projection, TIGHT};
use super::scoring::{Precision, Scoring, at_predictor};
use crate::base::{Result, ensure};
use crate::data::Design;
use crate::data::design::{LevelEffects, Within};
use crate::engine::{Estimate, MaximumLikelihood, RowLikelihoods, Sample, WorkingTerms};
use crate::linalg::{inverse_forms, weighted_factor};

/// A fit whose coefficients run off leaves less than this share of a separating column in the other rows.
const REMNANT: f64 = 1e-6;
/// A level without information gets the effect that so many events would give it.
const HALF_AN_EVENT: f64 = 0.5;

/// What a fit takes as known.
#[derive(Clone, Copy, Default)]
pub struct Held<'a> {
    /// One for each of the sample's columns.
    pub coefficients: Option<&'a [f64]>,
    pub dispersion: Option<f64>,
}

pub struct AbsorbedFit<'a> {
    pub(super) cells: &'a Cells<'a>,
    /// Those of the design that are not aliased, and their coefficients. A scale is not yet estimated.
    pub columns: Vec<usize>,
    pub estimate: Estimate,
    pub(super) effects: Vec<f64>,
    /// Whether each level has a row that was kept.
    pub(super) has_rows: Vec<bool>,
    pub(super) eta: Vec<f64>,
    /// 1 for each row that was kept and has information, and else 0.
    pub(super) in_use: Vec<f64>,
    pub(super) terms: WorkingTerms,
    /// What the errors of the coefficients add to the variance of each linear predictor, at a scale of 1.
    pub(super) slope_variances: Vec<f64>,
}

/// 1 for each row that was kept, unless the responses of one of its levels are all at one end of their range. That level's effect is
/// infinite, so its rows say nothing of the rest, and without them another level may be such a one.
pub(super) fn informative(sample: &Sample, cells: &Cells) -> Vec<f64> {
    let mut in_use = Vec::from_iter(
        (0..sample.row_count()).map(|row| f64::from(sample.count_in_use(row) > 0.0)),
    );
    let ends: &[f64] = match sample.glm.family().support() {
        Support::Proportion => &[0.0, 1.0],
        Support::Counts | Support::NonNegative => &[0.0],
        Support::PositiveCounts => &[1.0],
        _ => &[],
    };
    loop {
        let mut has_changed = false;
        for (&end, (codes, levels)) in ends
            .iter()
            .flat_map(|end| cells.codes.iter().zip(&cells.factors).map(move |own| (end, own)))
        {
            let mut varies = vec![false; levels.len()];
            codes
                .iter()
                .zip(sample.y.iter().zip(&in_use))
                .for_each(|(&level, (&y, &own))| varies[level as usize] |= own > 0.0 && y != end);
            for (own, _) in in_use
                .iter_mut()
                .zip(codes)
                .filter(|(own, level)| **own > 0.0 && !varies[**level as usize])
            {
                (*own, has_changed) = (0.0, true);
            }
        }
        if !has_changed || ends.len() == 1 {
            return in_use;
        }
    }
}

impl<'a> AbsorbedFit<'a> {
    /// Of the rows that a sample keeps. Its columns have no intercept among them.
    pub fn of(
        whole: &Sample,
        cells: &'a Cells<'a>,
        held: Held,
        precision: Precision,
    ) -> Result<Self> {
        let in_use = informative(whole, cells);
        ensure!(
            in_use.contains(&1.0),
            Data,
            "within each group the responses are all zero, or all one, so nothing can be learned of the terms"
        );
        let of_held = held.coefficients.map(|own| whole.linear_predictor(own));
        let free = if of_held.is_some() { whole.with_columns(&[]) } else { *whole };
        let sample = Sample {
            x_weights: Some(&in_use),
            offset: of_held.as_deref().or(whole.offset),
            ..free
        };
        let (mut fit, demeaned) = Scoring::run(&sample, cells, held.dispersion, precision)?;
        let mut columns = Vec::from_iter(fit.places.iter().map(|&k| whole.x.picked()[k]));
        if let Some(coefficients) = held.coefficients {
            (columns, fit.estimate.coefficients) =
                (whole.x.picked().to_vec(), coefficients.to_vec());
        }
        let terms = at_predictor(&sample, &fit.eta)
            .working_terms(&MaximumLikelihood, &Estimate::new(Vec::new(), fit.estimate.dispersion));
        let x = demeaned.x.view().picking(&fit.places);
        let slope_variances = inverse_forms(x, None, &weighted_factor(x, |row| terms.weight[row]));
        let Scoring { estimate, effects, eta, .. } = fit;
        Ok(AbsorbedFit {
            cells,
            columns,
            estimate,
            has_rows: vec![true; effects.len()],
            effects,
            eta,
            in_use,
            terms,
            slope_variances,
        }
        .with_other_levels(whole))
    }

    /// Gives an effect to each level that has no information. One without any rows gets its factor's mean.
    fn with_other_levels(mut self, whole: &Sample) -> Self {
        if !self.in_use.contains(&0.0) {
            return self;
        }
        let (cells, glm, support) = (self.cells, whole.glm, whole.glm.family().support());
        let least = if support.is_discrete() {
            1.0
        } else {
            whole.y.iter().copied().filter(|&y| y > 0.0).fold(f64::INFINITY, f64::min)
        };
        for (codes, levels) in cells.codes.iter().zip(&cells.factors) {
            let mut sums = vec![[0.0; 4]; levels.len()];
            for (row, &level) in
                codes.iter().enumerate().filter(|own| whole.count_in_use(own.0) > 0.0)
            {
                let (size, [informed, sizes, events, etas]) =
                    (whole.occurrences_of(row) * whole.trials_of(row), &mut sums[level as usize]);
                (*informed, *sizes, *events, *etas) = (
                    *informed + self.in_use[row],
                    *sizes + size,
                    *events + size * whole.y[row],
                    *etas + size * self.eta[row],
                );
            }
            let informed = Vec::from_iter(
                sums.iter()
                    .zip(&self.effects[levels.clone()])
                    .filter(|own| own.0[0] > 0.0)
                    .map(|own| *own.1),
            );
            let (usual, mut shifts) = (
                informed.iter().sum::<f64>() / informed.len() as f64,
                vec![0.0; self.effects.len()],
            );
            for (level, [_, size, events, etas]) in
                levels.clone().zip(sums).filter(|own| own.1[0] == 0.0)
            {
                let more = if support.is_at_most_one() { 2.0 * HALF_AN_EVENT } else { 0.0 };
                self.has_rows[level] = size > 0.0;
                shifts[level] = if size > 0.0 {
                    glm.link().link((events + HALF_AN_EVENT * least) / (size + more)) - etas / size
                } else {
                    usual - self.effects[level]
                };
                self.effects[level] += shifts[level];
            }
            cells.add(1.0, &shifts, &mut self.eta);
        }
        self
    }

    /// The working weight of each row, which is 0 where it is not in use.
    pub fn weights(&self) -> &[f64] {
        &self.terms.weight
    }

    /// What the rows observe of a column that varies at random, over what they expect to.
    fn share_observed(&self, whole: &Sample) -> f64 {
        let mut observed = RowLikelihoods::default();
        Sample { x_weights: Some(&self.in_use), ..*whole }.row_likelihoods(
            &self.eta,
            self.estimate.dispersion,
            &mut observed,
        );
        let left = |weights: &[f64]| {
            let variances = Projection::new(self.cells, weights, None).variances();
            let of_row = |(row, (&weight, variance)): (usize, (&f64, f64))| {
                let leverage = weight * variance / whole.occurrences_of(row).max(1.0);
                if weight > 0.0 { weight * (1.0 - leverage).max(0.0) } else { 0.0 }
            };
            weights.iter().zip(variances).enumerate().map(of_row).sum::<f64>()
        };
        Some(left(&observed.curvature) / left(self.weights()))
            .filter(|share| share.is_normal())
            .map_or(1.0, |share| share.min(1.0))
    }

    /// The design that was fitted, with the effects in its offsets and taken out of its columns by some `weights`. `whole` has its rows.
    pub fn within(&mut self, design: &Design, whole: &Sample, weights: Option<&[f64]>) -> Design {
        let (cells, weights) = (self.cells, weights.unwrap_or(&self.terms.weight));
        let projection = Projection::new(cells, weights, whole.cancellation);
        let Demeaned { mut x, effects: of_columns, is_explained, is_solved } =
            projection.demeaned(design.rows.x.view(), TIGHT);
        self.estimate.converged &= is_solved;
        for (j, is_explained) in is_explained.into_iter().enumerate() {
            let (values, is_fitted) = (x.stored_mut(j), self.columns.contains(&j));
            if is_explained && !is_fitted {
                values.fill(0.0);
            } else if is_fitted && self.estimate.diverged {
                let largest = values
                    .iter()
                    .zip(&self.in_use)
                    .fold(0.0, |largest: f64, (value, own)| largest.max(own * value.abs()));
                values
                    .iter_mut()
                    .filter(|value| value.abs() < REMNANT * largest)
                    .for_each(|value| *value = 0.0);
            }
        }
        let mut at_zero = self.effects.clone();
        for (&j, coefficient) in self.columns.iter().zip(&self.estimate.coefficients) {
            at_zero
                .iter_mut()
                .zip(&of_columns[j])
                .for_each(|(effect, lost)| *effect += coefficient * lost);
        }
        let mut offset = Vec::from_iter((0..whole.row_count()).map(|row| whole.offset_of(row)));
        cells.add(1.0, &at_zero, &mut offset);
        at_zero
            .iter_mut()
            .zip(&self.has_rows)
            .filter(|own| !own.1)
            .for_each(|own| *own.0 = f64::NAN);

        let is_uninformative =
            |row: usize| whole.count_in_use(row) > 0.0 && self.in_use[row] == 0.0;
        let uninformative_rows = (0..offset.len()).filter(|&row| is_uninformative(row)).count();
        let counts = (uninformative_rows > 0)
            .then(|| whole.counts_times(|row| f64::from(!is_uninformative(row))));
        let (ranks, ways) = (cells.ranks(&self.in_use), &design.rows.dependence.ways);
        let across = ranks
            .iter()
            .enumerate()
            .filter(|own| !ways.iter().any(|way| design.lies_within(own.0, way)));
        let leverage = |((variance, weight), times): ((f64, &f64), f64)| {
            if *weight > 0.0 { (variance * weight).min(1.0) / times.max(1.0) } else { 0.0 }
        };
        let within = Within {
            effects: Arc::new(LevelEffects { at_zero, of_columns, uninformative_rows }),
            rank: ranks.iter().sum::<usize>() as f64,
            rank_across_clusters: across.map(|own| own.1).sum::<usize>() as f64,
            share_observed: self.share_observed(whole),
            leverages: projection
                .variances()
                .into_iter()
                .zip(weights)
                .zip(design.occurrences())
                .map(leverage)
                .collect(),
        };
        design.within_levels(
            x,
            offset,
            counts.or_else(|| design.rows.weights.counts.clone()),
            within,
        )
    }
}
