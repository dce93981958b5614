//! The sections of the page.

use super::effect_plots::held_out_calibration;
use super::fit_plots::{LABELLED_ROWS, beside};
use super::markup::{element, escaped, figures, table, titled};
use super::{
    calibration, effects, group_effects, inclusion, model_grid, residuals, robustness_weights,
    rootogram, solution_path, term_probabilities,
};
use crate::base::text::{figure, without_knots};
use crate::base::{Result, Warning};
use crate::fit::Fit;
use crate::selection::{Selection, Validation};

/// Rows set aside that the page lists. The JSON has all.
const LISTED_ROWS: usize = 200;

pub fn choice_section(selection: &Selection, bic_choice: &Result<Vec<String>>) -> Result<String> {
    let mut plots = vec![
        (
            solution_path(selection)?,
            "Every model scored. The line joins the best of each size; lower is better.",
        ),
        (
            model_grid(selection)?,
            "The terms of the leading models. The first column is the one selected.",
        ),
    ];
    plots.extend(term_probabilities(selection)?.map(|svg| (svg, "The share of the evidence that is in models with each term. The selected terms are orange.")));
    plots.extend(inclusion(selection)?.map(|svg| (svg, "How often each term was chosen when the selection was repeated on resamples of the rows. The selected terms are orange.")));
    let classical = selection.beside_bic(bic_choice);
    // The names come first, so that a phone shows them without scrolling.
    let mut ranking = selection.ranking_grid();
    for row in ranking.rows.iter_mut() {
        row[1..].rotate_right(1);
    }
    ranking.name_column = 1;
    let kept = titled("Kept terms in the leading models:", selection.kept_grid());
    Ok([
        element("h2", "Why this model"),
        figures(plots),
        element("p", &selection.method()),
        table(&ranking),
        element("p", selection.legend()),
        element("p", &classical),
        kept,
    ]
    .concat())
}

pub fn coefficient_table(fit: &Fit, classical: Option<&Fit>) -> String {
    let mut grid = fit.coefficient_grid();
    // The classical estimate stands beside the one that it is to be compared with, on its scale.
    if let Some(classical) = &classical {
        let cells = ["classical".to_owned()]
            .into_iter()
            .chain(classical.coefficients().iter().map(|c| figure(c.estimate)));
        for (row, cell) in grid.rows.iter_mut().zip(cells) {
            row.insert(2, cell);
        }
    }
    table(&grid) + &fit.error_notes().map(|note| element("p", &note)).collect::<String>()
}

pub fn validation_section(validation: &Validation) -> Result<String> {
    let colours = if validation.classical.is_some() {
        ": this selection in blue, and classical BIC in grey"
    } else {
        ""
    };
    let caption = format!(
        "The mean response against the mean prediction, in tenths of the rows held out{colours}. Good predictions lie near the line."
    );
    let plot = figures([(held_out_calibration(validation)?, caption.as_str())]);
    Ok([
        element("h2", "How well it predicts"),
        titled(&validation.heading(), Some(validation.grid())),
        plot,
    ]
    .concat())
}

pub fn warning_list<'a>(warnings: impl Iterator<Item = &'a Warning>) -> String {
    warnings
        .map(|warning| {
            format!("<p class=\"warning\">Warning: {}.</p>\n", escaped(&warning.message))
        })
        .collect()
}

pub fn coefficient_section(fit: &Fit, classical: Option<&Fit>) -> Result<String> {
    let caption = if classical.is_some() {
        "95% intervals: robust in blue, maximum likelihood in grey, both in robust standard errors."
    } else {
        "95% intervals."
    };
    Ok([
        element("h2", "How sure"),
        figures([(beside(fit, classical)?, caption)]),
        titled(fit.term_heading(), fit.term_grid()),
        fit.likelihood_note().map(|note| element("p", &(note + "."))).unwrap_or_default(),
        group_section(fit)?,
    ]
    .concat())
}

fn group_section(fit: &Fit) -> Result<String> {
    let Some((heading, grid)) = fit.random_grid() else { return Ok(String::new()) };
    let caption = |(name, svg)| {
        (
            format!(
                "Each group's effect {name} with its 95% interval, from the lowest to the highest."
            ),
            svg,
        )
    };
    let (captions, svgs): (Vec<String>, Vec<String>) =
        group_effects(fit)?.into_iter().map(caption).unzip();
    let plots = Vec::from_iter(svgs.into_iter().zip(captions.iter().map(String::as_str)));
    Ok([element("h2", "Groups"), titled(&heading, Some(grid)), figures(plots)].concat())
}

pub fn form_section(fit: &Fit) -> Result<String> {
    let (captions, svgs): (Vec<String>, Vec<String>) = effects(fit)?
        .into_iter()
        .map(|(term, svg)| (format!("The effect of {}.", without_knots(&term)), svg))
        .unzip();
    let mut plots: Vec<(String, &str)> =
        svgs.into_iter().zip(captions.iter().map(String::as_str)).collect();
    plots.extend(calibration(fit)?.map(|svg| {
        (svg, "Calibration, in tenths of the rows. A sound model's points lie near the line.")
    }));
    plots.extend(rootogram(fit)?.map(|svg| {
        (svg, "A rootogram. Each blue bar is how often a count occurs, and hangs from how often the model expects it. In a sound model the bars end near zero; one that reaches below is a count in excess.")
    }));
    if plots.is_empty() {
        return Ok(String::new());
    }
    let guide = "The blue line is a term's part of the linear predictor, about its mean, with a 95% band that takes its form as given. Its products with other terms are left out. The grey points are partial residuals, and the orange ones their means. Means that leave the line show a wrong form.";
    Ok([element("h2", "Effects"), element("p", guide), figures(plots)].concat())
}

pub fn row_section(fit: &Fit) -> Result<String> {
    let plots = [
        (
            residuals(fit)?,
            "Residuals. The most outlying rows are orange, with their numbers where there is room.",
        ),
        (robustness_weights(fit)?, "How much each row counts in the fit."),
    ];
    let listed = fit
        .outlier_grid(if fit.set_aside().is_empty() { LABELLED_ROWS } else { LISTED_ROWS })
        .map_or_else(
            || element("p", "Every row counts in full."),
            |grid| element("p", &fit.outlier_heading(LISTED_ROWS)) + &table(&grid),
        );
    let grids = fit.sensitivity_grids().into_iter();
    let sensitivity = grids.map(|(heading, grid)| titled(&heading, Some(grid))).collect();
    Ok([element("h2", "Rows that don't fit"), sensitivity, figures(plots), listed].concat())
}
