//! The model that predicts: an even blend of a ridge fit of every term, and an average of ridge fits of
//! some of them.
//!
//! Many small effects favour the first, and a few large ones the second. The size of the ridge is
//! the one under which the data are likeliest, with the effects drawn from one normal. Where the models have no
//! weights to be averaged by, a ridge with a size for each term takes the place of their average.

use ndarray::{Array1, Array2};

use super::average::{Posterior, covariance, problem_of};
use super::evidence::Evidence;
use crate::base::roots::falling_root;
use crate::data::Design;
use crate::engine::{Effort, Estimate, Sample, Weighting};
use crate::fit::Fit;
use crate::penalized::{OrthogonalParts, Ridge, RidgeBlock, UPDATES};
use crate::problem::Problem;
use crate::subsets::{Quadratic, coefficients_on};

/// The squared z of a typical effect is kept between these, and is first taken to be this.
const SIGNALS: (f64, f64) = (0.5, 1e6);
const FIRST_SIGNAL: f64 = 8.0;
/// It has settled when a round changes it by less than this factor.
const SETTLED: f64 = 1.2;
/// The ridge is chosen at one fit and gives the next, so many times at most.
const ROUNDS: usize = 4;
/// With more columns than this, the fit of every term takes too long.
const MOST_COLUMNS: usize = 500;
/// Overdispersed counts are fitted at this share of their shape. With none the largest counts
/// decide, and with all of it the many zeros do.
const TEMPERING: f64 = 0.2;
/// Where an effect levels off, even that overshoots the largest counts. This share is then taken,
/// if the other leaves this many times its deviance.
const SLIGHT_TEMPERING: f64 = 1e-5;
const MUCH_WORSE: f64 = 1.15;
/// The intercept is not moved further than so many steps to keep the total.
const LONGEST_SHIFT: f64 = 100.0;

/// Separated rows with less deviance than this are all fitted exactly.
const EXACT: f64 = 0.5;

/// Whether all terms have one size of ridge, or each its own, which favours a few large effects.
#[derive(Clone, Copy)]
enum Sizes {
    Shared,
    ByTerm,
}

/// A ridge fit, with the quadratic around it. That has the ridge in it.
struct RidgeFit {
    coefficients: Vec<f64>,
    quadratic: Quadratic,
}

/// Ridges that sum the squared z of the orthogonal parts in each group of places.
fn unit_ridges(
    design: &Design,
    terms: &[usize],
    quadratic: &Quadratic,
    groups: &[Vec<usize>],
) -> Vec<RidgeBlock> {
    let parts = OrthogonalParts::of(design, terms, &quadratic.columns, &quadratic.curvature());
    let block = |own: &Vec<usize>| {
        let squares =
            Array2::from_diag(&own.iter().map(|&k| parts.squares[k]).collect::<Array1<f64>>());
        let (places, penalty) = parts.penalty(own, &squares);
        RidgeBlock {
            places,
            width: own.len(),
            penalty,
            kind: 0,
            first_square: FIRST_SIGNAL,
            square: FIRST_SIGNAL,
        }
    };
    groups.iter().map(block).collect()
}

/// `tempering` is given where triage has judged the counts by a wider family with a shape.
fn ridge_fit(
    evidence: &Evidence,
    is_separated: bool,
    terms: &[usize],
    tempering: Option<f64>,
    sizes: Sizes,
) -> Option<RidgeFit> {
    let Evidence { subsets, best, .. } = evidence;
    let columns = subsets.design.columns_within(terms);
    let (objective, rows) =
        (subsets.objective, subsets.objective.rows().map(|rows| rows.with_columns(&columns)));
    let dispersion = subsets.dispersion * tempering.unwrap_or(1.0);
    let mut fit = Estimate::new(coefficients_on(&columns, best.as_start()), dispersion);
    if let Some(rows) = rows.filter(|_| is_separated) {
        fit.coefficients = rows.starting_coefficients().ok()?;
    }
    let quadratic_at =
        |fit: &Estimate| Quadratic::at(objective, fit.on(&columns), 0.0, Weighting::Working);
    let mut quadratic = quadratic_at(&fit);
    // Separated rows favour ever larger effects, so their prior has at least the information of one row.
    let largest_signal = if is_separated { objective.observations() } else { SIGNALS.1 };
    let first = usize::from(subsets.design.layout.intercept);
    let places = |terms: &[usize]| quadratic.places(&subsets.design.columns_within(terms)[first..]);
    let groups = match sizes {
        Sizes::Shared => vec![places(terms)],
        Sizes::ByTerm => terms.chunks(1).map(places).collect(),
    };
    let mut ridge =
        Ridge { blocks: unit_ridges(subsets.design, terms, &quadratic, &groups), excess: 1.0 };
    for round in 0..ROUNDS {
        let pearson = |rows: Sample| {
            rows.sum(&fit, None, |row| row.residual.powi(2)) / rows.freedom().max(1.0)
        };
        ridge.excess = tempering.and(rows).map_or(1.0, |rows| pearson(rows).max(1.0));
        // Separated rows lose their information as the fit goes on, and the ridge must not go with it.
        if round > 0 && !is_separated {
            for (block, now) in
                ridge.blocks.iter_mut().zip(unit_ridges(subsets.design, terms, &quadratic, &groups))
            {
                *block = RidgeBlock { square: block.square, ..now };
            }
        }
        let last_signals = Vec::from_iter(ridge.blocks.iter().map(|block| block.square));
        for _ in 0..UPDATES {
            ridge.update(&quadratic);
            ridge
                .blocks
                .iter_mut()
                .for_each(|block| block.square = block.square.max(SIGNALS.0).min(largest_signal));
        }
        ridge.solve(objective, &columns, &mut fit, Effort::POLISH);
        quadratic = quadratic_at(&fit);
        let has_settled = ridge
            .blocks
            .iter()
            .zip(last_signals)
            .all(|(block, last)| (block.square / last).ln().abs() < SETTLED.ln());
        if has_settled && tempering.is_none() {
            break;
        }
    }
    Some(RidgeFit {
        coefficients: fit.coefficients,
        quadratic: quadratic.with_ridge(&ridge.matrix(columns.len())),
    })
}

fn blend(dense: Posterior, sparse: Posterior, dense_share: f64) -> Posterior {
    let mixed = |(dense, sparse): (&f64, &f64)| dense_share * dense + (1.0 - dense_share) * sparse;
    Posterior {
        coefficients: dense.coefficients.iter().zip(&sparse.coefficients).map(mixed).collect(),
        covariance: dense.covariance * dense_share + sparse.covariance * (1.0 - dense_share),
    }
}

/// The average with its problem. It keeps the total of any `rows`, which are in the user's own family.
pub fn predictive_average(
    evidence: &Evidence,
    best: &Fit,
    rows: Option<Sample>,
) -> Option<(Problem, Posterior)> {
    let design = evidence.subsets.design;
    let all = design.all_terms();
    // A limit on size must hold, and a model that was not named must not be used.
    let may_be_dense = !evidence.is_named
        && evidence.rules.max_terms >= all.len()
        && (evidence.nearby == all || design.columns_of(&all).len() <= MOST_COLUMNS);
    let terms = if may_be_dense { &all } else { &evidence.nearby };
    let columns = design.columns_within(terms);
    let own = rows.map(|rows| rows.with_columns(&columns));

    let is_separated = best.checks.is_separated() || evidence.best.estimate.diverged;
    // Among more columns than rows, many models fit exactly if one does, and only rounding weighs them.
    let is_one_of_many = || {
        let rank = design.identified_columns(terms).len();
        let is_exact =
            evidence.best.columns.len() >= rank || (is_separated && evidence.best.deviance < EXACT);
        is_exact && columns.len() > rank
    };
    let has_no_weights = may_be_dense && is_one_of_many();
    let share = if may_be_dense { 0.5 } else { 0.0 };
    let average_at = |tempering: Option<f64>| {
        let variance = evidence.score_variance(&columns);
        let posterior = |RidgeFit { coefficients, quadratic }: RidgeFit| {
            let inverse = quadratic.least(&columns).factor.inverse();
            Posterior {
                coefficients,
                covariance: covariance(inverse, &quadratic.places(&columns), variance.as_ref()),
            }
        };
        let ridge = ridge_fit(evidence, is_separated, terms, tempering, Sizes::Shared)?;
        let sparse = match has_no_weights {
            true => posterior(ridge_fit(evidence, is_separated, terms, tempering, Sizes::ByTerm)?),
            false => evidence.average(&ridge.quadratic, |_, _, _| {}),
        };
        let mut average = blend(posterior(ridge), sparse, share);
        if let Some(own) = own.filter(|own| own.intercept) {
            let eta = own.linear_predictor(&average.coefficients);
            average.coefficients[0] +=
                shift_to_the_total(&own, &eta, best.estimate.dispersion, [None; 2]);
        }
        average.coefficients.iter().all(|b| b.is_finite()).then_some(average)
    };
    let average = if let Some(own) = own
        && best.problem.wider().is_some()
        && evidence.subsets.objective.rows().is_some_and(|rows| !rows.has_scale())
    {
        let deviance = |average: &Posterior| {
            own.total_deviance(&Estimate::new(average.coefficients.clone(), 1.0))
        };
        match [TEMPERING, SLIGHT_TEMPERING].map(|share| average_at(Some(share))) {
            [Some(tempered), Some(plain)]
                if deviance(&tempered) > MUCH_WORSE * deviance(&plain) =>
            {
                plain
            }
            [tempered, plain] => tempered.or(plain)?,
        }
    } else {
        average_at(None)?
    };
    Some((problem_of(best, terms, &columns), average))
}

/// What must be added to a linear predictor for its means to add up to the responses. A model that holds its predictors,
/// less their offsets, within `bounds` is summed so, or a few that overshoot would lower all the others.
pub fn shift_to_the_total(
    sample: &Sample,
    eta: &[f64],
    dispersion: f64,
    [lowest, highest]: [Option<f64>; 2],
) -> f64 {
    let total = |value: &dyn Fn(usize) -> f64| -> f64 {
        (0..eta.len()).map(|row| sample.count(row) * sample.trials_of(row) * value(row)).sum()
    };
    let shortfall = |shift: f64| {
        let mean = |row: usize| {
            let (eta, offset) = (eta[row] + shift, sample.offset_of(row));
            let eta = lowest.map_or(eta, |lowest| eta.max(lowest + offset));
            let eta = highest.map_or(eta, |highest| eta.min(highest + offset));
            sample.glm.response_mean(sample.glm.point(eta, 1.0, dispersion))
        };
        total(&|row| sample.y[row] - mean(row))
    };
    // Newton's step is the unit, since a fixed one could jump over a pole of the link.
    let at_first = shortfall(0.0);
    let unit = at_first / total(&|row| sample.glm.link().inverse(eta[row]).slope);
    if !unit.is_normal() {
        return 0.0;
    }
    let shortfall = |shift: f64| shortfall(unit * shift) / at_first;
    let shift = falling_root(shortfall, 0.0, (-LONGEST_SHIFT, LONGEST_SHIFT), 1e-12);
    unit * shift.filter(|shift| shift.abs() < LONGEST_SHIFT).unwrap_or(0.0)
}
