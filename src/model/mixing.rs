//! Predictions for new rows that may belong to a group that triage set aside.
//!
//! With π the chance of that, the mean is (1 − π) times the bulk's and π times the group's. It is 1 for a
//! value like those of a remote group. A group whose columns the new rows lack is not allowed for.

use robglm_families::{Link, Logit};

use super::PredictOptions;
use super::coder::SparseRow;
use super::format::{Contents, FarValues, Level, StrayGroup};
use super::new_rows::Edit;
use super::part::ModelPart;
use crate::base::Result;
use crate::data::formula::frame::Frame;

/// From this chance on, a row is said to be like a group.
const LIKELY: f64 = 0.5;

/// A row's linear predictor.
pub struct Predictor {
    pub eta: f64,
    /// Its slope in that of the bulk.
    pub gain: f64,
}

/// The groups that each row of a frame may belong to.
#[derive(Default)]
pub struct Chances {
    /// For each remote group, which rows have such a value.
    remote: Vec<Vec<bool>>,
    /// For each group of strays, every row's chance and its columns in the group's logistic model.
    stray: Vec<Vec<(f64, SparseRow)>>,
}

/// A value for each row of a frame, from those of some of its rows.
fn spread_over<T: Clone + Default>(frame: &Frame, found: Result<(Frame, Vec<T>)>) -> Vec<T> {
    let mut values = vec![T::default(); frame.rows.len()];
    for (row, value) in
        found.into_iter().flat_map(|(known, values)| known.rows.into_iter().zip(values))
    {
        if let Ok(index) = frame.rows.binary_search(&row) {
            values[index] = value;
        }
    }
    values
}

fn like_remote<'a>(
    model: &Contents,
    far: &FarValues,
    frame: &Frame<'a>,
    edit: Edit,
) -> Result<(Frame<'a>, Vec<bool>)> {
    let expr = edit(&far.variable, model.encoding(&far.variable)?);
    let known = frame.covering([&expr].into_iter())?;
    let are_like = known.arithmetic(&expr)?.into_iter().map(|value| far.contain(value)).collect();
    Ok((known, are_like))
}

fn chances_of<'a>(
    group: &StrayGroup,
    frame: &Frame<'a>,
    edit: Edit,
) -> Result<(Frame<'a>, Vec<(f64, SparseRow)>)> {
    let model = &group.chance;
    let rows = model.edited_rows(
        model.predictable(frame, PredictOptions::default().skip_unseen_levels(true))?.frame,
        edit,
    )?;
    let chance = |index: usize| {
        let mut x = SparseRow::new();
        rows.standardised(model, index, &mut x);
        model.hold_within_ranges(&mut x);
        (Logit.inverse(model.combined(&x)).mean, x)
    };
    let chances = (0..rows.frame.rows.len()).map(chance).collect();
    Ok((rows.frame, chances))
}

impl Chances {
    pub(super) fn of(model: &Contents, frame: &Frame, edit: Edit) -> Self {
        let remote = model
            .set_aside
            .iter()
            .map(|far| spread_over(frame, like_remote(model, far, frame, edit)));
        let stray = model
            .stray_groups
            .iter()
            .map(|group| spread_over(frame, chances_of(group, frame, edit)));
        Chances { remote: remote.collect(), stray: stray.collect() }
    }

    /// Whether the frame's row `index` is like the rows of any group.
    pub fn is_like_a_group(&self, index: usize) -> bool {
        self.remote.iter().any(|rows| rows[index])
            || self.stray.iter().any(|chances| chances[index].0 >= LIKELY)
    }

    /// Gives each row the remote groups that it has in `other`, since a slope is taken beside any step.
    pub(super) fn keep_remote_of(&mut self, other: &Chances) {
        self.remote.clone_from(&other.remote);
    }

    /// The shift of the remote group that the row is like, if that has one, and its place among the parameters.
    pub(super) fn shift(&self, model: &Contents, index: usize) -> Option<(Level, usize)> {
        let places = model.standardised.estimates.len()..;
        let shifted = model
            .set_aside
            .iter()
            .zip(&self.remote)
            .filter_map(|(far, rows)| Some((far.shift?, rows[index])));
        shifted.zip(places).find_map(|((shift, is_like), place)| is_like.then_some((shift, place)))
    }

    /// Turns a row's linear predictor in the bulk into that of its mean over the groups of strays, and its
    /// slopes `x` into those in all of the parameters.
    pub(super) fn mix(
        &self,
        model: &ModelPart,
        index: usize,
        (offset, eta): (f64, f64),
        x: &mut SparseRow,
    ) -> Predictor {
        let Some(link) = model.link.as_deref().filter(|_| !self.stray.is_empty()) else {
            return Predictor { eta, gain: 1.0 };
        };
        let contents = &model.contents;
        let total: f64 = self.stray.iter().map(|chances| chances[index].0).sum();
        let (bulk, rest) = (link.inverse(eta), (1.0 - total).max(0.0));
        let (mut mean, mut slope, mut of_groups) =
            (rest * bulk.mean, rest * bulk.slope, SparseRow::new());
        let mut place = contents.standardised.estimates.len() + contents.shifts().count();
        for (group, chances) in contents.stray_groups.iter().zip(&self.stray) {
            let (chance, columns) = (chances[index].0 / total.max(1.0), &chances[index].1);
            let fixed = match group.is_constant {
                true => Some(0.0),
                false => group.level.highest_predictor.filter(|&highest| eta - offset > highest),
            };
            let own =
                link.inverse(group.level.estimate + fixed.map_or(eta, |fixed| offset + fixed));
            mean += chance * own.mean;
            slope += if fixed.is_some() { 0.0 } else { chance * own.slope };
            let by_log_odds = chance * (1.0 - chance) * (own.mean - bulk.mean);
            of_groups.push((place, chance * own.slope));
            of_groups
                .extend(columns.iter().map(|&(k, value)| (place + 1 + k, by_log_odds * value)));
            place += 1 + group.chance.standardised.estimates.len();
        }
        let mixed = link.link(mean);
        let unit = link.inverse(mixed).slope;
        if !(slope / unit).is_finite() || !mixed.is_finite() {
            return Predictor { eta, gain: 1.0 };
        }
        x.iter_mut().for_each(|entry| entry.1 *= slope / unit);
        x.extend(of_groups.into_iter().map(|(place, slope)| (place, slope / unit)));
        Predictor { eta: mixed, gain: slope / unit }
    }
}
