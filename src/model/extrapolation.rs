//! New rows that are unlike those that were fitted, so that a prediction for them is a guess.

use std::collections::BTreeSet;

use super::coder::SparseRow;
use super::format::Contents;
use super::mixing::{Chances, Predictor};
use super::new_rows::NewRows;
use super::part::ModelPart;
use super::relations::Relations;
use crate::base::Warning;
use crate::base::text::{list, quoted, quoted_list};
use crate::data::design::ColumnPart;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;

/// A value is far outside if it is beyond the fitted ones by this share of their range.
const FAR_OUTSIDE: f64 = 0.5;
/// An average follows a column this far beyond them. Real effects seldom go on in a straight line.
const FOLLOWED_OUTSIDE: f64 = 0.1;

/// The places in the table of such rows, by how they differ.
#[derive(Default)]
pub struct Extrapolation {
    outside: BTreeSet<u32>,
    /// The places of the columns that lie outside.
    far_columns: BTreeSet<usize>,
    /// Those outside in a column whose form was chosen, and these columns.
    beyond_bulk: BTreeSet<u32>,
    beyond_bulk_columns: Vec<String>,
    pub(super) like_set_aside: BTreeSet<u32>,
    pub(super) filled: BTreeSet<u32>,
    /// They break a relation that the columns had in every row fitted.
    unrelated: BTreeSet<u32>,
    /// Whether there are relations that could not be checked.
    has_unchecked_relations: bool,
}

impl Extrapolation {
    /// Those that the variables alone show. [`hold`](Self::hold) finds the rest.
    pub(super) fn among(model: &Contents, frame: &Frame) -> Self {
        let mut extrapolation = Extrapolation::default();
        for (column, [low, high]) in &model.familiar {
            let values = frame.arithmetic(&Expr::column(column)).unwrap_or_default();
            let beyond = frame.rows.iter().zip(values).filter(|(_, x)| x < low || x > high);
            let rows = Vec::from_iter(beyond.map(|found| *found.0));
            extrapolation.beyond_bulk_columns.extend((!rows.is_empty()).then(|| column.clone()));
            extrapolation.beyond_bulk.extend(rows);
        }
        let unrelated =
            (!model.relations.is_empty()).then(|| Relations::of(model).broken_rows(frame).ok());
        let has_aliased = model.coefficients.len() > model.standardised.estimates.len();
        extrapolation.has_unchecked_relations =
            unrelated.as_ref().map_or(has_aliased, Option::is_none);
        extrapolation.unrelated = unrelated.flatten().unwrap_or_default();
        extrapolation
    }

    /// The linear predictor of a standardised row, which is the frame's row `index`. Any columns that it lacks add
    /// `others`. The row becomes its slopes in the coefficients, and in the parameters of the groups that were set aside.
    pub(super) fn linear(
        &mut self,
        model: &ModelPart,
        rows: &NewRows,
        chances: &Chances,
        index: usize,
        row: &mut SparseRow,
        others: f64,
    ) -> Predictor {
        let (contents, offset, origin) =
            (&model.contents, rows.offset[index], rows.frame.rows[index]);
        let shift = chances.shift(contents, index);
        self.hold(contents, origin, shift.is_some(), row);
        let eta = contents.combined(row) + others;
        if let Some((shift, place)) = shift {
            row.push((place, 1.0));
            let held = shift.highest_predictor.map_or(eta, |highest| eta.min(highest));
            return Predictor { eta: offset + held + shift.estimate, gain: 1.0 };
        }
        let ceiling = contents.highest_predictor.filter(|&highest| eta > highest);
        let bound = ceiling.or(contents.lowest_predictor.filter(|&lowest| eta < lowest));
        self.outside.extend(bound.map(|_| origin));
        chances.mix(model, index, (offset, offset + bound.unwrap_or(eta)), row)
    }

    /// Holds a standardised row near the data, for an average or where the shift of a remote group stands for the
    /// distance. One that was held, or lies far outside, is noted.
    pub(super) fn hold(
        &mut self,
        model: &Contents,
        origin: u32,
        is_shifted: bool,
        row: &mut SparseRow,
    ) {
        if is_shifted {
            return model.hold_within_ranges(row);
        }
        let leeway = if model.is_average { FOLLOWED_OUTSIDE } else { FAR_OUTSIDE };
        for (k, value) in row.iter_mut() {
            let Some(&[low, high]) = model.ranges.get(*k) else { break };
            let reach = leeway * (high - low).max(f64::MIN_POSITIVE);
            if *value < low - reach || *value > high + reach {
                self.outside.insert(origin);
                self.far_columns.insert(*k);
                *value = if model.is_average {
                    value.max(low - reach).min(high + reach)
                } else {
                    *value
                };
            }
        }
    }

    pub fn include(&self, origin: u32) -> bool {
        [&self.outside, &self.beyond_bulk, &self.like_set_aside, &self.unrelated, &self.filled]
            .iter()
            .any(|rows| rows.contains(&origin))
    }

    pub(super) fn warnings(&self, model: &Contents) -> Vec<Warning> {
        let names =
            model.estimated().enumerate().filter(|found| self.far_columns.contains(&found.0));
        let of_table = |part: &ColumnPart| {
            let expr = model.encoding(&part.variable).ok()?;
            Some(Vec::from_iter(expr.names().map(str::to_owned)))
        };
        // The user has not written the pieces of forms, and knows only the table's columns.
        let columns = match model.familiar.is_empty() {
            true => quoted_list(names.map(|found| &found.1.name)),
            false => quoted_list(BTreeSet::from_iter(
                names.flat_map(|found| &found.1.parts).filter_map(of_table).flatten(),
            )),
        };
        let outside = match (model.is_average, self.far_columns.is_empty()) {
            (false, false) => {
                format!("values of {columns} lie far outside the data that were fitted, in")
            }
            (true, false) => format!(
                "values of {columns} lie outside the data that were fitted, so predictions are held near those data, in"
            ),
            (_, true) => {
                "predictions would lie far beyond the responses that were fitted, so they are held near those, in".to_owned()
            }
        };
        let remote = model.set_aside.iter().map(|far| {
            format!(
                "rows with a {} {}",
                if far.high { "high" } else { "low" },
                quoted(&far.variable)
            )
        });
        let groups =
            list(remote.chain(model.stray_groups.iter().map(|group| group.description.clone())));
        let like_set_aside = match model.set_aside.iter().all(|far| far.shift.is_some()) {
            true => format!(
                "triage set aside {groups}, and their responses are used to predict the similar"
            ),
            false => {
                format!("triage set aside {groups}, so the predictions may be wrong in the similar")
            }
        };
        let unrelated = "the data that were fitted had no such combination of values, as with an unseen pair of levels, so the predictions are arbitrary in";
        let beyond_bulk = format!(
            "values of {} lie outside the bulk of the data that were fitted, in",
            quoted_list(&self.beyond_bulk_columns)
        );
        let kinds = [
            ("extrapolation", beyond_bulk, &self.beyond_bulk),
            ("extrapolation", outside, &(&self.outside - &self.beyond_bulk)),
            ("like_set_aside", like_set_aside, &self.like_set_aside),
            ("filled", "missing predictors were filled in from the others, so the predictions are less sure in".to_owned(), &self.filled),
            ("aliased", unrelated.to_owned(), &self.unrelated),
        ];
        let warning = |(code, message, rows): (_, String, &BTreeSet<u32>)| {
            let numbers = list(rows.iter().map(|row| row + 1));
            (!rows.is_empty()).then(|| Warning::new(code, format!("{message} rows {numbers}")))
        };
        let unchecked = "the model has aliased coefficients, taken as 0; predictions mislead for rows unlike those fitted, such as an unseen pair of levels";
        let unchecked = self.has_unchecked_relations.then(|| Warning::new("aliased", unchecked));
        kinds.into_iter().filter_map(warning).chain(unchecked).collect()
    }
}
