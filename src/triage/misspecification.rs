//! Misspecification of the formula that the sound rows show: a nonlinear term, or a spread that changes.
//!
//! Each must pay the extended BIC's cost among all those on offer. Only the bulk is used, and a term's
//! score test has sandwich errors, so a few bad rows cannot make a curve look real.

use rayon::prelude::*;

use super::far::{FAR, Variable};

use crate::base::order::counted_median;
use crate::engine::{
    Component, Effort, Estimate, MaximumLikelihood, Mixture, Sample, Solver, Spread, TestedRows,
    cluster_totals,
};
use crate::kernels::{Columns, Matrix, transposed_product};
use crate::linalg::weighted_factor;

/// Products are offered among so many of the variables with the largest effects.
const PAIRED: usize = 5;
/// Each nonlinear term needs this many rows, or the nonlinear terms would chase the noise.
const ROWS_PER_TERM: f64 = 30.0;
/// Residuals are padded by this share of their median before the logarithm, or those near zero
/// would decide.
const PADDING: f64 = 0.1;
/// This makes up for the slope that the padding and the missing outer residuals take away.
const STEEPER: f64 = 1.3;

fn cost(size: f64, offers: usize) -> f64 {
    size.ln() + 2.0 * (offers as f64).ln()
}

#[derive(Clone, Copy)]
pub enum NonlinearTerm<'a> {
    /// The variable without its skewness, which is about its logarithm.
    Level(&'a Variable<'a>),
    /// A square, if the two are the same.
    Product(&'a Variable<'a>, &'a Variable<'a>),
}

impl<'a> NonlinearTerm<'a> {
    pub fn variables(self) -> [&'a Variable<'a>; 2] {
        match self {
            NonlinearTerm::Level(only) => [only, only],
            NonlinearTerm::Product(first, second) => [first, second],
        }
    }

    fn values(self) -> Vec<f64> {
        let [a, b] = self.variables();
        match self {
            NonlinearTerm::Level(_) => {
                a.values.iter().map(|&x| (a.scale.unskewed(x) / FAR).asinh()).collect()
            }
            NonlinearTerm::Product(..) => (a.values.iter().zip(b.values))
                .map(|(&x, &z)| a.scale.spreads(x) * b.scale.spreads(z))
                .collect(),
        }
    }

    /// Both nonlinear terms of each variable.
    pub fn curves(variables: impl IntoIterator<Item = &'a Variable<'a>>) -> Vec<Self> {
        variables
            .into_iter()
            .flat_map(|x| [NonlinearTerm::Level(x), NonlinearTerm::Product(x, x)])
            .collect()
    }

    /// Those, and the products of the variables with the largest effects in a fit.
    pub fn all(variables: &'a [Variable<'a>], columns: &[usize], beta: &[f64]) -> Vec<Self> {
        let effect = |x: &Variable| {
            columns
                .iter()
                .position(|&j| j == x.column)
                .map_or(0.0, |j| beta[j].abs() * x.scale.spread)
        };
        let mut strongest: Vec<&Variable> = variables.iter().collect();
        strongest.sort_by(|a, b| effect(b).total_cmp(&effect(a)));
        strongest.truncate(PAIRED);
        let mut offers = NonlinearTerm::curves(variables);
        for (place, first) in strongest.iter().enumerate() {
            offers.extend(
                strongest[..place].iter().map(|second| NonlinearTerm::Product(first, second)),
            );
        }
        offers
    }
}

/// A model's columns, followed by the nonlinear terms that the rows pay for.
#[derive(Default)]
pub struct ExtendedModel<'a> {
    /// The clearest first.
    pub nonlinear: Vec<NonlinearTerm<'a>>,
    x: Matrix,
}

impl<'a> ExtendedModel<'a> {
    /// The `sound` sample's counts are the weights of its fit, and `counts` how often its rows occur.
    /// The rows of each of the `clusters` count as one.
    pub fn find(
        sound: &Sample,
        counts: &[f64],
        clusters: Option<&[u32]>,
        fit: &Estimate,
        mut offers: Vec<NonlinearTerm<'a>>,
    ) -> Self {
        let size: f64 = counts.iter().sum();
        let cost = cost(size, offers.len());
        let mut extended = ExtendedModel::default();
        let mut fit = fit.clone();
        while (extended.nonlinear.len() + 1) as f64 * ROWS_PER_TERM <= size && !sound.is_cancelled()
        {
            let sample = extended.sample(sound);
            fit.coefficients.resize(sample.column_count(), 0.0);
            Solver::default().refit(&sample, &MaximumLikelihood, &mut fit, Effort::LOOSE);
            let mut paying: Vec<_> =
                gains(&sample, counts, clusters, &fit, &offers).into_iter().zip(offers).collect();
            paying.retain(|found| found.0 > cost);
            paying.sort_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, best)) = paying.pop() else { break };
            offers = paying.into_iter().map(|found| found.1).collect();
            extended.add(sound.x, best);
        }
        extended
    }

    fn add(&mut self, plain: Columns, term: NonlinearTerm<'a>) {
        if self.nonlinear.is_empty() {
            self.x = Matrix::of_rows(plain, 0..plain.height());
        }
        self.x.push(term.values());
        self.nonlinear.push(term);
    }

    pub fn sample<'b>(&'b self, plain: &Sample<'b>) -> Sample<'b> {
        let x = self.x.view();
        if self.nonlinear.is_empty() { *plain } else { Sample { x, known: None, ..*plain } }
    }
}

/// What the clean subset shows the formula to lack.
pub struct Misspecification<'a> {
    extended: ExtendedModel<'a>,
    /// The precisions of the rows, if their spread changes.
    precisions: Option<Vec<f64>>,
}

impl<'a> Misspecification<'a> {
    pub fn shown_by(plain: &Mixture, clean: TestedRows, variables: &'a [Variable]) -> Self {
        let Mixture { error_model, estimate, parts, .. } = plain;
        let (counts, weights) = (clean.bulk_counts(parts), clean.weights(plain));
        let sound = Sample { glm: &error_model.glm, ..clean.sample.with_counts(&weights) };
        let offers = NonlinearTerm::all(variables, sound.x.picked(), &estimate.coefficients);
        let extended = ExtendedModel::find(&sound, &counts, None, estimate, offers);
        // The wide end of a fan looks like a tail, so the rows of a tail count too.
        let kept = clean.sample.counts_times(|row| f64::from(parts[row] != Component::Stray));
        let has_scale = matches!(error_model.spread, Spread::Scale(_));
        let factors =
            has_scale.then(|| changing_spread(&sound.with_counts(&kept), plain, variables));
        let precisions = |factors: Vec<f64>| {
            factors.iter().enumerate().map(|(row, factor)| factor * clean.precision(row)).collect()
        };
        Misspecification { extended, precisions: factors.flatten().map(precisions) }
    }

    pub fn is_empty(&self) -> bool {
        self.extended.nonlinear.is_empty() && self.precisions.is_none()
    }

    /// The table's columns behind each nonlinear term.
    pub fn sources(&self) -> Vec<Vec<&'a String>> {
        let of_term =
            |term: &NonlinearTerm<'a>| term.variables().iter().flat_map(|x| x.sources).collect();
        self.extended.nonlinear.iter().map(of_term).collect()
    }

    /// The rows with the nonlinear terms and the precisions.
    pub fn allowed_for<'b>(&'b self, rows: TestedRows<'b>) -> TestedRows<'b> {
        let precisions = self.precisions.as_deref().or(rows.precisions);
        TestedRows { sample: self.extended.sample(&rows.sample), precisions, ..rows }
    }
}

/// The sandwich form of the score statistic of each offer.
fn gains(
    sample: &Sample,
    counts: &[f64],
    clusters: Option<&[u32]>,
    fit: &Estimate,
    offers: &[NonlinearTerm],
) -> Vec<f64> {
    let terms = sample.working_terms(&MaximumLikelihood, fit);
    let information = weighted_factor(sample.x, |row| terms.weight[row]);
    let gain = |offer: &NonlinearTerm| {
        let values = offer.values();
        let weighted: Vec<f64> = values.iter().zip(&terms.weight).map(|(z, w)| z * w).collect();
        let mut slopes = transposed_product(sample.x, &weighted);
        information.solve(&mut slopes);
        let explained = sample.x.times(&slopes);
        let score = |row: usize| {
            if counts[row] > 0.0 { terms.score[row] * (values[row] - explained[row]) } else { 0.0 }
        };
        let in_use = || (0..values.len()).filter(|&row| counts[row] > 0.0);
        let squares: f64 = match clusters {
            Some(clusters) => cluster_totals(clusters, (0..values.len()).map(score))
                .iter()
                .map(|sum| sum * sum)
                .sum(),
            None => in_use().map(|row| score(row).powi(2) / counts[row]).sum(),
        };
        let rounding: f64 = in_use().map(|row| f64::EPSILON * weighted[row] * values[row]).sum();
        in_use().map(score).sum::<f64>().powi(2) / (squares + rounding)
    };
    offers.par_iter().map(gain).collect()
}

/// What multiplies each row's precision, if the size of the residuals changes with the fit or with
/// one column. The counts of the `sound` sample say how often its rows occur.
fn changing_spread(sound: &Sample, mixture: &Mixture, variables: &[Variable]) -> Option<Vec<f64>> {
    let sizes = mixture.residuals.iter().map(|residual| residual.abs());
    let padding = PADDING * counted_median(sizes.clone(), sound.counts);
    let logs: Vec<f64> = sizes.map(|size| (size + padding).ln()).collect();
    let line = |j: usize| {
        let Some(&column) = sound.x.picked().get(j) else {
            return Line::of(sound, sound.linear_predictor(&mixture.estimate.coefficients), &logs);
        };
        let scale = variables.iter().find(|x| x.column == column).map(|x| x.scale);
        let unskewed = |&x: &f64| scale.map_or(x, |scale| scale.unskewed(x));
        Line::of(sound, sound.x.values(j).iter().map(unskewed).collect(), &logs)
    };
    let offers = sound.column_count() + 1;
    let best = (0..offers).filter_map(line).max_by(|a, b| a.gain.total_cmp(&b.gain))?;
    let precision = |x: &f64| (-2.0 * STEEPER * best.slope * x).exp();
    (best.gain > cost(sound.size(), offers)).then(|| best.x.iter().map(precision).collect())
}

/// Least squares on one column, which is centred and held within the range of the rows that count.
struct Line {
    x: Vec<f64>,
    slope: f64,
    gain: f64,
}

impl Line {
    fn of(sample: &Sample, mut x: Vec<f64>, y: &[f64]) -> Option<Self> {
        let rows = || (0..y.len()).filter(|&row| sample.count(row) > 0.0);
        let [x_mean, y_mean] = [&x[..], y].map(|values| sample.mean(values));
        let (mut low, mut high, mut sums) = (f64::INFINITY, f64::NEG_INFINITY, [0.0; 3]);
        for row in rows() {
            let (dx, dy, count) = (x[row] - x_mean, y[row] - y_mean, sample.count(row));
            (low, high) = (low.min(dx), high.max(dx));
            sums =
                [sums[0] + count * dx * dx, sums[1] + count * dx * dy, sums[2] + count * dy * dy];
        }
        let [xx, xy, yy] = sums;
        x.iter_mut().for_each(|x| *x = (*x - x_mean).max(low).min(high));
        let gain = -sample.size() * (-xy * xy / (xx * yy)).ln_1p();
        (low < high && gain.is_finite()).then_some(Line { x, slope: xy / xx, gain })
    }
}
