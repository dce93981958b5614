//! The imputations of a design: its incomplete rows, completed in several ways.

use std::sync::Arc;

use super::geometry::Geometry;
use super::weights::CountKind;
use super::{Design, Missing, Observations};
use crate::kernels::Matrix;

/// In a relation among the scaled columns, a smaller multiple or gap is rounding.
const ROUNDING: f64 = 1e-6;

/// Rows are known by their places in the table, so these serve any choice of a design's rows.
#[derive(Clone)]
pub struct Imputations {
    pub count: usize,
    /// The design's columns in its rows, and from `first_filled` on in the `incomplete` ones for each imputation.
    pub(super) x: Matrix,
    pub(super) first_filled: usize,
    pub(super) incomplete: Vec<u32>,
    /// For each row of the table, its place in `x`. That of an incomplete row is in the first imputation.
    pub(super) places: Arc<[u32]>,
    /// Each predictor's column, with the rows in which it was filled.
    pub(super) holes: Vec<(String, Vec<u32>)>,
    /// The rows that hold a gross value.
    pub doubtful: Vec<u32>,
}

impl Imputations {
    /// The columns of some rows, each in the imputation that is given with it.
    pub(super) fn x_of(&self, rows: impl Iterator<Item = (u32, usize)>) -> Matrix {
        let place = |(origin, imputation): (u32, usize)| {
            self.places[origin as usize] as usize
                + usize::from(self.is_incomplete(origin)) * imputation * self.incomplete.len()
        };
        Matrix::of_rows(self.x.view(), Vec::from_iter(rows.map(place)).iter().copied())
    }

    /// Makes the imputations keep each exact relation that the columns have wherever they were seen. Otherwise
    /// the errors of the fills alone would give an aliased column a coefficient. Each of the design's columns is
    /// computed from the table's columns in its `sources`.
    pub(super) fn keep_relations(&mut self, design: &Design, sources: &[Vec<String>]) {
        let columns = design.columns_of(&design.all_terms());
        let complete = design.rows.origins.iter().filter(|&&origin| !self.is_incomplete(origin));
        let complete = self.x_of(complete.map(|&origin| (origin, 0)));
        if complete.view().height() <= columns.len() {
            return;
        }
        for multiples in Geometry::new(&complete).relations(&complete, &columns) {
            let parts: Vec<(usize, f64)> = columns
                .iter()
                .copied()
                .zip(multiples)
                .filter(|part| part.1.abs() > ROUNDING)
                .collect();
            let Some(&(aliased, _)) = parts.last() else { continue };
            let sum = |row: usize| {
                parts
                    .iter()
                    .map(|&(j, multiple)| multiple * self.x.view().value(row, j))
                    .sum::<f64>()
            };
            let gaps: Vec<f64> = (self.first_filled..self.x.view().height()).map(sum).collect();
            let was_seen =
                |origin: u32| parts.iter().all(|part| !self.has_filled(origin, &sources[part.0]));
            if self
                .incomplete
                .iter()
                .zip(&gaps)
                .all(|(&origin, gap)| gap.abs() < ROUNDING || !was_seen(origin))
            {
                let filled = self.x.stored_mut(aliased).iter_mut().skip(self.first_filled);
                filled.zip(gaps).for_each(|(value, gap)| *value += gap);
            }
        }
    }

    pub(super) fn with_columns(&self, columns: &[usize]) -> Self {
        let x = self.x.view().picking(columns);
        self.with_x(Matrix::of_rows(x, 0..x.height()))
    }

    /// The same for only these rows.
    pub(super) fn among(&self, origins: &[u32]) -> Self {
        let mut own = origins.to_vec();
        own.sort_unstable();
        own.dedup();
        let (incomplete, complete): (Vec<u32>, Vec<u32>) =
            own.iter().partition(|&&origin| self.is_incomplete(origin));
        let mut places = vec![0; self.places.len()];
        complete
            .iter()
            .chain(&incomplete)
            .zip(0..)
            .for_each(|(&origin, place)| places[origin as usize] = place);
        let filled = (0..self.count)
            .flat_map(|imputation| incomplete.iter().map(move |&origin| (origin, imputation)));
        let own_holes = |(name, holes): &(String, Vec<u32>)| {
            (
                name.clone(),
                incomplete
                    .iter()
                    .copied()
                    .filter(|origin| holes.binary_search(origin).is_ok())
                    .collect(),
            )
        };
        Imputations {
            count: self.count,
            x: self.x_of(complete.iter().map(|&origin| (origin, 0)).chain(filled)),
            first_filled: complete.len(),
            places: places.into(),
            holes: self.holes.iter().map(own_holes).collect(),
            doubtful: self.doubtful.clone(),
            incomplete,
        }
    }

    pub(super) fn with_x(&self, x: Matrix) -> Self {
        Imputations { x, ..self.clone() }
    }

    pub fn is_incomplete(&self, origin: u32) -> bool {
        self.places[origin as usize] as usize >= self.first_filled
    }

    /// For each row of `x`, whether it was filled in this column of the table.
    pub(super) fn lacking(&self, name: &str) -> Vec<bool> {
        let mut lacking = vec![false; self.x.view().height()];
        for &origin in
            self.holes.iter().filter(|column| column.0 == name).flat_map(|column| &column.1)
        {
            let first = self.places[origin as usize] as usize;
            let copies = lacking[first..].iter_mut().step_by(self.incomplete.len().max(1));
            copies
                .take(if self.is_incomplete(origin) { self.count } else { 1 })
                .for_each(|lacks| *lacks = true);
        }
        lacking
    }

    /// Whether a row was filled in any of these columns of the table.
    pub fn has_filled(&self, origin: u32, names: &[String]) -> bool {
        self.holes
            .iter()
            .any(|(name, holes)| names.contains(name) && holes.binary_search(&origin).is_ok())
    }
}

impl Design {
    /// Whether its rows' own likelihood says how much they show: it has no clusters, sampling weights or
    /// missing cells.
    pub(crate) fn has_plain_likelihood(&self) -> bool {
        let Observations { missing, dependence, weights, .. } = &*self.rows;
        matches!(missing, Missing::None)
            && dependence.is_none()
            && weights.kind != CountKind::Sampling
    }

    pub(crate) fn imputations(&self) -> Option<&Imputations> {
        if let Missing::Imputed(imputations) = &self.rows.missing {
            Some(imputations)
        } else {
            None
        }
    }

    /// How many imputations it has, which is 0 if no cell was filled.
    pub(crate) fn imputation_count(&self) -> usize {
        self.imputations().map_or(0, |imputations| imputations.count)
    }

    /// The columns of the table that were filled in its rows, each with the number of cells.
    pub(crate) fn filled_cells(&self) -> Vec<(&str, usize)> {
        let columns = self.imputations().into_iter().flat_map(|imputations| &imputations.holes);
        let among_rows = |holes: &[u32]| {
            self.rows.origins.iter().filter(|origin| holes.binary_search(origin).is_ok()).count()
        };
        columns
            .map(|(name, holes)| (name.as_str(), among_rows(holes)))
            .filter(|found| found.1 > 0)
            .collect()
    }

    /// The plain design of one imputation.
    pub(crate) fn completion(&self, imputation: usize) -> Design {
        let Some(imputations) = self.imputations() else { return self.clone() };
        let x = imputations.x_of(self.rows.origins.iter().map(|&origin| (origin, imputation)));
        Design { layout: self.layout.clone(), rows: Arc::new(self.rows.with_x(x)) }
    }

    /// All m imputations as one design, in which an incomplete row stands m times with the weight 1/m.
    /// Its deviance is the mean of theirs. The row of this design behind each of its own comes with it.
    pub(crate) fn stacked(&self) -> Option<(Design, Vec<usize>)> {
        let imputations = self.imputations()?;
        let (mut picked, mut versions, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        for (row, &origin) in self.rows.origins.iter().enumerate() {
            let copies = if imputations.is_incomplete(origin) { imputations.count } else { 1 };
            let count = self.rows.weights.count(row);
            for imputation in 0..copies {
                picked.push(row);
                versions.push((origin, imputation));
                counts.push(count / copies as f64);
            }
        }
        let mut rows =
            self.rows.picked(&picked, imputations.x_of(versions.into_iter()), Some(counts));
        rows.missing = Missing::None;
        Some((Design { layout: self.layout.clone(), rows: Arc::new(rows) }, picked))
    }
}
