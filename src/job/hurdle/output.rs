//! A hurdle model as text, JSON and CSV.

use std::fmt;
use std::io::{self, Write};

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Hurdle, PARTS, PartResult};
use crate::base::text::{CsvTable, printable};

impl<T: PartResult> Hurdle<T> {
    /// What each part models.
    pub(crate) fn headings(&self) -> [String; 2] {
        let response = &self.positive().fit().design().layout.response;
        [
            format!("The zero part: whether {response} is above zero"),
            format!("The positive part: the size of {response} where it is above zero"),
        ]
    }

    /// How the parts go together, in a sentence or two.
    pub(crate) fn pair_note(&self) -> String {
        let figures = self.log_likelihood().zip(self.aic()).zip(self.bic());
        let figures = figures.map(|((log, aic), bic)| {
            format!(" Together: log likelihood {log:.2}, AIC {aic:.2}, BIC {bic:.2}.")
        });
        format!(
            "A prediction is the zero part's chance times the positive part's mean.{}",
            figures.unwrap_or_default()
        )
    }

    /// A text of each part, under its heading.
    fn sections(&self, text: fn(&T) -> String) -> String {
        let section = |(heading, part): (String, &T)| {
            format!("== {} ==\n{}\n", printable(&heading), text(part).trim_start())
        };
        self.headings().into_iter().zip(&self.parts).map(section).collect()
    }

    /// The first part of the summary: both models and their coefficients.
    pub fn answer(&self) -> String {
        let validation =
            self.validation.iter().map(|found| format!("\n{}\n{}", found.heading(), found.grid()));
        format!(
            "{}{}\n{}",
            self.sections(T::answer),
            self.pair_note().replace(". ", ".\n"),
            validation.collect::<String>()
        )
    }

    /// The rest of the summary.
    pub fn details(&self) -> String {
        format!("\n{}\n", self.sections(T::details).trim_end())
    }

    /// The CSV of both parts in one, with the `part` in a first column.
    fn joined(&self, table: impl Fn(&T) -> CsvTable) -> CsvTable<'_> {
        let [zero, positive] = self.parts.each_ref().map(table);
        let header = [&["part"][..], &zero.header].concat();
        let lines = PARTS.into_iter().zip([zero, positive]).flat_map(|(name, table)| {
            table.lines.map(move |line| [name.to_owned()].into_iter().chain(line))
        });
        CsvTable::new(&header, lines)
    }

    /// Writes the coefficients of fits, or the rankings of selections, with a column `part`.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        self.joined(T::csv_table).write(out)
    }

    /// Writes the diagnostics of both fits, with a column `part`.
    pub fn write_diagnostics(&self, out: impl Write) -> io::Result<()> {
        self.joined(|part| part.fit().diagnostics_table()).write(out)
    }
}

impl<T: PartResult> fmt::Display for Hurdle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.answer(), self.details())
    }
}

impl<T: PartResult> Serialize for Hurdle<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for (name, part) in PARTS.into_iter().zip(&self.parts) {
            map.serialize_entry(name, part)?;
        }
        map.serialize_entry("log_likelihood", &self.log_likelihood())?;
        map.serialize_entry("aic", &self.aic())?;
        map.serialize_entry("bic", &self.bic())?;
        if let Some(validation) = &self.validation {
            map.serialize_entry("validation", validation)?;
        }
        map.serialize_entry("settings", &self.settings)?;
        map.serialize_entry("warnings", &self.warnings)?;
        map.end()
    }
}
