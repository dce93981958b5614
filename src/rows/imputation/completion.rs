//! One imputation while its holes are filled.

use super::features::{Column, Features};
use crate::data::design::Donors;

pub struct Completion<'a> {
    features: &'a Features,
    pub x: Vec<Vec<f64>>,
    /// For each column, the row whose cell each row has. It is empty for a column without holes.
    suppliers: Vec<Vec<usize>>,
}

impl<'a> Completion<'a> {
    pub fn new(features: &'a Features) -> Self {
        let suppliers = |column: &Column| {
            let is_whole = column.holes.is_empty() && column.followers.is_empty();
            let mut suppliers = Vec::from_iter(0..if is_whole { 0 } else { features.rows.len() });
            column.followers.iter().for_each(|&(row, leader)| suppliers[row] = leader);
            suppliers
        };
        Completion {
            features,
            x: features.x.clone(),
            suppliers: features.columns.iter().map(suppliers).collect(),
        }
    }

    pub fn suppliers(&self, column: usize) -> &[usize] {
        &self.suppliers[column]
    }

    /// The row whose cell of a column this row has.
    pub fn supplier(&self, column: usize, row: usize) -> usize {
        self.suppliers[column].get(row).copied().unwrap_or(row)
    }

    /// Gives some holes of a column the cells of their donors.
    pub fn fill(&mut self, place: usize, holes_and_donors: impl Iterator<Item = (usize, usize)>) {
        let (column, suppliers) = (&self.features.columns[place], &mut self.suppliers[place]);
        for (row, donor) in holes_and_donors.chain(column.followers.iter().copied()) {
            suppliers[row] = suppliers[donor];
            self.x[column.features.clone()]
                .iter_mut()
                .for_each(|feature| feature[row] = feature[donor]);
        }
        if let Some(clusters) = &self.features.clusters {
            for (mean, own) in column.cluster_means.clone().zip(column.features.clone()) {
                self.x[mean] = clusters.means_of_others(&self.x[own]);
            }
        }
    }

    /// Each column's donors as rows of the design, for its holes in the design's order.
    pub fn into_donors(self) -> Donors {
        let rows = &self.features.rows;
        let donors = |suppliers: Vec<usize>| {
            let filled = suppliers.into_iter().enumerate().filter(|pair| pair.0 != pair.1);
            let mut pairs = Vec::from_iter(filled.map(|(hole, donor)| (rows[hole], rows[donor])));
            pairs.sort_unstable();
            pairs.into_iter().map(|pair| pair.1).collect()
        };
        self.suppliers.into_iter().map(donors).collect()
    }
}
