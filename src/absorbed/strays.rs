//! Triage of rows whose groups have absorbed effects.
//!
//! Each row is tested with the effects that the other rows give as its offset, so that it cannot hide in its own. A gross row
//! still bends the offsets of the others in its groups. So the worst flagged row of each group leaves the fit and all are tested
//! again, until every flagged row is outside of the fit that judges it.

use rustc_hash::FxHashMap;

use super::cells::Cells;
use super::maximum::{AbsorbedFit, Held};
use super::projection::Projection;
use super::scoring::Precision;
use crate::base::Result;
use crate::data::Design;
use crate::engine::{Estimate, Estimator, MaximumLikelihood, Sample};
use crate::triage::{GroupOffsets, Pass, TriageResult};

const MOST_ROUNDS: usize = 6;
/// With more leverage than this, a row is alone in giving one of its effects, and nothing can judge it.
const ALONE: f64 = 1.0 - 1e-6;
/// The variance of an effect that rests on half an event.
const OF_NO_EVENT: f64 = 2.0;

/// 0 for each of these rows, unless they are most of one of its levels, and else 1. Such a level may merely have a large effect.
fn without_minorities(rows: &[usize], cells: &Cells, count: usize) -> Vec<f64> {
    let mut margins = vec![0_i64; cells.level_count()];
    (0..count).flat_map(|row| cells.levels_of(row)).for_each(|level| margins[level] += 1);
    rows.iter().flat_map(|&row| cells.levels_of(row)).for_each(|level| margins[level] -= 2);
    let mut is_kept = vec![1.0; count];
    rows.iter()
        .filter(|&&row| cells.levels_of(row).all(|level| margins[level] >= 0))
        .for_each(|&row| is_kept[row] = 0.0);
    is_kept
}

/// The rows that a fit can judge, with its effects as their offsets.
struct Judged {
    rows: Vec<usize>,
    design: Design,
    columns: Vec<usize>,
    estimate: Estimate,
    /// The mean over the rows of their levels' effects.
    usual_effect: f64,
}

impl Judged {
    fn by(kept: &Sample, design: &Design, cells: &Cells) -> Result<Self> {
        let fit = AbsorbedFit::of(kept, cells, Held::default(), Precision::RESIDUALS)?;
        let (sample, mut estimate) = (kept.with_columns(&fit.columns), fit.estimate.clone());
        let mut variances = Projection::new(cells, fit.weights(), None).variances();
        let (mut values, mut rows) = (vec![0.0; variances.len()], Vec::new());
        cells.add(1.0, &fit.effects, &mut values);
        let usual_effect = sample.mean(&values);
        for (row, variance) in variances.iter_mut().enumerate() {
            let share = sample.occurrences_of(row).max(1.0).recip();
            if fit.in_use[row] > 0.0 && *variance * share * fit.terms.weight[row] < ALONE {
                *variance /= 1.0 - *variance * share * fit.terms.weight[row];
                values[row] -= *variance * share * fit.terms.score[row];
                rows.push(row);
            } else if sample.x_weight(row) == 0.0
                && cells.levels_of(row).all(|level| fit.has_rows[level])
            {
                *variance = if variance.is_finite() { *variance } else { OF_NO_EVENT };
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
        Ok(Judged { rows, design, columns: fit.columns.clone(), estimate, usual_effect })
    }

    /// Of some of its rows, the worst in each level of the largest factor. The two rows of a pair are equally bad, and then it
    /// is the one that would be worse in a typical level.
    fn worst_of(&self, places: &[usize], whole: &Sample, cells: &Cells) -> Vec<usize> {
        let flagged = self.design.with_counted_rows(places);
        let sample = Sample::new(whole.glm, &flagged, &self.columns, None, 0);
        let typical = Vec::from_iter(
            places.iter().map(|&place| whole.offset_of(self.rows[place]) + self.usual_effect),
        );
        let [deviances, if_typical] = [sample, Sample { offset: Some(&typical), ..sample }]
            .map(|own| own.deviances(&self.estimate));
        let (reliabilities, mut worst) =
            (flagged.test_precisions().unwrap_or_default(), FxHashMap::default());
        for (k, &place) in places.iter().enumerate() {
            let (row, or_worst) =
                (self.rows[place], |size: f64| if size.is_nan() { f64::INFINITY } else { size });
            let own = (
                or_worst(deviances[k] * reliabilities[k]) as f32,
                or_worst(if_typical[k]),
                flagged.rows.keys[k],
                row,
            );
            let known = worst.entry(cells.codes[cells.largest][row]).or_insert(own);
            *known = if own > *known { own } else { *known };
        }
        worst.into_values().map(|own| own.3).collect()
    }
}

/// Tests the rows of a design with absorbed effects. `sample` has them, and `test` is the ordinary triage of some.
pub fn triage_within_levels(
    design: &Design,
    sample: &Sample,
    test: impl Fn(&Design, Pass) -> Result<TriageResult>,
) -> Result<TriageResult> {
    let (first, in_own_family) =
        (test(design, Pass::First)?, |result| TriageResult { wider: None, ..result });
    // A binary response is never far from its group's mean, so only its predictors can be gross.
    if sample.is_binary() {
        return Ok(in_own_family(first));
    }
    let (cells, columns) = (&Cells::of(design), design.columns_of(&design.all_terms()));
    let whole = sample.with_columns(&columns[1..]);
    let mut is_kept = without_minorities(
        &Vec::from_iter(first.set_aside.iter().map(|aside| aside.index)),
        cells,
        design.row_count(),
    );
    let mut rounds = 1..MOST_ROUNDS;
    loop {
        let judged = Judged::by(&Sample { x_weights: Some(&is_kept), ..whole }, design, cells)?;
        if judged.rows.is_empty() {
            return Ok(TriageResult { terms: design.all_terms(), ..TriageResult::default() });
        }
        let mut result = test(&judged.design, Pass::Last)?;
        let places = result.set_aside.iter().map(|aside| aside.index);
        let (fitted, left_out): (Vec<usize>, Vec<usize>) =
            places.partition(|&place| is_kept[judged.rows[place]] > 0.0);
        if fitted.is_empty() || rounds.next().is_none() {
            result.set_aside.iter_mut().for_each(|aside| aside.index = judged.rows[aside.index]);
            return Ok(in_own_family(result));
        }
        is_kept.fill(1.0);
        left_out
            .into_iter()
            .map(|place| judged.rows[place])
            .chain(judged.worst_of(&fitted, &whole, cells))
            .for_each(|row| is_kept[row] = 0.0);
    }
}
