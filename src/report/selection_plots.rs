//! Plots of a selection.

use std::collections::BTreeMap;

use plotters::style::Color;

use super::canvas::{Axis, BLUE, GREY, MOST_ROWS, ORANGE, Side, plot};
use crate::base::Result;
use crate::selection::Selection;

/// Columns of the grid of models.
const LEADING_MODELS: usize = 10;

/// Each model's score against its number of coefficients, with the best of each size joined and
/// the winner marked.
pub fn solution_path(selection: &Selection) -> Result<String> {
    let points: Vec<(f64, f64)> =
        selection.models().iter().map(|model| (model.rank as f64, model.score)).collect();
    let best: BTreeMap<usize, f64> =
        selection.models().iter().rev().map(|model| (model.rank, model.score)).collect();
    let path = || best.iter().map(|(&rank, &score)| (rank as f64, score));
    let x = Axis::covering("coefficients", points.iter().map(|point| point.0)).whole();
    plot(
        x,
        Side::Numbers(
            Axis::covering("score", points.iter().map(|point| point.1)).with_room_below(),
        ),
        |canvas| {
            canvas.points(points.iter().copied(), 2, GREY.filled())?;
            canvas.line(path(), BLUE, 2)?;
            canvas.points(path(), 3, BLUE.filled())?;
            canvas.mark(&[(points[0], "selected".to_owned())], 6)
        },
    )
}

/// Which terms each of the ten leading models has. Of very many terms, the most used are shown.
pub fn model_grid(selection: &Selection) -> Result<String> {
    let models = &selection.models()[..selection.models().len().min(LEADING_MODELS)];
    let mut terms: Vec<String> =
        selection.best().design().terms().into_iter().map(str::to_owned).collect();
    if terms.len() > MOST_ROWS {
        let uses = |term: &String| models.iter().filter(|model| model.terms.contains(term)).count();
        terms.retain(|term| uses(term) > 0);
        terms.sort_by_key(|term| std::cmp::Reverse(uses(term)));
        terms.truncate(MOST_ROWS);
    }
    plot(
        Axis::covering("place in the ranking", [0.9, models.len() as f64 + 0.1]).whole(),
        Side::Rows(&terms),
        |canvas| {
            for (place, model) in models.iter().enumerate() {
                let cells = |present: bool| {
                    terms
                        .iter()
                        .enumerate()
                        .filter(move |(_, term)| model.terms.contains(term) == present)
                        .map(move |(row, _)| (place as f64 + 1.0, -(row as f64)))
                };
                canvas.points(cells(false), 1, GREY.filled())?;
                canvas.points(cells(true), 7, if place == 0 { ORANGE } else { BLUE }.filled())?;
            }
            Ok(())
        },
    )
}

/// How often each term was chosen on resamples, the most frequent first. `None` without
/// [`Selector::stability`](crate::Selector::stability).
pub fn inclusion(selection: &Selection) -> Result<Option<String>> {
    selection
        .stability()
        .map(|stability| bars(selection, stability.inclusion.clone(), "% of resamples"))
        .transpose()
}

/// The probability of each term, the highest first. `None` under the papers' criteria.
pub fn term_probabilities(selection: &Selection) -> Result<Option<String>> {
    let shares = Some(selection.term_probabilities()).filter(|shares| !shares.is_empty());
    shares.map(|shares| bars(selection, shares.to_vec(), "probability, %")).transpose()
}

fn bars(selection: &Selection, mut shares: Vec<(String, f64)>, title: &str) -> Result<String> {
    shares.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (terms, shares): (Vec<String>, Vec<f64>) = shares.into_iter().take(MOST_ROWS).unzip();
    plot(Axis::covering(title, [0.0, 100.0]), Side::Rows(&terms), |canvas| {
        terms.iter().zip(shares).enumerate().try_for_each(|(row, (term, share))| {
            canvas.line(
                [(0.0, -(row as f64)), (100.0 * share, -(row as f64))],
                if selection.selected().contains(term) { ORANGE } else { BLUE },
                12,
            )
        })
    })
}
