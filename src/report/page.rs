//! The HTML page.

use super::effect_plots::held_out_calibration;
use super::fit_plots::{LABELLED_ROWS, beside};
use super::{
    calibration, effects, inclusion, model_grid, residuals, robustness_weights, rootogram,
    solution_path, term_probabilities,
};
use crate::base::error::Result;
use crate::base::text::{Grid, counted, figure, printable};
use crate::fit::SELECTIVE_NOTE;
use crate::hurdle::Part;
use crate::{Fit, Hurdle, Selection, Settings, Validation, Warning};

/// Rows set aside that the page lists. The JSON has all.
const LISTED_ROWS: usize = 200;
/// The page can load nothing and run nothing, whatever the data holds.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// One self-contained page about a fit or a selection.
#[derive(Debug, Clone)]
#[must_use]
pub struct Report<'a> {
    fit: &'a Fit,
    selection: Option<&'a Selection>,
    command: Option<String>,
    fit_command: Option<String>,
    /// The same model by maximum likelihood.
    classical: Option<Fit>,
    /// The terms that classical BIC chooses.
    bic_choice: Option<Result<Vec<String>>>,
    /// If the report is on a hurdle model, of which the rest is the zero part.
    pair: Option<Box<Pair<'a>>>,
}

#[derive(Debug, Clone)]
struct Pair<'a> {
    positive: Report<'a>,
    headings: [String; 2],
    note: String,
    validation: Option<&'a Validation>,
    settings: &'a Settings,
}

fn escaped(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", escaped(text))
}

fn table(grid: &Grid) -> String {
    let line = |(index, cells): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        let cell = |(j, text): (usize, &String)| {
            format!(
                "<{tag}{}>{}</{tag}>",
                if j == grid.name_column { " class=\"name\"" } else { "" },
                escaped(text)
            )
        };
        format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
    };
    format!(
        "<div class=\"table\"><table>\n{}</table></div>\n",
        grid.rows.iter().enumerate().map(line).collect::<String>()
    )
}

fn titled(title: &str, grid: Option<Grid>) -> String {
    grid.map(|grid| element("p", title) + &table(&grid)).unwrap_or_default()
}

fn figures<'a>(plots: impl IntoIterator<Item = (String, &'a str)>) -> String {
    let figure =
        |(svg, caption)| format!("<figure>{svg}{}</figure>\n", element("figcaption", caption));
    format!("<div class=\"plots\">\n{}</div>\n", plots.into_iter().map(figure).collect::<String>())
}

fn choice_section(selection: &Selection, bic_choice: &Result<Vec<String>>) -> Result<String> {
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

fn coefficient_table(fit: &Fit, classical: Option<&Fit>) -> String {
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

fn validation_section(validation: &Validation) -> Result<String> {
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

fn warning_list<'a>(warnings: impl Iterator<Item = &'a Warning>) -> String {
    warnings
        .map(|warning| {
            format!("<p class=\"warning\">Warning: {}.</p>\n", escaped(&warning.message))
        })
        .collect()
}

fn coefficient_section(fit: &Fit, classical: Option<&Fit>) -> Result<String> {
    let caption = if classical.is_some() {
        "95% intervals: robust in blue, maximum likelihood in grey, both in robust standard errors."
    } else {
        "95% intervals."
    };
    Ok([
        element("h2", "How sure"),
        figures([(beside(fit, classical)?, caption)]),
        titled(&format!("Allowing for the selection. {SELECTIVE_NOTE}"), fit.selective_grid()),
        titled("Whole terms, by Wald's test:", fit.term_grid()),
        fit.likelihood_note().map(|note| element("p", &(note + "."))).unwrap_or_default(),
    ]
    .concat())
}

fn form_section(fit: &Fit) -> Result<String> {
    let (captions, svgs): (Vec<String>, Vec<String>) = effects(fit)?
        .into_iter()
        .map(|(term, svg)| (format!("The effect of {term}."), svg))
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
    let guide = "The blue line is a term's part of the linear predictor. The grey points are partial residuals, and the orange ones their means. Means that leave the line show a wrong form.";
    Ok([element("h2", "Effects"), element("p", guide), figures(plots)].concat())
}

fn row_section(fit: &Fit) -> Result<String> {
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
    let grids = fit.consequence_grids().into_iter();
    let consequences = grids.map(|(heading, grid)| titled(&heading, Some(grid))).collect();
    Ok([element("h2", "Rows that don't fit"), consequences, figures(plots), listed].concat())
}

impl<'a> Report<'a> {
    /// A report on one fit, beside its [classical](Fit::classical) counterpart.
    pub fn of_fit(fit: &'a Fit) -> Self {
        Report {
            fit,
            selection: None,
            command: None,
            fit_command: None,
            classical: fit.classical(),
            bic_choice: None,
            pair: None,
        }
    }

    /// A report on a selection. It also has [BIC's choice](Selection::bic_choice).
    pub fn of_selection(selection: &'a Selection) -> Self {
        Report {
            selection: Some(selection),
            bic_choice: Some(selection.bic_choice()),
            ..Report::of_fit(selection.best())
        }
    }

    fn of_pair<T: Part>(hurdle: &'a Hurdle<T>, of_part: fn(&'a T) -> Self) -> Self {
        let pair = Pair {
            positive: of_part(hurdle.positive()),
            headings: hurdle.headings(),
            note: hurdle.pair_note(),
            validation: hurdle.validation(),
            settings: hurdle.settings(),
        };
        Report { pair: Some(pair.into()), ..of_part(hurdle.zero()) }
    }

    /// A report on both fits of a hurdle model.
    pub fn of_hurdle_fit(hurdle: &'a Hurdle<Fit>) -> Self {
        Report::of_pair(hurdle, Report::of_fit)
    }

    /// A report on both selections of a hurdle model.
    pub fn of_hurdle_selection(hurdle: &'a Hurdle<Selection>) -> Self {
        Report::of_pair(hurdle, Report::of_selection)
    }

    /// Shows this as the command that repeats the run. Without one, the settings are shown.
    pub fn command(self, command: impl Into<String>) -> Self {
        Report { command: Some(command.into()), ..self }
    }

    /// Shows this as the command that fits the chosen model again.
    pub fn fit_command(self, command: impl Into<String>) -> Self {
        Report { fit_command: Some(command.into()), ..self }
    }

    fn answer(&self, heading_tag: &str) -> String {
        let light = self
            .fit
            .robustness_weights()
            .iter()
            .enumerate()
            .filter(|&(row, &weight)| {
                weight < 0.5 || self.fit.problem.sample().x_weight(row) == 0.0
            })
            .count();
        let model = match self.selection {
            _ if !self.fit.converged() => {
                format!("The fit of {} did not converge", self.fit.formula())
            }
            Some(_) => format!("The bulk of the data is best described by {}", self.fit.formula()),
            None => format!("The fit of {}", self.fit.formula()),
        };
        let fate = if self.fit.problem.verdict.is_some() {
            "set aside"
        } else {
            "given less than half weight"
        };
        let rows = format!("{} {fate}.", counted(light, "row"));
        let effect = self.selection.and_then(Selection::adjustment_grid);
        let equation = self.selection.and_then(Selection::equation).map(|(heading, equation)| {
            let lines: Vec<String> = equation.lines().map(escaped).collect();
            let single =
                element("p", "The best single model, which does not make the predictions:");
            format!("{}<pre>{}</pre>\n{single}", element("p", heading), lines.join("\n"))
        });
        [
            element(heading_tag, &model),
            element("p", &format!("{}; {rows}", self.fit.description())),
            effect
                .map(|(heading, grid)| {
                    titled(&heading, Some(grid)) + &element("p", "All coefficients:")
                })
                .unwrap_or_default(),
            equation.unwrap_or_default(),
            coefficient_table(self.fit, self.classical.as_ref()),
        ]
        .concat()
    }

    fn warnings(&self) -> impl Iterator<Item = &Warning> {
        self.selection.map_or(self.fit.warnings(), Selection::warnings).iter()
    }

    /// The answer, with the warnings that change it.
    fn opening(&self, heading_tag: &str) -> String {
        self.answer(heading_tag)
            + &warning_list(self.warnings().filter(|warning| warning.changes_answer()))
    }

    fn details(&self) -> Result<String> {
        let notes = warning_list(self.warnings().filter(|warning| !warning.changes_answer()));
        let choice = self.selection.zip(self.bic_choice.as_ref());
        Ok([
            choice
                .map(|(selection, bic)| choice_section(selection, bic))
                .transpose()?
                .unwrap_or_default(),
            coefficient_section(self.fit, self.classical.as_ref())?,
            self.selection.map(|selection| element("p", selection.caveat())).unwrap_or_default(),
            form_section(self.fit)?,
            row_section(self.fit)?,
            if notes.is_empty() { notes } else { element("h2", "Other warnings") + &notes },
        ]
        .concat())
    }

    /// All that is said of the result. Both answers of a hurdle come before the details of either.
    fn findings(&self) -> Result<String> {
        let validated =
            |found: Option<&Validation>| found.map_or(Ok(String::new()), validation_section);
        let Some(Pair { positive, headings, note, validation, .. }) = self.pair.as_deref() else {
            let validation = validated(self.selection.and_then(Selection::validation))?;
            return Ok([self.opening("h1"), validation, self.details()?].concat());
        };
        let (mut answers, mut details) =
            (element("h1", "A hurdle model") + &element("p", note), String::new());
        for (heading, part) in headings.iter().zip([self, positive]) {
            answers += &(element("h2", heading) + &part.opening("h3"));
            details += &(element("h1", heading) + &part.details()?);
        }
        Ok([answers, validated(*validation)?, details].concat())
    }

    /// The page.
    pub fn html(&self) -> Result<String> {
        let settings = || {
            let of_pair = self.pair.as_ref().map(|pair| pair.settings);
            let settings = of_pair.or(self.selection.map(Selection::settings)).cloned();
            serde_json::to_string(&settings.unwrap_or_else(|| self.fit.settings()))
                .unwrap_or_default()
        };
        let main = self.pair.as_ref().map_or(self.fit, |pair| pair.positive.fit);
        let body = [
            self.findings()?,
            element("h2", "To repeat this run"),
            element("pre", &self.command.clone().unwrap_or_else(settings)),
            self.fit_command
                .iter()
                .map(|command| {
                    element("p", "To fit the chosen model alone:") + &element("pre", command)
                })
                .collect(),
            element("p", concat!("Made by robglm ", env!("CARGO_PKG_VERSION"), ".")),
        ];
        Ok(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             {}<style>\n{}</style>\n</head>\n<body>\n{}</body>\n</html>\n",
            element("title", &format!("robglm: {}", main.formula())),
            include_str!("style.css"),
            body.concat(),
        ))
    }
}
