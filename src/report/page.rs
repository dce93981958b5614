//! The HTML page.

use super::markup::{element, escaped, titled};
use super::sections::{
    choice_section, coefficient_section, coefficient_table, form_section, row_section,
    validation_section, warning_list,
};
use crate::base::text::counted;
use crate::base::{Result, Settings, Warning};
use crate::fit::Fit;
use crate::job::{Found, Hurdle, Outcome, PartResult};
use crate::selection::{Selection, Validation};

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

impl<'a> Report<'a> {
    /// A report on any outcome of a job.
    pub fn of(outcome: &'a Outcome) -> Self {
        match &outcome.found {
            Found::Fit(fit) => Report::of_fit(fit),
            Found::Selection(selection) => Report::of_selection(selection),
            Found::HurdleFit(pair) => Report::of_hurdle_fit(pair),
            Found::HurdleSelection(pair) => Report::of_hurdle_selection(pair),
        }
    }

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

    fn of_pair<T: PartResult>(hurdle: &'a Hurdle<T>, of_part: fn(&'a T) -> Self) -> Self {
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
        let treatment = if self.fit.problem.triage().is_some() {
            "set aside"
        } else {
            "given less than half weight"
        };
        let rows = format!("{} {treatment}.", counted(light, "row"));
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
        self.fit.require_its_rows("report")?;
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
