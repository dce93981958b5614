//! Plots of a fit's form: each term's effect, and calibration.

use plotters::style::Color;

use super::canvas::{Axis, BLUE, GREY, ORANGE, Side, plot};
use crate::base::Result;
use crate::base::order::{spaced, tallied_quantiles, tally};
use crate::base::text::shortened;
use crate::data::design::{Form, Term};
use crate::fit::Fit;
use crate::selection::Validation;

/// More plots than this would make the page slow and long.
const MOST_EFFECTS: usize = 12;
/// A line is traced through about so many of its values.
const TRACED: usize = 200;
/// Groups of rows whose means are drawn.
const GROUPS: usize = 10;
/// Partial residuals beyond this quantile are drawn at the edge, or a few would flatten the rest.
const SHOWN_SHARE: f64 = 0.99;

/// The weighted mean of both coordinates in each tenth of the points, by the first coordinate.
fn group_means(mut points: Vec<[f64; 3]>) -> Vec<(f64, f64)> {
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let mut means = Vec::new();
    let mut rest = &points[..];
    while !rest.is_empty() {
        // Equal values stay in one group.
        let last = rest[points.len().div_ceil(GROUPS).min(rest.len()) - 1][0];
        let (group, later) = rest.split_at(rest.partition_point(|point| point[0] <= last).max(1));
        let mean = |k: usize| {
            group.iter().map(|point| point[k] * point[2]).sum::<f64>()
                / group.iter().map(|point| point[2]).sum::<f64>()
        };
        means.push((mean(0), mean(1)));
        rest = later;
    }
    means
}

/// The main effects of a model, with those of one column together if its form was chosen.
fn main_effects(fit: &Fit) -> Vec<Vec<&Term>> {
    let layout = &fit.problem.design().layout;
    let mut groups: Vec<Vec<&Term>> = Vec::new();
    for term in fit.problem.terms.iter().map(|&term| &layout.terms[term]) {
        let is_formed = term.sources.iter().all(|column| layout.reaches.contains_key(column));
        match groups.last_mut() {
            _ if term.key.len() > 1 => {}
            Some(last) if is_formed && last[0].sources == term.sources => last.push(term),
            _ => groups.push(vec![term]),
        }
    }
    groups
}

/// For each main effect, its name and a plot of its part of the linear predictor, with a 95% band, the partial
/// residuals and their means. Means that leave the line show a wrong form.
pub fn effects(fit: &Fit) -> Result<Vec<(String, String)>> {
    let design = fit.problem.design();
    // A column that has lost its absorbed effects no longer has its variable's values.
    if design.has_absorbed_effects() {
        return Ok(Vec::new());
    }
    let sample = fit.problem.sample();
    let slope = |eta: f64| sample.glm.link().inverse(eta).slope;
    let working = sample
        .map_rows(&fit.estimate, |row| ((row.y - row.mean) / slope(row.eta), row.gain * row.gain));
    let usable =
        (0..working.len()).filter(|&row| sample.x_weight(row) > 0.0 && working[row].0.is_finite());
    let usable: Vec<usize> = usable.collect();
    let plot_of = |terms: Vec<&Term>| {
        let (places, is_factor) = design.values_of(terms[0]);
        let formed =
            terms[0].sources.first().and_then(|column| design.layout.reaches.get_key_value(column));
        // Far values would leave the form no room.
        let [low, high] = formed.map_or([f64::MIN, f64::MAX], |found| found.1.familiar);
        let rows: Vec<usize> =
            usable.iter().copied().filter(|&row| (low..=high).contains(&places[row])).collect();
        let rows = if rows.is_empty() { usable.clone() } else { rows };
        let part = fit.part_in(|column| terms.iter().any(|term| term.columns.contains(&column)));
        let weight =
            |row: usize| sample.count(row) * working[row].1 * fit.robustness_weights()[row];
        let points: Vec<[f64; 3]> = rows
            .iter()
            .map(|&row| [places[row], part.values[row] + working[row].0, weight(row)])
            .collect();
        let heights = tally(&Vec::from_iter(points.iter().map(|point| point[1])), None);
        let shown = tallied_quantiles(&heights, [1.0 - SHOWN_SHARE, SHOWN_SHARE]);

        let mut traced = rows.clone();
        traced.sort_by(|&a, &b| places[a].total_cmp(&places[b]));
        traced.dedup_by_key(|row| places[*row]);
        let traced = [spaced(&traced, TRACED), Vec::from_iter(traced.last().copied())].concat();
        let line: Vec<(f64, f64)> =
            traced.iter().map(|&row| (places[row], part.values[row])).collect();
        let band = Vec::from_iter(
            traced.iter().filter_map(|&row| Some((places[row], part.interval(row)?))),
        );

        let variable = match (&terms[0].form, formed) {
            (_, Some((column, _))) => column,
            (Form::Curve(variable), _) => variable,
            _ => &terms[0].name,
        };
        let name = shortened(variable, 30);
        let x = Axis::covering(
            &if is_factor { format!("level of {name}") } else { name },
            points.iter().map(|point| point[0]),
        );
        let y = Axis::covering("effect", line.iter().map(|point| point.1).chain(shown));
        let svg = plot(if is_factor { x.whole() } else { x }, Side::Numbers(y), |canvas| {
            canvas.band(&band, BLUE)?;
            canvas.points(
                points.iter().map(|point| (point[0], point[1])),
                2,
                GREY.mix(0.5).filled(),
            )?;
            canvas.line(line, BLUE, 2)?;
            canvas.points(group_means(points.clone()), 4, ORANGE.filled())
        })?;
        Ok((Vec::from_iter(terms.iter().map(|term| term.name.as_str())).join(" + "), svg))
    };
    main_effects(fit)
        .into_iter()
        .filter(|_| !usable.is_empty())
        .take(MOST_EFFECTS)
        .map(plot_of)
        .collect()
}

/// The mean response against the mean prediction, in each tenth of the rows. `None` unless the
/// response is binary or counts.
pub fn calibration(fit: &Fit) -> Result<Option<String>> {
    let sample = fit.problem.sample();
    if !sample.glm.family().support().is_discrete() {
        return Ok(None);
    }
    let means = sample.map_rows(&fit.estimate, |row| row.mean);
    let in_use = (0..means.len()).filter(|&row| sample.x_weight(row) > 0.0);
    let groups = group_means(
        in_use
            .map(|row| [means[row], sample.y[row], sample.count(row) * sample.trials_of(row)])
            .collect(),
    );
    calibration_plot(vec![groups]).map(Some)
}

/// The same for the rows that a validation held out, beside the classical selection's.
pub fn held_out_calibration(validation: &Validation) -> Result<String> {
    calibration_plot(validation.points.iter().cloned().map(group_means).collect())
}

/// The first of the series is blue, and drawn last.
fn calibration_plot(series: Vec<Vec<(f64, f64)>>) -> Result<String> {
    let values = || series.iter().flatten().flat_map(|group| [group.0, group.1]);
    let (low, high) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
    let ends = [if low >= 0.0 && low < 0.5 * high { 0.0 } else { low }, high];
    plot(
        Axis::covering("predicted", ends),
        Side::Numbers(Axis::covering("observed", ends)),
        |canvas| {
            canvas.line(ends.map(|end| (end, end)), GREY, 1)?;
            let mut coloured = series.iter().zip([BLUE, GREY]).rev();
            coloured.try_for_each(|(groups, colour)| {
                canvas.points(groups.iter().copied(), 4, colour.filled())
            })
        },
    )
}
