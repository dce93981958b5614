//! Plots of the groups' random effects.

use plotters::style::Color;

use super::canvas::{Axis, BLUE, GREY, Side, plot};
use crate::base::Result;
use crate::base::order::spaced_rows;
use crate::base::student::{LEVEL, half_width};
use crate::fit::{Fit, GroupEffect};

/// Of more groups than this, so many are drawn, at even steps of their ranks.
const DRAWN_GROUPS: usize = 150;
/// So many groups at each end are labelled.
const LABELLED_GROUPS: usize = 2;

fn ranked(name: &str, mut effects: Vec<&GroupEffect>) -> Result<String> {
    effects.sort_by(|a, b| a.estimate.total_cmp(&b.estimate));
    let (count, width) = (effects.len(), half_width(LEVEL, None));
    let is_at_an_end = |rank: &usize| (*rank).min(count - 1 - rank) < LABELLED_GROUPS;
    let at = |rank: usize, side: f64| {
        ((rank + 1) as f64, effects[rank].estimate + side * width * effects[rank].std_error)
    };
    let mut drawn = spaced_rows(count, None, DRAWN_GROUPS);
    drawn.extend((0..count).filter(is_at_an_end));
    let intervals =
        Vec::from_iter(drawn.iter().map(|&rank| [-1.0, 1.0].map(|side| at(rank, side))));
    let labels = Vec::from_iter(
        (0..count).filter(is_at_an_end).map(|rank| (at(rank, 0.0), effects[rank].level.clone())),
    );
    let x = Axis::covering("rank of the group", [1.0, count as f64]).whole();
    let y = Axis::covering(name, intervals.iter().flatten().map(|end| end.1).chain([0.0]));
    plot(x, Side::Numbers(y), |canvas| {
        canvas.line([(f64::NEG_INFINITY, 0.0), (f64::INFINITY, 0.0)], GREY, 1)?;
        intervals.iter().try_for_each(|&ends| canvas.line(ends, GREY, 1))?;
        canvas.points(drawn.iter().map(|&rank| at(rank, 0.0)), 3, BLUE.filled())?;
        canvas.mark(&labels, 4)
    })
}

/// For each random effect, its name and a plot of the groups' own effects in rising order, with 95% intervals. The groups
/// at the two ends are labelled.
pub fn group_effects(fit: &Fit) -> Result<Vec<(String, String)>> {
    let (all, mut plots) = (fit.group_effects(), Vec::new());
    for random in fit.random_effects() {
        let name = format!("{} | {}", random.term, random.group);
        let own =
            all.iter().filter(|effect| effect.group == random.group && effect.term == random.term);
        let svg = ranked(&name, own.collect())?;
        plots.push((name, svg));
    }
    Ok(plots)
}
