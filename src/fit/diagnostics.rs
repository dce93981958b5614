//! What a fit says about each row.

use std::io::{self, Write};

use serde::Serialize;

use super::Fit;
use crate::base::text::{CsvTable, csv_number};
use crate::engine::Sample;
use crate::linalg::unit_leverages;

/// One row under a fit. Residuals are divided by the fit's scale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// The row of the table, from 1 and without the header.
    pub row: usize,
    /// Its line in the file, if it came from one.
    pub line: Option<usize>,
    /// The response; a proportion for binomial data.
    pub response: f64,
    /// The fitted mean.
    pub fitted: f64,
    /// The response less the mean, over its standard deviation.
    pub pearson_residual: f64,
    /// The signed root of the unit deviance.
    pub deviance_residual: f64,
    /// How much the row counts for its residual.
    pub robustness_weight: f64,
    /// How much it counts for where its predictors lie.
    pub x_weight: f64,
    /// The diagonal of the hat matrix under the fit's working weights.
    pub leverage: f64,
}

impl Fit {
    /// The diagnostics of each row in use. There are none for rows in partitions.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        if let Some(leverages) = self.leverages_in_groups() {
            return self.diagnostics_with(|row| leverages[row]);
        }
        let sample = self.problem.sample();
        let terms = sample.working_terms(&*self.problem.estimator, &self.estimate);
        let forms = unit_leverages(sample.x, |row| terms.weight[row]);
        let on_groups = |row: usize| sample.on_groups.leverages.get(row).copied().unwrap_or(0.0);
        self.diagnostics_with(|row| {
            (forms[row] * terms.weight[row] / sample.occurrences_of(row).max(f64::MIN_POSITIVE)
                + on_groups(row))
            .min(1.0)
        })
    }

    /// The leverages take most of the time.
    pub(crate) fn diagnostics_with(&self, leverage: impl Fn(usize) -> f64) -> Vec<Diagnostic> {
        if !self.has_its_rows() {
            return Vec::new();
        }
        let (design, at) = (self.problem.design(), &self.estimate);
        let eta = self.problem.sample().linear_predictor(&at.coefficients);
        let sample = Sample { known: Some((&at.coefficients, &eta)), ..self.problem.sample() };
        let deviances = sample.deviances(at);
        let scale = self.glm().deviance_scale(at.dispersion);
        let mut rows = 0..;
        sample.map_rows(at, |values| {
            let row = rows.next().unwrap_or_default();
            let origin = design.rows.origins[row] as usize;
            // A row that was set aside may have a mean that its family cannot.
            let or_infinite = |size: f64| if size.is_nan() { f64::INFINITY } else { size };
            let sign =
                if values.residual.is_nan() { values.y - values.mean } else { values.residual };
            Diagnostic {
                row: origin + 1,
                line: design.layout.lines.of(origin),
                response: values.y / design.exposure(row),
                fitted: values.mean / design.exposure(row),
                pearson_residual: or_infinite(values.residual).copysign(sign),
                deviance_residual: (or_infinite(deviances[row]).max(0.0) / scale)
                    .sqrt()
                    .copysign(sign),
                robustness_weight: self.robustness[row],
                x_weight: values.x_weight,
                leverage: leverage(row),
            }
        })
    }

    /// Writes the diagnostics as CSV.
    pub fn write_diagnostics(&self, out: impl Write) -> io::Result<()> {
        self.diagnostics_table().write(out)
    }

    pub(crate) fn diagnostics_table(&self) -> CsvTable<'_> {
        let header = [
            "row",
            "line",
            "response",
            "fitted",
            "pearson_residual",
            "deviance_residual",
            "robustness_weight",
            "x_weight",
            "leverage",
        ];
        let cells = |d: Diagnostic| {
            let place =
                [d.row.to_string(), d.line.map_or_else(String::new, |line| line.to_string())];
            let values = [
                d.response,
                d.fitted,
                d.pearson_residual,
                d.deviance_residual,
                d.robustness_weight,
                d.x_weight,
                d.leverage,
            ];
            place.into_iter().chain(values.map(csv_number))
        };
        CsvTable::new(&header, self.diagnostics().into_iter().map(cells))
    }

    /// The indices of the rows that count least, the least first. Rows in full use are not among them.
    pub(crate) fn least_weighted(&self, count: usize) -> Vec<usize> {
        let sample = self.problem.sample();
        let weight =
            |row: usize| if sample.x_weight(row) == 0.0 { -1.0 } else { self.robustness[row] };
        let mut rows: Vec<usize> =
            (0..self.robustness.len()).filter(|&row| weight(row) < 1.0).collect();
        let lighter = |a: &usize, b: &usize| weight(*a).total_cmp(&weight(*b)).then(a.cmp(b));
        if rows.len() > count {
            rows.select_nth_unstable_by(count, lighter);
            rows.truncate(count);
        }
        rows.sort_by(lighter);
        rows
    }
}
