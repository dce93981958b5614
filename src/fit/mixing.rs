//! Predictions for new rows that may belong to a group that triage set aside.
//!
//! With π the chance of that, the mean is (1 − π) times the bulk's and π times the group's. It is 1 for a
//! value like those of a remote group. A group whose columns the new rows lack is not allowed for.

use robglm_families::{Link, Logit};

use super::Model;
use super::model_file::{Contents, FarValues, Level, StrayGroup};
use super::new_rows::{Edit, SparseRow};
use crate::base::error::Result;
use crate::data::formula::frame::Frame;

/// From this chance on, a row is said to be like a group.
const LIKELY: f64 = 0.5;

/// The groups that each row of a frame may belong to.
#[derive(Default)]
pub struct Chances {
    /// For each remote group, which rows have such a value.
    remote: Vec<Vec<bool>>,
    /// For each group of strays, every row's chance.
    stray: Vec<Vec<f64>>,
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
) -> Result<(Frame<'a>, Vec<f64>)> {
    let model = Model { contents: group.chance.clone(), link: None, family: None };
    let rows = model.edited_rows(model.rows_among(frame, true)?.frame, edit)?;
    let mut x = SparseRow::new();
    let chance = |index: usize| {
        rows.standardised(&model.contents, index, &mut x);
        model.contents.hold_within_ranges(&mut x);
        Logit.inverse(model.contents.combined(&x)).mean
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
            || self.stray.iter().any(|chances| chances[index] >= LIKELY)
    }

    /// The shift of the remote group that the row is like, if that has one.
    pub(super) fn shift(&self, model: &Contents, index: usize) -> Option<Level> {
        let like = model.set_aside.iter().zip(&self.remote).filter(|group| group.1[index]);
        like.filter_map(|group| group.0.shift).next()
    }

    /// Turns a row's linear predictor in the bulk into that of its mean over the groups of strays, and its
    /// slopes `x` likewise. The variance that the groups' levels add comes with it.
    pub(super) fn mix(
        &self,
        model: &Model,
        index: usize,
        (offset, eta): (f64, f64),
        x: &mut SparseRow,
    ) -> (f64, f64) {
        let Some(link) = model.link.as_deref().filter(|_| !self.stray.is_empty()) else {
            return (eta, 0.0);
        };
        let total: f64 = self.stray.iter().map(|chances| chances[index]).sum();
        let (bulk, rest) = (link.inverse(eta), (1.0 - total).max(0.0));
        let (mut mean, mut slope, mut variance) = (rest * bulk.mean, rest * bulk.slope, 0.0);
        for (group, chances) in model.contents.stray_groups.iter().zip(&self.stray) {
            let chance = chances[index] / total.max(1.0);
            let own =
                link.inverse(group.level.estimate + if group.is_constant { offset } else { eta });
            mean += chance * own.mean;
            slope += if group.is_constant { 0.0 } else { chance * own.slope };
            variance += (chance * own.slope).powi(2) * group.level.variance;
        }
        let mixed = link.link(mean);
        let unit = link.inverse(mixed).slope;
        if !(slope / unit).is_finite() || !mixed.is_finite() {
            return (eta, 0.0);
        }
        x.iter_mut().for_each(|entry| entry.1 *= slope / unit);
        (mixed, variance / (unit * unit))
    }
}
