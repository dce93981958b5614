//! What depends on the rows that triage set aside.

use super::{Coefficient, Fit};
use crate::base::text::{Grid, figure, list, p_value, quoted, quoted_list};
use crate::base::{Advice, Warning};
use crate::engine::Sample;
use crate::model::TOLERATED;
use crate::triage::{RowGroup, curvature_warning};

/// The level at which a term counts as significant.
const SIGNIFICANCE: f64 = 0.05;

/// A coefficient's sign, and whether it is significant.
fn conclusion(coefficient: &Coefficient) -> Option<(bool, bool)> {
    Some((coefficient.estimate? > 0.0, coefficient.plain_p_value()? < SIGNIFICANCE))
}

impl Fit {
    /// Adds a warning if the effect of a predictor is not a straight line.
    pub(crate) fn with_curvature_check(mut self) -> Self {
        // Of rows in partitions, the summary has checked the subsample. A curve in a column without its absorbed effects means nothing.
        if !self.has_its_rows() || self.design().has_absorbed_effects() {
            return self;
        }
        let sample = self.problem.sample();
        let weights: Vec<f64> = (0..sample.row_count())
            .map(|row| self.robustness[row] * sample.x_weight(row))
            .collect();
        let sample = Sample { x_weights: Some(&weights), ..sample };
        self.warnings.extend(curvature_warning(
            self.problem.design(),
            &self.problem.terms,
            &sample,
            &self.estimate,
        ));
        self
    }

    /// After triage, adds the fit of all rows and the warnings about what changed.
    pub(crate) fn with_sensitivity(mut self) -> Self {
        if self.problem.triage().is_none() {
            return self;
        }
        self.with_all_rows = match self.set_aside() {
            [] => Some(self.coefficients.clone()),
            _ if self.has_its_rows() => self.classical().map(|fit| fit.coefficients),
            _ => self.with_all_rows,
        };
        self.groups = self.estimates().described_groups();
        let warnings = [self.depends_on_rows(), self.lost_total()];
        self.warnings.extend(warnings.into_iter().flatten());
        self
    }

    /// After triage, the coefficients of the same model if no row were set aside. `None` for other
    /// estimators, and if that fit does not converge.
    pub fn with_all_rows(&self) -> Option<&[Coefficient]> {
        self.with_all_rows.as_deref()
    }

    /// The rows set aside by their causes, the largest group first.
    pub fn set_aside_groups(&self) -> &[RowGroup] {
        &self.groups
    }

    /// After triage, the share of the response's total that is in the rows set aside. `None` for other
    /// estimators, and if a response is negative or all are zero.
    pub fn total_set_aside(&self) -> Option<f64> {
        if let Some(summed) = &self.from_sums {
            return summed.total_set_aside;
        }
        let sample = self.problem.sample();
        let amount = |row: usize| sample.count(row) * sample.trials_of(row) * sample.y[row];
        let total: f64 = (0..sample.row_count()).map(amount).sum();
        let lost = self.set_aside().iter().fold(0.0, |lost, aside| lost + amount(aside.index));
        let has_total = total > 0.0 && sample.y.iter().all(|&y| y >= 0.0);
        (self.problem.triage().is_some() && has_total).then_some(lost / total)
    }

    fn depends_on_rows(&self) -> Option<Warning> {
        let (design, mut changed) = (self.problem.design(), Vec::<&String>::new());
        let pairs = self
            .coefficients
            .iter()
            .zip(self.with_all_rows()?)
            .zip(design.columns_of(&self.problem.terms));
        for ((kept, all), j) in pairs.skip(usize::from(design.layout.intercept)) {
            // The user has not written the forms, and knows only the table's columns.
            let form = design
                .layout
                .terms
                .iter()
                .find(|term| term.is_derived && term.columns.contains(&j));
            for name in form.map_or(std::slice::from_ref(&kept.name), |form| &form.sources) {
                changed.extend(
                    (conclusion(kept) != conclusion(all) && !changed.contains(&name))
                        .then_some(name),
                );
            }
        }
        let message = format!(
            "depends on rows: the sign or the significance of {} changes if the rows set aside are included; check those rows, and keep the valid ones with",
            quoted_list(&changed)
        );
        let warning =
            Warning::new("depends_on_rows", message).advising([Advice::option("trust_rows")]);
        (!changed.is_empty()).then_some(warning)
    }

    fn lost_total(&self) -> Option<Warning> {
        let share = self.total_set_aside().filter(|&share| share > TOLERATED)?;
        let message = format!(
            "biased total: the rows set aside hold {:.0}% of the total of {}, which the fit leaves out; if they are sound, keep them with",
            100.0 * share,
            quoted(&self.problem.design().layout.response)
        );
        let advice = [Advice::option("trust_rows"), Advice::option("trust_column")];
        Some(Warning::new("biased_total", message).advising(advice))
    }

    /// What triage did, as grids under their headings. Empty if it set no row aside.
    pub(crate) fn sensitivity_grids(&self) -> Vec<(String, Grid)> {
        if self.set_aside().is_empty() {
            return Vec::new();
        }
        let mut groups =
            Grid::new(["group", "from", "to", "mean response", "fitted", "evidence", "rows"], 0);
        for group in self.set_aside_groups() {
            let [from, to, observed, fitted, evidence] =
                [group.range.0, group.range.1, group.observed, group.fitted, group.evidence]
                    .map(figure);
            let first = list(group.rows.iter().take(3));
            let rows = if group.rows.len() > 3 { first + ", …" } else { first };
            groups.push([group.description.clone(), from, to, observed, fitted, evidence, rows]);
        }
        let response = &self.problem.design().layout.response;
        let share = self
            .total_set_aside()
            .map(|share| format!(", with {:.1}% of the total of {response}", 100.0 * share));
        let heading = format!("Set aside{}:", share.unwrap_or_default());
        let mut grids = Vec::from_iter((!self.groups.is_empty()).then_some((heading, groups)));

        let mut beside = Grid::new(["", "estimate", "p", "with all rows", "p"], 0);
        for (kept, all) in self.coefficients.iter().zip(self.with_all_rows().unwrap_or_default()) {
            let cells = [kept, all].map(|c| [figure(c.estimate), p_value(c.plain_p_value())]);
            beside.push([kept.name.clone()].into_iter().chain(cells.into_iter().flatten()));
        }
        let plain =
            if self.is_selective() { ", with p-values that ignore the selection" } else { "" };
        let heading = format!("The same model without those rows and with them{plain}:");
        grids.extend(self.with_all_rows.is_some().then_some((heading, beside)));
        grids
    }
}
