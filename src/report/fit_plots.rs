//! Plots of a fit.

use plotters::style::Color;

use super::canvas::{Axis, BLUE, GREY, MOST_ROWS, ORANGE, Side, plot};
use crate::base::Result;
use crate::base::order::{tallied_quantiles, tally};
use crate::fit::{Coefficient, Fit};

/// Rows that are marked and labelled, if they are outlying.
pub(super) const LABELLED_ROWS: usize = 15;
/// A row is outlying beyond this Pearson residual.
const OUTLYING: f64 = 2.5;
/// Larger residuals are drawn on a compressed scale, or the bulk would be a line.
const PLAIN_RESIDUALS: f64 = 100.0;
/// A rootogram has the counts of this share of the rows, and at most so many bars.
const SHOWN_SHARE: f64 = 0.99;
const MOST_BARS: f64 = 40.0;

/// The coefficients with their 95% intervals, in blue, above those of maximum likelihood, in grey.
/// Each is divided by its standard error so that all share an axis. The intercept is left out.
pub fn coefficients(fit: &Fit) -> Result<String> {
    beside(fit, fit.classical().as_ref())
}

pub(super) fn beside(fit: &Fit, classical: Option<&Fit>) -> Result<String> {
    let skipped =
        usize::from(fit.problem.design().layout.intercept && fit.coefficients().len() > 1);
    let shown: Vec<(usize, &Coefficient)> =
        fit.coefficients().iter().enumerate().skip(skipped).take(MOST_ROWS).collect();
    let mut intervals = Vec::new();
    for (row, &(index, own)) in shown.iter().enumerate() {
        let unit = own
            .std_error
            .filter(|&error| error > 0.0)
            .or(own.estimate.map(f64::abs))
            .filter(|&unit| unit > 0.0)
            .unwrap_or(1.0);
        let lift = if classical.is_some() { 0.17 } else { 0.0 };
        for (line, height, colour) in [
            (Some(own), lift, BLUE),
            (classical.map(|fit| &fit.coefficients()[index]), -lift, GREY),
        ] {
            let ends = line.and_then(|line| {
                line.estimate.map(|estimate| {
                    [line.lower.unwrap_or(estimate), estimate, line.upper.unwrap_or(estimate)]
                })
            });
            intervals.extend(
                ends.map(|ends| (ends.map(|end| (end / unit, height - row as f64)), colour)),
            );
        }
    }
    let names: Vec<String> = shown.iter().map(|entry| entry.1.name.clone()).collect();
    let x = Axis::covering(
        "estimate / standard error",
        intervals.iter().flat_map(|interval| interval.0).map(|point| point.0).chain([0.0]),
    );
    plot(x, Side::Rows(&names), |canvas| {
        canvas.line([(0.0, 1.0), (0.0, f64::NEG_INFINITY)], GREY, 1)?;
        intervals.iter().try_for_each(|&(ends, colour)| {
            canvas.line(ends, colour, 2)?;
            canvas.points([ends[1]], 3, colour.filled())
        })
    })
}

/// Draws a point for each row, and marks those set aside and those with the largest residuals.
fn rows_plot(
    fit: &Fit,
    residuals: &[f64],
    points: &[(f64, f64)],
    x: Axis,
    y: Axis,
) -> Result<String> {
    let sample = fit.problem.sample();
    let extremity =
        |row: usize| if sample.x_weight(row) == 0.0 { f64::INFINITY } else { residuals[row].abs() };
    let mut outlying: Vec<usize> =
        (0..points.len()).filter(|&row| extremity(row) > OUTLYING).collect();
    outlying.sort_by(|&a, &b| extremity(b).total_cmp(&extremity(a)));
    let label =
        |&row: &usize| (points[row], (fit.problem.design().rows.origins[row] + 1).to_string());
    plot(x, Side::Numbers(y.with_room_below()), |canvas| {
        canvas.points(points.iter().copied(), 3, BLUE.mix(0.45).filled())?;
        canvas.mark(&outlying.iter().take(LABELLED_ROWS).map(label).collect::<Vec<_>>(), 4)
    })
}

/// Pearson residuals against fitted means, with the most outlying rows labelled.
pub fn residuals(fit: &Fit) -> Result<String> {
    let (means, residuals): (Vec<f64>, Vec<f64>) = fit
        .problem
        .sample()
        .map_rows(&fit.estimate, |row| (row.mean, row.residual))
        .into_iter()
        .unzip();
    let plain = residuals.iter().all(|residual| residual.abs() <= PLAIN_RESIDUALS);
    let points: Vec<(f64, f64)> = means
        .iter()
        .zip(&residuals)
        .map(|(&mean, &residual)| (mean, if plain { residual } else { residual.asinh() }))
        .collect();
    let y = Axis::covering(
        if plain { "Pearson residual" } else { "asinh of Pearson residual" },
        points.iter().map(|point| point.1).chain([-1.0, 1.0]),
    );
    rows_plot(fit, &residuals, &points, Axis::covering("fitted mean", means), y)
}

/// Each row's robustness weight times its x-weight, with the most outlying rows labelled.
pub fn robustness_weights(fit: &Fit) -> Result<String> {
    let sample = fit.problem.sample();
    let origins = &fit.problem.design().rows.origins;
    let points: Vec<(f64, f64)> = fit
        .robustness_weights()
        .iter()
        .enumerate()
        .map(|(row, weight)| (f64::from(origins[row] + 1), weight * sample.x_weight(row)))
        .collect();
    let x = Axis::covering("row", points.iter().map(|point| point.0)).whole();
    rows_plot(
        fit,
        &sample.map_rows(&fit.estimate, |row| row.residual),
        &points,
        x,
        Axis::covering("weight", [0.0, 1.0]),
    )
}

/// A hanging rootogram (Kleiber and Zeileis 2016): the root of how often each count occurs, hung from the
/// root of how often the fit expects it. `None` unless the family is one of counts, and most are small.
pub fn rootogram(fit: &Fit) -> Result<Option<String>> {
    let y = fit.problem.design().response();
    let [median, high] = tallied_quantiles(&tally(y, None), [0.5, SHOWN_SHARE]);
    let first = f64::from(fit.glm().family().support() == robglm_families::Support::PositiveCounts);
    let last = high.clamp(first + 1.0, MOST_BARS);
    let counts = (first as u32..=last as u32).map(f64::from);
    let frequencies = (median < MOST_BARS)
        .then(|| {
            fit.problem.frequencies(&fit.estimate, &Vec::from_iter(counts.clone()), 0..y.len())
        })
        .flatten();
    let Some(frequencies) = frequencies else { return Ok(None) };
    let hung = counts.zip(frequencies).map(|(count, found)| {
        [found.expected.sqrt(), found.expected.sqrt() - found.observed.sqrt()]
            .map(|end| (count, end))
    });
    let bars: Vec<[(f64, f64); 2]> = hung.collect();
    let x = Axis::covering("count", [first, last]).whole();
    let y = Axis::covering(
        "root of the frequency",
        bars.iter().flatten().map(|end| end.1).chain([0.0]),
    );
    let svg = plot(x, Side::Numbers(y), |canvas| {
        bars.iter().try_for_each(|&bar| canvas.line(bar, BLUE, 6))?;
        canvas.line([(f64::NEG_INFINITY, 0.0), (f64::INFINITY, 0.0)], GREY, 1)?;
        canvas.line(bars.iter().map(|bar| bar[0]), ORANGE, 2)
    });
    svg.map(Some)
}
