//! A fit as text, JSON and CSV.

use std::fmt;
use std::io::{self, Write};

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::Fit;
use crate::base::text::{
    Grid, csv_number, csv_text, figure, p_value, printable, quoted, significant, write_csv,
};
use crate::engine::Units;

/// Rows listed as those that count least.
const LISTED_ROWS: usize = 6;
/// Rows listed as set aside. The JSON has all.
const LISTED_SET_ASIDE: usize = 20;

impl Fit {
    /// The rows, with their weights if those are frequencies.
    fn stated_size(&self) -> f64 {
        let design = self.design();
        if design.layout.roles.frequency.is_some() {
            (design.size() * 1e9).round() / 1e9
        } else {
            design.row_count() as f64
        }
    }

    /// The family, link, estimator and rows in a phrase.
    pub(crate) fn description(&self) -> String {
        let glm = self.glm();
        let layout = &self.design().layout;
        let mut parts = vec![
            format!("{} family", glm.family().name()),
            format!("{} link", glm.link().name()),
            format!("estimator {}", self.estimator()),
        ];
        parts.push(format!("{} rows", self.stated_size()));
        if let Some(clusters) = Units::of(self.design()).cluster_count() {
            parts.push(format!("{clusters} clusters"));
        } else if self.problem.has_sandwich() {
            parts.push("sandwich errors".to_owned());
        }
        parts
            .extend(layout.event.as_deref().map(|event| format!("the event is {}", quoted(event))));
        printable(&parts.join(", "))
    }

    pub(crate) fn coefficient_grid(&self) -> Grid {
        let statistic = if self.problem.freedom().is_some() { "t" } else { "z" };
        let mut header = vec!["", "estimate", "std. error", statistic, "p", "2.5%", "97.5%"];
        header
            .extend(self.problem.ratio_name().into_iter().flat_map(|name| [name, "2.5%", "97.5%"]));
        let mut grid = Grid::new(header, 0);
        for c in &self.coefficients {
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

    pub(crate) fn selective_grid(&self) -> Option<Grid> {
        let mut grid = Grid::new(["", "p", "2.5%", "97.5%"], 0);
        for c in &self.coefficients {
            if let Some(found) = c.selective {
                grid.push([
                    c.name.clone(),
                    p_value(Some(found.p_value)),
                    figure(found.lower),
                    figure(found.upper),
                ]);
            }
        }
        (grid.rows.len() > 1).then_some(grid)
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
        let design = self.design();
        let set_aside = &self.set_aside()[..count.min(self.set_aside().len())];
        let rows = if set_aside.is_empty() {
            self.least_weighted(count)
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
            let fate = if let Some(aside) = set_aside.get(place) {
                let remote = aside.column.as_deref().map(|column| format!("remote in {column}"));
                vec![figure(aside.evidence), remote.unwrap_or_else(|| "stray response".to_owned())]
            } else if sample.x_weight(row) == 0.0 {
                vec!["set aside".to_owned()]
            } else {
                vec![format!("{:.2}", self.robustness[row])]
            };
            let cells = [(origin + 1).to_string(), line, observed, figure(mean)];
            grid.push(cells.into_iter().chain(fate));
        }
        (!rows.is_empty()).then_some(grid)
    }

    /// The summary without its heading.
    pub(crate) fn write_body(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.converged() {
            writeln!(f, "NOT CONVERGED: these figures are not to be trusted.\n")?;
        }
        write!(f, "Coefficients:\n{}", self.coefficient_grid())?;
        if let Some(grid) = self.selective_grid() {
            write!(f, "\nAllowing for the selection:\n{grid}")?;
        }
        // Fractional weights leave rounding in the last digits.
        let freedom = (self.problem.sample().freedom() * 1e4).round() / 1e4;
        write!(f, "\nDeviance {}", figure(self.deviance()))?;
        if self.design().layout.roles.sampling.is_none() {
            write!(f, " on {freedom} degrees of freedom")?;
        }
        if self.problem.sample().has_scale() {
            write!(f, ", scale {}", figure(self.scale()))?;
        }
        for (name, value) in self.glm().family().parameters(self.dispersion()) {
            write!(f, ", {name} {}", figure(value))?;
        }
        if let Some(totals) = self.totals.filter(|totals| totals.observed > 0.0) {
            write!(f, ", fitted/observed total {:.3}", totals.fitted / totals.observed)?;
            f.write_str(if self.set_aside().is_empty() { "" } else { " in the rows kept" })?;
        }
        if let Some(share) = self.robust_adjusted_r_squared() {
            write!(f, ", robust adjusted R² {share:.3}")?;
        }
        writeln!(f)?;
        for (heading, grid) in self.consequence_grids() {
            write!(f, "\n{}\n{grid}", printable(&heading))?;
        }
        let count = if self.set_aside().is_empty() { LISTED_ROWS } else { LISTED_SET_ASIDE };
        match self.outlier_grid(count) {
            Some(grid) => write!(f, "\n{}\n{grid}", self.outlier_heading(count)),
            None if self.problem.verdict.is_some() => writeln!(f, "Triage set no row aside."),
            None => Ok(()),
        }
    }

    /// Writes the coefficients as CSV.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let rows = self.coefficients.iter().map(|c| {
            let values =
                [c.estimate, c.std_error, c.statistic, c.p_value, c.lower, c.upper].map(csv_number);
            [csv_text(&c.name)].into_iter().chain(values).chain([self.converged().to_string()])
        });
        write_csv(
            out,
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
        writeln!(f, "{}\n{}\n", printable(&self.formula()), self.description())?;
        self.write_body(f)
    }
}

impl Serialize for Fit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let design = self.design();
        let size = self.stated_size();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("formula", &self.formula())?;
        match size.fract() {
            0.0 => map.serialize_entry("n", &(size as u64))?,
            _ => map.serialize_entry("n", &size)?,
        }
        map.serialize_entry("rows_dropped", &design.layout.rows_dropped)?;
        map.serialize_entry("event", &design.layout.event)?;
        map.serialize_entry("converged", &self.converged())?;
        map.serialize_entry("rank", &self.problem.columns.len())?;
        map.serialize_entry("scale", &self.scale())?;
        map.serialize_entry("dispersion", &self.dispersion())?;
        for (name, value) in self.glm().family().parameters(self.dispersion()) {
            map.serialize_entry(name, &value)?;
        }
        map.serialize_entry("deviance", &self.deviance())?;
        if let Some(share) = self.robust_adjusted_r_squared() {
            map.serialize_entry("robust_adjusted_r_squared", &share)?;
        }
        if let Some(totals) = &self.totals {
            map.serialize_entry("totals", totals)?;
        }
        map.serialize_entry("coefficients", &self.coefficients)?;
        map.serialize_entry(
            "rows",
            &design.rows.origins.iter().map(|origin| origin + 1).collect::<Vec<_>>(),
        )?;
        map.serialize_entry("robustness_weights", &self.robustness)?;
        if let Some(weights) = &self.problem.x_weights {
            map.serialize_entry("x_weights", &weights[..])?;
        }
        if self.problem.verdict.is_some() {
            map.serialize_entry("set_aside", self.set_aside())?;
            map.serialize_entry("set_aside_groups", self.set_aside_groups())?;
            map.serialize_entry("total_set_aside", &self.total_set_aside())?;
            map.serialize_entry("with_all_rows", &self.with_all_rows())?;
        }
        map.serialize_entry("settings", &self.settings())?;
        map.serialize_entry("warnings", &self.warnings)?;
        map.end()
    }
}
