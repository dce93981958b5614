//! A selection as text and CSV.

use std::fmt;
use std::io::{self, Write};

use super::ranking::{RankedModel, model_name};
use super::result::Selection;
use super::stability::Stability;
use crate::base::Result;
use crate::base::text::{
    CsvTable, Grid, counted, csv_number, csv_text, figure, printable, significant,
};
use crate::criteria::Goal;
use crate::fit::{Average, Coefficient};

/// Probabilities are listed for this many terms beyond the number chosen.
const UNCHOSEN_TERMS: usize = 6;
/// The sizes of so many shrunken terms are listed.
const LISTED_SPREADS: usize = 20;
/// The JSON and the model file have every digit.
const EQUATION_DIGITS: usize = 7;

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

impl Stability {
    fn grid(&self, models: usize) -> [Grid; 2] {
        let mut grids = [Grid::new(["chosen", "term"], 1), Grid::new(["chosen", "model"], 1)];
        for (term, share) in self.inclusion.iter() {
            grids[0].push([percent(*share), term.clone()]);
        }
        for model in self.models.iter().take(models) {
            grids[1].push([percent(model.frequency), model_name(&model.terms)]);
        }
        grids
    }
}

impl Selection {
    /// How the search went, in a sentence.
    pub(crate) fn method(&self) -> String {
        let setting = |name| self.settings.text(name).unwrap_or_default();
        let models = counted(self.scored, "model");
        let proof = if self.proven {
            "no other model can score better"
        } else {
            "a better model is not ruled out"
        };
        printable(&match (self.goal(), setting("search")) {
            (_, "named") | (Goal::Cautious, "exhaustive" | "backward" | "forward" | "stepwise") => {
                format!(
                    "Best of {models} by the {} criterion, {} search.",
                    setting("criterion"),
                    setting("search")
                )
            }
            (Goal::Cautious, _) => {
                format!("Best of {models} by the {} criterion; {proof}.", setting("criterion"))
            }
            (goal, _) => format!("Goal {}: best of {models} scored; {proof}.", goal.name()),
        })
    }

    /// BIC's choice beside this one, in a sentence.
    pub(crate) fn beside_bic(&self, choice: &Result<Vec<String>>) -> String {
        printable(&match choice {
            Ok(terms) if terms == self.selected() => {
                "BIC on all rows would have chosen the same model.".to_owned()
            }
            Ok(terms) => format!("BIC on all rows would have chosen {}.", model_name(terms)),
            Err(cause) => format!("BIC on all rows could not choose: {cause}."),
        })
    }

    pub(crate) fn ranking_grid(&self) -> Grid {
        type Column = (&'static str, fn(&RankedModel) -> Option<String>);
        let models = self.listed();
        let several = self.models.iter().any(|model| model.estimator != self.models[0].estimator);
        // Under a goal the weights say more than the parts of the score do.
        let has_parts = self.goal() == Goal::Cautious;
        let columns: [(bool, Column); 9] = [
            (true, ("score", |model| Some(significant(model.score, 5)))),
            (true, ("gap", |model| Some(significant(model.gap, 3)))),
            (
                models.iter().any(|model| model.mc_error > 0.0),
                ("MC error", |model| Some(significant(model.mc_error, 2))),
            ),
            (has_parts, ("fit", |model| model.fit_loss.map(|part| significant(part, 4)))),
            (has_parts, ("penalty", |model| model.penalty.map(|part| significant(part, 4)))),
            (
                has_parts,
                ("prediction", |model| model.prediction_loss.map(|part| significant(part, 4))),
            ),
            (true, ("weight", |model| model.weight.map(percent))),
            (true, ("chosen", |model| model.frequency.map(percent))),
            (several, ("estimator", |model| Some(model.estimator.clone()))),
        ];
        let shown: Vec<Column> = columns
            .into_iter()
            .filter(|(wanted, column)| *wanted && column.1(&models[0]).is_some())
            .map(|entry| entry.1)
            .collect();
        let mut grid = Grid::new(
            [""].into_iter().chain(shown.iter().map(|column| column.0)).chain(["model"]),
            shown.len() + 1,
        );
        for (place, model) in models.iter().enumerate() {
            let name =
                model_name(&model.terms) + if model.converged { "" } else { " (not converged)" };
            grid.push(
                [(place + 1).to_string()]
                    .into_iter()
                    .chain(shown.iter().map(|column| column.1(model).unwrap_or_default()))
                    .chain([name]),
            );
        }
        grid
    }

    /// The most probable terms. `None` under the papers' criteria.
    pub(crate) fn probability_grid(&self) -> Option<Grid> {
        let mut terms: Vec<&(String, f64)> = self.term_probabilities.iter().collect();
        terms.sort_by(|a, b| b.1.total_cmp(&a.1));
        let design = self.best.problem.design();
        let kept =
            self.selector.keep.iter().flat_map(|text| design.terms_named(text).unwrap_or_default());
        let kept = design.term_names(&Vec::from_iter(kept));
        let mut grid = Grid::new(["probability", "term"], 1);
        for (term, probability) in terms.into_iter().take(self.selected().len() + UNCHOSEN_TERMS) {
            grid.push([
                if kept.contains(term) { "kept".to_owned() } else { percent(*probability) },
                term.clone(),
            ]);
        }
        (grid.rows.len() > 1).then_some(grid)
    }

    /// The kept terms' estimates in the leading models. `None` if none is kept.
    pub(crate) fn kept_grid(&self) -> Option<Grid> {
        let mut grid = Grid::new(["model", "estimate", "2.5%", "97.5%", "coefficient"], 4);
        let is_wanted = |c: &&Coefficient| {
            self.adjustment
                .as_ref()
                .is_none_or(|found| found.coefficients.iter().any(|own| own.name == c.name))
        };
        for (place, model) in self.listed().iter().enumerate() {
            for c in model.kept.iter().filter(is_wanted) {
                grid.push([
                    (place + 1).to_string(),
                    figure(c.estimate),
                    figure(c.lower),
                    figure(c.upper),
                    c.name.clone(),
                ]);
            }
        }
        (grid.rows.len() > 1).then_some(grid)
    }

    /// What a reader of the coefficients must know.
    pub(crate) fn caveat(&self) -> &'static str {
        if !self.best.is_selective() && self.adjustment.is_some() {
            "The interval of the effect that was asked for holds after the selection. The p-values and intervals of the other terms are optimistic."
        } else if self.best.is_selective() && self.forms.is_some() {
            "The same data chose these terms and their forms. Each term's p-value and interval allow for that, and take the forms, their knots, the other terms and the rows set aside as fixed."
        } else if self.best.is_selective() {
            "Each term's p-value and interval take the other terms and the rows set aside as fixed."
        } else if self.selected().is_empty() {
            "No term was chosen."
        } else {
            "The same data chose this model, so its p-values and intervals are optimistic."
        }
    }

    /// Writes the ranking as CSV.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        self.csv_table().write(out)
    }

    pub(crate) fn csv_table(&self) -> CsvTable<'_> {
        let cells = |model: &RankedModel| {
            let values = [
                Some(model.score),
                Some(model.gap),
                Some(model.mc_error),
                model.fit_loss,
                model.penalty,
                model.prediction_loss,
                model.frequency,
            ];
            let terms =
                if model.terms.is_empty() { "1".to_owned() } else { model_name(&model.terms) };
            [csv_text(&terms), csv_text(&model.estimator)]
                .into_iter()
                .chain(values.map(csv_number))
                .chain([model.rank.to_string(), model.converged.to_string()])
        };
        let header = [
            "terms",
            "estimator",
            "score",
            "gap",
            "mc_error",
            "fit_loss",
            "penalty",
            "prediction_loss",
            "frequency",
            "rank",
            "converged",
        ];
        CsvTable::new(&header, self.listed().iter().map(cells))
    }

    /// What the ranking's columns mean.
    pub(crate) fn legend(&self) -> &'static str {
        match self.goal() {
            Goal::Cautious => {
                "The score is the criterion's value, and lower is better. The gap is how far a model's score is behind the best."
            }
            _ => {
                "The score is a model's misfit plus a cost for each coefficient, and lower is better. The gap is how far it is behind the best, and the weight is its share of the evidence."
            }
        }
    }

    /// The effect that was asked for, under its heading.
    pub(crate) fn adjustment_grid(&self) -> Option<(String, Grid)> {
        let found = self.adjustment.as_ref()?;
        let others: Vec<String> =
            self.selected().iter().filter(|&term| *term != found.term).cloned().collect();
        let heading = match (&others[..], &found.confounders[..]) {
            ([], _) => format!("The effect of {}, for which no other term is needed:", found.term),
            (_, []) => format!(
                "The effect of {}, adjusted for {}; no other term predicts this one:",
                found.term,
                model_name(&others)
            ),
            (_, kept) => format!(
                "The effect of {}, adjusted for {}; it is predicted by {}:",
                found.term,
                model_name(&others),
                model_name(kept)
            ),
        };
        Some((printable(&heading), self.best.grid_of(&found.coefficients)))
    }

    /// Under the goal `predict`, the equation of the average under its heading. That of shrunken forms has
    /// hundreds of lines, so the sizes of its parts stand for it.
    pub(crate) fn equation(&self) -> Option<(&'static str, String)> {
        let Average { model, spreads, .. } = self.average.as_ref()?;
        if spreads.is_empty() {
            let heading = "Predictions come from this average of models. For a row that is flagged as outside the data, the predictors are first clipped:";
            return Some((
                heading,
                format!(
                    "  {}",
                    model.as_ref()?.equation_with(&|value| significant(value, EQUATION_DIGITS))
                ),
            ));
        }
        let mut grid = Grid::new(["term", "size"], 0);
        for (term, spread) in spreads.iter().take(LISTED_SPREADS) {
            grid.push([term.clone(), significant(*spread, 2)]);
        }
        let heading = "Predictions come from curves in all the terms and from their products, each shrunken as far as the data ask. A term's size is the standard deviation of its own part in the linear predictor:";
        Some((heading, grid.to_string().trim_end().to_owned()))
    }

    /// The first part of the summary: what was chosen, and its coefficients or its equation.
    pub fn answer(&self) -> String {
        let mut parts = vec![format!(
            "Selected: {}\n{}\n",
            printable(&self.best.formula()),
            self.best.description()
        )];
        parts.extend(self.adjustment_grid().map(|(heading, grid)| format!("{heading}\n{grid}")));
        parts.push(match self.equation() {
            Some((heading, equation)) => {
                format!("{}\n{equation}\n", heading.replace(". ", ".\n"))
            }
            None => self.best.coefficient_text(),
        });
        parts.extend(
            self.validation.iter().map(|found| format!("{}\n{}", found.heading(), found.grid())),
        );
        parts.join("\n")
    }

    /// The rest of the summary.
    pub fn details(&self) -> String {
        fmt::from_fn(|f| self.write_details(f)).to_string()
    }

    fn write_details(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.equation().is_some() {
            write!(
                f,
                "\nThe best single model, which does not make the predictions.\n{}",
                self.best.coefficient_text()
            )?;
        }
        write!(f, "{}\n{}\n", self.best.details(), self.caveat().replace(". ", ".\n"))?;
        write!(
            f,
            "\nRanking. {}\n{}{}\n",
            self.method(),
            self.ranking_grid(),
            self.legend().replace(". ", ".\n")
        )?;
        let RankedModel { unidentified, diverged, .. } = self.models[0];
        if unidentified + diverged > 0 {
            writeln!(
                f,
                "  For the best model, {} left a coefficient unidentified and {diverged} diverged.",
                counted(unidentified, "resample")
            )?;
        }
        if let Some(choice) = &self.bic_choice {
            writeln!(f, "{}", self.beside_bic(choice))?;
        }
        let sections = [
            ("Terms", self.probability_grid()),
            ("Kept terms in the leading models", self.kept_grid()),
        ];
        for (heading, grid) in sections {
            if let Some(grid) = grid {
                write!(f, "\n{heading}:\n{grid}")?;
            }
        }
        if let Some(stability) = &self.stability {
            let [terms, models] = stability.grid(self.selector.top);
            write!(
                f,
                "\nStability over {} of the rows:\n{terms}\n{models}",
                counted(stability.resamples, "resample")
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.answer(), self.details())
    }
}
