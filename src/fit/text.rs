//! A fit as text and CSV.

use std::fmt;
use std::io::{self, Write};

use super::likelihood::Likelihood;
use super::{Coefficient, Fit};
use crate::base::text::{
    CsvTable, Grid, csv_number, csv_text, figure, list, p_value, printable, quoted, quoted_list,
    significant,
};
use crate::data::design::{CountKind, Dependence};
use crate::engine::{Units, VarianceCheck};
use crate::triage::Reason;

/// Rows listed as those that count least.
const LISTED_ROWS: usize = 6;
/// Rows listed as set aside. The JSON has all.
const LISTED_SET_ASIDE: usize = 20;

/// What an estimator does, in a few words for a newcomer.
fn meaning(estimator: &str) -> &'static str {
    match estimator {
        "ml" => " (maximum likelihood)",
        "cr" => " (Cantoni and Ronchetti's, in which a large residual counts less)",
        "mm" => " (robust, even to half of the rows)",
        "huber" => " (a large residual counts less)",
        "by" => " (Bianco and Yohai's, in which a misclassified row counts less)",
        "triage" => " (maximum likelihood after setting aside any outliers)",
        "firth" => " (penalised likelihood)",
        _ => "",
    }
}

/// A sum of counts without the rounding in its last digits.
fn significant_digits(size: f64) -> f64 {
    let unit = if size < 1e4 { 1e9 } else { 1e3 };
    (size * unit).round() / unit
}

impl Fit {
    /// The rows, with their weights if those are frequencies.
    pub(super) fn stated_size(&self) -> f64 {
        let design = self.problem.design();
        if design.rows.weights.kind == CountKind::Frequencies {
            significant_digits(design.size())
        } else {
            design.row_count() as f64
        }
    }

    /// The same count of the rows set aside.
    pub(super) fn size_set_aside(&self) -> f64 {
        let (sample, are_counted) = (
            self.problem.sample(),
            self.problem.design().rows.weights.kind == CountKind::Frequencies,
        );
        let size = |row: usize| if are_counted { sample.count(row) } else { 1.0 };
        significant_digits(self.set_aside().iter().map(|aside| size(aside.index)).sum())
    }

    /// The family, link, estimator and rows in a phrase.
    pub(crate) fn description(&self) -> String {
        let glm = self.glm();
        let layout = &self.problem.design().layout;
        let mut parts = vec![
            format!("{} family", glm.family().name()),
            format!("{} link", glm.link().name()),
            format!("estimator {}{}", self.estimator(), meaning(self.estimator())),
        ];
        parts.push(match self.size_set_aside() {
            0.0 => format!("{} rows", self.stated_size()),
            lost => format!(
                "{} rows fitted and {lost} set aside",
                significant_digits(self.stated_size() - lost)
            ),
        });
        let Dependence { ways, survey } = &self.problem.design().rows.dependence;
        parts.extend(
            survey
                .iter()
                .filter(|own| own.strata.len() > 1)
                .map(|own| format!("{} strata", own.strata.len())),
        );
        if !ways.is_empty() {
            let count = |way| {
                Units { ways: std::slice::from_ref(way), ..Units::OCCURRENCES }
                    .cluster_count(&self.problem.sample())
            };
            parts.push(format!(
                "{} clusters",
                Vec::from_iter(ways.iter().filter_map(count).map(|own| own.to_string()))
                    .join(" by ")
            ));
        } else if self.problem.has_sandwich() {
            parts.push("sandwich errors".to_owned());
        }
        parts
            .extend(layout.event.as_deref().map(|event| format!("the event is {}", quoted(event))));
        printable(&parts.join(", "))
    }

    pub(crate) fn coefficient_grid(&self) -> Grid {
        self.grid_of(&self.coefficients)
    }

    pub(crate) fn grid_of(&self, coefficients: &[Coefficient]) -> Grid {
        let is_t = coefficients.iter().any(|c| c.degrees_of_freedom.is_some());
        let statistic = if is_t { "t" } else { "z" };
        let mut header = vec!["", "estimate", "std. error", statistic, "p", "2.5%", "97.5%"];
        header
            .extend(self.problem.ratio_name().into_iter().flat_map(|name| [name, "2.5%", "97.5%"]));
        let mut grid = Grid::new(header, 0);
        for c in coefficients {
            let statistic = significant(c.statistic.unwrap_or(f64::NAN), 3);
            let mut cells = vec![
                c.name.clone(),
                figure(c.estimate),
                figure(c.std_error),
                statistic,
                p_value(c.p_value),
                figure(c.lower),
                figure(c.upper),
            ];
            if self.problem.ratio_name().is_some() {
                cells.extend(
                    [c.estimate, c.lower, c.upper].map(|value| figure(value.map(f64::exp))),
                );
            }
            grid.push(cells);
        }
        grid
    }

    /// Whether its tests and intervals allow for a selection.
    pub(crate) fn is_selective(&self) -> bool {
        self.coefficients.iter().any(|c| c.selective.is_some())
    }

    /// What stands above a grid of at most `count` rows.
    pub(crate) fn outlier_heading(&self, count: usize) -> String {
        match self.set_aside().len() {
            0 => "Rows given least weight:".to_owned(),
            all if all > count => format!("The worst {count} of the {all} rows set aside:"),
            _ => "Rows set aside, the worst first:".to_owned(),
        }
    }

    /// `None` if every row counts in full.
    pub(crate) fn outlier_grid(&self, count: usize) -> Option<Grid> {
        let sample = self.problem.sample();
        let design = self.problem.design();
        let set_aside = &self.set_aside()[..count.min(self.set_aside().len())];
        let rows = if set_aside.is_empty() {
            self.least_weighted(if self.has_its_rows() { count } else { 0 })
        } else {
            set_aside.iter().map(|aside| aside.index).collect()
        };
        let fitted = sample.map_rows(&self.estimate, |row| row.mean);
        let mut grid = if set_aside.is_empty() {
            Grid::new(["row", "line", "observed", "fitted", "weight"], usize::MAX)
        } else {
            Grid::new(["row", "line", "observed", "fitted", "evidence", "reason"], 5)
        };
        for (place, &row) in rows.iter().enumerate() {
            let origin = design.rows.origins[row] as usize;
            let line =
                design.layout.lines.of(origin).map_or_else(String::new, |line| line.to_string());
            let [y, mean] = [sample.y[row], fitted[row]].map(|value| value / design.exposure(row));
            let is_count = y.fract() == 0.0 && y.abs() < crate::base::limits::COUNT;
            let observed = if is_count { y.to_string() } else { figure(y) };
            let treatment = if let Some(aside) = set_aside.get(place) {
                let stray = if aside.reason == Reason::StrayGroup {
                    "stray group"
                } else {
                    "stray response"
                };
                let remote = aside.column.as_deref().map(|column| format!("remote in {column}"));
                vec![figure(aside.evidence), remote.unwrap_or_else(|| stray.to_owned())]
            } else if sample.x_weight(row) == 0.0 {
                vec!["set aside".to_owned()]
            } else {
                vec![format!("{:.2}", self.robustness[row])]
            };
            let cells = [(origin + 1).to_string(), line, observed, figure(mean)];
            grid.push(cells.into_iter().chain(treatment));
        }
        (!rows.is_empty()).then_some(grid)
    }

    /// Why the errors are a sandwich that was not asked for, in a sentence.
    fn variance_note(&self) -> Option<String> {
        let finding = match self.problem.variance {
            VarianceCheck::Holds => return None,
            VarianceCheck::Overdispersed(_) => "The rows vary more than",
            VarianceCheck::Differs => "The spread of the rows is not what",
        };
        let family = self.glm().family().name();
        let note = format!(
            "{finding} the {family} family assumes, so the standard errors are sandwich ones."
        );
        self.problem.has_sandwich().then_some(note)
    }

    /// How many degrees of freedom a sandwich has, in a sentence.
    fn freedom_note(&self) -> Option<String> {
        let freedoms = || self.freedoms.iter().flatten().copied();
        let [fewest, most] = [freedoms().reduce(f64::min)?, freedoms().reduce(f64::max)?]
            .map(|end| format!("{end:.1}"));
        let range = if fewest == most { most } else { format!("from {fewest} to {most}") };
        let units = if self.problem.design().clusters().is_some() { "clusters" } else { "rows" };
        let note = format!(
            "The t tests have {range} degrees of freedom, because some {units} affect the estimates more than others."
        );
        match self.design().rows.dependence.survey {
            Some(_) => Some(format!(
                "The t tests have {range} degrees of freedom, which are the sampling units less the strata."
            )),
            None => self.problem.has_sandwich().then_some(note),
        }
    }

    /// Which tests are not Wald's, in a sentence.
    fn profile_note(&self) -> Option<String> {
        let estimated = || self.coefficients.iter().filter(|c| c.estimate.is_some());
        let profiled = Vec::from_iter(estimated().filter(|c| c.profile.is_some()).map(|c| &c.name));
        let which = match profiled.len() {
            0 => return None,
            all if all == estimated().count() => String::new(),
            _ => format!(" of {}", quoted_list(profiled)),
        };
        Some(printable(&format!(
            "The p-values and intervals{which} come from the profile of the penalised likelihood."
        )))
    }

    /// What was imputed, in a sentence.
    fn imputation_note(&self) -> Option<String> {
        let cells =
            self.imputed().into_iter().map(|(name, count)| format!("{count} in {}", quoted(name)));
        let count = Some(self.problem.design().imputation_count()).filter(|&count| count > 0)?;
        Some(printable(&format!(
            "Pooled over {count} imputations of the missing cells: {}.",
            list(cells)
        )))
    }

    /// The cells that were imputed by their columns, if imputation was asked for.
    pub(crate) fn imputed_json(&self) -> Option<serde_json::Map<String, serde_json::Value>> {
        self.problem.design().layout.roles.imputations?;
        Some(
            self.imputed()
                .into_iter()
                .map(|(name, count)| (name.to_owned(), count.into()))
                .collect(),
        )
    }

    /// What a reader of the coefficients must know of their errors.
    pub(crate) fn error_notes(&self) -> impl Iterator<Item = String> {
        let selection =
            "The p-values and intervals of the terms allow for their having been selected.";
        let selection = self.is_selective().then(|| selection.to_owned());
        [
            self.imputation_note(),
            self.variance_note(),
            self.freedom_note(),
            self.profile_note(),
            selection,
        ]
        .into_iter()
        .flatten()
    }

    /// The likelihood and its criteria in a sentence, if there is one.
    pub(crate) fn likelihood_note(&self) -> Option<String> {
        let Likelihood { log, aic, bic } = self.likelihood()?;
        let rows = if self.set_aside().is_empty() { "" } else { " in the rows kept" };
        Some(format!("Log likelihood {log:.2}, AIC {aic:.2}, BIC {bic:.2}{rows}"))
    }

    pub(crate) fn coefficient_text(&self) -> String {
        let alarm = if self.converged() {
            ""
        } else {
            "NOT CONVERGED: these figures are not to be trusted.\n\n"
        };
        let note: String =
            self.error_notes().chain(self.absorbed_note()).map(|note| note + "\n").collect();
        let random = self.random_grid().map(|(heading, grid)| format!("\n{heading}\n{grid}"));
        format!(
            "{alarm}Coefficients:\n{}{note}{}",
            self.coefficient_grid(),
            random.unwrap_or_default()
        )
    }

    /// The first part of the summary: the model and its coefficients.
    pub fn answer(&self) -> String {
        format!(
            "{}\n{}\n\n{}",
            printable(&self.formula()),
            self.description(),
            self.coefficient_text()
        )
    }

    /// The rest of the summary.
    pub fn details(&self) -> String {
        fmt::from_fn(|f| self.write_details(f)).to_string()
    }

    fn write_details(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(grid) = self.term_grid() {
            write!(f, "\n{}\n{grid}", self.term_heading())?;
        }
        // Fractional weights leave rounding in the last digits.
        let freedom = (self.problem.sample().freedom() * 1e4).round() / 1e4;
        write!(f, "\nDeviance {}", figure(self.deviance()))?;
        if self.problem.has_likelihood_of_groups() {
            write!(f, " given the groups' effects")?;
        } else if self.problem.design().layout.roles.sampling.is_none() {
            write!(f, " on {freedom} degrees of freedom")?;
        }
        if self.problem.sample().has_scale() {
            write!(f, ", scale {}", figure(self.scale()))?;
        }
        for (name, value) in self.glm().family().parameters(self.dispersion()) {
            write!(f, ", {name} {}", figure(value))?;
        }
        if let Some(error) = self.theta_std_error() {
            write!(f, " ± {}", figure(error))?;
        }
        if let Some(totals) = self.totals.filter(|totals| totals.observed > 0.0) {
            write!(f, ", fitted/observed total {:.3}", totals.fitted / totals.observed)?;
            f.write_str(if self.set_aside().is_empty() { "" } else { " in the rows kept" })?;
        }
        if let Some(share) = self.robust_adjusted_r_squared() {
            write!(f, ", robust adjusted R² {share:.3}")?;
        }
        writeln!(f)?;
        if let Some(note) = self.likelihood_note() {
            writeln!(f, "{note}")?;
        }
        for (heading, grid) in self.sensitivity_grids() {
            write!(f, "\n{}\n{grid}", printable(&heading))?;
        }
        let count = if self.set_aside().is_empty() { LISTED_ROWS } else { LISTED_SET_ASIDE };
        match self.outlier_grid(count) {
            Some(grid) => write!(f, "\n{}\n{grid}", self.outlier_heading(count)),
            None if self.problem.triage().is_some() => writeln!(f, "Triage set no row aside."),
            None => Ok(()),
        }
    }

    /// Writes the coefficients as CSV.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        self.csv_table().write(out)
    }

    pub(crate) fn csv_table(&self) -> CsvTable<'_> {
        let rows = self.coefficients.iter().map(|c| {
            let values =
                [c.estimate, c.std_error, c.statistic, c.p_value, c.lower, c.upper].map(csv_number);
            [csv_text(&c.name)].into_iter().chain(values).chain([self.converged().to_string()])
        });
        CsvTable::new(
            &[
                "name",
                "estimate",
                "std_error",
                "statistic",
                "p_value",
                "lower",
                "upper",
                "converged",
            ],
            rows,
        )
    }
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.answer(), self.details())
    }
}
